"""Means of many product operators in ψ, in one sweep.

Products that begin alike share an environment, so a whole correlation matrix costs as much as one
MPO with a channel per site.
"""

from typing import NamedTuple

import numpy as np

from nuhops_tn.algebra.operators import Word
from nuhops_tn.equation.oscillators import VACUUM
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import PlacedWords
from nuhops_tn.propagators.chain.mpo import SiteOperator, site_operator
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.support.tables import Tables


class MeasuredSite(NamedTuple):
    operator: SiteOperator  # continues the channels, and begins new ones
    idle: SiteOperator  # the same for the norm alone
    width: int  # the channels that leave
    numbers: np.ndarray  # the products that end here
    closing: np.ndarray  # and their channels


class Measurement:
    """The tables for `Backend.means`."""

    def __init__(self, problem: Problem, products: Products) -> None:
        self._spaces, self.count = problem.equation.spaces, len(products.factors)
        self._fock: dict[int, np.ndarray] = {}
        for levels in products.fock_levels():
            for position, level in levels.items():
                self._fock[position] = np.arange(max(level + 1, len(self._fock.get(position, ()))))
        self._positions = sorted({*problem.site_positions, *self._fock})
        self.projected = set(range(len(self._spaces))) - set(self._positions)
        self._tables = Tables(8 * len(self._positions) + 64)

        needed_until: dict[PlacedWords, int] = {(): len(self._spaces)}
        begun_at: dict[int, dict[PlacedWords, None]] = {
            position: {} for position in self._positions
        }
        ending_at: dict[int, list[int]] = {position: [] for position in self._positions}
        for number, factors in enumerate(products.factors):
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
            closing = [following[products.factors[number]] for number in ending_at[position]]
            self._steps.append(
                (np.array(links), words, np.array(ending_at[position], int), np.array(closing, int))
            )
            channels = following

    def with_read_levels(self, state: ChainState) -> ChainState:
        """The state with the observed oscillators on just the levels that are read."""
        if not self._fock:
            return state
        return state.with_levels([self._fock.get(p, kept) for p, kept in enumerate(state.levels)])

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
