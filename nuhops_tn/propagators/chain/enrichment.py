"""What both TDVP sweeps decide alike when they enlarge a bond."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from nuhops_tn.accuracy import factors as tuned


def sketch(site: int, bond: int, columns: int) -> np.ndarray:
    """A fixed matrix of random phases, with few rows, which keeps a vector's norm on average."""
    rows = tuned.SKETCH_ROWS + bond // tuned.BONDS_PER_SKETCH_ROW
    if columns <= rows:
        return np.eye(columns, dtype=complex)
    phases = _phases((rows * columns + 4096).bit_length())
    start = site % 16 * 251
    return phases[start : start + rows * columns].reshape(rows, columns) * rows**-0.5


@cache
def _phases(bits: int) -> np.ndarray:
    return np.array([1, 1j, -1, -1j])[np.random.default_rng(0).integers(4, size=2**bits)]


def largest_bonds(dims: Sequence[int], max_bond: int) -> list[int]:
    """After each site but the last: no more than the sites beyond it have states."""
    largest = [1]
    for dim in dims[:0:-1]:
        largest.append(min(max_bond, largest[-1] * dim))
    return largest[:0:-1]


def fills(dims: Iterable[int], bond: int) -> bool:
    """Whether a bond of this dimension spans all the states of these sites."""
    states = 1
    for dim in dims:
        states *= dim
        if states > bond:
            return False
    return True
