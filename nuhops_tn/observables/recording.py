"""What one trajectory measures at the output times."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from nuhops_tn.equation.equation import Equation
from nuhops_tn.observables.averages import Averages
from nuhops_tn.observables.combinations import Combination, stacked
from nuhops_tn.observables.faint_light import refinement_for
from nuhops_tn.observables.integrals import Integral
from nuhops_tn.observables.observing import Observables
from nuhops_tn.observables.quadrature import Integrands, Quadrature
from nuhops_tn.propagators.base import Diagnostics, Propagator
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.results.statistics.records import Quantity
from nuhops_tn.signals.paths import Paths
from nuhops_tn.support.errors import Breakdown

# Advances the state to each of these times since the start, and yields its number.
Visit = Callable[[Iterable[float]], Iterator[int]]


class Meter:
    """The observables, written for one equation. `rows` are the operators whose means they need."""

    def __init__(self, observables: Observables, equation: Equation, times: np.ndarray) -> None:
        self._observables, self._start, leaves = observables, times[0], observables.leaves
        rows = [leaf.rows(equation) for leaf in leaves]
        self.rows = [row for group in rows for row in group]
        self._row_counts = [len(group) for group in rows]
        timed = [(x, own) for x, own in zip(leaves, rows, strict=True) if isinstance(x, Integral)]
        self._integrands = Integrands(timed, equation, times) if timed else None

    def refinement(self, samples: Sequence[np.ndarray], photons_at_jumps: float) -> float:
        """The factor on `tol` that a trajectory with these samples needs."""
        return refinement_for(self._observables.entries, samples, photons_at_jumps)

    def read(
        self,
        quantities: Sequence[Quantity],
        problem: Problem,
        propagator: Propagator,
        paths: Paths,
        visit: Visit,
        times: np.ndarray,
        moves: bool,
    ) -> tuple[list[np.ndarray], list[Diagnostics]]:
        """Each quantity's sample, and the diagnostics at each time."""
        snapshots = self._observables.snapshots
        means, classical, diagnostics = [], [], []
        taken: dict[Any, list[np.ndarray]] = {entry.quantity.name: [] for entry in snapshots}
        quadrature, stops = None, ((times - self._start) * moves).tolist()
        if self._integrands:
            quadrature = Quadrature(self._integrands, propagator, paths, problem.budget.tol)
        if quadrature and moves:
            outputs = (quadrature.output for _ in visit(quadrature.stops()))
        else:
            outputs = (number for number in visit(stops))
        for number in (number for number in outputs if number is not None):
            means.append(propagator.means(problem.readout.products))
            classical.append(propagator.classical.copy())
            diagnostics.append(propagator.diagnostics())
            for wanted in snapshots:
                if number in wanted.outputs:
                    value = wanted.value(number, propagator, problem.equation, paths)
                    taken[wanted.quantity.name].append(value)

        signals = paths.observed_signals(times)
        rows = problem.readout.evaluate(signals, np.array(classical), np.array(means))
        groups = iter(np.split(rows, np.cumsum(self._row_counts)))
        integrals = iter(quadrature.samples() if quadrature else ())

        def measured(leaf: Averages) -> np.ndarray:
            own = next(groups)
            return next(integrals) if isinstance(leaf, Integral) else own.reshape(*leaf.shape, -1)

        samples = []
        for entry, quantity in zip(self._observables.entries, quantities, strict=True):
            if isinstance(entry, Combination):
                sample = stacked(quantity, [measured(part) for part in entry.parts])
            elif isinstance(entry, Averages):
                sample = measured(entry)
            else:
                sample = np.stack(taken[quantity.name], -1 if quantity.kind == "value" else 0)
            if not np.isfinite(sample).all():
                raise Breakdown(f"e_ops[{quantity.name!r}] is not finite; lower tol or dt")
            samples.append(sample.real if quantity.real and quantity.kind == "value" else sample)
        return samples, diagnostics
