"""The length of the panels over which a mean is integrated along a trajectory.

The rule on each panel has no bias, so these factors decide only the cost, and how much scatter is
added. tests/observables/test_integrals.py measures that against closed forms.
"""

import math

import numpy as np

from nuhops_tn.accuracy.steps import resized

FAINTEST = 1e-4  # of an operator's scale; a smaller mean is not resolved any further

_FIRST_PANELS, _FEWEST_PANELS, _MOST_PANELS = 500, 8, 50_000  # in the span
_PANELS_AFTER_AN_EDGE = 32  # of a drive, up to its next; a pulse may come without any warning
_LOOSEST_TOL = 3e-3  # any looser, and the rule would add to the scatter between trajectories
_MISS_PER_ERROR = 5  # Simpson over two panels errs 20 times as much as our rule if all is smooth
_CANCELLING_PANELS = 200  # errors have random signs, so among more than this each may be larger
_ROUGH = 4.5  # times √tol and the fluctuations. To follow a random walk to tol would take for ever
_MEMORY = 0.9  # per panel, of the largest value and fluctuation
_MOST_UNEVEN = 4  # between two panels, beyond which Simpson's rule tells nothing
_ORDER, _SAFETY, _GROWTH = 4, 0.9, 1.5


class PanelControl:
    """`floors` holds the least size of each integrand, and `groups` where each entry's begin."""

    def __init__(
        self,
        tol: float,
        span: float,
        fastest_rate: float,
        is_rough: bool,
        floors: np.ndarray,
        groups: np.ndarray,
    ) -> None:
        self._tol, self._span, self._groups = min(tol, _LOOSEST_TOL), span, groups
        self._roughness = _ROUGH * math.sqrt(self._tol) * is_rough
        self._floors, self._sizes, self._spreads = floors, floors, np.zeros(len(floors))
        self._fastest_rate, self.length = fastest_rate, span / _FIRST_PANELS
        self._last: tuple[float, np.ndarray, np.ndarray] | None = None
        self._variance, self._largest = 0.0, np.zeros(len(floors))

    @property
    def is_unresolved(self) -> bool:
        """Whether even the shortest panels miss tol, and that is not lost in other noise."""
        return not self._roughness and self._variance > self._span**2

    def restart(self, to_next_edge: float) -> None:
        self._last = None
        self.length = 1 / max(
            1 / self.length, self._fastest_rate, _PANELS_AFTER_AN_EDGE / max(to_next_edge, 1e-300)
        )
        self.length = max(self.length, self._span / _MOST_PANELS**2)

    def review(self, h: float, values: np.ndarray, integral: np.ndarray, mean: np.ndarray) -> None:
        """After a panel of length `h`. `values` is [row, node], and `mean` the average so far."""
        self._sizes = np.maximum(self._peak(abs(values).max(axis=1)), _MEMORY * self._sizes)
        self._spreads = np.maximum(self._peak(abs(values[:, -1] - mean)), _MEMORY * self._spreads)
        last, self._last = self._last, (h, values[:, 0], integral)
        if last is None or not 1 / _MOST_UNEVEN < h / last[0] < _MOST_UNEVEN:
            return
        g, first, earlier = last
        simpson = (2 - h / g) * first + (g + h) ** 2 / (g * h) * values[:, 0]
        simpson += (2 - g / h) * values[:, -1]
        miss = self._peak(abs(simpson / 6 - (earlier + integral) / (g + h)))
        allowed = _MISS_PER_ERROR * self._tol * np.maximum(self._sizes, self._floors)
        excess = float((miss / (allowed + self._roughness * self._spreads)).max())
        self._largest = np.maximum(self._largest, allowed)
        if self.length <= self._span / _MOST_PANELS:
            self._variance += float(h * (miss / self._largest).max()) ** 2
        excess *= min(1.0, math.sqrt(_CANCELLING_PANELS * h / self._span))
        best = resized(h, excess, _ORDER, _SAFETY, _GROWTH)
        shortest = min(self.length, self._span / _MOST_PANELS)
        if excess < 1:  # a panel that was cut short says little about the one wanted
            best = max(best, self.length)
        self.length = min(max(best, shortest), self._span / _FEWEST_PANELS)

    def _peak(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self._groups)
