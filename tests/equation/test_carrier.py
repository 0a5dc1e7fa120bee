"""A conserved excitation's energy costs no steps, and every phase is restored."""

import numpy as np
import pytest
import qutip
from solver_checks import assert_within_error_bars, assert_within_tol, each_method, solve, spins

import nuhops_tn as nh
from nuhops_tn.accuracy import factors

TIMES = np.linspace(0, 2, 5)


def dimer(energy):
    site = nh.Site("x", 3)  # the ground state, and one excitation on either molecule
    H = site.op([[0, 0, 0], [0, energy + 0.5, 1], [0, 1, energy - 0.5]])
    baths = [nh.Bath(site.op(np.diag(row)), [0.5], [1 + 1j]) for row in np.eye(3)[1:]]
    return site, nh.Model(H, baths), site.op([[0, 1, 0.6], [1, 0, 0], [0.6, 0, 0]])


@each_method
def test_absorption_only_gains_the_optical_phase(method):
    def absorption(energy):
        site, model, dipole = dimer(energy)
        options = {"ntraj": 2, "seed": 1, "workers": 1, "progress": False, "method": method()}
        return nh.correlation(model, {site: [1, 0, 0]}, TIMES, dipole, dipole, t=0.3, **options)

    plain, optical = absorption(0), absorption(17892)
    assert_within_tol(
        optical, {"correlation": plain.expect["correlation"] * np.exp(-17892j * TIMES)}
    )
    assert optical.diagnostics["steps"][-1] <= 1.2 * plain.diagnostics["steps"][-1]


def emitters_in_a_cavity():
    a, b = spins(2)
    mode, big = nh.Boson("mode"), nh.Spin("big", 12)
    H = 60 * a.z + 61 * b.plus * b.minus + 59 * mode.n + 60.5 * big.z + a.x * b.x + a.y * b.y
    H += (mode.a * a.plus + mode.a.dag() * a.minus) * np.cos
    cavity = nh.Cavity(b.minus + 0.2 * big.minus, g=0.6, omega=60, kappa=0.5, initial=0.5j)
    state = {a: a.coherent(1), b: b.up, mode: mode.coherent(0.3), big: big.coherent(2.8, 1)}
    e_ops = {
        "x": [a.x, big.y / 12, mode.a, cavity.a, cavity.a * b.x],
        "cumulant": nh.Cumulant(big.x / 3, cavity.a),
        "rho": nh.ReducedState(a, mode, boson_dim=3),
        "rho big": nh.ReducedState(big),
        "q": nh.SpinQ(big),
        "husimi": nh.Husimi(cavity),
    }
    noise = {cavity: lambda t: 0.5 * np.exp(-60.7j * t)}
    return (nh.Model(H, [cavity]), state, 0.4 + TIMES), {"e_ops": e_ops, "noise": noise}


def test_everything_observed_agrees_with_the_laboratory_frame(monkeypatch):
    arguments, options = emitters_in_a_cavity()
    quick = nh.trajectory(*arguments, **options, method=nh.Dense())
    monkeypatch.setattr(factors, "CARRIER_PHASE", np.inf)
    slow = nh.trajectory(*arguments, **options, method=nh.Dense())
    assert_within_tol(quick, slow.expect, scale=1)
    assert abs(quick.final_state.H @ slow.final_state) > 0.999
    assert 5 * quick.diagnostics["steps"][-1] < slow.diagnostics["steps"][-1]


def test_the_final_hierarchy_is_the_laboratory_s(monkeypatch):
    s = nh.Spin("s")
    cavity = nh.Cavity(s.minus, g=1, omega=70, kappa=0.5)
    arguments = nh.Model(71 * s.z, [cavity]), {s: s.coherent(1)}, TIMES
    options = {"noise": {cavity: lambda t: np.exp(-70j * t)}, "method": nh.Dense(fock_states=8)}
    quick = nh.trajectory(*arguments, **options).final_hierarchy
    monkeypatch.setattr(factors, "CARRIER_PHASE", np.inf)
    slow = nh.trajectory(*arguments, **options).final_hierarchy
    assert abs(quick.state.H @ slow.state) > 0.9999
    difference = np.asarray(quick.generator.to_dense() - slow.generator.to_dense())
    np.testing.assert_allclose(difference, difference[0, 0] * np.eye(16), atol=1e-2)


def test_a_warm_cavity_and_decay_agree_with_the_master_equation():
    s = nh.Spin("s")
    cavity = nh.Cavity(s.minus, g=1, omega=300, kappa=0.5, n_thermal=0.2)
    model = nh.Model(301 * s.z, [cavity], c_ops=[0.5 * s.minus])
    e_ops = {"x": s.x, "a": cavity.a, "n": cavity.n}
    result = solve(model, {s: s.coherent(1.2)}, TIMES, e_ops=e_ops, ntraj=200)
    minus, a = qutip.sigmam() & qutip.qeye(8), qutip.qeye(2) & qutip.destroy(8)
    H = 301 * minus.dag() * minus + 300 * a.dag() * a + minus * a.dag() + minus.dag() * a
    rho = qutip.spin_coherent(0.5, 1.2, 0).proj() & qutip.thermal_dm(8, 0.2)
    c_ops = [1.2**0.5 * a, 0.2**0.5 * a.dag(), 0.5 * minus]
    observed = {"x": (minus + minus.dag()) / 2, "a": a, "n": a.dag() * a}
    exact = qutip.mesolve(H, rho, TIMES, c_ops, e_ops=observed, options={"nsteps": 10**5}).e_data
    assert_within_error_bars(result, exact)
    assert result.diagnostics["steps"][-1] < 200


@pytest.mark.parametrize("breaks", ["H", "drive", "bath", "c_ops"])
def test_a_number_that_is_not_conserved_stays(monkeypatch, breaks):
    s = nh.Spin("s")
    H = 60 * s.z + {"H": 20 * s.x, "drive": s.x * (lambda t: np.cos(60 * t))}.get(breaks, 0)
    baths = [nh.Bath(s.x, [1], [1 + 60j])] * (breaks == "bath")
    model = nh.Model(H, baths, c_ops=[s.x] * (breaks == "c_ops"))
    runs = [nh.trajectory(model, {s: s.coherent(1)}, TIMES, e_ops=[s.x], seed=1)]
    monkeypatch.setattr(factors, "CARRIER_PHASE", np.inf)
    runs.append(nh.trajectory(model, {s: s.coherent(1)}, TIMES, e_ops=[s.x], seed=1))
    assert np.array_equal(runs[0].expect[0], runs[1].expect[0])
