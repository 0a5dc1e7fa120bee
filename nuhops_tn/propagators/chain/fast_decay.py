"""Oscillators that decay well within a step.

TDVP's backward substeps would amplify them, so their decay is taken out of the sweeps and applied
before and after. The pulsed bath that results stands in for the true one: with

    sinh(W' dt) = W dt,    G' = G tanh(W' dt / 2) / (W dt / 2),

its pulses have the same ∫α dτ and ∫τα dτ, whatever W dt is. Those two are all that a slow system
feels. A pulse's own length leaves an error of first order in dt, which the probe measures.
"""

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.equation import slots
from nuhops_tn.propagators.chain.backends import Backend
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.propagators.problem import Problem


class FastDecay:
    def __init__(self, problem: Problem, layout: Layout, stiffest: float) -> None:
        self._problem, self._stiffest = problem, stiffest
        self._equation = equation = problem.equation
        self._slots = layout.oscillators
        self._W = np.array([o.W for o in equation.oscillators], complex)
        # The stand-in lags by half a step, which would show in a cavity's own observables.
        observed = {position for levels in problem.observed_levels for position in levels}
        is_observed = np.array(
            [position in observed for position in problem.oscillator_positions], bool
        )
        self._decay = np.where(is_observed, 0.0, self._W.real)
        self._limits = np.where(is_observed, tuned.STIFFEST_OBSERVED, tuned.STIFFEST_FOLLOWED)
        is_carried = np.array([j not in self._slots for j in range(len(self._W))], bool)
        self._decay[is_carried], self._limits[is_carried] = 0, np.inf  # on-site steps follow any
        self._damping = problem.typical_displacements() ** 2 * abs(self._W)  # of the system

    def which(self, variables: np.ndarray) -> np.ndarray:
        """Those whose stand-in allows longer steps. A later change would leave an error."""
        problem, budget, uncoupled = self._problem, self._problem.budget, variables.copy()
        if budget.dt:
            return np.flatnonzero(self._decay * budget.dt > tuned.STIFFEST_FOLLOWED)
        self._equation.oscillator_view(uncoupled, slots.COUPLING)[:] = 0
        rate, damping = problem.fastest_rate(uncoupled), self._damping
        error_rates = damping * np.maximum(rate, damping) * budget.duration / 2  # per unit of dt
        longest = min(budget.likely_step(rate), budget.duration / tuned.STAND_IN_FEWEST_STEPS)
        longest /= tuned.STAND_IN_STEP_DIVISOR
        steps = budget.tol / np.maximum(error_rates, budget.tol / longest)
        return np.flatnonzero(self._decay * steps > self._stiffest)

    def longest_step(self, fast: np.ndarray) -> float:
        """What the other oscillators allow."""
        rate = np.delete(self._W.real / self._limits, fast).max(initial=0)
        return 1 / rate if rate else np.inf

    def rates(self, step: float, fast: np.ndarray) -> np.ndarray:
        """Each oscillator's W, or W' if it is `fast`."""
        rates = self._W.copy()
        rates[fast] = self._exponents(step, fast) / step
        return rates

    def weakening(self, step: float, fast: np.ndarray) -> np.ndarray:
        """G'/G of the `fast` oscillators."""
        return np.tanh(self._exponents(step, fast) / 2) / (self._W[fast] * step / 2)

    def take_out(self, variables: np.ndarray, step: float, fast: np.ndarray) -> None:
        if len(fast):
            weakening = self.weakening(step, fast)
            self._equation.oscillator_view(variables, slots.COUPLING)[fast] *= np.sqrt(weakening)
            self._equation.oscillator_view(variables, slots.DAMPING)[fast] = 0

    def half_step(
        self, backend: Backend, state: ChainState, step: float, fast: np.ndarray
    ) -> ChainState:
        if not len(fast):
            return state
        positions = [self._slots[j] for j in fast]
        pairs = zip(positions, self._exponents(step, fast), strict=True)
        return backend.scaled(state, {p: np.exp(-x / 2 * state.levels[p]) for p, x in pairs})

    def _exponents(self, step: float, fast: np.ndarray) -> np.ndarray:
        return np.arcsinh(self._W[fast] * step)
