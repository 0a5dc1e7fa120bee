"""Sites that carry their oscillators, against a dense state with the same noise."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_checks import chain_methods, spins

import nuhops_tn as nh
from nuhops_tn.propagators.chain import propagator
from nuhops_tn.propagators.chain.compiled.decompositions import truncate
from nuhops_tn.propagators.chain.compiled.pairs import joined, parted

TIMES, TOL = np.linspace(0, 1, 3), 2e-3
G, W = [0.3 - 0.1j, 0.2 + 0.1j], [1 + 0.5j, 3 - 1j]
each_backend = pytest.mark.parametrize("backend", ["numba", "quimb"])


def wave(k):
    return lambda t: 0.5 * np.exp(1j * (k + 1) * t) + 0.3 * np.cos(3 * t + k)


def varied_chain():
    """Sites and baths that differ, two baths on a site, a drive, disorder and a bare site."""
    (a, b), c = spins(2), nh.Spin("s2", 1)
    detuning = nh.Disorder(lambda rng: rng.random())
    H = a.x * b.x + 0.6 * b.y * c.y + a.z * np.cos + detuning * c.z
    baths = [nh.Bath(a.z, G, W), nh.Bath(a.minus, [0.3], [1 + 1j]), nh.Bath(c.plus * np.cos, G, W)]
    e_ops = {"z": [a.z, b.z, c.z], "xx": a.x * c.x, "heat": nh.Heat(baths[0])}
    return nh.Model(H, baths, order=[a, b, c]), e_ops | {"rho": nh.ReducedState(a, c)}


def shared_cavity():
    """A cavity keeps its own site. One coupling skips a site, and one joins three."""
    a, b, c = spins(3)
    cavity = nh.Cavity(a.minus + c.minus, g=0.5, omega=1.0, kappa=0.5)
    H = a.x * b.x + 0.7 * a.y * c.y + 0.4 * a.z * b.x * c.z
    baths = [cavity, nh.Bath(a.z, G, W), nh.Bath(b.x, G, W)]
    e_ops = {"z": [a.z, b.z, c.z], "n": cavity.n, "entropy": nh.Entropy(a)}
    return nh.Model(H, baths, order=[a, b, c]), e_ops


def large_sites():
    """A spin in a moving frame and a boson, whose levels adapt."""
    s, b = nh.Spin("s", 12), nh.Boson("t")
    H = s.z + b.n + 0.1 * s.x * (b.a + b.a.dag())
    baths = [nh.Bath(0.2 * s.minus, G, W), nh.Bath(b.a, [0.3], [1 + 1j])]
    return nh.Model(H, baths, order=[s, b]), {"z": s.z / 12, "n": b.n}


def uncoupled():
    a, b = spins(2)
    return nh.Model(a.x + b.x, [nh.Bath(a.z, G, W), nh.Bath(b.z, [20], [400])]), {"z": [a.z, b.z]}


def start_of(model):
    return {site: site.coherent(0.5 + i) for i, site in enumerate(model.sites)}


@cache
def request_and_answer(build):
    model, e_ops = build()
    noise = {bath: wave(k) for k, bath in enumerate(model.baths)}
    arguments, options = (
        (model, start_of(model), TIMES),
        {"e_ops": e_ops, "noise": noise, "seed": 1},
    )
    return arguments, options, nh.trajectory(*arguments, **options, method=nh.Dense(), tol=1e-4)


def assert_same(run, exact, tol=TOL):
    for name, values in exact.expect.items():
        np.testing.assert_allclose(run.expect[name], values, atol=2 * tol, err_msg=name)


@chain_methods
@pytest.mark.parametrize("build", [varied_chain, shared_cavity, large_sites, uncoupled])
def test_a_path_is_that_of_a_dense_state(method, build):
    arguments, options, exact = request_and_answer(build)
    run = nh.trajectory(*arguments, **options, method=method(dressed=True), tol=TOL)
    assert_same(run, exact)
    if build is not large_sites:  # a boson's state has only the levels that each kept
        assert abs(run.final_state.overlap(exact.final_state)) == pytest.approx(1, abs=1e-4)


@chain_methods
@pytest.mark.parametrize("build", [varied_chain, shared_cavity])
def test_both_backends_agree(method, build):
    arguments, options, exact = request_and_answer(build)
    run = nh.trajectory(
        *arguments, **options, method=method(dressed=True, backend="quimb"), tol=0.01
    )
    assert_same(
        run, nh.trajectory(*arguments, **options, method=method(dressed=True), tol=0.01), 1e-3
    )
    assert_same(run, exact, 0.01)


@chain_methods
def test_both_layouts_follow_the_same_random_noise(method):
    a, b = spins(2)
    J = nh.densities.power_law(alpha=0.1, s=1, cutoff=3)
    warm = nh.Bath.from_spectral_density(a.minus, J, temperature=1, t_max=1, tol=0.03)
    model = nh.Model(a.x * b.x + a.z, [warm, nh.Bath(b.z, [0.4], [1])], c_ops=[0.3 * b.minus])
    dressed, plain = (
        nh.trajectory(
            model, start_of(model), TIMES, e_ops=[a.z, b.x], seed=1, method=method(dressed=x)
        )
        for x in (True, False)
    )
    assert_same(dressed, plain)


@pytest.mark.parametrize("shift", ["mean-field", "optimal", "none"])
def test_the_oscillators_are_seen_as_if_each_had_a_site(shift):
    (model, state, times), options, _ = request_and_answer(shared_cavity)
    grid = np.linspace(-1, 1, 3)
    e_ops = {"q": nh.Husimi(model.baths[1], 1, re=grid), "z": model.sites[0].z}
    options = options | {"e_ops": e_ops, "shift": shift, "tol": TOL}
    dressed, plain = (
        nh.trajectory(model, state, times, **options, method=nh.TDVP(dressed=x))
        for x in (True, False)
    )
    assert_same(dressed, plain)
    ours, theirs = dressed.final_hierarchy, plain.final_hierarchy
    assert ours.sites == theirs.sites
    assert [t.tags for t in ours.state] == [t.tags for t in theirs.state]
    first, second = (x.state.to_dense().reshape(list(map(len, x.levels))) for x in (ours, theirs))
    common = tuple(map(slice, np.minimum(first.shape, second.shape)))
    assert abs(np.vdot(first[common], second[common])) == pytest.approx(1, abs=1e-4)


@chain_methods
def test_a_correlation_and_jumps(method):
    a, atoms = nh.Spin("a"), nh.Emitters("b", 3, decay=0.8, dephasing=0.5)
    model = nh.Model(a.x * atoms.x, [nh.Bath(a.z, G, W), nh.Bath(atoms.z, [0.2], [1])])
    options = {"t": 0.5, "ntraj": 2, "seed": 1, "workers": 1, "progress": False, "tol": TOL}
    dressed, dense = (
        nh.correlation(model, start_of(model), TIMES, a.plus, a.minus, **options, method=x)
        for x in (method(dressed=True), nh.Dense())
    )
    assert_same(dressed, dense)


def long_chain(G=G, W=W):
    chain = spins(12)
    H = sum(a.x * b.x for a, b in pairwise(chain))
    return nh.Model(H, [nh.Bath(s.z, G, W) for s in chain]), {s: s.up for s in chain}, [0, 0.3]


def test_the_plan_dresses_small_sites_with_few_oscillators():
    assert nh.plan(*long_chain()).choices[0][1] == "TEBD on 12 dressed sites"
    assert nh.plan(*long_chain(), method=nh.TDVP()).choices[0][1] == "TDVP on 12 dressed sites"
    assert "dressed" not in str(nh.plan(*long_chain(), method=nh.TEBD(dressed=False)))
    assert "dressed" not in str(nh.plan(*long_chain([0.5] * 40, 1 + 1j * np.arange(40))))
    with pytest.raises(TypeError, match="dressed must"):
        nh.TEBD(dressed="yes")
    with pytest.raises(ValueError, match="fock_states needs"):
        nh.TEBD(dressed=True, fock_states=3)


def test_a_trajectory_that_needs_too_many_joint_states_goes_on_without_dressing(monkeypatch):
    arguments, options, exact = request_and_answer(uncoupled)
    monkeypatch.setattr(propagator, "MOST_JOINT_STATES", 3)
    run = nh.trajectory(*arguments, **options, method=nh.TDVP(), tol=0.01)
    assert run.diagnostics["method_changes"][-1] == 1
    assert_same(run, exact, 0.01)


def test_a_cap_on_the_quanta_that_costs_accuracy_warns():
    a, b = spins(2)
    model = nh.Model(a.x * b.x + a.x, [nh.Bath(a.z, [8, 4], [0.5, 1])])
    with pytest.warns(nh.AccuracyWarning, match="max_dim"):
        nh.trajectory(
            model, start_of(model), TIMES, seed=1, method=nh.TEBD(dressed=True, max_dim=3)
        )


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.integers(8, 60),
    st.integers(8, 60),
    st.floats(0.3, 0.9),
    st.sampled_from([1e-2, 1e-4, 2e-6, 1e-9]),
    st.sampled_from([5, 99]),
)
def test_a_partial_cut_loses_what_it_says_and_is_nearly_optimal(rows, columns, ratio, cut, cap):
    rng, rank = np.random.default_rng(rows), min(rows, columns)
    u, v = (np.linalg.qr(rng.normal(size=(n, 2 * rank)).view(complex))[0] for n in (rows, columns))
    values = ratio ** np.arange(rank) / np.linalg.norm(ratio ** np.arange(rank))
    matrix = (u * values) @ v.T
    isometry, rest, lost = truncate(matrix[:, None].copy(), cut, cap)
    isometry, tails = isometry[:, 0], np.append(np.sqrt(np.cumsum(values[::-1] ** 2))[::-1], 0)
    np.testing.assert_allclose(isometry.conj().T @ isometry, np.eye(len(rest)), atol=1e-11)
    missing = np.linalg.norm(matrix - np.sqrt(1 - lost**2) * isometry @ rest)
    assert missing == pytest.approx(lost, rel=0.01, abs=0.03 * cut)
    assert len(rest) <= min(cap, np.count_nonzero(tails > cut) + 2)
    assert lost <= max(1.01 * cut, 1.2 * tails[min(cap, rank)])


@pytest.mark.parametrize("rightwards", [True, False])
@pytest.mark.parametrize("cut", [1e-3, 1e-5, 1e-9])
@pytest.mark.parametrize("widths", [(1, 1), (5, 1), (4, 6)])
def test_a_pair_is_parted_as_it_was_joined(widths, cut, rightwards):
    """The centre's weights fall to rounding, so its columns are as dependent as they can be."""
    rng, bond = np.random.default_rng(1), 12

    def isometry(rows):
        return np.linalg.qr(rng.normal(size=(rows, 2 * bond)).view(complex))[0]

    values = 0.1 ** np.arange(bond) * 0.99**0.5
    left = ((isometry(18 * widths[0]) * values) @ isometry(bond)).reshape(9, -1, bond)
    right = isometry(30 * widths[1]).T.reshape(bond, -1, 10).copy()
    pair, *asides = joined(left, right, 2, 3, cut)
    *sites, lost = parted(pair, *asides, *widths, cut, 99, rightwards)
    missing = np.linalg.norm(np.tensordot(*sites, 1) - np.tensordot(left, right, 1))
    assert lost <= cut and missing <= 1.02 * cut
    kept = len(sites[1])
    passed = sites[0].reshape(-1, kept).T if rightwards else sites[1].reshape(kept, -1)
    np.testing.assert_allclose(
        passed @ passed.conj().T, np.eye(kept), atol=1e-15 / max(cut, 1e-5) ** 2
    )
