"""A process as a sum of independent parts, and its paths on a dyadic grid of cells."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

# Cells are 2**level units wide, and paths end at 2**MAX_LEVEL units.
MAX_LEVEL = 48
MIN_LEVEL = -48

# Not a round number, so that round times and widths never tie with the grid, where round-off
# would pick the side.
_UNIT = 0.7390851332151607


class Part(Protocol):
    """A noise in the grid's units, which is a function of time and of a key."""

    def add_averages(self, key: np.uint64, level: int, first: int, out: np.ndarray) -> None:
        """Add the averages over the level's cells number `first`, `first + 1`, ... to `out`."""

    def add_values(self, key: np.uint64, times: np.ndarray, out: np.ndarray) -> None:
        """Add the values at `times` to `out`."""


def grid_unit(time_scale: float) -> float:
    """The width of the cells of level 0."""
    return _UNIT * time_scale


class Process:
    """z(t) = amplitude × the sum of the parts at t / unit."""

    def __init__(self, unit: float, amplitude: float, parts: Sequence[Part]) -> None:
        self.unit, self.amplitude, self.parts = unit, amplitude, tuple(parts)

    def sample(self, seed: np.random.SeedSequence) -> "Path":
        """The path that belongs to `seed`."""
        return Path(self, seed.generate_state(len(self.parts), np.uint64))


class Path:
    """One function z(t) for t ≥ 0. It holds no state: every call computes what it returns."""

    def __init__(self, process: Process, keys: np.ndarray) -> None:
        self._process, self._keys = process, keys

    def cells(self, start: float, stop: float, width: float) -> tuple[float, float, np.ndarray]:
        """Averages over equal cells that cover [start, stop], as (origin, cell_width, averages).

        Cell i is [origin + i cell_width, origin + (i + 1) cell_width], and
        width / 2 < cell_width ≤ width.
        """
        process = self._process
        self._check_span(start, stop)
        if not width >= math.ldexp(process.unit, MIN_LEVEL):
            raise ValueError(f"width must be positive and resolvable by the noise, got {width}")
        level = min(math.frexp(min(width / process.unit, 2.0**MAX_LEVEL))[1] - 1, MAX_LEVEL)
        cell_width = math.ldexp(process.unit, level)
        first = math.floor(start / cell_width)
        if first * cell_width > start:
            first -= 1
        averages = np.zeros(math.floor(stop / cell_width) + 1 - first, complex)
        for part, key in zip(process.parts, self._keys, strict=True):
            part.add_averages(key, level, first, averages)
        averages *= process.amplitude
        return first * cell_width, cell_width, averages

    def values(self, times: ArrayLike) -> np.ndarray:
        """z at `times`, in their shape."""
        process = self._process
        times = np.asarray(times, float)
        values = np.zeros(times.size, complex)
        if times.size:
            self._check_span(times.min(), times.max())
        for part, key in zip(process.parts, self._keys, strict=True):
            part.add_values(key, times.ravel() / process.unit, values)
        return process.amplitude * values.reshape(times.shape)

    def slopes(self, times: np.ndarray) -> np.ndarray:
        """dz/dt, if every part is smooth."""
        process, slopes = self._process, np.zeros(len(times), complex)
        for part, key in zip(process.parts, self._keys, strict=True):
            slopes += part.slopes(key, times / process.unit)  # type: ignore[attr-defined]
        return process.amplitude / process.unit * slopes

    def _check_span(self, start: float, stop: float) -> None:
        end = math.ldexp(self._process.unit, MAX_LEVEL)
        if not 0 <= start <= stop < end:
            raise ValueError(f"this noise covers times from 0 to {end:.3g}, got {start} to {stop}")
