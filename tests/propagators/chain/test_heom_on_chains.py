"""nh.HEOM on a matrix product state, against QuTiP and the dense hierarchy."""

import math
from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import qutip
import scipy.linalg

import nuhops_tn as nh

TIMES = np.linspace(0, 1, 3)
CHAINS = [
    nh.TEBD(),
    nh.TDVP(),
    nh.TEBD(dressed=False),
    nh.TEBD(backend="quimb"),
    nh.TDVP(backend="quimb"),
]


def label(method):
    return "-".join([method.name, *map(str, method.overrides.values())])


def spins(count):
    return [nh.Spin(f"s{i:02}") for i in range(count)]


def xxz(chain, delta):
    return sum(a.x * b.x + a.y * b.y + delta * a.z * b.z for a, b in pairwise(chain))


def solved(problem, method, tol, times=TIMES):
    model, state, e_ops = problem
    return nh.solve(model, state, times, e_ops=e_ops, method=nh.HEOM(method), tol=tol, workers=1)


def assert_agree(result, exact, limit):
    for name, values in exact.items():
        np.testing.assert_allclose(result.expect[name], values, atol=limit, err_msg=name)


def in_qutip(place, count):
    parts = zip(("x", "y", "z", "plus", "minus"), "xyz+-", strict=True)
    return SimpleNamespace(
        **{name: qutip.expand_operator(qutip.jmat(0.5, x), [2] * count, place) for name, x in parts}
    )


def pumped(chain):
    a, b, c, d = chain
    e_ops = {"y": b.y, "current": b.x * c.y - b.y * c.x, "far": a.plus * d.minus}
    return xxz(chain, 0.7) + 0.6 * b.x, [a.plus, 0.5 * d.minus], e_ops


@pytest.mark.parametrize("method", CHAINS, ids=label)
def test_without_baths_it_is_the_lindblad_equation(method):
    chain, rho = spins(4), np.array([[0.7, 0.2j], [-0.2j, 0.3]])
    H, c_ops, e_ops = pumped(chain)
    a, b, c, d = chain
    model = nh.Model(H, c_ops=c_ops, order=chain)
    problem = model, {a: a.down, b: rho, c: c.up, d: d.up}, e_ops

    up, down = qutip.fock_dm(2, 0), qutip.fock_dm(2, 1)
    H, c_ops, e_ops = pumped([in_qutip(i, 4) for i in range(4)])
    start = qutip.tensor(down, qutip.Qobj(rho), up, up)
    exact = qutip.mesolve(H, start, TIMES, c_ops, e_ops=e_ops)
    assert_agree(solved(problem, method, 2e-3), exact.e_data, 2e-3)


@cache
def with_baths():
    a, b, c = chain = spins(3)
    hot = nh.Bath(a.x, G=[0.3], W=[1.5 + 1j])
    leak = nh.Bath(c.minus, G=[0.3], W=[1 + 0.5j])
    model = nh.Model(xxz(chain, 0.5) + a.z + 0.5 * c.x, [hot, leak], order=chain)
    e_ops = {"z": [s.z for s in chain], "heat": nh.Heat(hot), "rho": nh.ReducedState(a, c)}
    problem = model, {a: a.up, b: b.down, c: c.up}, e_ops
    return problem, solved(problem, nh.Dense(), 1e-4).expect


@pytest.mark.parametrize("method", CHAINS, ids=label)
def test_baths_agree_with_the_dense_hierarchy(method):
    problem, exact = with_baths()
    assert_agree(solved(problem, method, 3e-3), exact, 3e-3)


@pytest.mark.parametrize("method", CHAINS[:2], ids=label)
def test_a_shared_cavity_has_its_moments(method):
    a, b = chain = spins(2)
    cavity = nh.Cavity(a.minus + b.minus, g=0.4, omega=0.5, kappa=1.0, initial=0.5, n_thermal=0.1)
    model = nh.Model(a.z + 0.5 * b.x, [cavity], order=chain)
    e_ops = {"n": cavity.n, "aa": cavity.a**2, "mixed": cavity.a * b.plus}
    problem = model, {a: a.up, b: b.down}, e_ops
    assert_agree(solved(problem, method, 3e-3), solved(problem, nh.Dense(), 1e-4).expect, 3e-3)


@pytest.mark.parametrize("method", CHAINS[:2], ids=label)
def test_correlations_agree_with_the_dense_hierarchy(method):
    (model, state, _), _ = with_baths()
    a, b, _ = model.sites
    chain, dense = (
        nh.correlation(model, state, TIMES, b.plus, a.minus, t=0.5, method=nh.HEOM(x), tol=tol)
        for x, tol in ((method, 3e-3), (nh.Dense(), 1e-4))
    )
    assert_agree(chain, dense.expect, 3e-3)


def test_tdvp_follows_the_slow_hopping_that_strong_dephasing_leaves():
    chain = spins(5)
    model = nh.Model(xxz(chain, 0), c_ops=[5 * s.z for s in chain], order=chain)
    state = {s: s.down if i % 2 else s.up for i, s in enumerate(chain)}
    problem = model, state, {"z": [2 * s.z for s in chain]}
    exact = solved(problem, nh.Dense(), 1e-4, 15 * TIMES).expect
    assert_agree(solved(problem, nh.TDVP(), 0.02, 15 * TIMES), exact, 0.04)


def test_tdvp_follows_that_hopping_if_the_atoms_dephase_by_themselves():
    chain = [nh.Emitters(f"atom{i}", 1, dephasing=10) for i in range(4)]
    state = {s: s.down if i % 2 else s.up for i, s in enumerate(chain)}
    problem = nh.Model(2 * xxz(chain, 0), order=chain), state, {"z": [s.z for s in chain]}
    exact = solved(problem, nh.Dense(), 1e-4, 10 * TIMES).expect
    assert_agree(solved(problem, nh.TDVP(), 1e-3, 10 * TIMES), exact, 1e-3)


def test_a_long_pumped_chain_of_free_spins():
    n, times = 12, np.linspace(0, 8, 3)
    chain = spins(n)
    model = nh.Model(xxz(chain, 0), c_ops=[chain[0].plus, chain[-1].minus], order=chain)
    e_ops = {"n": [s.plus * s.minus for s in chain]}
    result = solved((model, {s: s.down for s in chain}, e_ops), None, 0.01, times)
    assert result.diagnostics["bond_dim"].max() > 1

    # As fermions, their matrix <c†c> obeys a closed equation.
    ends = np.eye(n)[[0, -1]]
    A = -0.5j * (np.eye(n, k=1) + np.eye(n, k=-1)) - ends.T @ ends / 2
    steady = scipy.linalg.solve_continuous_lyapunov(A, -np.diag(ends[0]) + 0j)
    moved = (scipy.linalg.expm(A * t) for t in times)
    exact = [np.diag(steady - U @ steady @ U.conj().T).real for U in moved]
    assert_agree(result, {"n": np.transpose(exact)}, 0.01)


def test_a_product_over_all_sites_is_as_accurate_as_a_local_mean():
    chain = spins(6)
    H = xxz(chain, 0.5) + 0.4 * sum(s.x for s in chain)
    model = nh.Model(H, c_ops=[0.3 * s.minus for s in chain], order=chain)
    state = {s: s.down if i % 2 else s.up for i, s in enumerate(chain)}
    problem = model, state, {"parity": math.prod(2 * s.z for s in chain)}
    exact = solved(problem, nh.Dense(), 1e-4, 2 * TIMES).expect
    assert_agree(solved(problem, nh.TEBD(), 0.01, 2 * TIMES), exact, 0.01)


@pytest.mark.parametrize(("unit", "tol"), [(3, 3e-3), (1e-6, 1e-2)])
def test_a_probe_that_truncation_blurs_does_not_vouch_for_a_far_longer_step(unit, tol):
    """A free chain with gain and loss at its ends. Its matrix <c†c> obeys a closed equation."""
    chain, filled = spins(24), np.arange(24) % 3 == 0
    K = -0.5j * (np.eye(24, k=1) + np.eye(24, k=-1))
    K[0, 0] = K[-1, -1] = -0.5
    steady = scipy.linalg.solve_continuous_lyapunov(K, -np.diag(np.eye(24)[0]))
    U = scipy.linalg.expm(3 * K)
    exact = np.diag(steady + U @ (np.diag(filled) - steady) @ U.conj().T).real

    hopping = sum(0.5 * a.plus * b.minus for a, b in pairwise(chain))
    c_ops = [unit**0.5 * chain[0].plus, unit**0.5 * chain[-1].minus]
    model = nh.Model(unit * (hopping + hopping.dag()), c_ops=c_ops, order=chain)
    state = {s: s.up if is_filled else s.down for s, is_filled in zip(chain, filled, strict=True)}
    result = solved(
        (model, state, {"n": [s.z + 0.5 for s in chain]}), nh.TDVP(), tol, [0, 3 / unit]
    )
    assert abs(result.expect["n"][:, -1] - exact).max() < 3 * tol
