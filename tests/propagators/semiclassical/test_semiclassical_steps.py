"""Single trajectories under a prescribed noise, against SciPy on the classical equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nuhops_tn as nh

WIGNER = nh.Semiclassical()


def pump(t):
    return 1.4 * np.tanh(t) + 0.2 * np.sin(5 * t)


def wave(t):
    return 0.02 * np.exp(-0.7j * t)


def dicke(N, omega, kappa, rotating=0.0):
    spin = nh.Spin("s", N / 2)
    g = np.sqrt((omega**2 + kappa**2) / (omega * N))
    L = (spin.x - 1j * rotating * spin.y) * pump
    return spin, nh.Cavity(L, g=g, omega=omega, kappa=kappa)


def follow(spin, cavity, times, e_ops=None, noise=True, **options):
    model = nh.Model(spin.z + 0.3 * spin.x * spin.x / spin.j, [cavity])
    e_ops = {"S": [spin.x, spin.y, spin.z], **(e_ops or {})}
    options = {"method": WIGNER, "seed": 3, "noise": {cavity: wave} if noise else None} | options
    return nh.trajectory(model, {spin: spin.coherent(2.5, 0.3)}, times, e_ops=e_ops, **options)


def by_scipy(spin, cavity, rotating, start, times):
    def rates(t, y):
        S, beta = y[:3].real, y[3]
        slope = pump(t) * np.array([1, -1j * rotating, 0])
        field = cavity.g * beta + wave(t) / np.sqrt(2)
        gradient = 2 * (slope * np.conj(field)).real + [0.6 * S[0] / spin.j, 0, 1]
        return [*np.cross(gradient, S), -cavity.W[0] * beta - 1j * cavity.g * slope @ S]

    y = solve_ivp(rates, times[[0, -1]], [*start, 0j], "DOP853", times, rtol=1e-9, atol=1e-8).y
    return y[:3].real, y[3] + wave(times) / (np.sqrt(2) * cavity.g)


@pytest.mark.parametrize(
    ("omega", "kappa", "rotating", "tol"),
    [(1, 0.5, 0, 1e-3), (2, 0, 0.6, 1e-6), (60, 3, 0, 1e-4), (60, 1, 1, 1e-3), (20, 40, 1, 1e-4)],
)
def test_trajectory_meets_tol(omega, kappa, rotating, tol):
    spin, cavity = dicke(10**4, omega, kappa, rotating)
    times = np.array([0, 0.7, 3.0])
    run = follow(spin, cavity, times, {"a": cavity.a}, tol=tol)
    S, a = by_scipy(spin, cavity, rotating, run.expect["S"][:, 0], times)
    assert abs(run.expect["S"] - S).max() < tol * spin.j
    assert abs(run.expect["a"] - a).max() < 3 * tol * abs(a).max()


def test_steps_follow_neither_the_detuning_nor_the_number_of_atoms():
    steps = [
        follow(*dicke(N, omega, 17), [0, 10], noise=False).diagnostics["steps"][-1]
        for N, omega in [(400, 2e3), (10**6, 2e3), (10**6, 2e6)]
    ]
    assert max(steps) < min(100, 1.5 * min(steps))


def test_noise_follows_from_the_seed_and_index_alone():
    spin, cavity = dicke(10**4, 1, 0.5)
    coarse = follow(spin, cavity, [0, 3], noise=False).expect["S"][:, -1]
    fine = follow(spin, cavity, [0, 1.1, 3], noise=False, tol=1e-5).expect["S"][:, -1]
    other = follow(spin, cavity, [0, 3], noise=False, index=1).expect["S"][:, -1]
    assert abs(coarse - fine).max() < 1e-3 * spin.j < abs(coarse - other).max()


def test_a_fixed_step_is_kept_and_warns_if_too_long():
    spin, cavity = dicke(10**4, 1, 0.5)
    run = follow(spin, cavity, [0, 3], method=nh.Semiclassical(dt=0.1))
    assert run.diagnostics["steps"][-1] == 30
    with pytest.warns(nh.AccuracyWarning, match="dt=0.5 is too long"):
        follow(spin, cavity, [0, 3], method=nh.Semiclassical(dt=0.5), tol=1e-9)


@pytest.mark.parametrize("ratios", [[1], [1, 1.37]])
def test_lossless_far_detuned_modes_do_not_beat_with_the_steps(ratios):
    """Their noise only shakes the spin, by about √(N G) / ω of its fluctuations."""
    spin = nh.Spin("s", 5000)
    for omega in 725.02, 815.08, 916.32:
        G = [0.5 * omega / 10**4 / len(ratios)] * len(ratios)
        bath = nh.Bath(spin.x, G, 1j * omega * np.array(ratios))
        problem = nh.Model(spin.z, [bath]), {spin: spin.down}, np.linspace(0, 60, 5)
        shaken, still = (
            nh.trajectory(*problem, e_ops=[spin.minus], method=WIGNER, seed=1, noise=noise).expect[
                0
            ]
            for noise in (None, {bath: lambda t: 0 * t})
        )
        assert abs(shaken - still).max() < 3 * np.sqrt(spin.j * 0.5 / omega)
