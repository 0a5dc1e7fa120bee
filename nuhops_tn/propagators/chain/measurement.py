"""Means of many product operators in ψ, in one sweep.

Products that begin alike share an environment, so a whole correlation matrix costs as much as one
MPO with a channel per site.
"""

import math
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.algebra.operators import Word
from nuhops_tn.algebra.sites import Elements
from nuhops_tn.equation.oscillators import VACUUM
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import PlacedWords
from nuhops_tn.propagators.chain.layout import DressedSite, Layout, Words
from nuhops_tn.propagators.chain.mpo import SiteOperator, site_operator
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.support.tables import Tables


class MeasuredSite(NamedTuple):
    operator: SiteOperator  # continues the channels, and begins new ones
    idle: SiteOperator  # the same for the norm alone
    width: int  # the channels that leave
    numbers: np.ndarray  # the products that end here
    closing: np.ndarray  # and their channels


class Measurement:
    """The tables for `Backend.means`."""

    def __init__(self, layout: Layout, products: Products) -> None:
        self._spaces: list[Any] = list(layout.spaces)
        self._fock: dict[int, np.ndarray] = {}
        self.count, carried = len(products.factors), set()
        for levels in products.fock_levels():
            for position, level in levels.items():
                slot, number = layout.homes[position]
                if number is None:
                    self._fock[slot] = np.arange(max(level + 1, len(self._fock.get(slot, ()))))
                else:
                    carried.add(slot)
        placed = [_on_slots(layout, factors, carried) for factors in products.factors]
        for slot in carried:
            read = (word for factors in placed for own, word in factors if own == slot)
            self._spaces[slot] = _ReadSite(layout.dressed[slot], read)
        self._joint_states = {slot: self._spaces[slot].numbers for slot in carried}
        self._positions = sorted({*layout.sites, *self._fock})
        self.projected = set(range(len(self._spaces))) - set(self._positions)
        self._tables = Tables(8 * len(self._positions) + 64)

        needed_until: dict[PlacedWords, int] = {(): len(self._spaces)}
        begun_at: dict[int, dict[PlacedWords, None]] = {
            position: {} for position in self._positions
        }
        ending_at: dict[int, list[int]] = {position: [] for position in self._positions}
        for number, factors in enumerate(placed):
            ending_at[factors[-1][0]].append(number)
            for k, (position, _) in enumerate(factors):
                begun_at[position][factors[: k + 1]] = None
                needed_until[factors[:k]] = max(position, needed_until.get(factors[:k], 0))
        self._steps = []
        channels: dict[PlacedWords, int] = {(): 0}
        for position in self._positions:
            passing = [prefix for prefix in channels if needed_until.get(prefix, 0) > position]
            following = {prefix: k for k, prefix in enumerate([*passing, *begun_at[position]])}
            links = [(channels[prefix], following[prefix]) for prefix in passing]
            links += [(channels[prefix[:-1]], following[prefix]) for prefix in begun_at[position]]
            words: list[Word] = [self._idle(position)] * len(passing)
            words += [prefix[-1][1] for prefix in begun_at[position]]
            closing = [following[placed[number]] for number in ending_at[position]]
            self._steps.append(
                (np.array(links), words, np.array(ending_at[position], int), np.array(closing, int))
            )
            channels = following

    def with_read_levels(self, state: ChainState) -> ChainState:
        """The state with the observed oscillators on just the levels that are read."""
        if self._fock:
            state = state.with_levels([self._fock.get(p, x) for p, x in enumerate(state.levels)])
        return state.in_joint_states(self._joint_states)

    def sites(self, levels: list[np.ndarray]) -> list[MeasuredSite]:
        """One for each site that is not `projected`."""
        return [self._site(k, levels[p]) for k, p in enumerate(self._positions)]

    def _idle(self, position: int) -> Word:
        return (VACUUM,) if position in self._fock else ()

    def _site(self, k: int, levels: np.ndarray) -> MeasuredSite:
        def build() -> MeasuredSite:
            (links, words, numbers, closing), space = (
                self._steps[k],
                self._spaces[self._positions[k]],
            )
            operator = site_operator(space, levels, links, words, [0] * len(words))
            idle = site_operator(space, levels, links[:1], words[:1], [0])
            return MeasuredSite(operator, idle, len(links), numbers, closing)

        return self._tables.get((k, levels.tobytes()), build)


def _on_slots(layout: Layout, factors: PlacedWords, carried: Collection[int]) -> PlacedWords:
    """The factors by slot. In the slots `carried`, `Words` stand for the word."""
    groups: dict[int, list[tuple[int, Word]]] = {}
    for factor in factors:
        groups.setdefault(layout.homes[factor[0]][0], []).append(factor)
    placed: Any = (
        (slot, layout.words_on_site(group) if slot in carried else group[0][1])
        for slot, group in sorted(groups.items())
    )
    return tuple(placed)


class _ReadSite:
    """A dressed site whose index runs over (level, those joint Fock states that are read)."""

    def __init__(self, dressed: DressedSite, products: Iterable[Any]) -> None:
        self._site, self._count = dressed.site, len(dressed.numbers)
        read = {self._quanta(words, x) for _, words in products for x in ("a†", "a")}
        self._read = sorted({self._quanta((), "a"), *read})
        self.numbers = dressed.states(max(map(sum, read))).numbers(np.array(self._read))

    def _quanta(self, words: Iterable[tuple[int, Word]], letter: str) -> tuple[int, ...]:
        counts = {j: word.count(letter) for j, word in words}
        return tuple(counts.get(j, 0) for j in range(self._count))

    def elements_within(self, product: Words, levels: np.ndarray) -> Elements:
        """Each word b†ᵖ |0><0| bᑫ has one element, √(p! q!)."""
        word, words = product or ((), ())
        bra, ket = self._quanta(words, "a†"), self._quanta(words, "a")
        rows, columns, values = self._site.elements_within(word, levels)
        return (
            rows * len(self._read) + self._read.index(bra),
            columns * len(self._read) + self._read.index(ket),
            values * math.sqrt(math.prod(map(math.factorial, bra + ket))),
        )
