"""A spectral density as the user gives it, turned into a checked function of arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from nuhops_tn.support.inputs import real_number, real_vector

_ROUND_OFF = 1e-12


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
        self.table: tuple[np.ndarray, np.ndarray] | None = None
        if callable(J):
            self._function = J
        else:
            self.knots, values = self.table = _table(J)
            self._function = _interpolant(self.knots, values)
        self._largest = 0.0

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = _evaluate(self._function, omega)
        finite = np.isfinite(values)
        self._largest = max(self._largest, np.abs(values[finite]).max(initial=0))
        noise = _ROUND_OFF * self._largest
        wrong = ~finite | (values.real < -noise) | (np.abs(values.imag) > noise)
        if wrong.any():
            raise ValueError(
                f"J must be real, finite and not negative at every ω > 0, but "
                f"J({omega[wrong][0]:.6g}) = {np.real_if_close(values[wrong][0]):.6g}; "
                "return 0 wherever the formula does not hold"
            )
        return values.real.clip(0)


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


def _table(J: Any) -> tuple[np.ndarray, np.ndarray]:
    """The sorted, distinct rows."""
    try:
        omega, values = J
    except (TypeError, ValueError):
        raise TypeError(
            "J must be a function of ω or a pair (omega, values); "
            "for an array of two columns, give its transpose"
        ) from None
    omega, values = real_vector(omega, "J's omega"), real_vector(values, "J's values")
    if len(omega) != len(values):
        raise ValueError(f"J has {len(omega)} frequencies but {len(values)} values")
    if omega.min() < 0 or values.min() < -_ROUND_OFF * values.max():
        raise ValueError("J's frequencies and values must not be negative; drop or clip such rows")
    omega, values = np.unique([omega, values.clip(0)], axis=1)
    repeated = omega[1:][np.diff(omega) == 0]
    if repeated.size:
        raise ValueError(f"J has two values at ω = {repeated[0]:g}; keep one")
    if len(omega) < 2:
        raise ValueError("J needs at least two rows; a single mode is a Cavity")
    return omega, values


def _interpolant(omega: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """ω^s times a shape-preserving cubic, which keeps the power law that matters near zero.

    A table that starts far from zero is a band, with J = 0 below it.
    """
    if omega[0] == 0:
        from_zero = values[0] == 0 and len(omega) > 2
    else:
        from_zero = omega[0] <= max(2.01 * (omega[1] - omega[0]), 0.02 * omega[values.argmax()])
    power, lowest = 0.0, omega[0]
    if from_zero:
        omega, values = omega[omega > 0], values[omega > 0]
        power, lowest = _power_at_zero(omega, values), 0.0
    reduced = values / omega**power
    cubic = PchipInterpolator(omega, reduced)
    # Below the first row, follow the cubic's relative slope, unless it is too steep to trust.
    slope = cubic(omega[0], 1) * omega[0] / (reduced[0] or np.inf)
    slope = slope if abs(slope) < 0.5 else 0.0

    def function(w: np.ndarray) -> np.ndarray:
        below = np.exp(slope * (np.minimum(w / omega[0], 1) - 1)) if from_zero else 1
        inside = (w >= lowest) & (w <= omega[-1])
        return np.where(inside, cubic(w.clip(omega[0], omega[-1])) * w**power * below, 0)

    return function


def _power_at_zero(omega: np.ndarray, values: np.ndarray) -> float:
    """s in J ≈ c ω^s exp(bω), if two triples of the first rows agree on it; otherwise 1."""
    if len(omega) < 4 or not values[:4].all():
        return 1.0
    x = omega[:4] / omega[0]
    design, logarithms = np.column_stack([np.log(x), x, np.ones(4)]), np.log(values[:4])
    first, second = (
        np.linalg.lstsq(design[k : k + 3], logarithms[k : k + 3])[0][0] for k in (0, 1)
    )
    if abs(first - second) > 0.1 or not 0.01 < first < 8:
        return 1.0
    return float(round(first) if abs(first - round(first)) < abs(first - second) else first)
