"""The ground state of a small system, by diagonalising in its whole space."""

import math
from functools import reduce
from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.sparse

from nuhops_tn.accuracy import factors
from nuhops_tn.propagators.ground.krylov import lowest_vectors
from nuhops_tn.propagators.ground.sweeps import Tensors, leading_columns


def diagonalised(mpo: Tensors, tol: float, generator: np.random.Generator) -> Tensors | None:
    """None if that would take too long."""
    dims = [W.shape[2] for W in mpo]
    size = math.prod(dims)
    pair = max(map(math.prod, pairwise(dims)), default=1)
    largest = max(factors.LARGEST_SPARSE_SPACE, factors.SPACE_PER_PAIR * pair)
    if len(mpo) == 1 or size <= factors.LARGEST_DENSE_SPACE:
        vector = scipy.linalg.eigh(_matrix(mpo).toarray(), subset_by_index=(0, 0))[1]
    elif size <= largest and _entries(mpo) <= factors.MOST_SPARSE_ENTRIES:
        matrix = _matrix(mpo)
        _, vector, converged = lowest_vectors(
            lambda rows: (matrix @ rows.T).T,
            (generator.random((1, size)) - 0.5).astype(matrix.dtype),
            max(factors.EXACT_RESIDUAL * tol, 1e-14 * abs(matrix).sum(axis=1).max()),
            factors.MOST_LANCZOS_STEPS,
        )
        if not converged:
            return None
    else:
        return None
    tensors, rest = [], vector.reshape(1, -1)
    for dim in dims[:-1]:
        rest = rest.reshape(len(rest) * dim, -1)
        columns = leading_columns(rest, size, tol**2 / len(mpo))
        tensors.append(columns.reshape(-1, dim, columns.shape[1]))
        rest = columns.conj().T @ rest
    return [*tensors, rest[..., None] / np.linalg.norm(rest)]


def _entries(mpo: Tensors) -> float:
    """A bound on the entries of the matrix."""
    return reduce(np.matmul, [np.count_nonzero(W, axis=(2, 3)).astype(float) for W in mpo]).item()


def _matrix(mpo: Tensors) -> scipy.sparse.csr_array:
    channels = [scipy.sparse.csr_array(np.ones((1, 1)))]
    for W in mpo:
        size = channels[0].shape[0] * W.shape[2]
        grown = [scipy.sparse.csr_array((size, size), dtype=W.dtype)] * W.shape[1]
        for left, right in np.argwhere(W.any(axis=(2, 3))):
            factor = scipy.sparse.csr_array(W[left, right])
            grown[right] = grown[right] + scipy.sparse.kron(channels[left], factor, format="csr")
        channels = grown
    return channels[0]
