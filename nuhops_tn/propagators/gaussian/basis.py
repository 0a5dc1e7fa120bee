"""All states of some modes with few quanta in total.

A state Φ is a polynomial in the creators y, and is stored as its derivatives at y = 0. Then an
annihilator ∂ only looks up an entry. States are ordered by their number of quanta, so those of a
lower degree are the first entries.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Basis(NamedTuple):
    ends: np.ndarray  # [d + 2]: how many states have at most d quanta, from d = −2
    above: np.ndarray  # [state below the top degree, mode]: the state with one more quantum
    counts: np.ndarray  # the same: the mode's quanta in that state
    weights: np.ndarray  # [state]: 1/Π n!, so that the squared norm is Σ weights · |Φ|²


def size_of(modes: int, degree: int) -> int:
    return math.comb(modes + degree, degree) if degree >= 0 else 0


@lru_cache(maxsize=32)
def basis_of(modes: int, degree: int) -> Basis:
    """Within a degree, states are ranked by the combinatorial number system."""
    ends = np.array([size_of(modes, d) for d in range(-2, degree + 1)])
    choices = np.array([[math.comb(m + i, i + 1) for i in range(degree)] for m in range(modes)])
    states, weights = np.zeros((1, 0), np.int16), np.ones(ends[-1])  # each lists its quanta's modes
    above, counts = [], []
    for d in range(degree):
        longer = np.empty((len(states), modes, d + 1), np.int16)
        longer[:, :, :d], longer[:, :, d] = states[:, None], np.arange(modes)
        counts.append((longer == longer[:, :, d:]).sum(axis=2))
        longer.sort(axis=2)
        ranks = choices[longer, np.arange(d + 1)].sum(axis=2)
        above.append(ends[d + 2] + ranks)
        weights[above[-1]] = weights[ends[d + 1] : ends[d + 2], None] / counts[-1]
        states = np.empty((ends[d + 3] - ends[d + 2], d + 1), np.int16)
        states[ranks] = longer
    return Basis(ends, np.vstack(above).astype(np.uint32), np.vstack(counts).astype(float), weights)


def of_first_modes(basis: Basis, modes: int) -> np.ndarray:
    """The states in which only the first `modes` are excited, in the order of their own basis."""
    starts = basis.ends[1:-1]
    lengths = np.diff([size_of(modes, d) for d in range(-1, len(starts))])
    return np.concatenate([start + np.arange(n) for start, n in zip(starts, lengths, strict=True)])


def summed_over_quanta(basis: Basis, values: np.ndarray) -> np.ndarray:
    """Σ n · values[mode] of each state."""
    totals = np.zeros(basis.ends[-1], values.dtype)
    for start, end in zip(basis.ends[1:-2], basis.ends[2:-1], strict=True):
        totals[basis.above[start:end]] = totals[start:end, None] + values
    return totals
