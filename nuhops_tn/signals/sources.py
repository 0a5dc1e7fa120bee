"""Everything that enters the equation as a given function of time: drives and noises.

Times here count from the first output time. Signals are numbered: the user's functions and
prescribed noises, which are tabulated once, and then the random noises.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.algebra.operators import Drive, Operator
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.noise import WhiteNoise
from nuhops_tn.signals.drives import DriveTable, evaluate, sample, tabulate
from nuhops_tn.support.jit import compiled, inlined
from nuhops_tn.system.model import Model

_CELLS_AHEAD = 3000
STATE_STREAM, _NOISE_STREAM, _THERMAL_STREAM, _WHITE_STREAM, START_STREAM = range(5)


class Sources:
    """The signals of a model, and which channel each belongs to."""

    def __init__(
        self,
        model: Model,
        observed: Sequence[Operator],
        prescribed: Mapping[Bath, Callable[[float], complex]],
        times: np.ndarray,
    ) -> None:
        self.start = float(times[0])
        self.baths = sorted(model.baths, key=lambda bath: listing_key(bath.L, bath))
        self.c_ops = sorted(model.c_ops, key=listing_key)
        named = {
            id(drive.function): (drive.function, f"the function of time in {name}")
            for name, operator in [*(("e_ops", A) for A in observed), *model.operators.items()]
            for product in operator.terms
            for drive in product.drives
        }
        self.functions = [function for function, _ in named.values()]
        self._observed = {id(d.function) for A in observed for p in A.terms for d in p.drives}
        given = [bath for bath in self.baths if bath in prescribed]
        self.table: DriveTable = tabulate(
            self.functions + [prescribed[bath] for bath in given],
            times[0],
            times[-1],
            [name for _, name in named.values()] + ["a function in noise"] * len(given),
            hints=times,
            smooth=[False] * len(named) + [True] * len(given),
        )
        self.edges = self.table.edges - self.start

        # A stream is named after the channel's sites, so other channels do not change its path.
        self.streams = _streams([bath.L for bath in self.baths])
        self.random: list[tuple[Any, tuple[int, ...]]] = []
        self.z, self.xi = np.full((2, len(self.baths) + len(self.c_ops)), -1)
        for c, (bath, stream) in enumerate(zip(self.baths, self.streams, strict=True)):
            if bath in prescribed:
                self.z[c] = len(named) + given.index(bath)
            else:
                self.z[c] = self._add(bath.noise, _NOISE_STREAM, stream)
            if bath.thermal_noise is not None:
                self.xi[c] = self._add(bath.thermal_noise, _THERMAL_STREAM, stream)
        for c, (C, stream) in enumerate(zip(self.c_ops, _streams(self.c_ops), strict=True)):
            rate = sum(abs(coefficient) ** 2 for coefficient in C.terms.values()) or 1.0
            self.z[len(self.baths) + c] = self._add(WhiteNoise(1 / rate), _WHITE_STREAM, stream)

    @property
    def tabulated(self) -> int:
        return self.table.coefficients.shape[1]

    @property
    def count(self) -> int:
        return self.tabulated + len(self.random)

    def _add(self, process: Any, kind: int, stream: tuple[int, int]) -> int:
        self.random.append((process, (kind, *stream)))
        return self.count - 1

    def observed_signals(self, paths: "Paths", times: np.ndarray) -> np.ndarray:
        """[time, signal] for those that observables hold: their functions, and cavities' ξ."""
        signals = np.zeros((len(times), self.count), complex)
        for k, function in enumerate(self.functions):
            if id(function) in self._observed:
                signals[:, k] = [function(t) for t in times]
        for bath, xi in zip(self.baths, self.xi, strict=False):
            if xi >= 0 and isinstance(bath, Cavity):
                signals[:, xi] = paths.values(xi, times - self.start)
        return signals

    def all_signals(self, paths: "Paths", time: float) -> np.ndarray:
        """Every signal at one time. White noise has no value, and counts as zero."""
        times = np.array([time])
        signals = self.observed_signals(paths, times)[0]
        unset = [k for k in range(self.tabulated) if not signals[k]]
        signals[unset] = sample(self.table, times)[unset, 0]
        for signal in (*self.z[: len(self.baths)], *self.xi):
            if signal >= self.tabulated:
                signals[signal] = paths.values(signal, times - self.start)[0]
        return signals

    def drive_values(self) -> Callable[[Drive], np.ndarray]:
        """Samples of each function, at several times in every panel of the table."""
        edges = self.table.edges
        times = (edges[:-1] + np.outer(np.linspace(0.03, 0.96, 12), np.diff(edges))).ravel()
        samples = dict(zip(map(id, self.functions), sample(self.table, times), strict=False))
        return lambda d: samples[id(d.function)].conj() if d.conjugated else samples[id(d.function)]


def listing_key(operator: Operator, bath: Bath | None = None) -> tuple[Any, ...]:
    """Sorts channels in a way that depends on neither their listed order nor the energy unit."""
    terms = sorted(
        ([(site.name, [*map(str, word)]) for site, word in factors], len(drives), c.real, c.imag)
        for (drives, factors), c in operator.terms.items()
    )
    rates = [] if bath is None else [(x.real, x.imag) for x in (*bath.W, *bath.G)]
    return [site.name for site in operator.sites], rates, terms


def _streams(operators: list[Operator]) -> list[tuple[int, int]]:
    seen: Counter[int] = Counter()
    streams = []
    for operator in operators:
        label = zlib.crc32("\0".join(site.name for site in operator.sites).encode())
        streams.append((label, seen[label]))
        seen[label] += 1
    return streams


def seed_of(seed: int, index: int, *stream: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(index, *stream))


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
        self._paths = [process.sample(seed_of(seed, index, *s)) for process, s in sources.random]
        stop = -np.inf if self._paths else np.inf
        self._start = 0.0
        self.cells = Cells(
            np.zeros(0, complex), np.zeros(1, int), np.zeros((0, 2)), stop, 0.0, np.inf
        )

    def cover(self, t: float, step: float) -> Cells:
        """Cells fine enough for a step from `t`, which reach some way ahead."""
        cells = self.cells
        if t >= self._start and serves(cells, t, step):
            return cells
        end = self._sources.edges[-1]
        # The very short steps that reach an output time or a jump need no cells of their own.
        width = max(step, 1e-7 * end) / self._cells_per_step
        stop = min(t + max(_CELLS_AHEAD * width, 20 * step), end)
        parts = [path.cells(t, max(stop, t + width), width) for path in self._paths]
        self._start = t
        self.cells = Cells(
            np.concatenate([averages for _, _, averages in parts]),
            np.cumsum([0] + [len(averages) for _, _, averages in parts]),
            np.array([part[:2] for part in parts], float),
            np.inf if stop == end else stop,
            0.3 * step,
            16 * step,
        )
        return self.cells

    def values(self, signal: int, times: np.ndarray) -> np.ndarray:
        return self._paths[signal - self._sources.tabulated].values(times)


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
def fill_signals(
    table: DriveTable, panel: int, t: float, lines: np.ndarray, x: float, v: np.ndarray
) -> None:
    """Set the signals at the time `t`, which is at x in [-1, 1] of the noises' step."""
    tabulated = table.coefficients.shape[1]
    if tabulated:
        evaluate(table.edges, table.coefficients, panel, table.edges[0] + t, v[1 : 1 + tabulated])
    for n in range(len(lines)):
        v[1 + tabulated + n] = lines[n, 0] + x * lines[n, 1]
