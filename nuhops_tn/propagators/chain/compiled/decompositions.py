"""Cutting a tensor in two without a full SVD, of which only the leading part is wanted.

A pivoted Cholesky factor of M M† finds a subspace a little larger than the result, and a small
eigenproblem orders it by weight. Squaring M halves the digits, so fine cuts still take an SVD.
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
from nuhops_tn.support.jit import compiled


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
        isometry, triangle = qr(transposed(rest, len(rest)))
        rest = np.empty_like(bras)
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
    factor = _cholesky(gram, SHARE_OUTSIDE_SUBSPACE * allowed, most)

    overlaps = np.empty((len(factor), len(factor)), np.complex128)
    gemm(factor, PLAIN, factor, ADJOINT, overlaps, 1.0, 0.0)
    weights, vectors = np.linalg.eigh(overlaps)
    rank, outside = 0, total - weights.sum()  # at most, since the subspace holds more than that
    tail = weights.sum()
    while rank < min(len(weights), largest) and (rank == 0 or tail + outside > allowed):
        tail -= weights[-1 - rank]
        rank += 1
    mixing = np.empty((rank, len(factor)), np.complex128)
    for i in range(rank):
        for k in range(len(factor)):
            mixing[i, k] = np.conj(vectors[k, -1 - i]) * (1 / np.sqrt(weights[-1 - i]))
    bras, rest = np.empty((rank, rows), np.complex128), np.empty((rank, columns), np.complex128)
    gemm(mixing, PLAIN, factor, PLAIN, bras, 1.0, 0.0)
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
def overlaps_factor(matrix: np.ndarray, threshold: float) -> np.ndarray:
    """A small L with L† L = M M†, within a small part of what a cut at `threshold` may lose."""
    rows = len(matrix)
    if threshold < FINEST_PARTIAL_CUT:
        return np.conj(qr(transposed(matrix, rows))[1])
    gram = np.empty((rows, rows), np.complex128)
    gemm(matrix, PLAIN, matrix, ADJOINT, gram, 1.0, 0.0)
    return _cholesky(gram, SHARE_OF_OVERLAPS * threshold**2, rows)


@compiled
def _cholesky(gram: np.ndarray, allowed: float, most: int) -> np.ndarray:
    """At most `most` rows L, whose L† L lacks no more than `allowed` of the trace of `gram`."""
    size = len(gram)
    factor, left = np.empty((most, size), np.complex128), np.empty(size)
    for i in range(size):
        left[i] = gram[i, i].real
    rank = 0
    while rank < most and (rank == 0 or left.sum() > allowed):
        pivot = left.argmax()
        row, scale = factor[rank], 1 / np.sqrt(left[pivot])
        for i in range(size):
            row[i] = gram[pivot, i]
        for earlier in range(rank):
            share, other = np.conj(factor[earlier, pivot]), factor[earlier]
            for i in range(np.uint64(size)):
                row[i] -= share * other[i]
        for i in range(size):
            row[i] *= scale
            left[i] -= row[i].real ** 2 + row[i].imag ** 2
        rank += 1
    return factor[:rank]
