"""Everything that `e_ops` can ask for, and the states that a trajectory hands back."""

from functools import cache, partial

import numpy as np
import pytest
import scipy.linalg
from reference import (
    Coupling,
    destroy,
    embed,
    hops,
    kron,
    master_equation,
    random_ket,
    spin_chain,
    spin_matrices,
    wave,
)
from solver_checks import Need, assert_within_tol, check_ensemble, each_method_for, meets, solve

import nuhops_tn as nh
from nuhops_tn.propagators.methods import SparseDense

TIMES = np.linspace(0, 2, 5)
SITES = A, B, C = nh.Spin("a"), nh.Spin("b", 1), nh.Spin("c")
MATRICES = spin_chain(0.5, 1, 0.5)


def hamiltonian(a, b, c):
    return a.x @ b.y + 2 * b.z @ c.x + a.y @ c.z + b.x


def coupling(method, a, b, c):
    return (a.minus if meets(method, Need.ANY_COUPLING) else a.z) + 0.5 * b.z


BATH, DIAGONAL_BATH = (
    nh.Bath(coupling(m, *SITES), [0.5], [1 + 1j]) for m in (nh.Dense, SparseDense)
)
KETS = [random_ket(i, site.dim) for i, site in enumerate(SITES)]


def run(e_ops, method, **options):
    bath = BATH if meets(method, Need.ANY_COUPLING) else DIAGONAL_BATH
    model = nh.Model(hamiltonian(*SITES), [bath], order=SITES)
    state, noise = dict(zip(SITES, KETS, strict=True)), {bath: wave(0.7)}
    return nh.trajectory(model, state, TIMES, e_ops=e_ops, noise=noise, method=method(), **options)


@cache
def exact_path(method):
    bath = Coupling(coupling(method, *MATRICES), [0.5], [1 + 1j], wave(0.7))
    return hops(hamiltonian(*MATRICES), [bath], kron(*KETS), TIMES, 14)


def reduced(method, *places):
    psi = np.moveaxis(
        exact_path(method).psi.reshape(-1, 2, 3, 2), np.add(places, 1), range(1, len(places) + 1)
    )
    rows = psi.reshape(len(psi), np.prod([SITES[i].dim for i in places]), -1)
    return rows @ rows.conj().swapaxes(1, 2)


def entropy(method, *places):
    weights = np.linalg.eigvalsh(reduced(method, *places)).clip(1e-300)
    return -(weights * np.log(weights)).sum(axis=1)


@each_method_for(Need.NON_GAUSSIAN)
def test_lists_and_matrices_of_operators(method):
    def tables(s):
        return {"list": [x.z for x in s], "matrix": [[x.plus @ y.minus for y in s[1:]] for x in s]}

    result = run(tables(SITES) | {"one": 1}, method)
    exact = {
        name: np.vectorize(exact_path(method).mean, signature="(n,n)->(t)")(table)
        for name, table in tables(MATRICES).items()
    }
    assert_within_tol(result, exact | {"one": np.ones(5)})
    assert result.expect["matrix"].shape == (3, 2, 5)
    assert (result.expect["list"].dtype, result.expect["matrix"].dtype) == (float, complex)


@each_method_for(Need.NON_GAUSSIAN | Need.STATES)
def test_reduced_states_and_entropies(method):
    groups = [(0,), (1,), (2, 0), (1, 2), (2, 0, 1)]
    e_ops, exact = (
        {"cuts": nh.Entropy()},
        {"cuts": np.array([entropy(method, 0), entropy(method, 2)])},
    )
    for group in groups:
        sites = [SITES[i] for i in group]
        e_ops |= {f"rho{group}": nh.ReducedState(*sites), f"S{group}": nh.Entropy(*sites)}
        exact |= {f"rho{group}": reduced(method, *group), f"S{group}": entropy(method, *group)}
    assert_within_tol(run(e_ops, method), exact, 0.7)


@each_method_for(Need.STATES | Need.LARGE_SITES)
def test_a_bosons_reduced_state_is_cut_or_padded(method):
    mode = nh.Boson("mode")
    e_ops = [nh.ReducedState(mode, boson_dim=dim) for dim in (2, 40)]
    model = nh.Model(1j * (mode.a.dag() - mode.a))
    result = nh.trajectory(model, {mode: [1]}, [0, 1], e_ops=e_ops, method=method())
    ket = np.cumprod([np.exp(-0.5), *np.arange(1, 40) ** -0.5])
    np.testing.assert_allclose(result.expect[0][-1], np.outer(ket, ket)[:2, :2], atol=1e-3)
    np.testing.assert_allclose(result.expect[1][-1], np.outer(ket, ket), atol=1e-3)


@each_method_for(Need.NON_GAUSSIAN | Need.STATES | Need.OSCILLATORS)
def test_husimi_function_and_occupation_of_the_oscillator(method):
    re, im = np.linspace(-2, 2, 5), np.linspace(-1, 2, 4)
    result = run({"Q": nh.Husimi(BATH, at=[1, 2], re=re, im=im)}, method)
    phi = exact_path(method).states / np.linalg.norm(
        exact_path(method).states, axis=(1, 2), keepdims=True
    )
    b = destroy(50)
    kets = [
        [scipy.linalg.expm(z * b.T - z.conjugate() * b)[:15, 0] for z in re + 1j * y] for y in im
    ]
    Q = (abs(np.einsum("yxn,tnl->tyxl", np.conj(kets), phi[[2, 4]])) ** 2).sum(axis=3) / np.pi
    assert_within_tol(result, {"Q": Q})
    occupation = (abs(phi) ** 2).sum(axis=2) @ np.arange(15)
    np.testing.assert_allclose(result.diagnostics["oscillator_occupation"], occupation, atol=2e-3)


@each_method_for(Need.NON_GAUSSIAN | Need.STATES | Need.ANY_COUPLING)
def test_final_state_and_hierarchy(method):
    result, path = run(None, method), exact_path(method)
    assert abs(np.vdot(result.final_state.to_dense(), path.psi[-1])) == pytest.approx(1, abs=1e-5)

    state, generator, sites, levels = result.final_hierarchy
    axes = [sites.index(site) for site in [(BATH, 0), *SITES]]

    def as_tiers(vector):
        return np.reshape(vector, [*map(len, levels)]).transpose(axes).reshape(-1, 12)

    found = as_tiers(state.to_dense())
    exact = path.states[-1, : len(found)]
    assert abs(np.vdot(found, exact)) / np.linalg.norm(exact) == pytest.approx(1, abs=1e-4)

    L, b, m = coupling(method, *MATRICES), destroy(len(found)), path.shifts[-1, 0]
    centred = L - path.mean(L)[-1] * np.eye(12)
    system = -1j * hamiltonian(*MATRICES) + np.conj(wave(0.7)(2.0) + m) * L - m * L.conj().T
    expected = found @ system.T - (1 + 1j) * b.T @ b @ found
    expected -= 1j * np.sqrt(0.5) * (b.T @ found @ centred.T + b @ found @ centred.conj())
    rest = as_tiers(generator.to_dense() @ state.to_dense()) - expected
    assert np.linalg.norm(rest - np.vdot(found, rest) * found) < 3e-3


@each_method_for(Need.NON_GAUSSIAN)
def test_cumulants_of_one_trajectory(method):
    def operators(a, b, c):
        return a.plus, b.x + c.z, a.z @ b.minus

    X, Y, Z = operators(*MATRICES)
    E = exact_path(method).mean
    third = (
        E(X @ Y @ Z) - E(X @ Y) * E(Z) - E(X @ Z) * E(Y) - E(Y @ Z) * E(X) + 2 * E(X) * E(Y) * E(Z)
    )
    exact = {"first": E(X), "second": E(Z @ X) - E(Z) * E(X), "third": third}
    x, y, z = operators(*SITES)
    e_ops = {"first": nh.Cumulant(x), "second": nh.Cumulant(z, x), "third": nh.Cumulant(x, y, z)}
    assert_within_tol(run(e_ops, method), exact, 0.5)


@each_method_for(Need.LARGE_SITES)
@pytest.mark.parametrize("theta", [0.3, 2.0])
def test_small_cumulants_of_a_million_precessing_spins(method, theta):
    n, s = 10**6, nh.Spin("s", 5 * 10**5)
    e_ops = {order: nh.Cumulant(*[s.z] * order) for order in (2, 3, 4)}
    result = nh.trajectory(
        nh.Model(s.x), {s: s.coherent(theta)}, TIMES, e_ops=e_ops, method=method()
    )
    p = (1 + np.cos(theta) * np.cos(TIMES)) / 2
    variance = n * p * (1 - p)
    exact = {2: variance, 3: variance * (1 - 2 * p), 4: variance * (1 - 6 * p * (1 - p))}
    assert_within_tol(result, exact, n / 4)


@each_method_for(Need.LARGE_SITES | Need.ANY_COUPLING | Need.OSCILLATORS)
def test_light_of_a_million_emitters_is_that_of_two_coupled_modes(method):
    s = nh.Spin("s", 5 * 10**5)
    cavity = nh.Cavity(s.x, g=1e-3, omega=2.5, kappa=0.5)
    e_ops = {"aa": nh.Cumulant(cavity.a, cavity.a), "n": nh.Cumulant(cavity.a.dag(), cavity.a)}
    model = nh.Model(s.z, [cavity])
    ensemble = partial(solve, model, {s: s.down}, TIMES, e_ops=e_ops)
    a, b = embed(destroy(7), 0, [7, 7]), embed(destroy(7), 1, [7, 7])
    H = 2.5 * a.T @ a + b.T @ b + (a + a.T) @ (b + b.T) / 2
    exact = master_equation(H, [a], np.eye(49)[0], TIMES, {"aa": a @ a, "n": a.T @ a})
    check_ensemble(ensemble, exact, method, 300)


@each_method_for(Need.NON_GAUSSIAN | Need.ANY_COUPLING | Need.OSCILLATORS)
@pytest.mark.parametrize("drive", [1, 0.02, 0.002])
def test_photons_and_g2_even_under_weak_driving(drive, method):
    s, M, times = nh.Spin("s"), spin_matrices(), np.array([0, 2.0, 4.0])
    cavity = nh.Cavity(s.minus, g=1.0, omega=0.3, kappa=0.6)
    path = hops(
        drive * M.x, [Coupling(M.minus, [1], [0.6 + 0.3j], wave(1))], [0, 1], times, 10, 1e-11
    )
    n, pairs = path.mean(None, [0], [0]), path.mean(None, [0, 0], [0, 0])
    result = nh.trajectory(
        nh.Model(drive * s.x, [cavity]),
        {s: s.down},
        times,
        e_ops={"n": cavity.a.dag() * cavity.a, "g2": nh.G2(cavity)},
        noise={cavity: wave(1)},
        method=method(),
    )
    assert_within_tol(result, {"n": n})
    g2 = pairs[1:].real / n[1:].real ** 2
    np.testing.assert_allclose(result.expect["g2"][1:], g2, atol=3e-3 * g2.max())


def test_g2_of_an_ensemble():
    s, M = nh.Spin("s"), spin_matrices()
    cavity = nh.Cavity(s.minus, g=1.0, omega=0.3, kappa=0.6)
    model, times = nh.Model(1.5 * s.x, [cavity]), [0, 2, 4]
    result = solve(model, {s: s.down}, times, e_ops=[nh.G2(cavity)], ntraj=300)
    a, lower = embed(destroy(10), 1, [2, 10]), embed(M.minus, 0, [2, 10])
    H = 0.75 * (lower + lower.T) + 0.3 * a.T @ a + lower @ a.T + lower.T @ a
    e_ops = {"n": a.T @ a, "pairs": a.T @ a.T @ a @ a}
    exact = master_equation(H, [np.sqrt(1.2) * a], np.eye(20)[10], times, e_ops)
    g2 = exact["pairs"][1:] / exact["n"][1:] ** 2
    assert np.isnan(result.expect[0][0])
    assert (abs(result.expect[0][1:] - g2) <= 4 * result.stderr[0][1:] + 3e-3 * g2.real).all()
