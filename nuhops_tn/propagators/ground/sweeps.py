"""Two-site DMRG sweeps that follow several low states in one matrix product.

quimb's DMRG follows a single state, which cannot leave its symmetry sector or let a rival overtake
it, and it has no way to open bonds for couplings that skip sites.
"""

from functools import partial

import numpy as np
import scipy.linalg

from nuhops_tn.accuracy.factors import LARGEST_DENSE_PAIR, PAIR_ITERATIONS
from nuhops_tn.propagators.ground.krylov import lowest_vectors

# [left, level, right] in a state, and [left, right, bra, ket] in an MPO. The first channel of an
# MPO's bond holds no operator yet, and the last holds the finished terms.
Tensors = list[np.ndarray]


def mirrored_mpo(mpo: Tensors) -> Tensors:
    return [W.swapaxes(0, 1)[::-1, ::-1] for W in reversed(mpo)]


def mirrored_state(state: Tensors) -> Tensors:
    return [tensor.T for tensor in reversed(state)]


def leading_columns(matrix: np.ndarray, most: int, cutoff: float) -> np.ndarray:
    """Left singular vectors, without the last ones, which share at most `cutoff` of the weight."""
    if matrix.shape[1] > 2 * len(matrix):
        matrix = np.asarray(np.linalg.qr(matrix.T, mode="r")).T
    try:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        vectors, values, _ = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    tails = np.cumsum(values[::-1] ** 2)
    return vectors[:, : min(most, np.count_nonzero(tails > cutoff * tails[-1]))]


def extended(block: np.ndarray, W: np.ndarray, isometry: np.ndarray) -> np.ndarray:
    """The operators [bra, channel, ket] of a block that has grown by one site."""
    bond = isometry.shape[2]
    applied = _left_applied(block, _as_matrix(W), isometry[None])
    columns = isometry.reshape(-1, bond)
    return (columns.conj().T @ applied.reshape(len(columns), -1)).reshape(bond, -1, bond)


class Sweeps:
    """Low states that share all tensors but the first, whose left index counts them."""

    def __init__(self, mpo: Tensors, start: Tensors, generator: np.random.Generator) -> None:
        self._mpo, self._generator = mpo, generator
        self.energies = np.zeros(0)
        self.iterations = PAIR_ITERATIONS
        self._tensors = [tensor.astype(mpo[0].dtype) for tensor in start]
        self._blocks = [np.ones((1, 1, 1))]  # of the sites ahead; the longest comes last
        for i, W in zip(range(len(mpo) - 1, 0, -1), mirrored_mpo(mpo), strict=False):
            tensor = self._tensors[i].T
            columns, rest = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
            isometry = columns.reshape(*tensor.shape[:2], -1)
            self._tensors[i] = isometry.T
            self._tensors[i - 1] = self._tensors[i - 1] @ (rest.T / np.linalg.norm(rest))
            self._blocks.append(extended(self._blocks[-1], W, isometry))

    @property
    def bond(self) -> int:
        return max(map(len, self._tensors[1:]))

    def state(self, rank: int = 0) -> Tensors:
        first = self._tensors[0][rank : rank + 1]
        return [first / np.linalg.norm(first), *self._tensors[1:]]

    def sweep(self, count: int, bond: int, cutoff: float, goal: float, mixing: float = 0) -> None:
        """There and back, for `count` states.

        Each pair is solved to the residual `goal`, and its bond may lose the weight `cutoff`. The
        bond also keeps, with amplitude `mixing`, what the couplings across it make of the states:
        White, Phys. Rev. B 72, 180403 (2005).
        """
        for _ in range(2):
            ahead, behind, done = self._blocks[:-1], [np.ones((1, 1, 1))], []
            centre = self._tensors[0][:count, None]  # [state, left, level, right]
            for i, tensor in enumerate(self._tensors[1:]):
                pair = np.tensordot(centre, tensor, 1)
                first, second = map(_as_matrix, self._mpo[i : i + 2])
                pair = self._solved(behind[-1], first, second, ahead.pop(), pair, count, goal)
                rows = pair.shape[1] * pair.shape[2]
                wanted = pair.reshape(len(pair), rows, -1).swapaxes(0, 1).reshape(rows, -1)
                if mixing:
                    wanted = np.hstack([wanted, mixing * _coupled(behind[-1], first, pair)])
                # At the end, where the states are read, a full bond must not crowd one of them out.
                columns = leading_columns(wanted, bond if ahead or count == 1 else rows, cutoff)
                done.append(columns.reshape(*pair.shape[1:3], -1))
                behind.append(extended(behind[-1], self._mpo[i], done[-1]))
                centre = columns.conj().T @ pair.reshape(len(pair), rows, -1)
                centre = centre.reshape(*centre.shape[:2], *pair.shape[3:])
            self._tensors = [centre[..., 0].swapaxes(1, 2), *mirrored_state(done)]
            self._mpo, self._blocks = mirrored_mpo(self._mpo), behind

    def _solved(
        self,
        left: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        right: np.ndarray,
        pair: np.ndarray,
        count: int,
        goal: float,
    ) -> np.ndarray:
        shape, size = pair.shape[1:], pair[0].size
        right = right[:, ::-1].reshape(len(right), -1).T  # it was built in the mirror
        apply = partial(_pair_applied, left, first, second, right, shape)
        if count > 1 and size <= LARGEST_DENSE_PAIR:
            values, vectors = np.linalg.eigh(apply(np.eye(size)).T)
            self.energies = values[:count]
            return vectors.T[:count].reshape(-1, *shape)
        iterations = max(self.iterations, max(shape[1:3]) // count)  # large sites converge slowly
        guesses = pair.reshape(-1, size)
        if len(guesses) < count:
            guesses = np.vstack([guesses, self._generator.random((count - len(pair), size)) - 0.5])
            iterations *= PAIR_ITERATIONS
        self.energies, vectors, _ = lowest_vectors(apply, guesses, goal, iterations)
        return vectors.reshape(-1, *shape)


def _as_matrix(W: np.ndarray) -> np.ndarray:
    """[(bra, right), (left, ket)]"""
    return W.transpose(2, 1, 0, 3).reshape(W.shape[2] * W.shape[1], -1)


def _left_applied(block: np.ndarray, W: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """From [state, left, level, ...] to [(state, left), (level, channel), (...)]."""
    count, bond = kets.shape[:2]
    applied = block.reshape(-1, bond) @ kets.reshape(count, bond, -1)
    return W @ applied.reshape(count * bond, W.shape[1], -1)


def _pair_applied(
    left: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    right: np.ndarray,
    shape: tuple[int, ...],
    rows: np.ndarray,
) -> np.ndarray:
    applied = _left_applied(left, first, rows.reshape(-1, *shape))
    applied = second @ applied.reshape(-1, second.shape[1], shape[3])
    return (applied.reshape(-1, len(right)) @ right).reshape(rows.shape)


def _coupled(left: np.ndarray, W: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """The left half of each coupling, applied to the lowest state and normalised."""
    applied = _left_applied(left, W, pair[:1])
    applied = applied.reshape(pair.shape[1] * pair.shape[2], -1, applied.shape[2])
    norms = np.linalg.norm(applied, axis=(0, 2), keepdims=True)
    return (applied / np.maximum(norms, 1e-12)).reshape(len(applied), -1)
