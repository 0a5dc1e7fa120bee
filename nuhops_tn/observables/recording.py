"""What one trajectory measures at the output times."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from nuhops_tn.equation.equation import Equation
from nuhops_tn.observables.base import Readings
from nuhops_tn.observables.faint_light import FaintLight
from nuhops_tn.observables.laboratory import Instant
from nuhops_tn.observables.observing import Observables
from nuhops_tn.observables.quadrature import Integrands, Quadrature
from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.observables.tape import Tape
from nuhops_tn.propagators.base import Diagnostics, Propagator
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.signals.paths import Paths
from nuhops_tn.support.errors import Breakdown

# Advances the state to each of these times since the start, and yields its number.
Visit = Callable[[Iterable[float]], Iterator[int]]


class Meter:
    """The observables, written for one equation. `rows` are the operators whose means they need."""

    def __init__(self, observables: Observables, equation: Equation, times: np.ndarray) -> None:
        self._entries, self._start = observables.entries, times[0]
        rows = {part: part.rows(equation) for entry in self._entries for part in entry.parts}
        self.rows = [row for group in rows.values() for row in group]
        self._parts, self._ends = list(rows), np.cumsum([*map(len, rows.values())], dtype=int)
        self._snapshots: list[Any] = [part for part in rows if part.outputs]
        timed: list[Any] = [(part, own) for part, own in rows.items() if part.marks]
        self._integrands = Integrands(timed, equation, times) if timed else None

    def refinement(self, samples: Sequence[np.ndarray], photons_at_jumps: float) -> float:
        """The factor on `tol` that a trajectory with these samples needs."""
        light = FaintLight(photons_at_jumps)
        for entry, sample in zip(self._entries, samples, strict=True):
            entry.report_light(sample, light)
        return light.refinement()

    def read(
        self,
        quantities: Sequence[Quantity],
        problem: Problem,
        propagator: Propagator,
        paths: Paths,
        visit: Visit,
        times: np.ndarray,
        moves: bool,
        tape: Tape,
    ) -> tuple[list[np.ndarray], list[Diagnostics]]:
        """Each quantity's sample, and the diagnostics at each time."""
        means, classical, diagnostics = [], [], []
        taken: dict[Any, list[np.ndarray]] = {entry: [] for entry in self._snapshots}
        quadrature, stops = None, ((times - self._start) * moves).tolist()
        if self._integrands:
            quadrature = Quadrature(self._integrands, propagator, paths, problem.budget.tol, tape)
        if quadrature and moves:
            outputs = (quadrature.output for _ in visit(quadrature.stops()))
        else:
            outputs = (number for number in visit(stops))
        for number in (number for number in outputs if number is not None):
            means.append(tape.read(propagator.means, problem.readout.products))
            classical.append(tape.read(propagator.classical.copy))
            diagnostics.append(tape.read(propagator.diagnostics))
            for entry in self._snapshots:
                if number in entry.outputs:
                    now = Instant(propagator, problem.equation, paths, number)
                    taken[entry].append(tape.read(entry.read, now))

        signals = paths.observed_signals(times)
        rows = problem.readout.evaluate(signals, np.array(classical), np.array(means))
        groups = dict(zip(self._parts, np.split(rows, self._ends), strict=False))
        readings = Readings(groups, taken, quadrature.readings() if quadrature else {})
        samples = []
        for entry, quantity in zip(self._entries, quantities, strict=True):
            sample = entry.sample(readings)
            if not np.isfinite(sample).all():
                raise Breakdown(f"e_ops[{quantity.name!r}] is not finite; lower tol or dt")
            samples.append(sample.real if quantity.real and quantity.is_linear else sample)
        return samples, diagnostics
