"""A table of J: its rows checked and cleared of round-off, and a curve through them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from nuhops_tn.support.inputs import real_vector

# Of J's peak. It admits a Fourier transform in single precision, and is far below any usual tol.
ROUND_OFF = 1e-6

Table = tuple[np.ndarray, np.ndarray]


def table_rows(J: Any) -> Table:
    """The sorted, distinct rows, none of them with a negative value."""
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
    order, noise = np.lexsort((values, omega)), ROUND_OFF * values.max()
    omega, values = omega[order], values[order]
    wrong = (values < -noise) | ((omega < 0) & ~_at_zero(omega))
    if wrong.any():
        raise ValueError(
            f"J's frequencies and values must not be negative, but J({omega[wrong][0]:.6g}) = "
            f"{values[wrong][0]:.6g}; drop or clip such rows"
        )
    repeated = np.diff(omega) == 0
    if (conflicts := omega[1:][repeated & (np.diff(values) > noise)]).size:
        raise ValueError(f"J has two values at ω = {conflicts[0]:g}; keep one")
    first = np.append(True, ~repeated)
    if first.sum() < 2:
        raise ValueError("J needs at least two rows; a single mode is a Cavity")
    return omega[first].clip(0), values[first].clip(0)


def with_clean_origin(omega: np.ndarray, values: np.ndarray) -> Table:
    """A first row that is (0, 0) up to round-off is made so: it decides how J starts."""
    if _at_zero(omega)[0] and values[0] <= ROUND_OFF * values.max():
        return np.append(0.0, omega[1:]), np.append(0.0, values[1:])
    return omega, values


def _at_zero(omega: np.ndarray) -> np.ndarray:
    """Which of the sorted frequencies are mere round-off beside the next one."""
    return np.append(np.abs(omega[:-1]) <= ROUND_OFF * omega[1:], False)


def interpolant(omega: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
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
