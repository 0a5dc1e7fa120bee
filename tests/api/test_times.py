"""Output times and pulses, where solvers often go wrong unnoticed."""

import numpy as np
import pytest
from solver_checks import assert_within_tol, each_method, solve

import nuhops_tn as nh

S = nh.Spin("s")


@each_method
def test_a_narrow_pulse_between_two_output_times_flips_the_spin(method):
    def pulse(t):
        return np.sqrt(np.pi / 2) / 0.05 * np.exp(-(((t - 50) / 0.05) ** 2) / 2)

    result = nh.trajectory(nh.Model(S.x * pulse), {S: S.up}, [0, 100], e_ops=[S.z], method=method())
    assert_within_tol(result, {0: [0.5, -0.5]})


@each_method
@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_square_pulse_with_edges_between_steps_meets_tol(method, tol):
    model = nh.Model(S.x * (lambda t: 3.0 if 0.777 < t < 1.2345 else 0.0))
    times = np.linspace(0, 2, 5)
    result = nh.trajectory(model, {S: S.up}, times, e_ops=[S.z], method=method(), tol=tol)
    assert_within_tol(result, {0: np.cos(3 * (np.clip(times, 0.777, 1.2345) - 0.777)) / 2})


@each_method
def test_uneven_times_agree_with_a_fine_even_grid(method):
    model = nh.Model(3 * S.x, [nh.Bath(S.minus, [2.0], [1 + 1j])])
    uneven, even = (
        nh.trajectory(model, {S: S.up}, times, e_ops=[S.z], seed=3, method=method())
        for times in (np.linspace(0, 1, 10) ** 2, np.linspace(0, 1, 82))
    )
    assert_within_tol(uneven, {0: even.expect[0][np.arange(10) ** 2]})


@each_method
@pytest.mark.parametrize("start", [0, -4.5, 1e6])
def test_precession_keeps_its_imaginary_part(method, start):
    delays, state = np.linspace(0, 5, 6), {S: S.coherent(np.pi / 2)}
    result = solve(nh.Model(S.z), state, start + delays, e_ops=[S.minus], ntraj=2, method=method())
    assert_within_tol(result, {0: np.exp(-1j * delays) / 2})
    assert np.array_equal(result.times, start + delays)


@each_method
@pytest.mark.parametrize("times", [[0], [2.5]])
def test_one_output_time_gives_the_initial_values(method, times):
    cavity = nh.Cavity(S.minus, g=1, omega=1, kappa=1, initial=2j)
    model = nh.Model(S.x * np.cos, [cavity], c_ops=[S.minus])
    e_ops = {"z": S.z * np.cos, "a": cavity.a, "rho": nh.ReducedState(S)}
    result = solve(model, {S: S.up}, times, e_ops=e_ops, ntraj=2, method=method())
    exact = {"z": np.cos(np.ravel(times)) / 2, "a": [2j], "rho": [np.diag([1, 0])]}
    for name, values in exact.items():
        np.testing.assert_allclose(result.expect[name], values, atol=1e-7)


@each_method
def test_an_idle_system_stays_put(method):
    model, state = nh.Model(0, order=[S]), {S: S.coherent(1.0)}
    result = nh.trajectory(model, state, [0, 1e6], e_ops=[S.z], method=method())
    np.testing.assert_allclose(result.expect[0], np.cos(1) / 2)
