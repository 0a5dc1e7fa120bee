"""Cutting a tensor in two without a full SVD, of which only the leading part is wanted.

The rows of a pivoted Cholesky factor of M M† span a subspace a little larger than the result.
Orthonormalised by falling length, they are nearly in the order of their weights: Stewart's QLP,
SIAM J. Sci. Comput. 20, 1336 (1999). Only a cut that reaches the cap on its bond solves an
eigenproblem in that subspace. Squaring M halves the digits, so fine cuts still take an SVD.
"""

import numpy as np

from nuhops_tn.accuracy.dressing import (
    FEWEST_ROWS_FOR_PARTIAL_CUT,
    FINEST_PARTIAL_CUT,
    OVERSAMPLING,
    SHARE_OF_OVERLAPS,
    SHARE_OUTSIDE_SUBSPACE,
)
from nuhops_tn.propagators.chain.compiled import kernels
from nuhops_tn.support.blas import (
    ADJOINT,
    PLAIN,
    gemm,
    qr,
    squared_length,
    transposed,
)
from nuhops_tn.support.jit import compiled, inlined
from nuhops_tn.support.lanes import WIDTH, copy_rows, load, padded, spread, store


@compiled
def truncate(
    tensor: np.ndarray, threshold: float, largest: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """As `kernels.truncate`. The bond may be slightly larger, and the norm lost is the true one."""
    outer, dim, columns = tensor.shape
    rows = outer * dim
    if threshold < FINEST_PARTIAL_CUT or min(rows, columns) < FEWEST_ROWS_FOR_PARTIAL_CUT:
        return kernels.truncate(tensor, threshold, largest)
    matrix, is_tall = tensor.reshape(rows, columns), 2 * rows > 3 * columns
    bras, rest, lost = _leading(transposed(matrix, rows) if is_tall else matrix, threshold, largest)
    if not np.isfinite(lost):
        return kernels.truncate(tensor, threshold, largest)
    for i in range(len(bras)):
        for k in range(bras.shape[1]):
            bras[i, k] = np.conj(bras[i, k])
    if is_tall:
        kets, triangle = orthonormalised(rest, 0.0)
        isometry, rest = transposed(kets, len(kets)), np.empty((len(kets), columns), np.complex128)
        gemm(triangle, PLAIN, bras, PLAIN, rest, 1.0, 0.0)
    else:
        isometry = transposed(bras, len(bras))
    return isometry.reshape(outer, dim, len(rest)), rest, lost


@compiled
def _leading(
    matrix: np.ndarray, threshold: float, largest: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The adjoint of an isometry U, the normalised U† M, and the share of the norm lost."""
    rows, columns = matrix.shape
    gram = np.empty((rows, rows), np.complex128)
    gemm(matrix, PLAIN, matrix, ADJOINT, gram, 1.0, 0.0)
    total = squared_length(matrix.reshape(-1))
    if not 0 < total < np.inf:
        return matrix, matrix, np.nan
    allowed = threshold**2 * total
    most = min(rows, columns, int(OVERSAMPLING[0] * min(largest, rows)) + OVERSAMPLING[1])
    factor, _ = _cholesky(gram, SHARE_OUTSIDE_SUBSPACE * allowed, most)
    if len(factor) > largest:
        factor = _heaviest(factor, largest)
    # These rows differ in length, but are far from parallel, so no digits are lost here.
    bras, _ = orthonormalised(factor, 0.0)
    rank = len(bras)
    rest = np.empty((rank, columns), np.complex128)
    gemm(bras, PLAIN, matrix, PLAIN, rest, 1.0, 0.0)

    kept = squared_length(rest.reshape(-1))
    while rank > 1 and total - kept + squared_length(rest[rank - 1]) <= allowed:
        rank -= 1
        kept -= squared_length(rest[rank])
    flat = rest.reshape(-1)
    for i in range(rank * columns):
        flat[i] *= 1 / np.sqrt(kept)
    return bras[:rank], rest[:rank], np.sqrt(abs(1 - kept / total))


@compiled
def _heaviest(factor: np.ndarray, count: int) -> np.ndarray:
    """The orthogonal combinations of these rows that have the most weight."""
    overlaps = np.empty((len(factor), len(factor)), np.complex128)
    gemm(factor, PLAIN, factor, ADJOINT, overlaps, 1.0, 0.0)
    vectors = np.linalg.eigh(overlaps)[1]
    mixing = np.empty((count, len(factor)), np.complex128)
    for i in range(count):
        for k in range(len(factor)):
            mixing[i, k] = np.conj(vectors[k, -1 - i])
    out = np.empty((count, factor.shape[1]), np.complex128)
    gemm(mixing, PLAIN, factor, PLAIN, out, 1.0, 0.0)
    return out


@compiled
def orthonormalised(matrix: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows Q, and R with M = Rᵀ Q but for a weight of at most `allowed`.

    It is a pivoted Cholesky QR. Rows that are nearly dependent cost Q twice their digits.
    """
    rows, columns = matrix.shape
    gram = np.empty((rows, rows), np.complex128)
    gemm(matrix, PLAIN, matrix, ADJOINT, gram, 1.0, 0.0)
    factor, pivots = _cholesky(gram, allowed, min(rows, columns))
    rank = len(factor)
    steps, mixing = padded(rank, rows), np.empty_like(factor)
    for k in range(rank):
        steps[k, pivots[k]] = 1
        _eliminate(steps, k, factor, pivots[k], 1 / factor[k, pivots[k]].real)
    copy_rows(steps, mixing)
    out = np.empty((rank, columns), np.complex128)
    gemm(mixing, PLAIN, matrix, PLAIN, out, 1.0, 0.0)
    for k in range(rank):
        for i in range(rows):
            factor[k, i] = np.conj(factor[k, i])
    return out, factor


@compiled
def overlaps_factor(matrix: np.ndarray, threshold: float) -> np.ndarray:
    """A small L with L† L = M M†, within a small part of what a cut at `threshold` may lose."""
    rows = len(matrix)
    if threshold < FINEST_PARTIAL_CUT:
        return np.conj(qr(transposed(matrix, rows))[1])
    gram = np.empty((rows, rows), np.complex128)
    gemm(matrix, PLAIN, matrix, ADJOINT, gram, 1.0, 0.0)
    return _cholesky(gram, SHARE_OF_OVERLAPS * threshold**2, rows)[0]


@compiled
def _cholesky(gram: np.ndarray, allowed: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` rows L, whose L† L lacks at most `allowed` of the trace, and their pivots."""
    size = len(gram)
    rows, pivots, left = padded(most, size), np.empty(most, np.int64), np.empty(size)
    for i in range(size):
        left[i] = gram[i, i].real
    rank = 0
    while rank < most and (rank == 0 or left.sum() > allowed):
        pivot = pivots[rank] = int(left.argmax())
        for i in range(size):
            rows[rank, i] = gram[pivot, i]
        _eliminate(rows, rank, rows, pivot, 1 / np.sqrt(left[pivot]))
        rows[rank, pivot] = np.sqrt(left[pivot])
        for i in range(size):
            left[i] -= rows[rank, i].real ** 2 + rows[rank, i].imag ** 2
        left[pivot], rank = 0, rank + 1
    factor = np.empty((rank, size), np.complex128)
    copy_rows(rows[:rank], factor)
    return factor, pivots


@inlined
def _eliminate(rows: np.ndarray, last: int, factor: np.ndarray, pivot: int, scale: float) -> None:
    """Take from one padded row the earlier ones, as the `pivot` column of `factor` says."""
    stride = rows.shape[1]
    for i in range(0, stride, WIDTH):
        total = load(rows, last * stride + i)
        for k in range(np.uint64(last)):
            share = spread(np.conj(factor[k, np.uint64(pivot)]))
            total = total - share * load(rows, np.int64(k) * stride + i)
        store(rows, last * stride + i, total * scale)
