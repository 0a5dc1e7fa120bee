"""The density matrix of `Emitters` whose atoms decay one by one.

It has one block for each total spin j, which is stored times the number of its copies, so that the
trace is the sum of the diagonal (Shammah et al., Phys. Rev. A 98, 063815 (2018)). The jump
operators between the blocks are those of `local_channels.py`.
"""

import math
from functools import cached_property
from itertools import product

import numpy as np
import scipy.sparse

from nuhops_tn.algebra.liouville import LiouvilleSite, Sides, sandwich
from nuhops_tn.algebra.operators import Matrix
from nuhops_tn.algebra.sites import Elements, Emitters
from nuhops_tn.equation.local_channels import clebsch_gordan


def element_count(N: int) -> int:
    return (N + 1) * (N + 2) * (N + 3) // 6


class LiouvilleEmitters(LiouvilleSite):
    """The block of j = N/2 comes first, and is numbered as for a `Spin`."""

    site: Emitters

    def __init__(self, site: Emitters, whole_up_to: int) -> None:
        super().__init__(site, site.dim, whole_up_to)
        self._widths = list(range(site.dim, 0, -2))
        self._starts = np.append(0, np.cumsum(np.square(self._widths)))
        self.dim = element_count(site.N)

    @cached_property
    def trace(self) -> np.ndarray:
        return np.concatenate([np.eye(width, dtype=complex).ravel() for width in self._widths])

    def kets_and_bras(self, levels: np.ndarray) -> np.ndarray:
        block = np.searchsorted(self._starts, levels, "right") - 1
        within = np.divmod(levels - self._starts[block], np.take(self._widths, block))
        return np.array(within) + (np.cumsum(self._widths) - self._widths)[block]

    def pairs_of(self, levels: np.ndarray) -> np.ndarray:
        """The `levels` are of one j."""
        j, _ = self.site.j_and_k(levels[0])
        block, k = round(self.site.j - j), levels - self.site.number_of(j, 0)
        return self._starts[block] + np.add.outer(k * self._widths[block], k).ravel()

    def _sandwich(self, sides: Sides) -> Elements:
        blocks = []
        for lost, (width, start) in enumerate(zip(self._widths, self._starts, strict=False)):
            levels = self.site.number_of(self.site.j - lost, 0) + np.arange(width)
            left, right = (self.site.elements_within(word, levels) for word in sides)
            rows, columns, values = sandwich(left, right, width, width)
            blocks.append((rows + start, columns + start, values))
        rows, columns, values = map(np.concatenate, zip(*blocks, strict=True))
        return rows, columns, values

    def own_channels(self) -> Matrix:
        blocks = []
        for lost, (width, start) in enumerate(zip(self._widths, self._starts, strict=False)):
            loss = np.zeros(width)
            for q, change in product((-1, 0, 1), repeat=2):
                if 0 <= lost - change < len(self._widths):
                    to, source, T = self._jump(self.site.j - lost, q, change)
                    rows, columns, values = sandwich(
                        (to, source, T), (source, to, T), width + 2 * change, width
                    )
                    blocks.append((rows + self._starts[lost - change], columns + start, values))
                    loss[source] += T**2
            diagonal = start + np.arange(width**2)
            blocks.append((diagonal, diagonal, -np.add.outer(loss, loss).ravel() / 2))
        rows, columns, values = map(np.concatenate, zip(*blocks, strict=True))
        return Matrix(scipy.sparse.csc_array((values, (rows, columns)), (self.dim, self.dim)))

    def _jump(self, j: float, q: int, change: int) -> Elements:
        """The T that changes j by `change` and m by `q`, between the places in two blocks."""
        atoms = self.site
        rate = {-1: 2 * atoms.decay, 0: atoms.dephasing, 1: 2 * atoms.pump}[q]
        r = (atoms.N + {-1: 2 * j + 2, 0: 2, 1: -2 * j}[change]) / 4
        source = np.arange(round(2 * j) + 1 if rate and 2 * j + change >= 1 else 0)
        source = source[abs(j - source + q) <= j + change]
        couplings = np.array([clebsch_gordan(j, j - k, q, change) for k in source.tolist()])
        return source + change - q, source, math.sqrt(rate * r) * couplings
