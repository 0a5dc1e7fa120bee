"""A checkpoint belongs to one request: rebuilding it is harmless, and any change is noticed."""

import numpy as np
import pytest
from solver_checks import solve

import nuhops_tn as nh


def run(path, start=0.3, height=1.0, phase=0.0, level=1.0, theta=1.0, power=1, **cavity):
    s, q = nh.Spin("s"), nh.Site("q", 2)
    H = s.x * (lambda t: height * (start < t < 0.8)) + s.z * q.op([[0, 1], [1, level]])
    mode = nh.Cavity(np.exp(1j * phase) * s.minus, **({"g": 1, "omega": 1, "kappa": 1} | cavity))
    state, e_ops = {s: s.coherent(theta), q: [1, 0]}, {"a": mode.a**power}
    return solve(nh.Model(H, [mode]), state, [0, 1], e_ops=e_ops, ntraj=2, checkpoint=path)


@pytest.mark.parametrize(
    "change",
    [
        {"start": 0.5},
        {"height": 1.0001},
        {"phase": 0.1},
        {"level": 2.0},
        {"theta": 1.1},
        {"power": 2},
        {"g": -1},
        {"omega": -1},
        {"initial": 1j},
        {"n_thermal": 0.1},
    ],
    ids=str,
)
def test_a_changed_request_is_refused_and_a_rebuilt_one_resumes(tmp_path, change):
    path = tmp_path / "run.nc"
    first = run(path)
    with pytest.raises(ValueError, match="checkpoint"):
        run(path, **change)
    assert np.array_equal(run(path).expect["a"], first.expect["a"])
