"""What the solver's tests share: the propagators, and the meaning of agreeing."""

from enum import Flag, auto

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.propagators.methods import SparseDense

MOST_ERROR = 0.1  # of the scale: no error bar excuses more
MOST_PAIRED_ERROR = 0.02  # of the scale; with white noise, paths agree only to about √tol
PAIRS = 4


class Need(Flag):
    """What a test asks of a method, beyond what all of them can do."""

    NOTHING = 0
    NON_GAUSSIAN = auto()  # a small spin, a `Site`, or a state that is or turns far from Gaussian
    STATES = auto()  # reduced states, entropies, functions of the state, or `final_state`
    LARGE_SITES = auto()  # a boson, or a spin above 3/2
    ANY_COUPLING = auto()  # a bath whose L is not constant and diagonal
    OSCILLATORS = auto()  # a cavity's observables, `Heat`, `Husimi`, or the optimal shift
    CAPS = auto()  # `max_dim` or `fock_states`
    PATHS = auto()  # exact single trajectories; a test needs them unless it says `only_means`


LACKS = {
    nh.Dense: Need.NOTHING,
    SparseDense: Need.LARGE_SITES | Need.ANY_COUPLING | Need.OSCILLATORS | Need.CAPS,
    nh.Gaussian: Need.NON_GAUSSIAN | Need.STATES | Need.CAPS,
    nh.TDVP: Need.NOTHING,
    nh.TEBD: Need.NOTHING,
    nh.HEOM: Need.PATHS | Need.CAPS,
    nh.Semiclassical: Need.PATHS | Need.NON_GAUSSIAN | Need.STATES | Need.CAPS,
}


def meets(method, needs, only_means=False):
    return not LACKS[method] & (needs if only_means else needs | Need.PATHS)


def each_method_for(needs, only_means=False):
    return pytest.mark.parametrize("method", [m for m in LACKS if meets(m, needs, only_means)])


def each_method_and(name, needs_of_cases):
    """Each case as the argument `name`, with each method that meets that case's needs."""
    pairs = [(m, case) for case, needs in needs_of_cases.items() for m in LACKS if meets(m, needs)]
    return pytest.mark.parametrize(("method", name), pairs)


each_method = each_method_for(Need.NOTHING)
chain_methods = pytest.mark.parametrize("method", [nh.TDVP, nh.TEBD])


def spin_for(method, name="s"):
    """For a test that holds for any j: a spin 1/2, or a large one if the method needs that."""
    return nh.Spin(name, 0.5 if meets(method, Need.NON_GAUSSIAN) else 10**4)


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
    """Each mean is within 4 standard errors and 3 tol, and within `MOST_ERROR` of its scale.

    The scale is the largest exact value. So that passing is no luck, `MOST_ERROR` must be at least
    3 standard errors.
    """
    assert exact
    for name, values in exact.items():
        scale, stderr = np.abs(values).max(), result.stderr[name]
        noise = 3 * stderr.max() / (MOST_ERROR * scale)
        assert noise <= 1, f"{name!r} is too noisy: it needs {noise**2:.2g} times the trajectories"
        allowed = np.minimum(4 * stderr + 3 * result.settings["tol"] * scale, MOST_ERROR * scale)
        excess = (np.abs(result.expect[name] - values) / allowed).max()
        assert excess <= 1, f"{name!r} is off by {excess:.3g} times what is allowed"


def check_ensemble(run, exact, method, ntraj):
    """Check `run(method=, ntraj=)` against the exact means, and return its result.

    Only `Dense` is quick enough for small error bars. Another method is held to a few of Dense's
    trajectories, where the sampling error cancels, so the test must run for `Dense` too.
    """
    if method is nh.Dense:
        assert_within_error_bars(result := run(method=method(), ntraj=ntraj), exact)
        return result
    result, dense = (run(method=each(), ntraj=PAIRS) for each in (method, nh.Dense))
    for name, values in exact.items():
        error = np.abs(result.expect[name] - dense.expect[name]).max() / np.abs(values).max()
        assert error <= MOST_PAIRED_ERROR, f"{name!r} is off Dense's by {error:.3g} of its scale"
    return result
