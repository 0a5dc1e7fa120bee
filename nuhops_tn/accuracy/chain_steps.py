"""The length of a chain's steps, from three sources of error.

- The sweeps' own error is probed now and then, by taking a step both whole and in two halves.
- The forecast of <L> is checked after every step.
- The noise that a straight line over the step leaves out is known before it.
"""

import numpy as np

from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.support.errors import Breakdown

# In units of tol. Observables err far less than the state's norm, and errors partly cancel.
_SWEEP_ERROR_SHARE = 1.5
_FORECAST_ERROR_SHARE = 0.1
_PROBE_PERIOD, _FIXED_PROBE_PERIOD = 12, 40


class StepControl:
    def __init__(self, budget: Budget, rate: float) -> None:
        self._budget = budget
        self._by_probe = self._by_forecast = self._by_noise = budget.likely_step(rate)
        self._probed, self._until_probe, self._period = 0.0, 0, 2
        self._forecast_excess = self._excess_when_probed = 0.0
        self._fixed_error = self._error_rate = 0.0
        if budget.dt:
            self._until_probe = 4

    @property
    def wanted(self) -> float:
        step = self._budget.dt or min(self._by_probe, self._by_forecast, self._by_noise)
        if step < 1e-13 * self._budget.duration:
            raise Breakdown("the step has shrunk to nothing; look for a diverging coefficient")
        return step

    @property
    def fixed_step_costs_accuracy(self) -> bool:
        return self._fixed_error > 10 * self._budget.tol

    def expect_change(self) -> None:
        """The drives enter a new panel, so the last probe says nothing about what follows."""
        self._until_probe = self._period = 0

    def wants_probe(self, step: float) -> bool:
        if self._budget.dt:
            return self._until_probe <= 0
        if step < self._probed / 4 and self._period:
            return False  # cut short by an output time
        livelier = self._forecast_excess > max(0.3, 30 * self._excess_when_probed)
        return self._until_probe <= 0 or step > 1.25 * self._probed or livelier

    def accepts_noise(self, step: float, excess: float) -> bool:
        self._by_noise = self._revised(self._by_noise, step, excess, 3)
        return excess < 4 or bool(self._budget.dt)

    def accepts_forecast(self, step: float, error: float, noise_excess: float) -> bool:
        # Rough noise makes <L> jitter. That cannot be forecast, and the next step makes up for it.
        jitter = 10 * (15 * noise_excess * self._budget.unresolved_noise) ** 1.5
        # Each error is mostly made up for, but over many steps some of it adds up.
        crowding = min(1.0, np.sqrt(50 * step / self._budget.duration))
        allowed = _FORECAST_ERROR_SHARE * crowding * self._budget.tol
        self._forecast_excess = error / (allowed + jitter)
        self._by_forecast = self._revised(self._by_forecast, step, self._forecast_excess, 4)
        if self._budget.dt:
            self._fixed_error = max(self._fixed_error, error - jitter)
        return self._forecast_excess < 4 or bool(self._budget.dt)

    def accepts_probe(self, step: float, error: float) -> bool:
        """`error` is that of the whole step. The two halves, which are kept, have a quarter."""
        self._error_rate = error / step
        if self._budget.dt:
            self._until_probe = self._period = _FIXED_PROBE_PERIOD
            return True
        excess = max(0.0, error - 1e-13) / (_SWEEP_ERROR_SHARE * self._budget.share(step))
        before = self._by_probe
        self._by_probe = self._revised(before, step, excess, 2)
        steady = self._by_probe > 0.75 * min(before, step)
        self._period = min(2 * self._period + 1, _PROBE_PERIOD) if steady else 2
        self._until_probe = self._period if excess < 4 else 0
        self._probed, self._excess_when_probed = (
            min(self._by_probe, 1.5 * step),
            self._forecast_excess,
        )
        return excess < 4

    def failed(self, step: float) -> None:
        if self._budget.dt:
            raise Breakdown("the state is no longer finite; lower dt, or leave it out")
        self._by_probe, self._until_probe = step / 4, 0

    def taken(self, step: float) -> None:
        self._until_probe -= 1
        if self._budget.dt:
            self._fixed_error += self._error_rate * step

    @staticmethod
    def _revised(limit: float, step: float, excess: float, order: int) -> float:
        """The step at which an error of this order meets its budget, as far as that can be told."""
        best = step * min(2.0, max(0.2, 0.95 * max(excess, 1e-12) ** (-1 / order)))
        return best if best < 2 * step else max(best, limit * 0.9)
