"""A seed fixes the random path, however the run is described or carried out."""

from functools import cache

import numpy as np
import pytest
from solver_checks import (
    Need,
    assert_within_tol,
    each_method,
    each_method_and,
    each_method_for,
    meets,
    solve,
    spins,
)

import nuhops_tn as nh

TIMES = np.linspace(0, 2, 5)


def request(method, unit=1.0, constant=0.0, direction=1, order=None, jumps=False):
    """Every kind of randomness: a bath, a warm cavity, a mixed state and perhaps jumps.

    The model is the most general that `method` can hold. Large spins are scaled to act alike.
    """
    is_small = meets(method, Need.NON_GAUSSIAN)
    a, b = spins(2, 0.5 if is_small else 200)
    N = 2 * a.j
    terms = [a.z, 0.7 * b.x, 2 / N * a.x * b.y, a.y * (lambda t: np.cos(unit * t)), constant]
    L = (a.minus if meets(method, Need.ANY_COUPLING) else a.z) / N**0.5
    cavity = nh.Cavity(
        L, g=0.5 * unit, omega=unit, kappa=0.6 * unit, n_thermal=0.2, initial_thermal=0.5
    )
    G = unit**2 / N * np.array([0.3 - 0.05j, 0.1 + 0.05j])
    bath = nh.Bath(b.z, G, [(1 + 1j) * unit, 2 * unit])
    c_ops = [0.2 * np.sqrt(unit / N) * b.minus, 0.1 * np.sqrt(unit / N) * a.z]
    model = nh.Model(
        unit * sum(terms[::direction]),
        [cavity, bath][::direction],
        c_ops=c_ops[::direction] if jumps else [],
        order=order and [a, b][::order],
    )
    state = {a: np.diag([0.6, 0.4]) if is_small else a.down, b: b.up}
    e_ops = {"z": a.z / N, "minus": b.minus / N}
    if meets(method, Need.OSCILLATORS):
        e_ops["a"] = cavity.a / N**0.5
    return model, state, e_ops


def path(method, times=TIMES, *, description=None, index=2, by=None, **accuracy):
    """A trajectory of the model for `method`, by that method unless another is given."""
    model, state, e_ops = request(method, **(description or {}))
    options = {"e_ops": e_ops, "seed": 7, "index": index, "method": (by or method)()}
    return nh.trajectory(model, state, times, **options, **accuracy)


@cache
def converged(method):
    return path(method, by=nh.Dense, tol=1e-6).expect


@each_method
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_methods_and_tolerances_follow_one_path(method, tol):
    assert_within_tol(path(method, tol=tol), converged(method), 0.5)


@each_method_and("shift", {"none": Need.NOTHING, "optimal": Need.OSCILLATORS})
def test_shifts_follow_one_path(method, shift):
    assert_within_tol(path(method, shift=shift), converged(method), 0.5)


@each_method_for(Need.NON_GAUSSIAN)
def test_white_noise_follows_one_path_in_any_unit_and_order(method):
    # What a step leaves out of white noise has no mean, and only its square is held to tol.
    exact = path(method, description={"jumps": True}, by=nh.Dense, tol=1e-5).expect["minus"]
    description = {"jumps": True, "unit": 1e5, "direction": -1}
    found = path(method, TIMES / 1e5, description=description).expect["minus"]
    assert abs(found - exact).max() < 0.5 * np.sqrt(1e-3)
    assert abs(exact - converged(method)["minus"]).max() > 2 * np.sqrt(1e-3)


@each_method
def test_white_noise_does_not_collapse_the_step(method):
    result = path(method, description={"jumps": True}, tol=5e-4)
    assert result.diagnostics["steps"][-1] < 200


def test_another_index_is_another_path():
    assert abs(path(nh.Dense, index=3).expect["minus"] - converged(nh.Dense)["minus"]).max() > 0.05


@each_method
@pytest.mark.parametrize(
    "times", [[0, 2], np.linspace(0, 2, 201), [0, 1e-9, 0.5, 0.5 + 1e-9, 1.5, 7]]
)
def test_output_times_do_not_matter(method, times):
    result = path(method, times)
    _, mine, theirs = np.intersect1d(times, TIMES, return_indices=True)
    for name, values in converged(method).items():
        np.testing.assert_allclose(result.expect[name][mine], values[theirs], atol=1.5e-3)


@each_method
@pytest.mark.parametrize("unit", [1e-9, 37.0, 1e12])
def test_the_unit_of_energy_does_not_matter(method, unit):
    result = path(method, TIMES / unit, description={"unit": unit})
    assert_within_tol(result, converged(method), 0.5)
    steps = path(method).diagnostics["steps"][-1]
    assert result.diagnostics["steps"][-1] == pytest.approx(steps, rel=0.2)


@each_method
@pytest.mark.parametrize(
    "description", [{"constant": 1e9}, {"direction": -1}, {"order": -1}], ids=str
)
def test_constants_and_orders_do_not_matter(method, description):
    assert_within_tol(path(method, description=description), converged(method), 0.5)


@each_method_for(Need.NON_GAUSSIAN)
def test_a_constant_inside_a_matrix_does_not_matter(method):
    site, H = nh.Site("q", 2), np.array([[0.3, 1], [1, -0.3]])
    bath, e_ops = nh.Bath(site.op(np.diag([1, 0])), [0.5], [1 + 1j]), [site.op(np.diag([1, 0]))]
    plain, lifted = (
        nh.trajectory(
            nh.Model(site.op(H + offset * np.eye(2)), [bath]),
            {site: [1, 0]},
            TIMES,
            e_ops=e_ops,
            seed=1,
            method=method(),
        )
        for offset in (0, 12345.0)
    )
    assert_within_tol(lifted, plain.expect)
    assert lifted.diagnostics["steps"][-1] <= 1.2 * plain.diagnostics["steps"][-1]


@each_method
def test_a_trajectory_is_a_member_of_the_ensemble(method):
    model, state, e_ops = request(method)
    options = {"e_ops": e_ops, "seed": 7, "ntraj": 3, "keep_trajectories": True}
    ensemble = solve(model, state, TIMES, method=method(), **options)
    for name, values in path(method).expect.items():
        np.testing.assert_allclose(ensemble.trajectories[name][2], values, atol=1e-12)
