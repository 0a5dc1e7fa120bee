"""Integrals over time: `Heat` and `TimeAverage`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.accuracy.factors import UNRESOLVED_HEAT
from nuhops_tn.accuracy.panels import FAINTEST
from nuhops_tn.accuracy.steady import SMALLEST_SIZE
from nuhops_tn.accuracy.steps import INSTANT
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.baths.baths import Bath, Cavity, require_single
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.heat import heat_rows, leakage
from nuhops_tn.noise.harmonic import HarmonicNoise
from nuhops_tn.observables.base import Describer, DriveValues, Observable, Readings, Snapshot
from nuhops_tn.observables.means import Mean
from nuhops_tn.observables.quantity import DRIFT_ENTRIES, Quantity
from nuhops_tn.signals.paths import Paths
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import real_number
from nuhops_tn.support.sketching import relative


class Nodes(NamedTuple):
    """The points of one trajectory at which an integrand is wanted."""

    elapsed: np.ndarray  # since the first output time
    signals: np.ndarray
    equation: Equation
    paths: Paths


class Integral(Mean):
    """An observable that `quadrature.py` integrates along each trajectory."""

    def integrand(self, rows: np.ndarray, nodes: Nodes) -> np.ndarray:
        """[row, node], from the means of its `rows` there."""
        return rows

    def scale(self) -> None:
        return None

    def _counts_photons(self, terms: list[bool]) -> bool:
        return any(terms)  # as in a cavity's heat

    def _describe(self, describer: Describer, since: Any, bath: Bath | None) -> list[Any]:
        operators = [*map(describer.operator, self.observed)]
        return ["integral", self.shape, operators, since, bath and describer.bath_number(bath)]


class Heat(Integral):
    """The energy that a bath has gained, <H_bath>(t) − <H_bath>(times[0]).

    It holds at any temperature and for any L, and leaves out the energy of the coupling. For a
    `Cavity` it is the energy that has left through the mirrors, at the rate
    2κω (<a†a> − n_thermal) + κ g <L a† + L† a>, and not that of the mode.
    """

    def __init__(self, bath: Bath) -> None:
        require_single(bath, "Heat")
        if not isinstance(bath, Bath):
            raise TypeError(f"bath must be a Bath or a Cavity, got {type(bath).__name__}")
        self.bath = self.heated = bath

    def __repr__(self) -> str:
        return f"Heat({self.bath!r})"

    def prepare(self) -> None:
        bath, times, self.marks = self.bath, self.times, [self.times[0]]
        self.require_bath(bath)
        if isinstance(bath, Cavity):
            self.observed = [leakage(bath)]
            return
        self.observed = [bath.L, bath.L.dag()]
        parts = getattr(bath.thermal_noise, "parts", ())
        if not all(isinstance(part, HarmonicNoise) for part in parts):
            raise ValueError(
                f"{self.label} needs the slope of the bath's thermal_noise, which diverges unless "
                "that is made of spectral lines; use nh.Bath.from_spectral_density, or nh.Cavity"
            )
        error = (
            bath.fit.heat_error(float(times[1] - times[0])) if bath.fit and times[1:].size else 0
        )
        if error > UNRESOLVED_HEAT:
            warn(
                f"the bath's fit cannot resolve {self.label}: it misses {error:.1%} of the heat "
                "that switching on the coupling releases, which goes to high frequencies. Fit "
                "with a lower tol and without omega_max, or cut J off more sharply",
                AccuracyWarning,
            )

    def rows(self, equation: Equation) -> list[Operator]:
        if isinstance(self.bath, Cavity):
            return super().rows(equation)
        return heat_rows(equation, self.bath)

    def typical_size(self) -> float:
        if isinstance(self.bath, Cavity):
            return super().typical_size()
        return super().typical_size() ** 2 * float(abs(self.bath.G).sum())

    def quantity(self, drive_values: DriveValues) -> Quantity:
        return replace(super().quantity(drive_values), real=True)

    def integrand(self, rows: np.ndarray, nodes: Nodes) -> np.ndarray:
        bath, sources = self.bath, nodes.equation.sources
        if bath.thermal_noise is None or nodes.equation.of_density:
            return rows[:1].real
        xi = sources.xi[sources.baths.index(bath)]
        if isinstance(bath, Cavity):  # the free field's energy averages to zero, but scatters most
            free = abs(nodes.signals[:, xi]) ** 2 - bath.n_thermal
            return rows.real - bath.linewidth * bath.omega * free
        return (rows[:1] + rows[1:] * nodes.paths.slopes(xi, nodes.elapsed)).real

    def sample(self, readings: Readings) -> np.ndarray:
        marks, sums, _ = readings.integrals[self]
        return sums[0, np.searchsorted(marks, self.times)]

    def describe(self, describer: Describer) -> list[Any]:
        return self._describe(describer, None, self.bath)


class HeatCurrent(Heat):
    """Its rate in place of its integral, for a steady density operator."""

    def prepare(self) -> None:
        super().prepare()
        self.marks = []

    def scale(self) -> float:  # type: ignore[override]
        return SMALLEST_SIZE * self.typical_size()

    def sample(self, readings: Readings) -> np.ndarray:
        return readings.means[self][0].real


class TimeAverage(Integral):
    """At each output time t, the mean of <A> over [since, t]. Before `since` it is NaN.

    `A` is an operator or a list of them, or a `Heat`, whose rate is then averaged. `since` need
    not be an output time, and is the first by default. The integral does not depend on `times`.
    An `AccuracyWarning` says when the second half of the whole span differs from the first.
    """

    def __init__(self, A: Any, since: float | None = None) -> None:
        if callable(A) or (isinstance(A, Observable) and not isinstance(A, Heat | Snapshot)):
            raise TypeError(
                f"TimeAverage takes operators or a Heat, not a {type(A).__name__}; for a function "
                "of steady means, write Derived(f, TimeAverage(A, since), TimeAverage(B, since))"
            )
        self.A, self.since = A, None if since is None else real_number(since, "since")

    def __repr__(self) -> str:
        return f"TimeAverage({self.A!r}, since={self.since})"

    def prepare(self) -> None:
        times = self.times
        self._heat = (
            self.A.bound(self.name, self.model, times) if isinstance(self.A, Heat) else None
        )
        self._inner = self._heat or Mean(self.A).bound(self.name, self.model, times)
        self.observed, self.shape = self._inner.observed, self._inner.shape
        self.heated = self._inner.heated
        since = times[0] if self.since is None else self.since
        nearest = times[abs(times - since).argmin()]
        self._since = float(nearest if abs(nearest - since) <= INSTANT * np.ptp(times) else since)
        if not times[0] <= self._since < times[-1]:
            raise ValueError(
                f"{self.label} has since={self._since:g}, which must be at least the first of "
                f"times, {times[0]:g}, and below the last, {times[-1]:g}"
            )
        self.marks = self._since, (self._since + times[-1]) / 2

    def rows(self, equation: Equation) -> list[Operator]:
        return self._inner.rows(equation)

    def typical_size(self) -> float:
        return self._inner.typical_size()

    def quantity(self, drive_values: DriveValues) -> Quantity:
        undefined = int(np.searchsorted(self.times, self._since))
        return replace(self._inner.quantity(drive_values), averaged=True, undefined=undefined)

    def integrand(self, rows: np.ndarray, nodes: Nodes) -> np.ndarray:
        return self._heat.integrand(rows, nodes) if self._heat else rows

    def sample(self, readings: Readings) -> np.ndarray:
        marks, sums, values = readings.integrals[self]
        first, middle = np.searchsorted(marks, self.marks)
        sums, spans = sums - sums[:, first, None], marks - self._since
        means = np.where(spans > 0, sums / np.where(spans > 0, spans, 1), values * (spans == 0))
        drift = 2 * (means[:, -1] - means[:, middle])
        size = max(abs(means[:, -1]).max(), FAINTEST * self.typical_size())
        outputs = np.searchsorted(marks, self.times)
        sample = np.column_stack([means[:, outputs], drift, np.full(len(drift), size)])
        return sample.reshape(*self.shape, len(self.times) + DRIFT_ENTRIES)

    def describe(self, describer: Describer) -> list[Any]:
        bath = self._heat.bath if self._heat else None
        return self._describe(describer, relative(self._since), bath)
