"""One trajectory's noises, and all signals in the form that a step reads."""

import hashlib
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.factors import CELLS_AHEAD, SHORTEST_CELLED_STEP, STEPS_AHEAD, STEPS_SERVED
from nuhops_tn.signals.drives import DriveTable, evaluate, sample
from nuhops_tn.signals.sources import Sources
from nuhops_tn.support.jit import compiled, inlined


def seed_of(seed: int, index: int, *stream: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(index, *stream))


def stage_seed(seed: int, start: float, stage: int) -> int:
    """The seed of a run that starts at another time than 0, or after so many earlier stages.

    Paths begin with the run. With the same seed, a later stage would replay the very noise that
    made its initial state, and be biased.
    """
    if not (start or stage):
        return seed
    return int.from_bytes(hashlib.sha256(f"{seed} {(start + 0.0).hex()} {stage}".encode()).digest())


class Cells(NamedTuple):
    """Averages of each random noise over fine cells of time."""

    averages: np.ndarray  # all noises, end to end
    bounds: np.ndarray  # [noise + 1]: where each starts
    grids: np.ndarray  # [noise, (origin, width)]
    stop: float
    shortest: float  # the range of steps these cells serve
    longest: float


class Paths:
    """The random noises of one trajectory."""

    def __init__(self, sources: Sources, seed: int, index: int, cells_per_step: float) -> None:
        self._sources, self._cells_per_step = sources, cells_per_step
        self._seed, self._index = seed, index
        self._paths = [process.sample(seed_of(seed, index, *s)) for process, s in sources.random]
        stop = -np.inf if self._paths else np.inf
        self._start = 0.0
        self.cells = Cells(
            np.zeros(0, complex), np.zeros(1, int), np.zeros((0, 2)), stop, 0.0, np.inf
        )

    def generator(self, *stream: int) -> np.random.Generator:
        """Further random numbers of this trajectory."""
        return np.random.default_rng(seed_of(self._seed, self._index, *stream))

    def cover(self, t: float, step: float) -> Cells:
        """Cells fine enough for a step from `t`, which reach some way ahead."""
        cells = self.cells
        if t >= self._start and serves(cells, t, step):
            return cells
        end = self._sources.edges[-1]
        shortest = SHORTEST_CELLED_STEP * end / self._sources.largest_allowance
        width = max(step, shortest) / self._cells_per_step
        stop = min(t + max(CELLS_AHEAD * width, STEPS_AHEAD * step), end)
        parts = [path.cells(t, max(stop, t + width), width) for path in self._paths]
        self._start = t
        self.cells = Cells(
            np.concatenate([averages for _, _, averages in parts]),
            np.cumsum([0] + [len(averages) for _, _, averages in parts]),
            np.array([part[:2] for part in parts], float),
            np.inf if stop == end else stop,
            STEPS_SERVED[0] * step,
            STEPS_SERVED[1] * step,
        )
        return self.cells

    def values(self, signal: int, times: np.ndarray) -> np.ndarray:
        return self._paths[signal - self._sources.tabulated].values(times)

    def slopes(self, signal: int, times: np.ndarray) -> np.ndarray:
        return self._paths[signal - self._sources.tabulated].slopes(times)

    def observed_signals(self, times: np.ndarray) -> np.ndarray:
        """[time, signal] for those that observables hold: functions, phases and cavities' ξ."""
        sources = self._sources
        signals = np.zeros((len(times), sources.count), complex)
        phases = np.outer(times - sources.start, sources.frequencies)
        signals[:, sources.first_phase :] = np.exp(1j * phases)
        for k, function in enumerate(sources.functions):
            if id(function) in sources.observed:
                signals[:, k] = [function(t) for t in times]
        for bath, xi in zip(sources.baths, sources.xi, strict=False):
            if xi >= 0 and bath in sources.cavities:
                signals[:, xi] = self.values(xi, times - sources.start)
        return signals

    def all_signals(self, time: float) -> np.ndarray:
        """Every signal at one time. White noise has no value, and counts as zero."""
        sources, times = self._sources, np.array([time])
        signals = self.observed_signals(times)[0]
        unset = [k for k in range(sources.tabulated) if not signals[k]]
        signals[unset] = sample(sources.table, times)[unset, 0]
        for signal in (*sources.z[: len(sources.baths)], *sources.xi):
            if signal >= sources.tabulated:
                signals[signal] = self.values(signal, times - sources.start)[0]
        return signals


@inlined
def serves(cells: Cells, t: float, step: float) -> bool:
    return t + step <= cells.stop and cells.shortest <= step <= cells.longest


@compiled
def project_noise(
    cells: Cells, t: float, step: float, lines: np.ndarray, residue: np.ndarray
) -> None:
    """Each noise's best straight line over a step, and the mean square of the rest's integral.

    An integrator sees the line, lines[noise] = (mean, slope in x from -1 to 1). A rough noise's
    samples would spoil its order.
    """
    averages, bounds, grids = cells.averages, cells.bounds, cells.grids
    for n in range(len(grids)):
        origin, width, size = grids[n, 0], grids[n, 1], bounds[n + 1] - bounds[n]
        first = min(max(int((t - origin) / width), 0), size - 1)
        last = min(max(int((t + step - origin) / width), first), size - 1)
        start, stride = 2 * (origin + width - t) / step - 1, 2 * width / step
        mean = slope = 0j
        for measuring in range(2):
            x, integral, square = -1.0, 0j, 0.0
            for i in range(first, last + 1):
                y = 1.0 if i == last else min(max(start + i * stride, x), 1.0)
                z, share, lever = averages[bounds[n] + i], (y - x) / 2, (y * y - x * x) / 4
                if measuring:
                    integral += step * ((z - mean) * share - slope * lever)
                    square += (integral.real**2 + integral.imag**2) * share
                else:
                    mean, slope = mean + z * share, slope + 3 * lever * z
                x = y
        lines[n, 0], lines[n, 1], residue[n] = mean, slope, square


@inlined
def signal_values(
    table: DriveTable, panel: int, t: float, lines: np.ndarray, x: float, out: np.ndarray
) -> None:
    """Each signal at the time `t`, which is at x in [-1, 1] of the noises' step."""
    tabulated = table.coefficients.shape[1]
    if tabulated:
        evaluate(table.edges, table.coefficients, panel, table.edges[0] + t, out[:tabulated])
    for n in range(len(lines)):
        out[tabulated + n] = lines[n, 0] + x * lines[n, 1]
