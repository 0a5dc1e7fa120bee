"""A conserved excitation's energy costs no steps, and every phase is restored."""

import numpy as np
import pytest
import qutip
from solver_checks import (
    Need,
    assert_within_error_bars,
    assert_within_tol,
    each_method_for,
    solve,
    spins,
)

import nuhops_tn as nh
from nuhops_tn.accuracy import factors

TIMES = np.linspace(0, 2, 5)


def dimer(energy):
    site = nh.Site("x", 3)  # the ground state, and one excitation on either molecule
    H = site.op([[0, 0, 0], [0, energy + 0.5, 1], [0, 1, energy - 0.5]])
    baths = [nh.Bath(site.op(np.diag(row)), [0.5], [1 + 1j]) for row in np.eye(3)[1:]]
    return site, nh.Model(H, baths), site.op([[0, 1, 0.6], [1, 0, 0], [0.6, 0, 0]])


@each_method_for(Need.NON_GAUSSIAN)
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
    cavity = nh.Cavity(s.minus, g=1, omega=300, kappa=0.5, n_thermal=0.2, initial=0.7)
    model = nh.Model(301 * s.z, [cavity], c_ops=[0.5 * s.minus])
    e_ops = {"x": s.x, "a": cavity.a, "n": cavity.n}
    result = solve(model, {s: s.coherent(1.2)}, TIMES, e_ops=e_ops, ntraj=700)
    minus, a = qutip.sigmam() & qutip.qeye(10), qutip.qeye(2) & qutip.destroy(10)
    H = 301 * minus.dag() * minus + 300 * a.dag() * a + minus * a.dag() + minus.dag() * a
    field = qutip.displace(10, 0.7) * qutip.thermal_dm(10, 0.2) * qutip.displace(10, -0.7)
    rho = qutip.spin_coherent(0.5, 1.2, 0).proj() & field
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


def exchange(sites, x, y, z, energy, anisotropy):
    """With matrices, as a user of QuTiP writes it."""
    p, q = sites
    H = energy * (p.op(z) + q.op(z)) + p.op(x) * q.op(x) + anisotropy * p.op(y) * q.op(y)
    dense = energy * ((z & z**0) + (z**0 & z)) + (x & x) + anisotropy * (y & y)
    return H, dense, p.op(x), x & z**0


def qubits(*numbers):
    return exchange([nh.Site(name, 2) for name in "pq"], *qutip.jmat(0.5), *numbers)


def qutrits(*numbers):
    return exchange([nh.Site(name, 3) for name in "pq"], *qutip.jmat(1), *numbers)


def spin_matrices(*numbers):
    return exchange([nh.Spin(name, 1.5) for name in "pq"], *qutip.jmat(1.5), *numbers)


def twisting(energy, anisotropy):
    s, (x, y, z) = nh.Spin("s", 3), qutip.jmat(3)
    H = energy * s.z + 0.3 * (s.x * s.x + anisotropy * s.y * s.y)
    return H, energy * z + 0.3 * (x * x + anisotropy * y * y), s.x, x


@pytest.mark.parametrize("case", [qubits, qutrits, spin_matrices, twisting])
@pytest.mark.parametrize(("energy", "anisotropy"), [(2000, 1), (60, -5)])
def test_a_number_that_only_a_sum_of_terms_conserves(case, energy, anisotropy):
    H, dense, A, dense_A = case(energy, anisotropy)
    ket = qutip.Qobj(np.cos(np.arange(dense.shape[0]) ** 2), dims=[dense.dims[0], [1]]).unit()
    run = nh.trajectory(nh.Model(H), ket.full(), TIMES, e_ops={"x": A})
    exact = [qutip.expect(dense_A, (-1j * t * dense).expm() * ket) for t in TIMES]
    assert_within_tol(run, {"x": np.array(exact)}, scale=1)
    assert (run.diagnostics["steps"][-1] < 200) == (anisotropy == 1)


@pytest.mark.parametrize("omega", [2001.3, 1777.7, 1234.5])
def test_an_oscillator_written_in_position_and_momentum(omega):
    b = nh.Boson("b")
    x, p = (b.a + b.a.dag()) / np.sqrt(2 * omega), 1j * (b.a.dag() - b.a) * np.sqrt(omega / 2)
    model = nh.Model(p * p / 2 + omega**2 * x * x / 2)
    run = nh.trajectory(model, {b: b.coherent(1)}, TIMES, e_ops={"a": b.a})
    assert_within_tol(run, {"a": np.exp(-1j * omega * TIMES)})
    assert run.diagnostics["steps"][-1] < 200
