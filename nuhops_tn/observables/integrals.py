"""Entries of `e_ops` that are integrals over time: `Heat` and `TimeAverage`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nuhops_tn.accuracy.factors import UNRESOLVED_HEAT
from nuhops_tn.accuracy.panels import FAINTEST
from nuhops_tn.accuracy.steps import INSTANT
from nuhops_tn.algebra.operators import Drive, Operator
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.heat import heat_rows, leakage
from nuhops_tn.noise.harmonic import HarmonicNoise
from nuhops_tn.observables.averages import Averages
from nuhops_tn.results.statistics.records import DRIFT_ENTRIES, Quantity
from nuhops_tn.signals.paths import Paths
from nuhops_tn.support.errors import AccuracyWarning, warn


@dataclass
class Integral(Averages):
    """Of the operators' means, or with `bath` of its rate of heat. With `since`, over its span."""

    since: float | None = None
    bath: Bath | None = None

    def rows(self, equation: Equation) -> list[Operator]:
        if self.bath is None or isinstance(self.bath, Cavity):
            return super().rows(equation)
        return heat_rows(equation, self.bath)

    def scale(self) -> float:
        if self.bath is None or isinstance(self.bath, Cavity):
            return super().scale()
        return super().scale() ** 2 * float(abs(self.bath.G).sum())

    def quantity(self, times: np.ndarray, drive_values: Callable[[Drive], np.ndarray]) -> Quantity:
        quantity = Averages(self.name, "value", self.operators, self.shape).quantity(
            times, drive_values
        )
        if self.since is None:
            return replace(quantity, real=True)
        undefined = int(np.searchsorted(times, self.since))
        real = quantity.real or self.bath is not None
        return replace(quantity, real=real, averaged=True, undefined=undefined)

    def marks(self, times: np.ndarray) -> list[float]:
        """Where it begins, and any other time but the outputs at which it is read."""
        return [times[0]] if self.since is None else [self.since, (self.since + times[-1]) / 2]

    def integrand(
        self,
        rows: np.ndarray,
        signals: np.ndarray,
        equation: Equation,
        paths: Paths,
        elapsed: np.ndarray,
    ) -> np.ndarray:
        """[row, time], from the values of `rows` at these times after the start."""
        bath, sources = self.bath, equation.sources
        if bath is None:
            return rows
        if bath.thermal_noise is None:
            return rows[:1].real
        xi = sources.xi[sources.baths.index(bath)]
        if isinstance(bath, Cavity):  # the free field's energy averages to zero, but scatters most
            return rows.real - bath.linewidth * bath.omega * (
                abs(signals[:, xi]) ** 2 - bath.n_thermal
            )
        return (rows[:1] + rows[1:] * paths.slopes(xi, elapsed)).real

    def sample(
        self, times: np.ndarray, marks: np.ndarray, sums: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """From the integral and the integrand [row, mark] at the `marks`."""
        outputs = np.searchsorted(marks, times)
        if self.since is None:
            return sums[0, outputs]
        first, middle = np.searchsorted(marks, self.marks(times))
        sums, spans = sums - sums[:, first, None], marks - self.since
        means = np.where(spans > 0, sums / np.where(spans > 0, spans, 1), values * (spans == 0))
        drift = 2 * (means[:, -1] - means[:, middle])
        size = max(abs(means[:, -1]).max(), FAINTEST * self.scale())
        sample = np.column_stack([means[:, outputs], drift, np.full(len(drift), size)])
        return sample.reshape(*self.shape, len(times) + DRIFT_ENTRIES)


def heat_of(name: str | int, bath: Bath, times: np.ndarray, label: str) -> Integral:
    if isinstance(bath, Cavity):
        return Integral(name, "integral", [leakage(bath)], bath=bath)
    warmth = getattr(bath.thermal_noise, "parts", ())
    if not all(isinstance(part, HarmonicNoise) for part in warmth):
        raise ValueError(
            f"{label} needs the slope of the bath's thermal_noise, which diverges unless that is "
            "made of spectral lines; use nh.Bath.from_spectral_density, or nh.Cavity"
        )
    if bath.fit and len(times) > 1:
        error = bath.fit.heat_error(float(times[1] - times[0]))
        if error > UNRESOLVED_HEAT:
            warn(
                f"the bath's fit cannot resolve {label}: it misses {error:.1%} of the heat that "
                "switching on the coupling releases, which goes to high frequencies. Fit with a "
                "lower tol and without omega_max, or cut J off more sharply",
                AccuracyWarning,
            )
    return Integral(name, "integral", [bath.L, bath.L.dag()], bath=bath)


def checked_since(since: float | None, times: np.ndarray, label: str) -> float:
    """An output time, if it is one up to rounding."""
    since = times[0] if since is None else since
    nearest = times[abs(times - since).argmin()]
    since = float(nearest if abs(nearest - since) <= INSTANT * np.ptp(times) else since)
    if not times[0] <= since < times[-1]:
        raise ValueError(
            f"{label} has since={since:g}, which must be at least the first of times, "
            f"{times[0]:g}, and below the last, {times[-1]:g}"
        )
    return since
