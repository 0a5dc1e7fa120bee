"""A spectral density as the user gives it, turned into a checked function of arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nuhops_tn.baths.tables import ROUND_OFF, Table, interpolant, table_rows, with_clean_origin
from nuhops_tn.support.inputs import real_number

_FORMULA_ROUND_OFF = 1e-12  # of the largest value, which may lie in a singularity


class Density:
    """A formula for J(ω), zero for ω ≤ 0, with the frequencies where it has structure."""

    __array_ufunc__ = None  # NumPy then leaves `number * density` to us

    def __init__(
        self, formula: Callable[[np.ndarray], Any], knots: Sequence[float], label: str
    ) -> None:
        self._formula, self.knots, self._label = formula, tuple(knots), label

    def __repr__(self) -> str:
        return self._label

    def __call__(self, omega: Any) -> Any:
        omega = np.asarray(omega, float)
        return np.where(omega <= 0, 0.0, self._formula(np.abs(omega)))[()]

    def __add__(self, other: Any) -> Density:
        if not callable(other):
            return self if other == 0 else NotImplemented  # sum() starts from 0
        knots = other.knots if isinstance(other, Density) else ()
        label = f"{self} + {getattr(other, '__name__', other)}"
        return Density(lambda omega: self(omega) + other(omega), self.knots + knots, label)

    def __mul__(self, factor: float) -> Density:
        factor = real_number(factor, "a density's factor", at_least=0)
        return Density(lambda omega: factor * self(omega), self.knots, f"{factor:.4g} * ({self})")

    __radd__, __rmul__ = __add__, __mul__


class SpectralDensity:
    """J(ω) for ω > 0, from a function or a table. An integration must not skip `knots`."""

    def __init__(self, J: Any) -> None:
        owner = getattr(J, "__self__", J)
        if type(owner).__module__.startswith("qutip.") and hasattr(owner, "spectral_density"):
            raise TypeError(
                "J is a QuTiP environment's, which is π times ours; use Bath.from_qutip(L, "
                "environment, t_max=...), which converts it and keeps its temperature"
            )
        self.knots = np.array(J.knots if isinstance(J, Density) else ())
        self.given: Any
        self.table: Table | None = None
        if callable(J):
            self._function = self.given = J
        else:
            self.given = rows = table_rows(J)
            self.knots, values = self.table = with_clean_origin(*rows)
            self._function = interpolant(self.knots, values)
        self._largest = 0.0
        self._peak: float | None = None

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = _evaluate(self._function, omega)
        finite = np.isfinite(values)
        self._largest = max(self._largest, np.abs(values[finite]).max(initial=0))
        if self._peak is None:  # the first call scans all frequencies, from the lowest
            sizes = np.where(finite, np.abs(values), 0)
            self._peak = float(sizes.max()) if sizes[1:].max(initial=0) > sizes[:1].sum() else 0.0
        noise = max(_FORMULA_ROUND_OFF * self._largest, ROUND_OFF * self._peak)
        wrong = ~finite | (values.real < -noise) | (np.abs(values.imag) > noise)
        if wrong.any():
            raise ValueError(
                f"J must be real, finite and not negative at every ω > 0, but "
                f"J({omega[wrong][0]:.6g}) = {np.real_if_close(values[wrong][0]):.6g}; "
                "return 0 wherever the formula does not hold"
            )
        return values.real.clip(0)

    def without_offset(self, lowest: float) -> SpectralDensity:
        """J less the round-off, if any, that keeps it from vanishing at the `lowest` frequency."""
        offset, above = self(np.array([lowest, 2 * lowest]))
        if not 0 < offset <= ROUND_OFF * (self._peak or 0) or above > 1.01 * offset:
            return self

        def formula(omega: np.ndarray) -> np.ndarray:
            return (self(omega) - offset).clip(0) * (omega > 2 * lowest)

        return SpectralDensity(Density(formula, self.knots.tolist(), "J less its offset"))


def _evaluate(function: Callable[[Any], Any], omega: np.ndarray) -> np.ndarray:
    try:
        values = np.asarray(function(omega.copy()), complex)
        if values.shape == omega.shape:
            return values
    except Exception:
        pass  # it may take one number at a time; if not, the error comes again below
    values = np.empty(omega.shape, complex)
    for i, frequency in enumerate(omega):
        try:
            values[i] = np.asarray(function(frequency)).item()
        except Exception as error:
            raise ValueError(
                f"J must return one number for every ω > 0, but J({frequency:.6g}) failed with "
                f"{error!r}; return 0 outside its range, or give a table (omega, values)"
            ) from error
    return values
