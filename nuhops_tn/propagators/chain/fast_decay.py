"""Oscillators that decay within a step.

TDVP's backward substeps would amplify them, so their decay is taken out of the sweeps and applied
before and after. The pulsed bath that results stands in for the true one: with

    sinh(W' dt) = W dt,    G' = G tanh(W' dt / 2) / (W dt / 2),

it has the same ∫α dτ and ∫τα dτ, whatever W dt is. Those two are all that a slow system feels.
"""

from typing import Any

import numpy as np

from ...hierarchy import flow as slots
from ...hierarchy.problem import Problem
from .state import ChainState


class FastDecay:
    def __init__(self, problem: Problem) -> None:
        self._equation = equation = problem.equation
        self._positions = [equation.positions[o] for o in equation.oscillators]
        self._W = np.array([o.W for o in equation.oscillators], complex)
        # The stand-in lags by half a step, which would show in a cavity's own observables.
        observed = {position for levels in problem.observed_levels for position in levels}
        is_observed = np.array([position in observed for position in self._positions], bool)
        self._decay = np.where(is_observed, 0.0, self._W.real)
        fastest = self._W.real[is_observed].max(initial=0)
        self.longest_step = 2 / fastest if fastest else np.inf

    def which(self, step: float) -> np.ndarray:
        return np.flatnonzero(self._decay * step > 1)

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
        self, kernels: Any, state: ChainState, step: float, fast: np.ndarray
    ) -> ChainState:
        if not len(fast):
            return state
        tensors = list(state.tensors)
        for j, exponent in zip(fast, self._exponents(step, fast), strict=True):
            position = self._positions[j]
            i = state.positions.index(position)
            tensors[i] = tensors[i] * np.exp(-exponent / 2 * state.levels[position])[:, None]
        return state.with_tensors(kernels, tensors)

    def _exponents(self, step: float, fast: np.ndarray) -> np.ndarray:
        return np.arcsinh(self._W[fast] * step)
