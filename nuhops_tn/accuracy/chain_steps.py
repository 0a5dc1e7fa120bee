"""The length of a chain's steps, from three sources of error.

- The sweeps' own error is probed now and then, by taking a step both whole and in two halves.
- The forecast of <L> is checked after every step.
- The noise that a straight line over the step leaves out is known before it.

The rows for `TDVP` and `TEBD` in the benchmark `errors` measure these factors.
"""

import numpy as np

from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.steps import has_stalled, resized, stall

_SAFETY, _GROWTH = 0.95, 2.0
_SWEEP_ORDER, _NOISE_ORDER, _FORECAST_ORDER = 2, 3, 4  # of each excess, in the step
_REJECTED = 4  # an excess that is worth repeating a step for
_RETREAT = 4  # after a step that is not finite
_FADING = 0.9  # of a limit that a shorter step did not test
_ROUNDING = 1e-13  # of a probe's distance

# A probe costs three steps, so it is rare while nothing changes.
_PROBE_PERIOD, _FIXED_PROBE_PERIOD, _FIRST_FIXED_PROBE = 12, 40, 4
_STEADY = 0.75  # a step that shrinks by more is probed again soon
_PROBED_RANGE = 0.25, 1.25  # the steps for which a probe speaks, relative to its own
_FARTHEST_PROBED = 1.5
# A density's probe often finds nothing above the blur of truncation, and no forecast limits its
# step. With the factor above, free chains took steps that erred by 6 tol.
_FARTHEST_PROBED_OF_DENSITY = 1.0
NOISE_GROWTH = 3  # of a prescribed noise since the last probe, which calls for another
_LIVELY, _LIVELIER = 0.3, 30  # a forecast's excess, and its growth, that call for a probe

# Rough noise makes <L> jitter. That cannot be forecast, and the next step makes up for it.
_JITTER, _JITTER_VARIANCE, _JITTER_EXPONENT = 10, 15, 1.5
_MOST_SUMMED = 100  # exponentials; cost only
_RESONANCE_DIVISOR, _MOST_RESONANCE = 4, 30  # how far a sharp bath builds up a forecast's error

# A product in single precision errs by this share of the generator's size. Its factors must be far
# from overflow in any units, and below this bond it saves no time.
SINGLE_ROUNDING, LARGEST_SINGLE, SMALLEST_SINGLE_BOND = 1.2e-7, 1e12, 12


def forecast_response(budget: Budget, G: np.ndarray, W: np.ndarray) -> float:
    """How strongly an error in the integral of <L> acts back through this bath."""
    memory = 1 / np.maximum(W.real, 1 / budget.duration)
    resonance = np.minimum(1 + abs(W.imag) * memory / _RESONANCE_DIVISOR, _MOST_RESONANCE)
    each = abs(G) * memory * resonance
    # A fit's terms are large and cancel, so their sum at any one frequency is far smaller.
    omega = (W.imag[:, None] + np.outer(1 / memory, [-1, 0, 1])).ravel()
    spectra = (G * resonance / (1 / memory + 1j * (W.imag - x)) for x in omega)
    return float(each.sum() if len(G) > _MOST_SUMMED else max(abs(x.sum()) for x in spectra))


class StepControl:
    def __init__(self, budget: Budget, rate: float) -> None:
        self._budget = budget
        self._by_probe = self._by_forecast = self._by_noise = budget.likely_step(rate)
        self._probed, self._until_probe, self._period = 0.0, 0, 2
        self._forecast_excess = self._excess_when_probed = 0.0
        self._fixed_error = self._error_rate = 0.0
        self._allowance = 1.0
        if budget.dt:
            self._until_probe = _FIRST_FIXED_PROBE

    @property
    def wanted(self) -> float:
        step = self._budget.dt or min(self._by_probe, self._by_forecast, self._by_noise)
        if has_stalled(step, self._budget.duration):
            raise stall(self._budget)
        return step

    @property
    def fixed_step_costs_accuracy(self) -> bool:
        return self._budget.fixed_step_is_too_long(self._fixed_error)

    def expect_change(self) -> None:
        """The drives enter a new panel, so the last probe says nothing about what follows."""
        self._until_probe = self._period = 0

    def rescale(self, allowance: float, longest: float) -> None:
        """Near a singularity, a step gets `allowance` times its share of tol."""
        self._allowance, self._by_probe = allowance, min(self._by_probe, longest)

    def wants_probe(self, step: float) -> bool:
        if self._budget.dt:
            return self._until_probe <= 0
        if step < _PROBED_RANGE[0] * self._probed and self._period:
            return False  # cut short by an output time
        livelier = self._forecast_excess > max(_LIVELY, _LIVELIER * self._excess_when_probed)
        return self._until_probe <= 0 or step > _PROBED_RANGE[1] * self._probed or livelier

    def accepts_noise(self, step: float, excess: float) -> bool:
        self._by_noise = _revised(self._by_noise, step, excess, _NOISE_ORDER)
        return excess < _REJECTED or bool(self._budget.dt)

    def accepts_forecast(self, step: float, error: float, noise_excess: float) -> bool:
        variance = _JITTER_VARIANCE * noise_excess * self._budget.unresolved_noise
        jitter = _JITTER * variance**_JITTER_EXPONENT
        allowed = self._budget.forecast_error(step * self._allowance)
        self._forecast_excess = excess = error / (allowed + jitter)
        self._by_forecast = _revised(self._by_forecast, step, excess, _FORECAST_ORDER)
        if self._budget.dt:
            self._fixed_error = max(self._fixed_error, error - jitter)
        return excess < _REJECTED or bool(self._budget.dt)

    def accepts_probe(self, step: float, error: float) -> bool:
        """`error` is that of the whole step. The two halves, which are kept, have a quarter."""
        self._error_rate = error / step
        if self._budget.dt:
            self._until_probe = self._period = _FIXED_PROBE_PERIOD
            return True
        excess = max(0.0, error - _ROUNDING) / self._budget.sweep_error(step * self._allowance)
        before = self._by_probe
        self._by_probe = _revised(before, step, excess, _SWEEP_ORDER)
        steady = self._by_probe > _STEADY * min(before, step)
        self._period = min(2 * self._period + 1, _PROBE_PERIOD) if steady else 2
        self._until_probe = self._period if excess < _REJECTED else 0
        farthest = _FARTHEST_PROBED_OF_DENSITY if self._budget.of_density else _FARTHEST_PROBED
        self._probed = min(self._by_probe, farthest * step)
        self._excess_when_probed = self._forecast_excess
        return excess < _REJECTED

    def failed(self, step: float) -> None:
        if self._budget.dt:
            raise stall(self._budget)
        self._by_probe, self._until_probe = step / _RETREAT, 0

    def taken(self, step: float) -> None:
        self._until_probe -= 1
        if self._budget.dt:
            self._fixed_error += self._error_rate * step


def _revised(limit: float, step: float, excess: float, order: int) -> float:
    """The step at which an error of this order meets its budget, as far as that can be told."""
    best = resized(step, excess, order, _SAFETY, _GROWTH)
    return best if best < _GROWTH * step else max(best, limit * _FADING)
