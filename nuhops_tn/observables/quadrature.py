"""Integrals of means along one trajectory, by a random rule that has no bias.

On a panel [−1, 1], with x drawn from the density p(x) = 3 (1 − x²) / 2 on [0, 1],

    ∫ f ≈ f(−1) + f(1) + (f(−x) + f(x) − f(−1) − f(1)) / p(x).

This is exact for cubics, and exact in the mean for any f (Siegel and O'Brien, SIAM J. Sci. Stat.
Comput. 6, 169 (1985)). A panel's length depends only on earlier ones. So whatever the panels fail
to resolve, be it rough noise or a fast phase, shows in the error bar and never shifts the result.

A density operator is smooth and has no error bar. For it x = 1/√5, which is Lobatto's rule.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy.panels import FAINTEST, PanelControl
from nuhops_tn.accuracy.steps import INSTANT, equal_steps
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import lossy
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.readout import Readout
from nuhops_tn.noise.streams import Uniforms
from nuhops_tn.observables.integrals import Integral, Nodes
from nuhops_tn.observables.tape import Tape
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.signals.paths import Paths
from nuhops_tn.signals.sources import QUADRATURE_STREAM

_LOBATTO_NODE = math.sqrt(1 / 5)


class Integrands:
    """What the trajectories share. `timed` holds each entry with its rows."""

    def __init__(
        self,
        timed: Sequence[tuple[Integral, list[Operator]]],
        equation: Equation,
        times: np.ndarray,
    ) -> None:
        entries, rows = [entry for entry, _ in timed], [own for _, own in timed]
        self.entries, self.equation, self.times = entries, equation, times
        self.readout = Readout(equation, [row for own in rows for row in own])
        self.rows = _slices([len(own) for own in rows])
        self.places = _slices([math.prod(entry.shape) for entry in entries])
        self.floors = np.array([FAINTEST * entry.typical_size() or 1e-300 for entry in entries])
        own = [mark for entry in entries for mark in entry.marks]
        self.first, sources = min(own), equation.sources
        self.edges = np.append(self.first, [t for t in sources.table.edges if t > self.first])
        self.marks = np.union1d([*own, *times], self.edges[self.edges < times[-1]])
        is_warm = any(cavity.n_thermal for cavity in sources.cavities)
        is_warm |= equation.is_classical and bool(sources.baths)  # then the vacuum is a noise too
        self.is_rough = is_warm or bool(sources.c_ops or lossy(equation.sites))
        self.fastest_rate = (
            0.0 if equation.is_classical else float(abs(equation.rates).max(initial=0))
        )


def _slices(lengths: list[int]) -> list[slice]:
    ends = np.cumsum(lengths).tolist()
    return [slice(end - length, end) for length, end in zip(lengths, ends, strict=True)]


class Quadrature:
    """`stops` says where the time loop is to halt, and measures there when asked for the next."""

    def __init__(
        self, integrands: Integrands, propagator: Propagator, paths: Paths, tol: float, tape: Tape
    ) -> None:
        self._tape = tape
        self._shared, self._propagator, self._paths = integrands, propagator, paths
        self._start, self._span = integrands.times[0], integrands.times[-1] - integrands.first
        self._uniforms = Uniforms(paths.generator(QUADRATURE_STREAM))
        self._control = PanelControl(
            tol,
            self._span or 1.0,
            integrands.fastest_rate,
            integrands.is_rough,
            integrands.floors,
            np.array([place.start for place in integrands.places]),
        )
        shape = integrands.places[-1].stop, len(integrands.marks)
        self._sums, self._values = np.zeros(shape, complex), np.zeros(shape, complex)
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []
        self.output: int | None = None  # the number of the output time, if the latest stop is one

    def stops(self) -> Iterator[float]:
        """Counted from the first output time."""
        shared, control = self._shared, self._control
        marks, edges = shared.marks.tolist(), iter(shared.edges.tolist())
        outputs = {t: number for number, t in enumerate(shared.times.tolist())}
        total, edge = np.zeros(len(self._sums), complex), next(edges)
        for k, mark in enumerate(marks):
            if mark <= shared.first:
                self.output = outputs.get(mark)
                yield mark - self._start
                if mark == shared.first:
                    self._look()
                    self._values[:, k] = self._integrand(np.array([mark]))[:, 0]
                continue
            t = marks[k - 1]
            if t >= edge:
                edge = next(edges, marks[-1])
                control.restart(edge - t)
            while t < mark:
                h, is_last = equal_steps(mark - t, control.length)
                end = mark if is_last else max(t + h, math.nextafter(t, mark))
                x = self._inner_node()
                nodes = [t, t + h * (1 - x) / 2, t + h * (1 + x) / 2, end]
                for place, node in enumerate(nodes[1:], start=1):
                    self.output = outputs.get(end) if place == 3 else None
                    yield node - self._start
                    self._look()
                # A function of time may jump at either end.
                inset = min(INSTANT * self._span, h * (1 - x) / 2)
                values = self._integrand(np.array([t + inset, *nodes[1:3], end - inset]))
                inner = h / (3 * (1 - x * x))
                integral = values @ np.array([h / 2 - inner, inner, inner, h / 2 - inner])
                total, t = total + integral, end
                control.review(h, values, integral, total / (t - shared.first))
                self._values[:, k] = values[:, -1]
                if control.is_unresolved:
                    self._propagator.losses.setdefault(losses.FAST_INTEGRAND, t - self._start)
            self._sums[:, k] = total

    def _inner_node(self) -> float:
        if self._shared.equation.of_density:
            return _LOBATTO_NODE
        return 2 * math.sin(math.asin(self._uniforms.take(1)[0]) / 3)

    def _look(self) -> None:
        means = self._tape.read(self._propagator.means, self._shared.readout.products)
        self._seen.append((self._tape.read(self._propagator.classical.copy), means))

    def _integrand(self, times: np.ndarray) -> np.ndarray:
        """[row, time], at all stops since the last of the previous call."""
        shared, paths = self._shared, self._paths
        classical, means = map(np.array, zip(*self._seen, strict=True))
        del self._seen[:-1]
        signals = paths.observed_signals(times)
        rows = shared.readout.evaluate(signals, classical, means)
        nodes = Nodes(times - self._start, signals, shared.equation, paths)
        pairs = zip(shared.entries, shared.rows, strict=True)
        return np.concatenate([entry.integrand(rows[own], nodes) for entry, own in pairs])

    def readings(self) -> dict[Any, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each entry, the marks, and its integral and integrand [row, mark] there."""
        shared = self._shared
        return {
            entry: (shared.marks, self._sums[place], self._values[place])
            for entry, place in zip(shared.entries, shared.places, strict=True)
        }
