"""The sparse state against a hierarchy cut by depth, closed forms, and whole tiers."""

import pickle

import numpy as np
import pytest
from reference import Coupling, hops, random_ket, schroedinger, wave
from solver_checks import assert_within_error_bars, assert_within_tol, solve

import nuhops_tn as nh
from nuhops_tn.accuracy import sparse_entries
from nuhops_tn.api.plan import planned
from nuhops_tn.ensemble.workers.shipping import pickled
from nuhops_tn.propagators.sparse.propagator import SparsePropagator
from nuhops_tn.propagators.sparse.tables import SparsePlan

TIMES = np.linspace(0, 3, 7)
WHOLE_TIERS = nh.Dense(max_dim=600)


def hopping(n):
    return np.eye(n, k=1) + np.eye(n, k=-1)


def chain(n=6, G=(0.3,), W=(1 + 1j,)):
    model = nh.models.holstein(hopping(n), bath=lambda L: nh.Bath(L, G, W))
    return model, {model.sites[0]: np.eye(n)[n // 2]}


def populations(model):
    return {"p": [bath.L for bath in model.baths]}


def followed(model, state, e_ops=None, times=TIMES, **options):
    """The record and the last propagator of one trajectory."""
    record, run = planned(model, state, times, e_ops, **options).follow(1, 0)
    return record, run.propagator


def is_sparse(*arguments, **options):
    return isinstance(followed(*arguments, times=[0, 0.1], **options)[1], SparsePropagator)


def assert_follows_the_hierarchy(H, diagonals, Gs, Ws, depth, drive=None, **options):
    """`drive` is a matrix and its function of time."""
    site, ket = nh.Site("x", len(H)), random_ket(3, len(H))
    parts = list(zip(map(np.diag, diagonals), Gs, Ws, strict=True))
    baths = [nh.Bath(site.op(L), G, W) for L, G, W in parts]
    noise = {bath: wave(0.5, i) for i, bath in enumerate(baths)}
    model = nh.Model(site.op(H) + (site.op(drive[0]) * drive[1] if drive else 0), baths)
    assert is_sparse(model, {site: ket}, **options)
    e_ops = {"rho": nh.ReducedState(site)}
    result = nh.trajectory(model, {site: ket}, TIMES, e_ops=e_ops, noise=noise, **options)
    couplings = [Coupling(*part, z) for part, z in zip(parts, noise.values(), strict=True)]
    hamiltonian = (lambda t: H + drive[0] * drive[1](t)) if drive else H
    psi = hops(hamiltonian, couplings, ket, TIMES, depth, rtol=1e-7).psi
    assert_within_tol(result, {"rho": psi[:, :, None] * psi[:, None].conj()}, scale=1)
    return result, psi


@pytest.mark.parametrize("keeps_shift", [False, True])
def test_an_aggregate_follows_the_hierarchy(monkeypatch, keeps_shift):
    if keeps_shift:
        monkeypatch.setattr(sparse_entries, "MOST_UNSHIFTED_QUANTA", 0)
    H = hopping(6) + np.diag(np.sin(np.arange(6))) + 0.3j * (np.eye(6, k=2) - np.eye(6, k=-2))
    diagonals = np.diag([1, 1, -1, 0.7 + 0.4j, 1, 1.2])
    Gs, Ws = [[0.3 + 0.02 * i] for i in range(6)], [[1 + 0.3j * i] for i in range(6)]
    result, psi = assert_follows_the_hierarchy(H, diagonals, Gs, Ws, 5, tol=1e-4)
    assert abs(np.vdot(result.final_state.to_dense(), psi[-1])) == pytest.approx(1, abs=1e-6)


def test_a_pulse_finds_the_levels_that_it_fills():
    pulse = np.eye(6, k=3) + np.eye(6, k=-3), lambda t: 6 * np.exp(-(((t - 1.7) / 0.1) ** 2))
    H = np.diag(np.arange(6.0))
    assert_follows_the_hierarchy(H, np.eye(6), [[0.2]] * 6, [[1 + 1j]] * 6, 4, pulse)


@pytest.mark.parametrize(
    ("diagonals", "detuning", "shift", "idle"),
    [
        (np.eye(2), 0, "mean-field", 6),
        ([[1, 0], [0.3, 1.5]], np.arange(6) % 2, "mean-field", 3),
        (np.eye(2), 0, "none", 0),
        (np.eye(3)[:2], 0, "mean-field", 0),
    ],
)
def test_a_dimer_s_equal_rates_share_an_oscillator_where_that_is_exact(
    diagonals, detuning, shift, idle
):
    G, W = np.linspace(0.02, 0.06, 6), 0.7 + 1j * np.linspace(-1, 3, 6)
    H, Gs, Ws = hopping(len(diagonals[0])), [G, 1.5 * G], [W, W + 1j * detuning]
    result, _ = assert_follows_the_hierarchy(H, diagonals, Gs, Ws, 3, shift=shift)
    site = nh.Site("x", len(H))
    baths = [nh.Bath(site.op(np.diag(d)), *x) for d, *x in zip(diagonals, Gs, Ws, strict=True)]
    simulation = planned(nh.Model(site.op(H), baths), {site: H[0]}, TIMES, None, shift=shift)
    generator = SparsePlan(simulation.follow(1, 0)[1].setup.problem).problem.equation.generator
    raised = {p for term in generator for p, word in term.factors if word == ("a†",)}
    assert result.method == "Dense" and len(raised) == 12 - idle


def test_a_wave_front_outruns_no_entries():
    model, state = chain(61, G=[1e-14])
    times = np.linspace(0, 12, 3)
    e_ops = {"rho": nh.ReducedState(model.sites[0])}
    psi = schroedinger(hopping(61), np.eye(61)[30], times)
    exact = {"rho": psi[:, :, None] * psi[:, None].conj()}
    assert_within_tol(nh.trajectory(model, state, times, e_ops=e_ops, seed=1), exact)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_baths_that_wake_late_have_the_noise_of_whole_tiers(dt):
    model, state = chain(24)
    options = {"e_ops": populations(model), "seed": 4, "index": 2}
    whole = nh.trajectory(model, state, TIMES, method=WHOLE_TIERS, **options)
    result = nh.trajectory(model, state, TIMES, method=nh.Dense(dt=dt), **options)
    assert_within_tol(result, whole.expect)
    assert result.expect["p"][[7, 17], -1].sum() > 0.01


def test_the_work_does_not_grow_with_molecules_that_are_out_of_reach():
    found = []
    for n in (30, 120):
        record, propagator = followed(*chain(n))
        found.append((record.work, len(propagator._state), propagator._noise._drawn.sum()))
    (work, entries, awake), (more_work, more_entries, more_awake) = found
    assert more_work < 2 * work and more_entries < 2 * entries and more_awake <= awake + 4 < 30


def test_warm_baths_losses_and_several_sites_agree_with_whole_tiers():
    site, spin, level = nh.Site("x", 7), nh.Spin("s"), np.eye(7)
    H = site.op(np.pad(hopping(6), (0, 1))) + spin.x + site.op(np.diag(level[2])) * spin.z
    options = {"g": 0.4, "omega": 1, "kappa": 1, "n_thermal": 0.5}
    baths = [nh.Cavity(site.op(np.diag(row)), initial=0.5j, **options) for row in level[:6]]
    c_ops = [0.4 * site.op(np.outer(level[6], level[3])), 0.3 * spin.minus]
    model = nh.Model(H, baths, c_ops=c_ops, order=[site, spin])
    state = {site: level[1], spin: spin.up}
    e_ops = populations(model) | {"z": spin.z, "overlap": lambda t, psi: abs(psi.to_dense()[3, 0])}
    assert is_sparse(model, state, e_ops)
    # White noise makes a single path depend on the steps, so both take the same.
    sparse, whole = (
        nh.trajectory(model, state, TIMES, e_ops=e_ops, seed=2, method=method)
        for method in (nh.Dense(dt=0.01), nh.Dense(dt=0.01, max_dim=600))
    )
    assert_within_tol(sparse, whole.expect, scale=1)


def absorber(energies, coupling, G, W):
    """Molecules and a ground state, its dipole operator, and that state."""
    n = len(energies)
    site, level = nh.Site("x", n + 1), np.eye(n + 1)
    H = site.op(np.pad(np.diag(energies) + coupling * hopping(n), (0, 1)))
    model = nh.Model(H, [nh.Bath(site.op(np.diag(row)), [G], [W]) for row in level[:n]])
    return model, site.op(np.outer(1 - level[n], level[n]) / np.sqrt(n)), {site: level[n]}


def test_absorption_at_optical_frequencies_has_the_closed_form():
    energies, G, W = 500 + np.linspace(-0.5, 0.5, 6), 0.4, 0.5 + 1j
    model, dipole, ground = absorber(energies, 0, G, W)
    assert is_sparse(model, ground)
    options = {"ntraj": 100, "seed": 1, "tol": 1e-2, "workers": 1, "progress": False}
    result = nh.correlation(model, ground, TIMES, dipole.dag(), dipole, **options)
    line_shape = G / W**2 * (np.exp(-W * TIMES) + W * TIMES - 1)
    exact = np.exp(-1j * np.outer(TIMES, energies)).mean(axis=1) * np.exp(-line_shape)
    assert_within_error_bars(result, {"correlation": exact})


def test_a_correlation_keeps_the_baths_memory():
    model, dipole, _ = absorber(np.arange(6) / 3, 1, 0.4, 0.5 + 1j)
    request = model, {model.sites[0]: np.eye(7)[2]}, TIMES[:4], dipole, dipole.dag()
    options = {"t": 1.5, "ntraj": 2, "seed": 1, "workers": 1, "progress": False}
    whole = nh.correlation(*request, method=WHOLE_TIERS, **options)
    assert_within_tol(nh.correlation(*request, **options), whole.expect)


def test_the_final_hierarchy_obeys_its_generator():
    model, state = chain(G=[0.004])
    noise = {bath: wave(0.3, i) for i, bath in enumerate(model.baths)}
    before, now, after = (
        nh.trajectory(model, state, [0, t], noise=noise, tol=1e-4).final_hierarchy
        for t in (0.998, 1, 1.002)
    )

    def first_tiers(state):
        """With up to one quantum in each oscillator."""
        kept = [slice(None) if site in model.sites else slice(2) for site in now.sites]
        return np.reshape(state.to_dense(), state.shape)[tuple(kept)].ravel()

    phi, image = first_tiers(now.state), first_tiers(now.generator.apply(now.state))
    ends = [x / np.vdot(phi, x) for x in map(first_tiers, (before.state, after.state))]
    rest = (ends[1] - ends[0]) / 0.004 - image / np.vdot(phi, phi)
    assert np.linalg.norm(rest - np.vdot(phi, rest) * phi / np.vdot(phi, phi)) < 3e-3


def test_a_target_error_is_met():
    model, dipole, _ = absorber(np.zeros(6), 0, 0.3, 1)
    (site,) = model.sites
    state = {site: np.append(np.ones(6) / np.sqrt(6), 1) / np.sqrt(2)}
    result = solve(model, state, TIMES, e_ops={"dipole": dipole}, target_error=0.08)
    exact = np.exp(-0.3 * (np.exp(-TIMES) + TIMES - 1)) / 2
    assert abs(result.expect["dipole"] - exact).max() < 0.08


def test_a_worker_s_copy_gives_the_same_trajectory():
    model, state = chain()
    simulation = planned(model, state, TIMES, populations(model))
    simulation.run(1, 0)
    here, there = simulation.run(1, 1), pickle.loads(pickled(simulation)).run(1, 1)
    assert np.array_equal(here.samples[0], there.samples[0]) and here.work == there.work


def test_an_outgrown_state_goes_to_a_chain(monkeypatch):
    monkeypatch.setattr(sparse_entries, "_ENTRIES_PER_OSCILLATOR", 0.01)
    model, state = chain()
    assert nh.trajectory(model, state, [0, 0.3], seed=1, tol=0.1).method == "TDVP"


def test_what_it_cannot_hold_gets_whole_tiers():
    model, state = chain()
    (site,), first = model.sites, model.baths[0]
    cavity = nh.Cavity(first.L, g=0.3, omega=1, kappa=1)
    axis = np.linspace(-1, 1, 3)

    def with_bath(bath):
        return nh.Model(model.H, [*model.baths, bath])

    assert is_sparse(model, state) and is_sparse(with_bath(cavity), state)
    assert not is_sparse(with_bath(cavity), state, [cavity.n])
    assert not is_sparse(model, state, [nh.Husimi(first, re=axis, im=axis)])
    assert not is_sparse(model, state, shift="optimal")
    assert not is_sparse(model, state, method=WHOLE_TIERS)
    for L in site.op(hopping(6)), first.L * np.cos:
        assert not is_sparse(with_bath(nh.Bath(L, [0.1], [1])), state)
    assert not is_sparse(*chain(3))


def test_disorder_time_averages_and_several_origins_agree_with_whole_tiers():
    model, state = chain()
    first, second = model.baths[0].L, model.baths[3].L
    model = nh.Model(model.H + nh.Disorder(lambda rng: 2 + rng.random()) * second, model.baths)
    assert is_sparse(model, state, [nh.TimeAverage(first)])
    hop, found = model.sites[0].op(np.eye(6, k=1)), []
    for method in nh.Dense(), WHOLE_TIERS:
        options = {"method": method, "ntraj": 1, "seed": 1, "progress": False}
        mean = nh.solve(model, state, [0, 1], e_ops=[nh.TimeAverage(second)], **options)
        pairs = nh.correlation(
            model, state, [0, 0.5], hop, hop, t=[0.4, 0.6], left=second, **options
        )
        found.append(np.append(mean.expect[0], pairs.expect["correlation"]))
    assert abs(found[0] - found[1]).max() < 3e-3 and abs(found[1][-1]) > 0.02


def test_disordered_energies_and_hops_agree_with_whole_tiers():
    model, state = chain(8)
    (site,), far = model.sites, np.eye(8, k=4) + np.eye(8, k=-4)
    energies = sum(bath.L * nh.Disorder(lambda rng: rng.normal()) for bath in model.baths)
    H = model.H + energies + site.op(1e-4 * far) * nh.Disorder(lambda rng: 1e4 * rng.uniform(1, 2))
    request = nh.Model(H, model.baths), state, TIMES
    assert is_sparse(*request[:2])
    options = {"e_ops": populations(model), "ntraj": 2}
    assert_within_tol(
        solve(*request, **options), solve(*request, method=WHOLE_TIERS, **options).expect
    )


def test_three_operators_agree_with_whole_tiers_and_heat_needs_them():
    model, _, _ = absorber(np.arange(6) / 3, 1, 0.4, 0.5 + 1j)
    state, first = {model.sites[0]: np.eye(7)[2]}, model.baths[2]
    options = {"t": 1, "left": model.H, "ntraj": 2, "seed": 1, "workers": 1, "progress": False}
    request = model, state, TIMES[:4], first.L, first.L + model.H
    whole = nh.correlation(*request, method=WHOLE_TIERS, **options)
    assert_within_tol(nh.correlation(*request, **options), whole.expect)
    assert not is_sparse(model, state, [nh.Heat(first)])
