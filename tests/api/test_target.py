"""`target_error` on real models, beside QuTiP and closed forms."""

from importlib import import_module
from itertools import pairwise

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import nuhops_tn as nh

SPIN, TIMES = nh.Spin("s"), np.linspace(0, 2, 5)
CAVITY = nh.Cavity(SPIN.minus, g=1, omega=1, kappa=0.5)
PROBLEM = nh.Model(SPIN.z + 0.8 * SPIN.x, [CAVITY]), {SPIN: SPIN.up}, TIMES
QUIET = {"seed": 1, "workers": 1, "progress": False}

A, MINUS = qutip.qeye(2) & qutip.destroy(10), qutip.sigmam() & qutip.qeye(10)
Z = MINUS.dag() * MINUS - 0.5
H = Z + 0.4 * (MINUS + MINUS.dag()) + A.dag() * A + MINUS * A.dag() + MINUS.dag() * A
START = qutip.basis([2, 10], [0, 0])


def assert_meets(result, name, exact, target):
    assert (result.stderr[name] + result.bias[name]).max() <= target
    assert abs(result.expect[name] - exact).max() <= 2 * target


def test_means_cumulants_and_states_agree_with_mesolve():
    e_ops = {"z": SPIN.z, "var": nh.Cumulant(SPIN.z, SPIN.z), "rho": nh.ReducedState(SPIN)}
    result = nh.solve(*PROBLEM, e_ops=e_ops, target_error=0.03, **QUIET)
    states = qutip.mesolve(H, START, TIMES, [A]).states
    z = np.array(qutip.expect(Z, states))
    assert_meets(result, "z", z, 0.03)
    assert_meets(result, "var", 0.25 - z**2, 0.03)
    assert_meets(result, "rho", [state.ptrace(0).full() for state in states], 0.03)
    assert result.ntraj > 100 and result.method == "Dense"


def test_a_correlation_agrees_with_regression():
    result = nh.correlation(*PROBLEM, SPIN.plus, SPIN.minus, t=1, target_error=0.04, **QUIET)
    exact = qutip.correlation_2op_2t(H, START, [0, 1], TIMES, [A], MINUS.dag(), MINUS)[1]
    assert_meets(result, "correlation", exact, 0.04)


def test_a_cap_on_purpose_is_silent_and_its_error_is_removed():
    rng, spins = np.random.default_rng(0), [nh.Spin(f"s{i}") for i in range(8)]
    bonds = [(i, k, 2 * rng.normal()) for i in range(8) for k in range(i)]
    model = nh.Model(sum(J * spins[i].x * spins[k].x for i, k, J in bonds), order=spins)
    times, state = np.linspace(0, 1.5, 2), {s: s.up for s in spins}
    result = nh.solve(
        model, state, times, e_ops=[spins[3].z], method=nh.TDVP(), target_error=0.05, **QUIET
    )
    exact = 0.5 * np.prod([np.cos(J * times / 2) for *pair, J in bonds if 3 in pair], axis=0)
    assert result._tally.levels[0].tally.diagnostics["bond_dim"].max() == 8
    assert result.diagnostics["bond_dim"].max() > 8
    assert_meets(result, 0, exact, 0.05)


def test_a_faint_signal_that_loose_rungs_drop_is_resolved():
    mode = nh.Boson("b")
    model = nh.Model(0.02 * (mode.a + mode.a.dag()))
    e_ops = {"pairs": mode.n * (mode.n - 1)}
    result = nh.solve(model, {mode: mode.fock(0)}, TIMES, e_ops=e_ops, target_error=1e-7, **QUIET)
    assert_meets(result, "pairs", (0.02 * TIMES) ** 4, 1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"tol": 1e-3}, "tol or target_error"), ({"method": nh.TDVP(max_bond=4)}, "fixed max_bond")],
)
def test_a_given_accuracy_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        nh.solve(*PROBLEM, e_ops=[SPIN.z], target_error=0.1, **options)
    with pytest.raises(ValueError, match=message):
        nh.correlation(*PROBLEM, SPIN.z, SPIN.z, target_error=0.1, **options)


def test_the_gaussian_frame_runs_to_a_target():
    mode = nh.Boson("mode")
    model, times = nh.Model(mode.n, c_ops=[mode.a, 0.5 * mode.a.dag()]), np.array([0, 1.0])
    options = {"method": nh.Gaussian(), "target_error": 0.04, "seed": 1, "workers": 1}
    result = nh.solve(model, {mode: mode.fock(0)}, times, e_ops=[mode.n], progress=False, **options)
    assert result.method == "Gaussian" and (result.stderr[0] + result.bias[0]).max() < 0.04
    assert abs(result.expect[0] + np.expm1(-0.75 * times) / 3).max() < 3 * result.stderr[0][-1]


def test_a_function_of_the_state_runs_to_a_target():
    s = nh.Spin("s")
    e_ops = {"own": lambda t, psi: abs(psi.to_dense()[0, 0]) ** 2, "operator": s.plus * s.minus}
    options = {"target_error": {"own": 0.1}, "seed": 1, "workers": 1, "progress": False}
    result = nh.solve(nh.Model(s.x, c_ops=[s.minus]), {s: s.up}, [0, 1], e_ops=e_ops, **options)
    for found in result.expect, result.stderr, result.bias:
        assert np.allclose(found["own"], found["operator"])


@pytest.mark.parametrize("method", [nh.TDVP(), nh.TEBD()], ids=["TDVP", "TEBD"])
def test_a_capped_path_is_as_accurate_as_the_tol_that_it_reached(method, monkeypatch):
    monkeypatch.setattr(import_module("nuhops_tn.api.solve"), "run_ensemble", lambda x, **_: x)
    n, times = 8, np.linspace(0, 4, 5)
    spins = [nh.Spin(f"s{i}") for i in range(n)]
    model = nh.Model(sum(a.x * b.x + a.y * b.y for a, b in pairwise(spins)), order=spins)
    state = {s: s.down if i % 2 else s.up for i, s in enumerate(spins)}
    options = {"e_ops": [spins[3].z + 0.5], "method": method, "target_error": 0.1}
    simulation = nh.solve(model, state, times, **options)
    hopping = (np.eye(n, k=1) + np.eye(n, k=-1)) / 2  # of free fermions
    exact = [(abs(expm(-1j * hopping * t)[3, ::2]) ** 2).sum() for t in times]
    paths = [simulation.at(0.01, cap).run(1, 0) for cap in (3, 6, 16)]
    assert paths[0].excess_tol > paths[1].excess_tol > paths[2].excess_tol == 0
    errors = [abs(path.samples[0] - exact).max() for path in paths]
    assert errors[0] > 0.02
    assert all(error < 0.01 + path.excess_tol for error, path in zip(errors, paths, strict=True))
