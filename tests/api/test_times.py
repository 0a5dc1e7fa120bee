"""Output times and pulses, where solvers often go wrong unnoticed."""

import numpy as np
import pytest
from solver_checks import Need, assert_within_tol, each_method, meets, solve, spin_for

import nuhops_tn as nh


@each_method
def test_a_narrow_pulse_between_two_output_times_flips_the_spin(method):
    def pulse(t):
        return np.sqrt(np.pi / 2) / 0.05 * np.exp(-(((t - 50) / 0.05) ** 2) / 2)

    s = spin_for(method)
    result = nh.trajectory(nh.Model(s.x * pulse), {s: s.up}, [0, 100], e_ops=[s.z], method=method())
    assert_within_tol(result, {0: [s.j, -s.j]})


@each_method
@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_square_pulse_with_edges_between_steps_meets_tol(method, tol):
    s = spin_for(method)
    model = nh.Model(s.x * (lambda t: 3.0 if 0.777 < t < 1.2345 else 0.0))
    times = np.linspace(0, 2, 5)
    result = nh.trajectory(model, {s: s.up}, times, e_ops=[s.z], method=method(), tol=tol)
    assert_within_tol(result, {0: s.j * np.cos(3 * (np.clip(times, 0.777, 1.2345) - 0.777))})


@each_method
def test_uneven_times_agree_with_a_fine_even_grid(method):
    s = spin_for(method)
    L = s.minus if meets(method, Need.ANY_COUPLING) else s.z
    model = nh.Model(3 * s.x, [nh.Bath(L, [1 / s.j], [1 + 1j])])
    uneven, even = (
        nh.trajectory(model, {s: s.up}, times, e_ops=[s.z], seed=3, method=method())
        for times in (np.linspace(0, 1, 10) ** 2, np.linspace(0, 1, 82))
    )
    assert_within_tol(uneven, {0: even.expect[0][np.arange(10) ** 2]})


@each_method
@pytest.mark.parametrize("start", [0, -4.5, 1e6])
def test_precession_keeps_its_imaginary_part(method, start):
    s = spin_for(method)
    delays, state = np.linspace(0, 5, 6), {s: s.coherent(np.pi / 2)}
    result = solve(nh.Model(s.z), state, start + delays, e_ops=[s.minus], ntraj=2, method=method())
    assert_within_tol(result, {0: s.j * np.exp(-1j * delays)})
    assert np.array_equal(result.times, start + delays)


@each_method
@pytest.mark.parametrize("times", [[0], [2.5]])
def test_one_output_time_gives_the_initial_values(method, times):
    s = spin_for(method)
    L = s.minus if meets(method, Need.ANY_COUPLING) else s.z
    cavity = nh.Cavity(L, g=1, omega=1, kappa=1, initial=2j)
    model = nh.Model(s.x * np.cos, [cavity], c_ops=[s.minus])
    e_ops, exact = {"z": s.z * np.cos}, {"z": s.j * np.cos(np.ravel(times))}
    if meets(method, Need.OSCILLATORS):
        e_ops["a"], exact["a"] = cavity.a, [2j]
    if meets(method, Need.STATES):
        e_ops["rho"], exact["rho"] = nh.ReducedState(s), [np.diag([1, 0])]
    result = solve(model, {s: s.up}, times, e_ops=e_ops, ntraj=2, method=method())
    for name, values in exact.items():
        np.testing.assert_allclose(result.expect[name], values, atol=1e-7)


@each_method
def test_an_idle_system_stays_put(method):
    s = spin_for(method)
    model, state = nh.Model(0, order=[s]), {s: s.coherent(1.0)}
    result = nh.trajectory(model, state, [0, 1e6], e_ops=[s.z], method=method())
    np.testing.assert_allclose(result.expect[0], s.j * np.cos(1))
