"""The levels of every site of a chain: windows for the system, Fock cutoffs for the oscillators."""

import numpy as np

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy.fock_cutoffs import FEWEST_FOCK_STATES, FockCutoffs
from nuhops_tn.accuracy.windows import fock_margin
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.states import MatrixProduct


class LocalLevels:
    def __init__(self, problem: Problem, start: MatrixProduct) -> None:
        self._budget = problem.budget
        self.windows = dict(zip(problem.site_positions, problem.windows(start), strict=True))
        self._adaptive = {p: window for p, window in self.windows.items() if window.adapts}
        self.oscillators = problem.oscillator_positions
        self._fewest = dict.fromkeys(
            self.oscillators, self._budget.fock_states or FEWEST_FOCK_STATES
        )
        # Observed levels are read whatever their weight, and the next one keeps them right.
        for levels in problem.observed_levels:
            for position, level in levels.items():
                self._fewest[position] = max(self._fewest[position], level + 2)
        self.fock = {p: np.arange(min(n, self._budget.fock_cap)) for p, n in self._fewest.items()}
        self.losses: set[str] = set()

    @property
    def levels(self) -> list[np.ndarray]:
        found = self.fock | {position: window.levels for position, window in self.windows.items()}
        return [found[position] for position in range(len(found))]

    def review(
        self,
        populations: list[np.ndarray],
        rates: np.ndarray,
        couplings: np.ndarray,
        vacuum_share: float,
        step: float,
    ) -> bool:
        """Follow a step's outcome, and say whether it must be repeated with the new levels.

        `rates` are the oscillators' W, and `couplings` their |G| Var(L). Weights count relative to
        the `vacuum_share` of Φ, which is all that ψ has.
        """
        budget, overflowed = self._budget, False
        threshold = budget.level_weight * vacuum_share
        for position, window in self._adaptive.items():
            overflowed |= window.overflows(populations[position], threshold)
        for position, window in self._adaptive.items():
            window.review(populations[position], threshold)
            if window.loss:
                self.losses.add(window.loss)

        margin = fock_margin(self._adaptive.values(), len(self.oscillators))
        cutoffs = FockCutoffs(budget, len(self.oscillators), margin, vacuum_share, step)
        oscillators = zip(self.oscillators, rates.tolist(), couplings.tolist(), strict=True)
        for position, rate, coupling in oscillators:
            weights = populations[position].tolist()
            verdict = cutoffs.judge(weights, rate, coupling, self._fewest[position])
            overflowed |= verdict.repeat
            if verdict.dim != len(weights):
                self.fock[position] = np.arange(verdict.dim)
            if verdict.lost:
                self.losses.add(losses.of_fock_states(budget))
        return overflowed
