"""What the solver's tests share: the propagators, and the meaning of agreeing."""

import numpy as np
import pytest

import nuhops_tn as nh

each_method = pytest.mark.parametrize("method", [nh.Dense, nh.TDVP, nh.TEBD])
chain_methods = pytest.mark.parametrize("method", [nh.TDVP, nh.TEBD])


def spins(count, j=0.5):
    return [nh.Spin(f"s{i}", j) for i in range(count)]


def solve(*arguments, seed=1, **options):
    return nh.solve(*arguments, seed=seed, workers=1, progress=False, **options)


def assert_within_tol(result, exact, scale=None):
    """Each value is within 3 tol of its scale, by default the largest exact one."""
    assert exact
    for name, values in exact.items():
        allowed = 3 * result.settings["tol"] * (scale or np.abs(values).max())
        error = np.abs(result.expect[name] - values).max()
        assert error <= allowed, f"{name!r} is off by {error:.3g}, above {allowed:.3g}"


def assert_within_error_bars(result, exact):
    """Each mean is within 4 standard errors and 3 tol, and the error bars are not vacuous."""
    assert exact
    for name, values in exact.items():
        scale = np.abs(values).max()
        allowed = 4 * result.stderr[name] + 3 * result.settings["tol"] * scale
        excess = (np.abs(result.expect[name] - values) / allowed).max()
        assert excess <= 1, f"{name!r} is off by {excess:.3g} times what is allowed"
        assert result.stderr[name].max() < 0.2 * scale, f"{name!r} is too noisy to tell"
