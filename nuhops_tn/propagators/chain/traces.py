"""Means in a chain of density operators, which are linear in the state.

With its index closed by a row, each site is a matrix between its bonds. The row takes the site's
trace with some word, and its oscillators' vacuum or another Fock state:

    <P> = Tr <0…0|P R> / Tr <0…0|R>
"""

import math
from typing import Any

import numpy as np

from nuhops_tn.equation.oscillators import Oscillator
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import PlacedWords
from nuhops_tn.propagators.chain.layout import Layout, Words
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.support.tables import Tables

_TRACE: Words = (), ()


class Traces:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._placed, self._rows = Tables(8), Tables(64 * len(layout.spaces))

    def row(self, state: ChainState, slot: int, words: Words = _TRACE) -> np.ndarray:
        """What closes the index of the site in this slot."""
        levels, (own, carried) = state.levels[slot], words
        row = self._rows.get((slot, own, levels.tobytes()), lambda: self._row(slot, own, levels))
        if (basis := state.bases.get(slot)) is None:
            return row
        number, factor = 0, 1.0
        if carried:
            site, counts = self._layout.dressed[slot], {n: w.count("a") for n, w in carried}
            quanta = np.array([[counts.get(n, 0) for n in range(len(site.numbers))]])
            number = site.states(state.depths[slot]).numbers(quanta)[0]
            factor = math.sqrt(math.prod(map(math.factorial, counts.values()))) * (number >= 0)
        return np.outer(row, factor * basis[number]).ravel()

    def _row(self, slot: int, word: Any, levels: np.ndarray) -> np.ndarray:
        space: Any = self._layout.spaces[slot]
        if isinstance(space, Oscillator):
            quanta = word.count("a")
            return (levels == quanta) * complex(math.sqrt(math.factorial(quanta)))
        return space.covector(word, levels)

    def means(self, products: Products, state: ChainState) -> np.ndarray:
        placed = self._placed.get(products, lambda: [*map(self._on_slots, products.factors)])
        tensors = state.in_order()
        closed: dict[tuple[int, Words], np.ndarray] = {}

        def matrix(slot: int, words: Words = _TRACE) -> np.ndarray:
            if (slot, words) not in closed:
                closed[slot, words] = self.row(state, slot, words) @ tensors[slot]
            return closed[slot, words]

        # The trace is a tiny part of a long chain's norm, so each environment is rescaled.
        ahead, sizes = [np.ones(1, complex)], []
        for slot in reversed(range(len(tensors))):
            environment = matrix(slot) @ ahead[0]
            sizes.insert(0, np.linalg.norm(environment))
            ahead.insert(0, environment / sizes[0])
        behind = [1 / ahead[0]]
        for slot, size in enumerate(sizes):
            behind.append(behind[-1] @ matrix(slot) / size)

        means = np.ones(len(placed), complex)
        for number, words in enumerate(placed):
            if words:
                environment = behind[min(words)]
                for slot in range(min(words), max(words) + 1):
                    environment = environment @ matrix(slot, words.get(slot, _TRACE)) / sizes[slot]
                means[number] = environment @ ahead[max(words) + 1]
        return means

    def _on_slots(self, factors: PlacedWords) -> dict[int, Words]:
        layout, groups = self._layout, dict[int, list[Any]]()
        for factor in factors:
            groups.setdefault(layout.homes[factor[0]][0], []).append(factor)
        return {slot: layout.words_on_site(group) for slot, group in groups.items()}
