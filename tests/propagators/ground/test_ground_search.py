"""Models that trap a plain DMRG, against diagonalisation, classical optima and free fermions."""

from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
import qutip
import scipy.sparse
import scipy.sparse.linalg

import nuhops_tn as nh
from nuhops_tn.accuracy import factors
from nuhops_tn.propagators.ground import search


def spins(n, j=0.5):
    return [nh.Spin(f"s{i}", j) for i in range(n)]


def ground_energy(H, chain, **options):
    state = nh.ground_state(H, order=chain, **options)
    return (state.H @ nh.to_mpo(H, chain).apply(state)).real


@pytest.fixture
def sweeps_only(monkeypatch):
    for name in "diagonalised", "commuting_bases":
        monkeypatch.setattr(search, name, lambda *_: None)


def frustrated(kind, n, component):
    """H from `component(axis, site)`, which gives either operators or matrices."""
    generator = np.random.default_rng(n)
    x, y, z = ([component(axis, i) for i in range(n)] for axis in "xyz")
    pairs = [(i, k, generator.normal()) for i in range(n) for k in range(i)]
    if kind == "glass":
        return sum(J * x[i] * x[k] for i, k, J in pairs) + 0.1 * sum(z)
    if kind == "sectors":
        bonds = (J * (0.4 * (x[i] * x[k] + y[i] * y[k]) + z[i] * z[k]) for i, k, J in pairs)
        return sum(bonds) + 0.3 * sum(z)
    if kind == "complex":
        near = [(i, k, J) for i, k, J in pairs if i - k <= 3]
        return sum(J * y[i] * y[k] + 0.1 * x[i] * y[k] for i, k, J in near) + 0.05 * sum(y)
    # Blume and Capel's, just on the ordered side of its first-order transition.
    return sum(0.85 * a * a for a in z) + 0.05 * sum(x) - sum(a * b for a, b in pairwise(z))


@pytest.mark.parametrize("by_sweeps", [False, True])
@pytest.mark.parametrize(
    ("kind", "n", "j"),
    [("glass", 12, 0.5), ("sectors", 11, 0.5), ("complex", 14, 0.5), ("first order", 8, 1)],
)
def test_frustrated_models_against_diagonalisation(request, kind, n, j, by_sweeps):
    def matrix(axis, i):
        dim, S = round(2 * j + 1), scipy.sparse.csr_matrix(qutip.jmat(j, axis).full())
        parts = scipy.sparse.identity(dim**i), S, scipy.sparse.identity(dim ** (n - i - 1))
        return reduce(scipy.sparse.kron, parts).tocsr()

    if by_sweeps:
        request.getfixturevalue("sweeps_only")
    sparse, chain = frustrated(kind, n, matrix), spins(n, j)
    start = np.random.default_rng(0).random(sparse.shape[0]) - 0.5
    exact = scipy.sparse.linalg.eigsh(sparse, 1, which="SA", v0=start, tol=1e-9)[0][0]
    H = frustrated(kind, n, lambda axis, i: getattr(chain[i], axis))
    assert ground_energy(H, chain) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("n", "exact"), [(14, -2.05), (30, -4.45)])
@pytest.mark.parametrize("field", [0, 1e-5])
def test_competing_neighbours(n, exact, field):
    chain = spins(n)
    H = sum(-a.x * b.x for a, b in pairwise(chain)) + field * sum(s.z for s in chain)
    H += sum(0.6 * a.x * b.x for a, b in zip(chain, chain[2:], strict=False))
    assert ground_energy(H, chain) == pytest.approx(exact, abs=1e-6)


def classical_optimum(couplings, fields, values):
    best = {(): 0.0}
    for J, h in zip(couplings, fields, strict=True):
        grown = {}
        for last, energy in best.items():
            for m in values:
                key = (m, *last)[: len(J)]
                total = energy + m * (h + J[: len(last)] @ np.array(last))
                grown[key] = min(total, grown.get(key, np.inf))
        best = grown
    return min(best.values())


@pytest.mark.parametrize("field", [0, 1e-5])
@pytest.mark.parametrize(
    ("n", "j", "reach", "axis"),
    [(40, 0.5, 3, (0, 1, 0)), (30, 0.5, 5, (0.6, 0.48, 0.64)), (30, 1, 2, (1, 0, 0))],
)
def test_random_classical_chains(n, j, reach, axis, field):
    generator, chain = np.random.default_rng(reach), spins(n, j)
    J, h = generator.normal(size=(n, reach)), 0.1 * generator.normal(size=n)
    S = [axis[0] * s.x + axis[1] * s.y + axis[2] * s.z for s in chain]
    x, y, z = np.cross(axis, (0, 0, 1))  # a field across the axis acts only in second order
    H = sum(J[i, k] * S[i] * S[i - k - 1] for i in range(n) for k in range(min(i, reach)))
    H += sum(h[i] * S[i] + field * (x * s.x + y * s.y + z * s.z) for i, s in enumerate(chain))
    exact = classical_optimum(J, h, np.arange(-j, j + 1))
    assert ground_energy(H, chain) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("offset", [-3e-4, 3e-4])
def test_sectors_that_nearly_cross(offset):
    n = 18
    chain, levels = spins(n), np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    h = levels[3] + offset
    H = sum(a.x * b.x + a.y * b.y for a, b in pairwise(chain)) + h * sum(s.z for s in chain)
    exact = np.minimum(levels + h, 0).sum() - n * h / 2
    assert ground_energy(H, chain) == pytest.approx(exact, abs=1e-6)


def test_sweeps_are_repeatable(sweeps_only):
    first, second = (nh.ground_state(nh.models.xxz_chain(7)).to_dense() for _ in range(2))
    assert np.array_equal(first, second)


def test_warns_when_searches_disagree(monkeypatch, sweeps_only):
    def mostly_trapped(mpo, generator):
        up, down = np.eye(2).reshape(2, 1, 2, 1)
        yield [down] * len(mpo), False
        while True:
            yield [up] * len(mpo), False

    monkeypatch.setattr(search, "starts", mostly_trapped)
    monkeypatch.setattr(factors, "SCOUTING_SWEEPS", [(1, 2, 0)])
    chain = spins(12)
    H = 0.01 * sum(s.z for s in chain) - sum(s.z for s in chain) ** 2
    with pytest.warns(nh.AccuracyWarning, match="searches disagree"):
        assert ground_energy(H, chain) == pytest.approx(-36.06)


def test_warns_when_only_an_excited_state_fits_the_bond():
    a, b = spins(2)
    H = a.x * b.x + a.y * b.y + a.z * b.z + 0.9 * (a.z + b.z)  # the singlet is lower by 0.1
    with pytest.warns(nh.AccuracyWarning, match="max_bond=1"):
        nh.ground_state(H, max_bond=1)
