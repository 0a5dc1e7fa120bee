"""Means of many product operators in ψ, in one sweep.

Products that begin alike share an environment, so a whole correlation matrix costs as much as one
MPO with a channel per site.
"""

import numpy as np

from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.algebra.operators import Word
from nuhops_tn.equation.oscillators import VACUUM
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import PlacedWords
from nuhops_tn.propagators.chain.kernels import Kernels
from nuhops_tn.propagators.chain.mpo import SiteOperator, site_operator
from nuhops_tn.propagators.chain.state import ChainState, in_vacuum, mirror
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.support.tables import Tables


class Measurement:
    def __init__(self, problem: Problem, products: Products, kernels: Kernels) -> None:
        self._kernels, self._spaces, self._count = (
            kernels,
            problem.equation.spaces,
            len(products.factors),
        )
        self._fock: dict[int, np.ndarray] = {}
        for levels in products.fock_levels():
            for position, level in levels.items():
                self._fock[position] = np.arange(max(level + 1, len(self._fock.get(position, ()))))
        self._positions = sorted({*problem.site_positions, *self._fock})
        self._projected = set(range(len(self._spaces))) - set(self._positions)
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

    def __call__(self, state: ChainState) -> tuple[np.ndarray, float]:
        """The means, and the logarithm of ψ's share of the weight of Φ."""
        kernels, tensors, levels = self._kernels, state.in_order(), list(state.levels)
        for position, read in self._fock.items():
            tensors[position], levels[position] = (
                relevel(tensors[position], 1, levels[position], read),
                read,
            )
        tensors = in_vacuum(kernels, tensors, self._projected)
        operators = [self._operators(k, levels[p]) for k, p in enumerate(self._positions)]

        # ψ's norm falls exponentially along the chain, so each environment is rescaled.
        ahead, log_share = [np.ones((1, 1, 1), complex)], 0.0
        for tensor, (_, idle) in zip(tensors[::-1], operators[::-1], strict=True):
            environment = kernels.extend(
                ahead[-1], mirror(tensor), idle.places, idle.elements, 1, False
            )
            size = environment[0].trace().real
            ahead.append(environment / size)
            log_share += np.log(size)
        ahead.pop()

        means, behind = np.zeros(self._count, complex), np.ones((1, 1, 1), complex)
        for tensor, (operator, _), (links, _, numbers, closing) in zip(
            tensors, operators, self._steps, strict=True
        ):
            behind = kernels.extend(
                behind, tensor, operator.places, operator.elements, len(links), False
            )
            closed = behind.reshape(len(behind), -1) @ ahead.pop().ravel()
            behind /= closed[0]
            means[numbers] = closed[closing] / closed[0]
        return means, log_share

    def _idle(self, position: int) -> Word:
        return (VACUUM,) if position in self._fock else ()

    def _operators(self, k: int, levels: np.ndarray) -> tuple[SiteOperator, SiteOperator]:
        def build() -> tuple[SiteOperator, SiteOperator]:
            (links, words, _, _), space = self._steps[k], self._spaces[self._positions[k]]
            return (
                site_operator(space, levels, links, words, [0] * len(words)),
                site_operator(space, levels, links[:1], words[:1], [0]),
            )

        return self._tables.get((k, levels.tobytes()), build)
