"""How much it matters that a step sees only a straight line through each noise."""

import numpy as np

from nuhops_tn.accuracy.budget import Budget

# Unlike that of z, the unresolved part of ξ shifts frequencies, and so its error builds up.
# The warm kinds of the benchmark `errors` measure it.
THERMAL_MARGIN = 3.0
_MEMORY = 0.5  # Var(L) may be passing through zero at a reading, so the last one counts too


class UnresolvedNoise:
    """Random noise n drives the channel `channels[n]`, and `scales[n]` is its squared weight.

    `sensitivity[n]` times the mean square of the noise's integral that a step leaves out is that
    step's excess.
    """

    def __init__(
        self, budget: Budget, channel_count: int, channels: np.ndarray, scales: np.ndarray
    ) -> None:
        self._allowed, self._channels, self._scales = budget.unresolved_noise, channels, scales
        self.variances = np.zeros(channel_count)
        self.sensitivity = np.zeros(len(channels))

    def read(self, variances: np.ndarray) -> None:
        """Take note of each channel's present Var(L)."""
        self.variances = np.maximum(variances, _MEMORY * self.variances)
        self.sensitivity = self.variances[self._channels] * self._scales / self._allowed
