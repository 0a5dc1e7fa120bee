"""Linear forms, and quadratic ones, acting on the amplitudes of Φ'."""

import numpy as np

from nuhops_tn.propagators.gaussian.basis import Basis
from nuhops_tn.propagators.gaussian.wick import Tree
from nuhops_tn.support.blas import PLAIN, TRANSPOSED, gemm
from nuhops_tn.support.jit import compiled, inlined


@compiled
def derivatives(basis: Basis, x: np.ndarray) -> np.ndarray:
    """∂x as [state, mode]."""
    above = basis.above
    low = np.empty(above.shape, np.complex128)
    for s in range(len(above)):
        for m in range(above.shape[1]):
            low[s, m] = x[above[s, m]]
    return low


@compiled
def lowered(
    basis: Basis, tree: Tree, forms: np.ndarray, x: np.ndarray, low: np.ndarray
) -> np.ndarray:
    """The tree's vectors (p·∂) ... (p·∂) x, where `low` is ∂x."""
    vectors, above = np.empty(tree.size, np.complex128), basis.above
    for s in range(len(x)):
        vectors[s] = x[s]
    gemm(_halves(tree, forms, 0), PLAIN, low, TRANSPOSED, _block(basis, tree, vectors), 1.0, 0.0)
    for node in range(len(tree.nodes)):
        parent, p = vectors[tree.nodes[node, 0] :], forms[tree.nodes[node, 1]]
        child = vectors[tree.nodes[node, 2] :]
        for s in range(tree.nodes[node, 3]):
            total = 0j
            for m in range(above.shape[1]):
                total += p[m] * parent[above[s, m]]
            child[s] = total
    return vectors


@compiled
def add_products(
    basis: Basis,
    tree: Tree,
    forms: np.ndarray,
    coefficients: np.ndarray,
    x: np.ndarray,
    low: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the tree's normal-ordered products, applied to x. They are raised by Horner's rule."""
    if not len(tree.splits):
        return
    (_, above, counts, _), D = basis, low.shape[1]
    vectors, sums = lowered(basis, tree, forms, x, low), np.zeros(tree.size, np.complex128)
    for e in range(len(tree.splits)):
        target, source = sums[tree.splits[e, 0] :], vectors[tree.splits[e, 1] :]
        value = coefficients[tree.splits[e, 3]] * tree.splits[e, 4]
        for s in range(tree.splits[e, 2]):
            target[s] += value * source[s]
    for node in range(len(tree.nodes) - 1, -1, -1):
        parent, q = sums[tree.nodes[node, 0] :], forms[tree.nodes[node, 1], D:]
        child = sums[tree.nodes[node, 2] :]
        for s in range(tree.nodes[node, 3]):
            amplitude = child[s]
            if amplitude != 0:
                for m in range(D):
                    parent[above[s, m]] += _scaled(q[m] * amplitude, counts[s, m])
    high = np.empty_like(low)
    gemm(_block(basis, tree, sums), TRANSPOSED, _halves(tree, forms, D), PLAIN, high, 1.0, 0.0)
    _add_raised(basis, high, out)
    for s in range(len(out)):
        out[s] += sums[s]


@compiled
def add_quadratic(
    basis: Basis,
    matrix: np.ndarray,
    linear: np.ndarray,
    x: np.ndarray,
    low: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add (½ :X·matrix X: + linear·X) x, where X = (∂, y) and the matrix is symmetric."""
    (ends, above, counts, _), D = basis, low.shape[1]
    hopping, high = np.empty((D, D), np.complex128), np.empty_like(low)
    for m in range(D):
        for n in range(D):
            hopping[m, n] = matrix[m, D + n]
    gemm(low, PLAIN, hopping, PLAIN, high, 1.0, 0.0)
    for s in range(len(low)):
        out[s] += annihilated(basis, matrix, linear, low, s, D)
        amplitude = x[s]
        if amplitude != 0:
            for m in range(D):
                high[s, m] += linear[D + m] * amplitude
            for n in range(D if s < ends[-3] else 0):
                value, row = _scaled(amplitude, counts[s, n] / 2), high[above[s, n]]
                creation = matrix[D + n, D:]
                for m in range(D):
                    row[m] += value * creation[m]
    _add_raised(basis, high, out)


@compiled
def annihilated(
    basis: Basis, matrix: np.ndarray, linear: np.ndarray, low: np.ndarray, s: int, modes: int
) -> complex:
    """Entry s of (½ ∂·matrix ∂ + linear·∂) x, as far as the first `modes` go."""
    if s >= len(low):
        return 0j
    total = 0j
    for m in range(modes):
        inner = linear[m] * low[s, m]
        if s < basis.ends[-3]:
            row, entries = low[basis.above[s, m]], matrix[m]
            inner += _scaled(entries[m] * row[m], 0.5)
            for n in range(m):
                inner += entries[n] * row[n]
        total += inner
    return total


@inlined
def _add_raised(basis: Basis, high: np.ndarray, out: np.ndarray) -> None:
    """Add Σ y_m high[:, m]."""
    above, counts = basis.above, basis.counts
    for s in range(len(above)):
        for m in range(above.shape[1]):
            out[above[s, m]] += _scaled(high[s, m], counts[s, m])


@inlined
def _scaled(value: complex, factor: float) -> complex:
    """numba would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)


@compiled
def _halves(tree: Tree, forms: np.ndarray, first: int) -> np.ndarray:
    """The p or the q of the tree's letters."""
    out = np.empty((len(tree.letters), forms.shape[1] // 2), np.complex128)
    for i in range(len(out)):
        for m in range(out.shape[1]):
            out[i, m] = forms[tree.letters[i], first + m]
    return out


@compiled
def _block(basis: Basis, tree: Tree, vectors: np.ndarray) -> np.ndarray:
    """The vectors of the tree's letters, as a matrix."""
    start, rows, columns = basis.ends[-1], len(tree.letters), basis.ends[-2]
    return vectors[start : start + rows * columns].reshape(rows, columns)
