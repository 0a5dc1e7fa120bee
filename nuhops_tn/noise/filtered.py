"""White noise through a linear filter, refined from coarse cells to fine ones.

The filter is dx_j = −p_j x_j dt + dB, with output z = Σ c_j x_j + d dB/dt. All that a cell's
white noise does to x and to ∫z is a linear map of a few independent Gaussian numbers, the cell's
*modes*. A unitary matrix turns a cell's modes, and some fresh numbers, into the modes of its two
halves. So every cell is reached from one huge root cell, exactly and in any order, as in Lévy's
construction of Brownian motion.

Any basis of the modes gives the right statistics, but each gives a seed another path. So the bases
must not be left to rounding, as those of an SVD are where singular values are close or zero.
"""

import numpy as np

from nuhops_tn.noise.normals import normal, normals, subkey
from nuhops_tn.noise.paths import MAX_LEVEL, MIN_LEVEL
from nuhops_tn.support.jit import compiled

_NEGLIGIBLE_MODE = 3e-8  # an amplitude: the variance lost is its square
_POINT_LEVEL = -24  # a point value is taken at the nearest earlier edge of this level


class FilteredNoise:
    """The stationary output of the filter with `rates` p, `weights` c and `direct` d.

    Tables are indexed by depth, which is 0 for the root cell and grows by 1 with each halving.
    """

    def __init__(self, rates: np.ndarray, weights: np.ndarray, direct: float = 0.0) -> None:
        self.weights, self.direct = weights.astype(complex), direct
        rates = rates.astype(complex)
        size = len(rates)
        widths = 2.0 ** np.arange(MAX_LEVEL, MIN_LEVEL - 1, -1)
        exponents = -np.outer(widths, rates)
        self.decays = np.exp(exponents)
        self.carried = -np.expm1(exponents) / rates * weights  # ∫z per unit of x at the left edge

        # Rows of a response: the kicks to each x_j, then the one to ∫z. Columns: the modes.
        finest = np.append(np.ones(size), direct + widths[-1] / 2 * weights.sum())
        responses = [np.sqrt(widths[-1]) * finest[:, None].astype(complex)]
        splits = [np.zeros((0, 0), complex)]
        for depth in range(len(widths) - 1, 0, -1):
            response, split = _join_halves(responses[-1], self.decays[depth], self.carried[depth])
            responses.append(response)
            splits.append(split)
        self.ranks = np.array([response.shape[1] for response in reversed(responses)])
        self.responses, self.splits = _stack(responses[::-1]), _stack(splits[::-1])
        self.stationary = _stationary_factor(rates)

    def add_averages(self, key: np.uint64, level: int, first: int, out: np.ndarray) -> None:
        depth = MAX_LEVEL - level
        states, modes = self._cells(key, depth, first, len(out))
        _add_averages(states, modes, self.carried[depth], self.responses[depth, -1], level, out)

    def add_values(self, key: np.uint64, times: np.ndarray, out: np.ndarray) -> None:
        if self.direct:
            raise TypeError("white noise has no point values: ask for its averages over cells")
        for i, time in enumerate(times.tolist()):
            level = max(_POINT_LEVEL, int(time).bit_length() - 60)  # the index must fit 64 bits
            states, _ = self._cells(key, MAX_LEVEL - level, int(time * 2.0**-level), 1)
            out[i] += self.weights @ states[:, 0]

    def _cells(
        self, key: np.uint64, depth: int, first: int, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        tables = self.stationary, self.ranks, self.splits, self.responses, self.decays
        return _descend(key, depth, first, count, *tables)


def _join_halves(
    half: np.ndarray, decay: np.ndarray, carried: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A cell's response from that of its halves, and the unitary that splits its modes."""
    left = np.vstack([decay[:, None] * half[:-1], half[-1] + carried @ half[:-1]])
    both = np.hstack([left, half])
    shapes, singular, adjoint = np.linalg.svd(both / np.linalg.norm(both, axis=1, keepdims=True))
    split, rank = adjoint.conj().T, np.count_nonzero(singular > _NEGLIGIBLE_MODE)
    if len(decay) > 1:  # a single rate leaves the SVD no choice that rounding could sway
        # The cell's own modes are fixed by the response, so errors in its halves' do not pile up.
        split[:, :rank] = split[:, :rank] @ _standard_turn(shapes[:, :rank])
        split[:, rank:] = split[:, rank:] @ _standard_turn(split[:, rank:])
    return both @ split[:, :rank], split


def _standard_turn(basis: np.ndarray) -> np.ndarray:
    """The unitary Q for which `basis @ Q` depends only on the space that `basis` spans.

    It orthonormalises the projections of fixed random vectors, which no symmetry can annul.
    """
    fixed = normals(np.uint64(0), basis.size).reshape(basis.shape[::-1]).T
    turn, triangle = np.linalg.qr(basis.conj().T @ fixed)
    return turn * np.sign(triangle.diagonal())


def _stationary_factor(rates: np.ndarray) -> np.ndarray:
    """F with F F† = E[x x†], accurate in every row however far the rates are spread."""
    spread = (2 * rates.real) ** -0.5
    correlation = 1 / (np.add.outer(rates, rates.conj()) * np.outer(spread, spread))
    variances, directions = np.linalg.eigh(correlation)
    root = (directions * np.sqrt(variances.clip(0))) @ directions.conj().T  # it has no free phases
    return spread[:, None] * root


def _stack(matrices: list[np.ndarray]) -> np.ndarray:
    """One array of all the matrices, padded with zeros."""
    stack = np.zeros((len(matrices), *np.max([m.shape for m in matrices], axis=0)), complex)
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    return stack


@compiled
def _descend(
    key: np.uint64,
    target: int,
    first: int,
    count: int,
    stationary: np.ndarray,
    ranks: np.ndarray,
    splits: np.ndarray,
    responses: np.ndarray,
    decays: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """x at the left edges, and the modes, of `count` cells at depth `target`: one column each."""
    size = len(stationary)
    most = max(splits.shape[1], ranks[0])
    parents = count // 2 + 2
    states = np.empty((size, 2 * parents), np.complex128)
    modes = np.empty((responses.shape[2], 2 * parents), np.complex128)
    sources = np.empty((most, parents), np.complex128)
    halves = np.empty((most, parents), np.complex128)
    edge = np.empty(parents, np.complex128)
    middle = np.empty(parents, np.complex128)

    start = normals(subkey(key, 0), size + ranks[0])
    for j in range(size):
        states[j, 0] = 0
        for k in range(size):
            states[j, 0] += stationary[j, k] * start[k]
    for k in range(ranks[0]):
        modes[k, 0] = start[size + k]

    skip = 0  # 1 if the first stored cell lies before the wanted ones
    for depth in range(target):
        shift = min(target - depth, 63)
        low = first >> shift
        cells = ((first + count - 1) >> shift) - low + 1
        rank, half_rank = ranks[depth], ranks[depth + 1]

        for k in range(rank):
            for i in range(cells):
                sources[k, i] = modes[k, skip + i]
        for k in range(rank, 2 * half_rank):
            stream = subkey(subkey(key, depth + 1), k)
            for i in range(cells):
                sources[k, i] = normal(subkey(stream, low + i))
        for row in range(2 * half_rank):
            for i in range(cells):
                halves[row, i] = 0
            for k in range(2 * half_rank):
                entry = splits[depth, row, k]
                for i in range(cells):
                    halves[row, i] += entry * sources[k, i]
        for k in range(half_rank):
            for i in range(cells):
                modes[k, 2 * i] = halves[k, i]
                modes[k, 2 * i + 1] = halves[half_rank + k, i]

        for j in range(size):
            decay = decays[depth + 1, j]
            for i in range(cells):
                edge[i] = states[j, skip + i]
                middle[i] = decay * edge[i]
            for k in range(half_rank):
                entry = responses[depth + 1, j, k]
                for i in range(cells):
                    middle[i] += entry * halves[k, i]
            for i in range(cells):
                states[j, 2 * i] = edge[i]
                states[j, 2 * i + 1] = middle[i]
        skip = (first >> min(target - depth - 1, 63)) & 1
    return states[:, skip : skip + count], modes[: ranks[target], skip : skip + count]


@compiled
def _add_averages(
    states: np.ndarray,
    modes: np.ndarray,
    carried: np.ndarray,
    response: np.ndarray,
    level: int,
    out: np.ndarray,
) -> None:
    per_width = 0.5 ** float(level)
    for i in range(len(out)):
        integral = 0j
        for j in range(len(states)):
            integral += carried[j] * states[j, i]
        for k in range(len(modes)):
            integral += response[k] * modes[k, i]
        out[i] += per_width * integral
