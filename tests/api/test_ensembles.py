"""Ensemble means, against QuTiP's master equation and HEOM, and against closed forms."""

from functools import cache, partial

import numpy as np
import pytest
import scipy.linalg
from reference import (
    destroy,
    embed,
    heom,
    master_equation,
    spin_chain,
    spin_coherent,
    spin_matrices,
)
from scipy.integrate import quad
from solver_checks import (
    Need,
    assert_within_error_bars,
    check_ensemble,
    each_method_for,
    solve,
    spins,
)

import nuhops_tn as nh

TIMES = np.linspace(0, 2, 5)
S, M = nh.Spin("s"), spin_matrices()
FOCK = 16
PUMP = 0.7  # part of L, so that the cavity's mean field stands out from its noise


def displaced_thermal(amplitude, occupation):
    a, weights = destroy(FOCK), (occupation / (1 + occupation)) ** np.arange(FOCK)
    shift = scipy.linalg.expm(amplitude * a.T - np.conj(amplitude) * a)
    return shift @ np.diag(weights / weights.sum()) @ shift.conj().T


def cavity_observables(s, a, up):
    return {"z": s.z, "a": a, "n": up @ a, "exchange": s.plus @ a}


@cache
def explicit_cavity(kappa=0.5, initial=0, n_thermal=0, initial_thermal=None):
    s = M._make(embed(matrix, 0, [2, FOCK]) for matrix in M)
    a, L = embed(destroy(FOCK), 1, [2, FOCK]), s.minus + 0.4 * s.plus + PUMP * np.eye(2 * FOCK)
    H = s.z + 0.6 * s.x + 1.3 * a.T @ a + 0.8 * (L @ a.T + L.T @ a)
    c_ops = [np.sqrt(2 * kappa * (1 + n_thermal)) * a, np.sqrt(2 * kappa * n_thermal) * a.T]
    field = displaced_thermal(initial, n_thermal if initial_thermal is None else initial_thermal)
    ket = spin_coherent(0.5, 1.0, 0.3)
    rho = np.kron(np.outer(ket, ket.conj()), field)
    return master_equation(H, c_ops, rho, TIMES, cavity_observables(s, a, a.T))


def check_cavity(method, ntraj, shift="mean-field", g=0.8, **options):
    L = np.sign(g) * (S.minus + 0.4 * S.plus + PUMP)
    cavity = nh.Cavity(L, g=g, omega=1.3, **({"kappa": 0.5} | options))
    run = partial(
        solve,
        nh.Model(S.z + 0.6 * S.x, [cavity]),
        {S: S.coherent(1.0, 0.3)},
        TIMES,
        e_ops=cavity_observables(S, cavity.a, cavity.a.dag()),
        shift=shift,
    )
    check_ensemble(run, explicit_cavity(**options), method, ntraj)


@pytest.mark.parametrize(
    ("options", "ntraj"),
    [
        ({}, 500),
        ({"g": -0.8, "initial": 1 + 0.5j}, 400),
        ({"initial_thermal": 0.6}, 1200),
        ({"n_thermal": 0.5}, 1400),
        ({"g": -0.8, "n_thermal": 0.5, "initial_thermal": 0, "initial": 0.5j}, 1600),
        ({"kappa": 0, "n_thermal": 0.3}, 1100),
    ],
    ids=str,
)
def test_cavities(options, ntraj):
    check_cavity(nh.Dense, ntraj, **options)


@pytest.mark.parametrize(
    ("method", "shift"), [(nh.Dense, "none"), (nh.TDVP, "mean-field"), (nh.TEBD, "optimal")]
)
def test_a_warm_displaced_cavity_by_other_means(method, shift):
    check_cavity(method, 800, shift, n_thermal=0.2, initial_thermal=0.4, initial=1j)


def ramp(t):
    return t * np.exp(2j * t)


@each_method_for(Need.NON_GAUSSIAN)
def test_local_collective_and_time_dependent_jumps(method):
    def describe(a, b):
        c_ops = [0.5 * a.minus, 0.6 * (a.minus + 1j * b.minus), 0.8 * a.z @ b.x]
        return 2 * a.x @ b.x + a.z, c_ops, {"z": a.z, "minus": b.minus, "pair": a.plus @ b.minus}

    sites, matrices = spins(2), spin_chain(0.5, 0.5)
    H, c_ops, e_ops = describe(*matrices)
    ket = np.kron(spin_coherent(0.5, 1.0), spin_coherent(0.5, 2.0))
    exact = master_equation(H, [*c_ops, (0.4 * matrices[1].plus, ramp)], ket, TIMES, e_ops)
    H, c_ops, e_ops = describe(*sites)
    model = nh.Model(H, c_ops=[*c_ops, 0.4 * sites[1].plus * ramp])
    state = {s: s.coherent(1.0 + i) for i, s in enumerate(sites)}
    tol = 1e-3 if method is nh.Dense else 3e-5  # single paths converge slowly under white noise
    check_ensemble(partial(solve, model, state, TIMES, e_ops=e_ops, tol=tol), exact, method, 1100)


@each_method_for(Need.NON_GAUSSIAN | Need.LARGE_SITES)
def test_collective_decay_of_a_large_spin(method):
    s, large = nh.Spin("s", 15), spin_matrices(15)
    ket, e_ops = spin_coherent(15, 0.6), {"z": large.z, "minus": large.minus}
    exact = master_equation(large.z + 0.5 * large.x, [0.3 * large.minus], ket, TIMES, e_ops)
    model, e_ops = nh.Model(s.z + 0.5 * s.x, c_ops=[0.3 * s.minus]), {"z": s.z, "minus": s.minus}
    run = partial(solve, model, {s: s.coherent(0.6)}, TIMES, e_ops=e_ops)
    check_ensemble(run, exact, method, 250)


def check_heom(method, G, W, depth, ntraj):
    exact = heom(M.x + 0.4 * M.z, 2 * M.z, G, W, [1, 0], TIMES, {"z": M.z, "m": M.minus}, depth)
    model, e_ops = nh.Model(S.x + 0.4 * S.z, [nh.Bath(2 * S.z, G, W)]), {"z": S.z, "m": S.minus}
    run = partial(solve, model, {S: S.up}, TIMES, e_ops=e_ops)
    return check_ensemble(run, exact, method, ntraj)


@each_method_for(Need.NON_GAUSSIAN)
def test_complex_exponentials(method):
    check_heom(method, [0.6 - 0.12j, 0.2 + 0.12j], [0.7 + 1j, 2 + 0.5j], 7, 1000)


@each_method_for(Need.NON_GAUSSIAN)
@pytest.mark.parametrize(("rate", "most_steps"), [(1e3, 1000), (1e4, 400)])
def test_a_fast_exponential_acts_without_forcing_small_steps(method, rate, most_steps):
    """The run lasts 2 · rate decay times. The slower rate is where following it costs the same."""
    result = check_heom(method, [0.15 * rate], [rate], 2, 750)
    assert result.diagnostics["steps"][-1] < most_steps


@each_method_for(Need.NON_GAUSSIAN)
@pytest.mark.parametrize(("temperature", "ntraj"), [(0, 300), (1.0, 600)])
def test_dephasing_by_a_fitted_bath(method, temperature, ntraj):
    def J(w):
        return 0.2 * w * np.exp(-w / 3)

    def exponent(w, t):
        return J(w) * (1 - np.cos(w * t)) / w**2 / np.tanh(w / (2 * temperature + 1e-12))

    decay = np.array([quad(exponent, 0, 80, args=(t,), limit=200)[0] for t in TIMES])
    bath = nh.Bath.from_spectral_density(S.z, J, temperature=temperature, t_max=2)
    run = partial(solve, nh.Model(S.z, [bath]), {S: S.coherent(np.pi / 2)}, TIMES, e_ops=[S.minus])
    check_ensemble(run, {0: np.exp(-1j * TIMES - decay) / 2}, method, ntraj)


def test_a_warm_fitted_bath_heats_a_boson_at_the_exact_rate():
    def J(w):
        return 0.1 * w * np.exp(-w / 2)

    # The modes are linear, so a fine discretisation is a small matrix.
    w = (np.arange(600) + 0.5) / 30
    h = np.diag([1.0, *w])
    h[0, 1:] = h[1:, 0] = np.sqrt(J(w) / 30)
    energies, modes = np.linalg.eigh(h)
    rows = (modes[0] * np.exp(-1j * np.outer(TIMES, energies))) @ modes.T
    exact = {"a": rows[:, 0], "n": abs(rows) ** 2 @ [1, *1 / np.expm1(w / 1.5)]}

    mode = nh.Boson("mode")
    bath = nh.Bath.from_spectral_density(mode.a, J, temperature=1.5, t_max=2)
    e_ops, state = {"a": mode.a, "n": mode.n}, {mode: mode.coherent(1)}
    result = solve(nh.Model(mode.n, [bath]), state, TIMES, e_ops=e_ops, ntraj=700)
    assert_within_error_bars(result, exact)
