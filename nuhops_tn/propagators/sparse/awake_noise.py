"""A trajectory's noises, of which only those are drawn that act on a kept level."""

from typing import Any

import numpy as np

from nuhops_tn.signals.paths import Cells
from nuhops_tn.signals.realisation import Realisation


class AwakeNoise(Realisation):
    """The same paths. A path is a function of its seed, so it can be joined at any time."""

    def __init__(self, paths: Realisation) -> None:
        vars(self).update(vars(paths))
        self._gates = [_Gate(path) for path in self._paths]
        self._paths = self._gates
        self._drawn = np.zeros(len(self._gates), bool)
        self._needed = self._drawn

    def need(self, needed: np.ndarray) -> None:
        """Say which noises act from now on."""
        self._needed = needed
        if (needed & ~self._drawn).any():
            self.cells = self.cells._replace(stop=-np.inf)

    def cover(self, t: float, step: float) -> Cells:
        """Cells for a step from `t`, of the noises that are needed."""
        self._drawn = self._needed
        for gate, is_open in zip(self._gates, self._drawn, strict=True):
            gate.is_open = is_open
        return super().cover(t, step)


class _Gate:
    """A path that is silent while closed, and that draws again only what it has not got."""

    _SILENCE = 0.0, 1.0, np.zeros(1, complex)

    def __init__(self, path: Any) -> None:
        self._path, self.is_open = path, False
        self._last: tuple[float, float, np.ndarray] | None = None

    def cells(self, start: float, stop: float, width: float) -> tuple[float, float, np.ndarray]:
        if not self.is_open:
            self._last = None
            return self._SILENCE
        if self._last:
            origin, cell, averages = self._last
            if (
                width / 2 < cell <= width
                and origin <= start
                and stop < origin + cell * len(averages)
            ):
                return self._last
        self._last = drawn = self._path.cells(start, stop, width)
        return drawn
