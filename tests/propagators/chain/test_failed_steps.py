"""A step whose arithmetic fails is tried again, whichever library reports it."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.propagators.chain.compiled.backend import CompiledBackend


class TorchError(RuntimeError):
    """Like `torch.linalg.LinAlgError`, it is not derived from NumPy's."""


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, TorchError])
def test_a_failed_decomposition_shortens_the_step(error, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch.linalg", SimpleNamespace(LinAlgError=TorchError))
    distance, failures = CompiledBackend.distance, [error()]

    def failing_once(*arguments):
        if failures:
            raise failures.pop()
        return distance(*arguments)

    monkeypatch.setattr(CompiledBackend, "distance", failing_once)
    r, s = nh.Spin("r"), nh.Spin("s")
    model, state = nh.Model(4 * r.x * s.x), {r: r.up, s: s.up}
    run = nh.trajectory(model, state, [0, 1], e_ops=[s.z], method=nh.TDVP())
    assert not failures
    assert run.expect[0][-1] == pytest.approx(np.cos(2) / 2, abs=1e-3)
