"""The levels of every site of a chain: windows for the system, Fock cutoffs for the oscillators."""

import math

import numpy as np

from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.states import MatrixProduct

_FEWEST_FOCK_STATES = 3


class LocalLevels:
    def __init__(self, problem: Problem, start: MatrixProduct) -> None:
        self._budget = problem.budget
        self.windows = dict(zip(problem.site_positions, problem.windows(start), strict=True))
        self._adaptive = {p: window for p, window in self.windows.items() if window.adapts}
        self.oscillators = problem.oscillator_positions
        self._fewest = dict.fromkeys(
            self.oscillators, self._budget.fock_states or _FEWEST_FOCK_STATES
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

        # Noise can amplify what a cutoff has lost. For few oscillators, a wide margin is cheap.
        margin = min(1.0, (1 + len(self.oscillators)) / 16) ** 2
        allowed = budget.fock_weight * vacuum_share * margin
        floor = (0.1 * budget.share(step)) ** 2 * vacuum_share  # the sweeps' own noise
        oscillators = zip(self.oscillators, rates.tolist(), couplings.tolist(), strict=True)
        for position, rate, coupling in oscillators:
            weights = populations[position].tolist()
            dim = len(weights)
            # A level's weight counts as often as it turns over, and more if that adds up in phase.
            turnover = dim * abs(rate) + 2 * math.sqrt(dim * coupling)
            memory = 1 / max(dim * rate.real, 1 / budget.duration)
            gain = (3 + turnover**2 * memory * budget.duration) / allowed
            missing = _next_weight(weights) * gain
            if dim >= budget.fock_cap and missing > 3:
                self.losses.add(budget.fock_loss)
            if missing > 1 and dim < budget.fock_cap and weights[-1] > floor:
                too_late = missing * step > 3 * budget.duration
                overflowed |= too_late
                wanted = dim + 1 + (dim // 2 if too_late else dim // 8)
                self.fock[position] = np.arange(min(wanted, budget.fock_cap))
            elif dim > self._fewest[position]:
                # A level that was just added has yet to fill, so its own weight proves nothing.
                expected = max(weights[-1], _next_weight(weights[:-1]))
                if max(expected * gain, missing) < 0.1:
                    self.fock[position] = np.arange(dim - 1)
        return overflowed


def _next_weight(weights: list[float]) -> float:
    """The weight that the first missing Fock state would have, from those before it."""

    def extrapolated(last: int) -> float:
        return weights[-last] * min(1.0, weights[-last] / (weights[-last - 1] + 1e-300)) ** last

    if len(weights) > 4:  # the last weight may be passing through zero
        return max(extrapolated(1), extrapolated(2) / 3)
    return extrapolated(1) if len(weights) > 1 else 1.0
