"""How much it matters that a step sees only a straight line through each noise.

Faint light lowers tol, since truncation and the steps' error estimates are relative to all of ψ.
White noise is exempt. It multiplies each amplitude, so its error is relative to the faint ones
already, and its limit would raise the number of steps as 1/tol.
"""

import numpy as np

from nuhops_tn.accuracy.budget import Budget

# Unlike that of z, the unresolved part of ξ shifts frequencies, and so its error builds up.
# The warm kinds of the benchmark `errors` measure it.
THERMAL_MARGIN = 3.0
_MEMORY = 0.5  # Var(L) may be passing through zero at a reading, so the last one counts too


class UnresolvedNoise:
    """Random noise n drives the channel `channels[n]`, and `scales[n]` is its squared weight.

    `sensitivity[n]` times the mean square of the noise's integral that a step leaves out is that
    step's excess. The noises from `first_white` on are those of `c_ops`, and are allowed `ease`
    times as much as the budget says.
    """

    def __init__(
        self,
        budget: Budget,
        channel_count: int,
        channels: np.ndarray,
        scales: np.ndarray,
        first_white: int,
    ) -> None:
        self._channels, self._scales, self.first_white = channels, scales, first_white
        self.ease = budget.tightening if first_white < len(channels) else 1.0
        self._eases = np.where(np.arange(len(channels)) < first_white, 1.0, self.ease)
        self._allowed = budget.unresolved_noise * self._eases
        self.variances = np.zeros(channel_count)
        self.sensitivity = np.zeros(len(channels))

    def read(self, variances: np.ndarray, afresh: bool = False) -> None:
        """Take note of each channel's present Var(L). If `afresh`, forget the earlier ones."""
        self.variances = np.maximum(variances, 0 if afresh else _MEMORY * self.variances)
        self.sensitivity = self.variances[self._channels] * self._scales / self._allowed

    def excess(self, residue: np.ndarray) -> tuple[float, float]:
        """A step's excess, and what that would be if no noise were eased."""
        each = residue * self.sensitivity
        return float(each.max(initial=0)), float((each * self._eases).max(initial=0))
