"""White noise through a linear filter, refined from coarse cells to fine ones.

The filter is dx_j = −p_j x_j dt + dB, with output z = Σ c_j x_j + d dB/dt. All that a cell's
white noise does to x and to ∫z is a linear map of a few independent Gaussian numbers, the cell's
*modes*. A unitary matrix turns a cell's modes, and some fresh numbers, into the modes of its two
halves. So every cell is reached from one huge root cell, exactly and in any order, as in Lévy's
construction of Brownian motion.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from nuhops_tn.noise.filter_tables import FilterTables, filter_tables
from nuhops_tn.noise.normals import normal, normals, subkey
from nuhops_tn.noise.paths import MAX_LEVEL, Process
from nuhops_tn.support.jit import compiled
from nuhops_tn.support.memory import require_memory

_POINT_LEVEL = -24  # a point value is taken at the nearest earlier edge of this level
_NUMBERS_PER_RATE = 4000  # in the tables, while they are made


class FilteredNoise:
    """The stationary output of the filter with `rates` p, `weights` c and `direct` d."""

    def __init__(self, rates: np.ndarray, weights: np.ndarray, direct: float = 0.0) -> None:
        self.rates, self.weights = rates.astype(complex), weights.astype(complex)
        self.direct = direct

    @cached_property
    def tables(self) -> FilterTables:
        return _tables_of([self])[0]

    def add_averages(self, key: np.uint64, level: int, first: int, out: np.ndarray) -> None:
        depth, tables = MAX_LEVEL - level, self.tables
        states, modes = self._cells(key, depth, first, len(out))
        _add_averages(states, modes, tables.carried[depth], tables.responses[depth, -1], level, out)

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
        stationary, ranks, splits, responses, decays, _ = self.tables
        return _descend(key, depth, first, count, stationary, ranks, splits, responses, decays)


def prepare_together(processes: Iterable[Process]) -> None:
    """Make the tables that these still lack, which is far quicker than on their first use."""
    by_size = defaultdict(list)
    for part in dict.fromkeys(part for process in processes for part in process.parts):
        if isinstance(part, FilteredNoise) and "tables" not in vars(part):
            by_size[len(part.rates)].append(part)
    for filters in by_size.values():
        for part, tables in zip(filters, _tables_of(filters), strict=True):
            part.tables = tables


def _tables_of(filters: list[FilteredNoise]) -> list[FilterTables]:
    rates, weights = np.array([f.rates for f in filters]), np.array([f.weights for f in filters])
    what = f"the noise of {rates.size} exponentials"
    require_memory(_NUMBERS_PER_RATE * rates.size, what, "use fewer, or equal baths")
    return filter_tables(rates, weights, np.array([f.direct for f in filters]))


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
