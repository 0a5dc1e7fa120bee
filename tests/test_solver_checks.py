"""The shared checks reject wrong answers, and offer the methods that they say."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from solver_checks import LACKS, assert_within_error_bars, check_ensemble

import nuhops_tn as nh
from nuhops_tn.propagators.methods import Method, SparseDense
from nuhops_tn.propagators.sparse.propagator import SparsePropagator

EXACT = {"x": np.array([20.0, 5.0, -10.0])}


def off_by(error, stderr=0.0, tol=1e-3):
    """A result that is wrong at one time. The numbers are shares of the scale."""
    expect = {"x": EXACT["x"] + [0, 20 * error, 0]}
    return SimpleNamespace(
        expect=expect, stderr={"x": np.full(3, 20 * stderr)}, settings={"tol": tol}
    )


@pytest.mark.parametrize("stderr", [0, 0.01, 0.03, 0.19, 5, np.nan])
@pytest.mark.parametrize("tol", [1e-3, 0.3])
def test_no_error_bar_or_tol_excuses_more_than_a_tenth_of_the_scale(stderr, tol):
    for error in 0.101, -0.101, 0.101j, 0.8, np.nan:
        with pytest.raises(AssertionError):
            assert_within_error_bars(off_by(error, stderr, tol), EXACT)


def test_a_small_error_bar_is_held_to():
    assert_within_error_bars(off_by(0.02, 0.005), EXACT)
    with pytest.raises(AssertionError, match="is off by"):
        assert_within_error_bars(off_by(0.03, 0.005), EXACT)


def test_a_right_answer_with_a_large_error_bar_is_luck():
    with pytest.raises(AssertionError, match="too noisy"):
        assert_within_error_bars(off_by(0, 0.04), EXACT)


def test_a_method_must_follow_the_trajectories_of_dense():
    def run_with(error):
        return lambda method, ntraj: off_by(0.3 + error * isinstance(method, nh.TDVP))

    check_ensemble(run_with(0.01), EXACT, nh.TDVP, 100)
    with pytest.raises(AssertionError, match="off Dense's"):
        check_ensemble(run_with(0.03), EXACT, nh.TDVP, 100)
    with pytest.raises(AssertionError, match="is off by"):
        check_ensemble(run_with(0), EXACT, nh.Dense, 100)


def test_every_public_method_is_offered():
    public = [getattr(nh, name) for name in nh.__all__]
    methods = {x for x in public if isinstance(x, type) and issubclass(x, Method)}
    assert LACKS.keys() == methods | {SparseDense}


@pytest.mark.parametrize("method", [nh.Dense, SparseDense])
def test_the_sparse_state_is_forced_on_a_small_model(method):
    s, means = nh.Spin("s"), SparsePropagator.means
    model = nh.Model(s.x, [nh.Bath(s.z, [1], [1])])
    with mock.patch.object(SparsePropagator, "means", autospec=True, side_effect=means) as spy:
        nh.trajectory(model, {s: s.up}, [0, 1], e_ops=[s.z], seed=1, method=method())
    assert spy.called == (method is SparseDense)
