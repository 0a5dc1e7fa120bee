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
_LARGEST_PAIR = 2**16  # in elements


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
            factor = math.sqrt(math.prod(map(math.factorial, counts.values())))
            factor *= site.gain(carried) * (number >= 0)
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

        behind, sizes, ahead = _environments([*map(matrix, range(len(tensors)))])
        means = np.ones(len(placed), complex)
        for number, words in enumerate(placed):
            if words:
                environment = behind[min(words)]
                for slot in range(min(words), max(words) + 1):
                    environment = environment @ matrix(slot, words.get(slot, _TRACE)) / sizes[slot]
                means[number] = environment @ ahead[max(words) + 1]
        return means

    def marginals(self, state: ChainState) -> dict[tuple[int, ...], np.ndarray]:
        """The reduced states of each slot, and of each small pair of neighbours.

        Carried oscillators are in their vacuum, and an oscillator's slot holds its moments.
        """
        state = state.in_joint_states()
        tensors = state.in_order()
        traced = [self.row(state, slot) @ tensor for slot, tensor in enumerate(tensors)]
        behind, sizes, ahead = _environments(traced)
        for slot, site in self._layout.stretched.items():
            tensors[slot] = site.undo @ tensors[slot]
        lefts = [np.tensordot(behind[i], x, 1) / sizes[i] for i, x in enumerate(tensors)]
        rights = [x @ ahead[i + 1] / sizes[i] for i, x in enumerate(tensors)]
        found: dict[tuple[int, ...], np.ndarray] = {}
        for i, left in enumerate(lefts):
            found[i,] = left @ ahead[i + 1]
            if i + 1 < len(lefts) and len(left) * len(lefts[i + 1]) <= _LARGEST_PAIR:
                found[i, i + 1] = left @ rights[i + 1]
        return found

    def _on_slots(self, factors: PlacedWords) -> dict[int, Words]:
        layout, groups = self._layout, dict[int, list[Any]]()
        for factor in factors:
            groups.setdefault(layout.homes[factor[0]][0], []).append(factor)
        return {slot: layout.words_on_site(group) for slot, group in groups.items()}


def _environments(
    traced: list[np.ndarray],
) -> tuple[list[np.ndarray], list[float], list[np.ndarray]]:
    """For each bond, the vectors behind and ahead of it, whose product is one.

    The trace is a tiny part of a long chain's norm, so each site is divided by its own size.
    """
    ahead, sizes = [np.ones(1, complex)], list[float]()
    for matrix in reversed(traced):
        environment = matrix @ ahead[0]
        sizes.insert(0, float(np.linalg.norm(environment)))
        ahead.insert(0, environment / sizes[0])
    behind = [1 / ahead[0]]
    for matrix, size in zip(traced, sizes, strict=True):
        behind.append(behind[-1] @ matrix / size)
    return behind, sizes, ahead
