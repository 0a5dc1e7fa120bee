"""The correlated bath that is fitted to a matrix J(ω)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.baths.asked import Asked, asked_of
from nuhops_tn.baths.baths import Bath
from nuhops_tn.baths.correlated.bath import (
    CorrelatedBath,
    are_alike,
    checked_operators,
    modes_of,
    scales_of,
)
from nuhops_tn.baths.correlated.matrices import NEGLIGIBLE, MatrixDensity, shared_eigenvectors
from nuhops_tn.baths.correlated.modes import Modes, Target, fewest_modes
from nuhops_tn.baths.correlated.parts import Mode, Port, combined
from nuhops_tn.baths.correlated.sampling import SampledDensity
from nuhops_tn.baths.fit.bath_fit import prepared
from nuhops_tn.baths.fit.plotting import Comparison, plot_fit
from nuhops_tn.baths.spectral_density import Density
from nuhops_tn.baths.tables import ROUND_OFF
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import real_number


@dataclass(frozen=True, eq=False, repr=False)
class CorrelatedFit:
    """Exponentials for a bath at `oscillator_temperature`, and noise for the rest of the heat.

    Where each eigenvalue of J is fitted by itself, they may leave different parts to the noise.
    `oscillator_temperature` then lists one for each.
    """

    exponentials: int
    error: float
    t_max: float
    temperature: float
    oscillator_temperature: float | tuple[float, ...]
    _comparisons: Sequence[Comparison]

    def __repr__(self) -> str:
        return (
            f"CorrelatedFit({self.exponentials} exponentials, error={self.error:.2g}, "
            f"t_max={self.t_max:g}, temperature={self.temperature:g})"
        )

    def plot(self) -> Any:
        """Draw the eigenvalues of the fitted spectrum and of its target. Returns the figure.

        The error below is that of the whole matrix.
        """
        temperatures = ", ".join(f"{T:.4g}" for T in np.unique(self.oscillator_temperature))
        title = f"eigenvalues, for oscillators at T = {temperatures}"
        return plot_fit(self._comparisons, self.exponentials, title)


class FittedCorrelatedBath(CorrelatedBath):
    """Made by `Bath.from_spectral_density`."""

    fit: CorrelatedFit  # type: ignore[assignment]
    _asked: Asked  # with the `probe` in place of J
    _warm_targets: Sequence[Target] = ()

    def __init__(
        self,
        L: Sequence[Operator],
        J: Any,
        temperature: float,
        t_max: float,
        tol: float,
        omega_max: float | None,
    ) -> None:
        self.L, self.t_max = checked_operators(L), real_number(t_max, "t_max", above=0)
        density = MatrixDensity(J, len(self.L), self.t_max)
        # J is fitted as it would be for operators that all feel an error equally.
        self._scales = scales_of(self.L)
        probe, options = density.probe(self._scales), (temperature, t_max, tol, omega_max)
        _, edges, _ = prepared(self.L[0], probe, *options)
        self._asked = asked_of(probe, *options)
        sampled = SampledDensity(density, probe, edges, self._scales, self._asked)
        given = density.table[1] if density.table else sampled.as_given
        if are_alike(self._scales) and (basis := shared_eigenvectors(given)) is not None:
            self._fit_each_eigenvalue(density, basis, given)
            return
        is_hermitian = all(x.is_hermitian() for x in self.L)
        self.ports = [Port(x, *own) for x, own in zip(self.L, sampled.noises(), strict=True)]
        self.ports[0]._asked = self._asked  # so that a model's parts tell the fit's tol
        cold, *self._warm_targets = sampled.targets(is_hermitian)
        found = self._searched(cold)
        modes = self._in_users_units(found)
        self.G, self.W = np.einsum("ar,br->rab", modes.u, modes.v), modes.W
        self._own([*self.ports, *modes_of(self.L, modes)])
        self._set_fit(found.error, 0.0, [sampled.comparison(cold, found)])

    def _set_fit(
        self, error: float, cool: float | tuple[float, ...], comparisons: list[Comparison]
    ) -> None:
        warm = self._asked.temperature
        self.fit = CorrelatedFit(len(self.W), error, self.t_max, warm, cool, comparisons)

    def _fit_each_eigenvalue(
        self, density: MatrixDensity, basis: np.ndarray, given: np.ndarray
    ) -> None:
        """J is diagonal in the `basis`. `given` holds its values in a table, or on panels."""

        def diagonals(matrices: np.ndarray) -> np.ndarray:
            return (basis.conj() * (matrices @ basis)).sum(axis=1).real.clip(0)

        known: dict[bytes, np.ndarray] | None = {}  # the fits ask for much the same frequencies

        def eigenvalues(omega: np.ndarray) -> np.ndarray:
            if known is None:
                return diagonals(density(omega))
            if (key := omega.tobytes()) not in known:
                known[key] = diagonals(density(omega))
            return known[key]

        temperature, t_max, tol, omega_max = self._asked[:4]
        rows = diagonals(given)
        noise = NEGLIGIBLE * (rows.max(axis=1, keepdims=True) + ROUND_OFF * rows.max())
        parts, G = [], []
        for k in np.flatnonzero((rows > noise).any(axis=0)):
            J: Any = Density(lambda omega, k=k: eigenvalues(omega)[:, k], (), "an eigenvalue of J")  # type: ignore[misc]
            part = Bath.from_spectral_density(
                combined(self.L, basis[:, k].conj()),
                (density.table[0], rows[:, k]) if density.table else J,
                temperature=temperature,
                t_max=t_max,
                tol=tol,
                omega_max=omega_max,
            )
            parts.append(part)
            G.extend(np.multiply.outer(part.G, np.outer(basis[:, k], basis[:, k].conj())))
        known = None  # a later check of whether J has changed must call it afresh
        self.G, self.W = np.array(G), np.array([W for part in parts for W in part.W])
        self._own(parts)
        fits = [part.fit for part in parts if part.fit]
        cool = tuple(fit.oscillator_temperature for fit in fits)
        self._set_fit(
            max(fit.error for fit in fits),
            cool if len(set(cool)) > 1 else cool[0],
            [fit.comparison() for fit in fits],
        )

    def _searched(self, target: Target) -> Modes:
        tol = self._asked.tol
        fit = fewest_modes(target, tol)
        if fit.error > tol:
            warn(
                f"the best fit of J, with {len(fit.W)} oscillators, has an error of "
                f"{fit.error:.2g}, above tol={tol:g}; shorten t_max, give omega_max, or smooth J",
                AccuracyWarning,
            )
        return fit

    def _in_users_units(self, fit: Modes) -> Modes:
        unit = 2 / self.t_max
        factors = unit / self._scales[:, None]
        return fit._replace(u=fit.u * factors, v=fit.v * factors, W=fit.W * unit)

    @cached_property
    def warm_modes(self) -> list[Mode] | None:
        if not self._warm_targets:
            return None
        operators = self.L, [x.dag() for x in self.L]
        modes = []
        for L, target in zip(operators, self._warm_targets, strict=False):
            modes += modes_of(L, self._in_users_units(self._searched(target)))
        for mode in modes:
            mode.whole = self
        return modes
