"""The Runge–Kutta driver, as each state uses it."""

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.propagators.dense import stepping as dense
from nuhops_tn.propagators.gaussian import stepping as gaussian


@pytest.mark.parametrize(("method", "state"), [(nh.Dense(), dense), (nh.Gaussian(), gaussian)])
def test_a_loop_that_is_given_a_states_functions_is_still_cached_on_disk(method, state):
    b, times = nh.Boson("b"), np.linspace(0, 1, 3)
    model = nh.Model(b.n, c_ops=[b.a])
    run = nh.trajectory(model, {b: b.coherent(1)}, times, e_ops={"a": b.a}, method=method, seed=1)
    np.testing.assert_allclose(run.expect["a"], np.exp(-(0.5 + 1j) * times), atol=2e-3)
    assert state.loop.signatures
    for signature in state.loop.signatures:
        assert state.loop._cache.load_overload(signature, state.loop.targetctx) is not None
