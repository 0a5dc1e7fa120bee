"""The joint Fock states of the oscillators that one site carries."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from nuhops_tn.algebra.operators import Word
from nuhops_tn.algebra.sites import Elements, Space


def count_states(oscillators: int, depth: int) -> int:
    return math.comb(oscillators + depth, depth)


class JointStates:
    """All states of up to `depth` quanta, tier by tier. A shallower list is the start of this one.

    Tiers are kept whole. A fit's G are large and nearly cancel, and leaving out single states by
    their weight would spoil that.
    """

    def __init__(self, oscillators: int, depth: int) -> None:
        listed = [
            np.bincount(np.array(filled, int), minlength=oscillators)
            for tier in range(depth + 1)
            for filled in combinations_with_replacement(range(oscillators), tier)
        ]
        self.quanta = np.array(listed)  # [state, oscillator]
        self.tiers = self.quanta.sum(axis=1)
        self._numbers = {row.tobytes(): number for number, row in enumerate(self.quanta)}
        self._elements: dict[tuple[tuple[int, Word], ...], Elements] = {}

    def __len__(self) -> int:
        return len(self.quanta)

    def numbers(self, quanta: np.ndarray) -> np.ndarray:
        """Where these states are in the list, or -1."""
        return np.array([self._numbers.get(row.tobytes(), -1) for row in quanta], int)

    def elements(self, oscillator: Space, words: Sequence[tuple[int, Word]]) -> Elements:
        """Those of a product with each word on the oscillator of that number."""
        if (key := tuple(words)) not in self._elements:
            quanta, columns = self.quanta.copy(), np.arange(len(self))
            values = np.ones(len(self), complex)
            for j, word in words:
                levels, source, factors = oscillator.elements(word, quanta[:, j])
                quanta, columns, values = quanta[source], columns[source], values[source] * factors
                quanta[:, j] = levels
            inside = (rows := self.numbers(quanta)) >= 0
            self._elements[key] = rows[inside], columns[inside], values[inside]
        return self._elements[key]

    def without(self, j: int) -> np.ndarray:
        """For each state, a number that tells only the quanta of the other oscillators."""
        others = self.quanta * (np.arange(self.quanta.shape[1]) != j)
        return np.unique(self.numbers(others), return_inverse=True)[1]


@lru_cache(maxsize=32)
def joint_states(oscillators: int, depth: int) -> JointStates:
    return JointStates(oscillators, depth)
