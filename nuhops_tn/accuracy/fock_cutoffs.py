"""How many Fock states an oscillator on a chain keeps.

The rows for `TDVP` and `TEBD` in the benchmark `errors` measure these factors.
"""

import math
from typing import NamedTuple

from nuhops_tn.accuracy import density_chains
from nuhops_tn.accuracy.budget import Budget

FEWEST_FOCK_STATES = 3  # two weights are needed to extrapolate a third
_OSCILLATORS_WITHOUT_MARGIN = 16  # noise can amplify what is lost; with fewer, a margin is cheap
_SWEEP_NOISE = 0.1  # of a step's share of tol: an amplitude below this is the sweeps' own error
_LEAST_GAIN = 3  # a missing weight counts this often even if nothing turns it over
_LOST = 3  # an excess at the cap that is warned of, or over a run's time that repeats a step
_SPARE = 0.1  # an excess so small that a level can go; far below one, so that it stays away
_HASTY_GROWTH, _GROWTH = 2, 8  # the cutoff grows by one level and these parts of itself
_NODE_DISCOUNT = 3  # of the guess that skips the last weight, which may be passing through zero


class Verdict(NamedTuple):
    dim: int
    repeat: bool = False  # the step must be taken again with this cutoff
    lost: bool = False  # the cap has cost accuracy


class FockCutoffs:
    """The verdicts after one step. Weights count relative to ψ's `vacuum_share` of Φ."""

    def __init__(
        self, budget: Budget, oscillators: int, margin: float, vacuum_share: float, step: float
    ) -> None:
        self._budget, self._step = budget, step
        margin = min(margin, ((1 + oscillators) / _OSCILLATORS_WITHOUT_MARGIN) ** 2)
        self._allowed = budget.fock_weight * vacuum_share * margin
        if budget.of_density:
            self._allowed = density_chains.DEPTH * budget.tol / budget.tightening**3 * vacuum_share
        self._floor = (_SWEEP_NOISE * budget.share(step)) ** 2 * vacuum_share

    def judge_tiers(
        self, weights: list[float], rates: list[complex], couplings: list[float], fewest: int
    ) -> Verdict:
        """For the tiers of a dressed site, as if they were the levels of one oscillator.

        A tier holds many states, so only one is added at a time.
        """
        slowest = 1 / self._budget.duration
        shares = [
            c / max(abs(W), slowest) ** 2 + 1e-300 for W, c in zip(rates, couplings, strict=True)
        ]
        parts = (x * complex(W.real, abs(W.imag)) for x, W in zip(shares, rates, strict=True))
        W = sum(parts) / sum(shares)
        coupling = sum(shares) * max(abs(W), slowest) ** 2
        verdict = self.judge(weights, W, coupling, fewest)
        return verdict._replace(dim=min(verdict.dim, len(weights) + 1))

    def judge(self, weights: list[float], W: complex, coupling: float, fewest: int) -> Verdict:
        """For an oscillator with these populations, whose |G| Var(L) is `coupling`."""
        duration, cap, dim = self._budget.duration, self._budget.fock_cap, len(weights)
        # A level's weight counts as often as it turns over, and more if that adds up in phase.
        turnover = dim * abs(W) + 2 * math.sqrt(dim * coupling)
        memory = 1 / max(dim * W.real, 1 / duration)
        gain = (_LEAST_GAIN + turnover**2 * memory * duration) / self._allowed
        excess = _next_weight(weights) * gain / self._discount(dim)
        if excess > 1 and dim < cap and weights[-1] > self._floor:
            too_late = excess * self._step > _LOST * duration
            wanted = dim + 1 + dim // (_HASTY_GROWTH if too_late else _GROWTH)
            return Verdict(min(wanted, cap), repeat=too_late)
        if dim > fewest:
            # A level that was just added has yet to fill, so its own weight proves nothing.
            expected = max(weights[-1], _next_weight(weights[:-1]))
            if max(expected * gain, excess) < _SPARE:
                return Verdict(dim - 1)
        return Verdict(dim, lost=dim >= cap and excess > _LOST)

    def _discount(self, dim: int) -> float:
        is_first = self._budget.of_density and dim == FEWEST_FOCK_STATES
        return density_chains.FIRST_TIERS_DISCOUNT if is_first else 1.0


def _next_weight(weights: list[float]) -> float:
    """The weight that the first missing Fock state would have, from those before it."""

    def extrapolated(last: int) -> float:
        return weights[-last] * min(1.0, weights[-last] / (weights[-last - 1] + 1e-300)) ** last

    if len(weights) > FEWEST_FOCK_STATES + 1:
        return max(extrapolated(1), extrapolated(2) / _NODE_DISCOUNT)
    return extrapolated(1) if len(weights) > 1 else 1.0
