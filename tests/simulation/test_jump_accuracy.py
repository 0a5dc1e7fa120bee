"""The errors of jumps, without sampling noise or far below it."""

from itertools import accumulate, pairwise

import numpy as np
import pytest
import qutip
from lossy_atoms import RATES, in_cavity, in_cavity_by_piqs, master_equation
from scipy.integrate import quad, solve_ivp
from solver_checks import assert_within_tol

import nuhops_tn as nh
from nuhops_tn.simulation.jumps import Candidates, Jumps

TIMES = np.linspace(0, 3, 4)


def follow(atoms, times=TIMES, **options):
    model, state, e_ops = in_cavity(atoms)
    return nh.trajectory(model, state, times, e_ops=e_ops, seed=3, **options)


@pytest.fixture
def stretches(monkeypatch):
    """Runs a trajectory, and gives the start and the end of each of its stretches."""

    def of(model, state, tol):
        ends, act = [0.0], Jumps.act
        monkeypatch.setattr(Jumps, "act", lambda self: (ends.append(self._end), act(self)))
        nh.trajectory(model, state, TIMES, seed=3, tol=tol)
        return pairwise(ends)

    return of


@pytest.mark.parametrize(
    ("shape", "rates", "tol"),
    [
        ({}, RATES, 1e-3),
        ({}, RATES, 1e-4),
        ({"drive": 8}, {"decay": 1.0}, 3e-3),
        ({"kappa": 15}, {"decay": 0.2, "pump": 2.0}, 1e-3),
        ({"drive": 2}, {"dephasing": 30.0}, 3e-3),
        ({"drive": 2}, {"decay": 0.01}, 1e-3),
    ],
)
def test_a_master_equation_split_as_a_trajectory_is_within_tol(shape, rates, tol, stretches):
    model, state, _ = in_cavity(nh.Emitters("atoms", 2, **rates), **shape)
    local, rest, start, e_ops = in_cavity_by_piqs(2, 4, **shape, **rates)
    exact = master_equation(local + rest, start, TIMES, e_ops)

    D, L = (x.to("csr").data_as("csr_matrix") for x in (local, rest))
    rho, errors = start.full().ravel("F"), []
    for begin, end in stretches(model, state, tol):
        for generator in (L / 2, D, L / 2):
            rho = exponential(generator * (end - begin), rho)
        for k in np.flatnonzero(end == TIMES):
            state = qutip.Qobj(rho.reshape(start.shape, order="F"), start.dims)
            errors += [abs(qutip.expect(A, state) - exact[name][k]) for name, A in e_ops.items()]
    assert len(errors) == 12
    assert max(errors) < tol


def exponential(matrix, vector):
    """For a matrix whose norm is a few at most."""
    return sum(accumulate(range(1, 25), lambda term, n: matrix @ term / n, initial=vector))


@pytest.mark.parametrize(
    ("drive", "in_c_ops"),
    [
        (lambda t: np.cos(26 * np.pi * t), False),  # stretches of 1/13 would suit a constant one
        (lambda t: 2.0 * (t > 0.87), False),
        (lambda t: np.exp(-(((t - 0.8) / 0.02) ** 2)), False),
        (lambda t: 6.0, True),
    ],
)
def test_stretches_resolve_a_drive(drive, in_c_ops, stretches):
    """By the Bloch equations. The constant in a faint Lindblad operator is a drive too."""
    atom, tol, faint = nh.Emitters("atom", 1, decay=1), 1e-3, 1e-4
    model = nh.Model(atom.x * drive)
    if in_c_ops:
        model = nh.Model(0 * atom.z, c_ops=[faint * atom.minus + 1j * drive(0) / faint])

    def slope(t, v):
        return [-v[0] / 2 - drive(t) * v[1], drive(t) * v[0] - v[1] - 0.5]

    def turned(v, begin, end):  # v = y + i z
        return v * np.exp(1j * quad(drive, begin, end, epsabs=1e-7)[0])

    exact = solve_ivp(slope, (0, 3), [0, 0.5], t_eval=TIMES, max_step=0.005, rtol=1e-7).y
    v, errors = 0.5j, []
    for begin, end in stretches(model, {atom: atom.up}, tol):
        v, kept = turned(v, begin, (begin + end) / 2), np.exp(begin - end)
        v = turned(v.real * kept**0.5 + 1j * ((v.imag + 0.5) * kept - 0.5), (begin + end) / 2, end)
        errors += [abs(v - complex(*exact[:, k])) for k in np.flatnonzero(end == TIMES)]
    assert len(errors) == 3
    assert max(errors) < tol


def test_waits_come_from_the_bits_that_numpy_promises_to_keep():
    uniforms = (np.random.PCG64(1).random_raw(3) >> np.uint64(11)) / 2**53
    waits, _ = Candidates(2.0, np.random.default_rng(1)).until(50.0)
    np.testing.assert_allclose(waits[:3], -np.log(1 - uniforms) / 2)


def test_a_million_atoms_follow_the_mean_field():
    rates = {name: rate / 8 for name, rate in RATES.items()}
    decay, pump, dephasing = rates.values()

    def slope(t, y):
        s, z, a = y
        field = 0.25 + 0.8 * (a + 0.4 * a.conjugate())  # an atom has field s⁺ + its conjugate
        return [
            -(1j + (decay + pump + dephasing) / 2) * s + 1j * field * z,
            4 * (field * s.conjugate()).imag + pump * (1 - z) - decay * (1 + z),
            -(0.7 + 1.2j) * a - 0.8j * (s + 0.4 * s.conjugate()),
        ]

    start = [np.sin(1) / 2 + 0j, np.cos(1), 0]
    s, z, a = solve_ivp(slope, (0, 3), start, t_eval=TIMES, rtol=1e-9, atol=1e-11).y
    run = follow(nh.Emitters("atoms", 10**6, **rates))
    assert_within_tol(run, {"z": z.real, "minus": 2 * s, "photons": 4 * abs(a) ** 2}, scale=1)
    assert run.diagnostics["site_dim"].max() < 40


@pytest.fixture
def equal_stretches(monkeypatch):
    monkeypatch.setattr(Jumps, "_longest", lambda self: 0.1)


@pytest.mark.usefixtures("equal_stretches")
@pytest.mark.parametrize("rates", [RATES, {"dephasing": 6.0}, {"decay": 2.0}])
def test_a_moving_frame_changes_no_jump(rates, monkeypatch):
    atoms = nh.Emitters("atoms", 60, **rates)
    moving = follow(atoms, tol=1e-5)
    monkeypatch.setattr("nuhops_tn.accuracy.factors.SMALLEST_TILTED_SPIN", np.inf)
    at_rest = follow(atoms, tol=1e-5)
    assert moving.diagnostics["site_dim"][0] < at_rest.diagnostics["site_dim"][0]
    assert_within_tol(moving, at_rest.expect, scale=1)


@pytest.mark.usefixtures("equal_stretches")
@pytest.mark.parametrize(
    ("n", "method"),
    [(3, nh.TDVP()), (40, nh.TDVP()), (40, nh.TEBD()), (24, nh.TEBD(backend="quimb"))],
)
def test_a_chain_has_the_jumps_of_the_dense_state(n, method):
    atoms, times = nh.Emitters("atoms", n, **RATES), np.linspace(0, 1.5, 4)
    dense = follow(atoms, times, method=nh.Dense(), tol=1e-5)
    assert_within_tol(follow(atoms, times, method=method), dense.expect, scale=1)


@pytest.mark.usefixtures("equal_stretches")
def test_a_chain_of_large_clumps_has_the_correlation_of_the_dense_state():
    a, b = nh.Emitters("a", 3000, **RATES), nh.Emitters("b", 2000, decay=0.4)
    cavity = nh.Cavity(a.minus + b.minus, g=0.01, omega=0.5, kappa=1)
    request = nh.Model(a.z + b.x, [cavity]), {a: a.coherent(1), b: b.up}, [0, 0.4]
    options = {"t": 0.4, "ntraj": 1, "seed": 1, "workers": 1, "progress": False}
    dense, chain = (
        nh.correlation(*request, cavity.a.dag(), b.minus, method=method, **options)
        for method in (nh.Dense(), nh.TDVP())
    )
    assert_within_tol(chain, dense.expect)


@pytest.mark.usefixtures("equal_stretches")
@pytest.mark.parametrize(
    "options", [{"shift": "optimal"}, {"shift": "none"}, {"method": nh.Dense(fock_states=12)}]
)
def test_shifts_and_fixed_levels_change_no_jump(options):
    atoms = nh.Emitters("atoms", 24, **RATES)
    assert_within_tol(follow(atoms, **options), follow(atoms).expect, scale=1)


@pytest.mark.usefixtures("equal_stretches")
def test_a_bath_of_many_exponentials_keeps_whole_tiers():
    """For a small spin `Dense` would keep single amplitudes, which cannot follow a jump."""
    atoms = nh.Emitters("atoms", 2, **RATES)
    bath = nh.Bath(atoms.z, np.full(12, 0.01), 1 + 0.5j * np.arange(12))
    request = nh.Model(atoms.x, [bath]), {atoms: atoms.up}, [0, 1]
    dense, chain = (
        nh.trajectory(*request, e_ops=[atoms.z], seed=3, method=method)
        for method in (nh.Dense(), nh.TDVP())
    )
    assert_within_tol(dense, chain.expect, scale=1)


def test_a_cap_on_the_levels_warns():
    with pytest.warns(nh.AccuracyWarning, match="raise max_dim"):
        run = follow(nh.Emitters("atoms", 24, **RATES), method=nh.Dense(max_dim=6))
    assert run.diagnostics["site_dim"].max() == 6


def test_two_tolerances_share_their_jumps():
    model, state, e_ops = in_cavity(nh.Emitters("atoms", 200, **RATES))
    report = nh.check_convergence(
        model, state, TIMES, e_ops=e_ops, ntraj=6, tol=1e-2, seed=1, workers=1, progress=False
    )
    assert report.bias_stderr["z"].max() < 0.25 * report.stderr["z"].max()


def test_candidates_do_not_depend_on_how_they_are_read():
    whole, parts = (Candidates(900.0, np.random.default_rng(1)) for _ in range(2))
    waits, draws = whole.until(5.0)
    pieces = [parts.until(end) for end in (1e-6, 0.4, 3.9, 5.0)]
    assert np.array_equal(np.concatenate([x for _, x in pieces]), draws)
    assert sum(x.sum() for x, _ in pieces) == pytest.approx(waits.sum()) == pytest.approx(5)
    assert abs(len(draws) - 4500) < 4 * 4500**0.5
