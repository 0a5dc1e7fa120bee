"""A site's density matrices as the vectors of one space, on which superoperators are matrices."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse

from nuhops_tn.algebra.operators import Letter, Matrix, Word
from nuhops_tn.algebra.sites import Elements, Space

Sides = tuple[Word, Word]  # (A, B) stands for the superoperator ρ → A ρ B


def sandwich(A: Elements, B: Elements, new_width: int, old_width: int) -> Elements:
    """The elements of ρ → A ρ B, between square matrices of these widths."""
    (to, source, left), (bra_source, bra_to, right) = A, B
    return (
        np.add.outer(to * new_width, bra_to).ravel(),
        np.add.outer(source * old_width, bra_source).ravel(),
        np.multiply.outer(left, right).ravel(),
    )


class LiouvilleSite(Space):
    """Level k · width + l is |k><l| of the `site`, whose first `width` levels are held.

    All its operators are matrices, so a propagator may store it in any basis.
    """

    dim: int
    has_letters = False

    def __init__(self, site: Space, width: int, whole_up_to: int) -> None:
        super().__init__(site.name)
        self.site, self.width, self.dim, self.whole_up_to = site, width, width**2, whole_up_to
        self._words: dict[Word, Elements] = {}
        self._summands: dict[Letter, list[tuple[complex, Sides]]] = {}

    @cached_property
    def trace(self) -> np.ndarray:
        """The row whose product with a vector of this space is the trace."""
        return np.eye(self.width, dtype=complex).ravel()

    def covector(self, word: Word, levels: np.ndarray) -> np.ndarray:
        """The row that gives Tr(word ρ) for a ρ on these `levels`. `word` is a superoperator."""
        rows, columns, values = self.elements(word, levels)
        total = np.zeros(len(levels), complex)
        np.add.at(total, columns, self.trace[rows] * values)
        return total

    def kets_and_bras(self, levels: np.ndarray) -> np.ndarray:
        """The row and the column in ρ of each level."""
        return np.array(np.divmod(levels, self.width))

    def superoperator(self, summands: Iterable[tuple[complex, Sides]]) -> Matrix:
        """The matrix of ρ → Σ c A ρ B."""
        listed = list(summands)
        parts = [(c, *self._sandwich(sides)) for c, sides in listed]
        values = np.concatenate([c * x for c, _, _, x in parts])
        rows, columns = (np.concatenate([part[axis] for part in parts]) for axis in (1, 2))
        matrix = Matrix(scipy.sparse.csc_array((values, (rows, columns)), (self.dim, self.dim)))
        self._summands[matrix] = listed
        return matrix

    def typical_size(self, word: Word) -> float:
        """For a boson by its letters, since its largest elements belong to unused levels."""
        if self.site.dim or len(word) != 1 or word[0] not in self._summands:
            return super().typical_size(word)
        size = self.site.typical_size
        return math.hypot(*(abs(c) * size(A) * size(B) for c, (A, B) in self._summands[word[0]]))

    def own_channels(self) -> Matrix | None:
        """The Lindblad terms that belong to the site itself, if it has any."""
        return None

    def pairs_of(self, levels: np.ndarray) -> np.ndarray:
        """The levels that hold ρ[ket, bra] on these of the site's, row by row."""
        return np.add.outer(levels * self.width, levels).ravel()

    def is_cut_off(self, levels: np.ndarray) -> bool:
        return not self.site.dim and bool(np.max(np.divmod(levels, self.width)) == self.width - 1)

    def _sandwich(self, sides: Sides) -> Elements:
        left, right = map(self._elements_of, sides)
        return sandwich(left, right, self.width, self.width)

    def _elements_of(self, word: Word) -> Elements:
        if word not in self._words:
            self._words[word] = self.site.elements_within(word, np.arange(self.width))
        return self._words[word]

    def __repr__(self) -> str:
        return repr(self.site)
