"""Legendre series on panels: where to sample, how to fit, and how to sum."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from nuhops_tn.support.jit import compiled

DEGREE = 15

# Chebyshev points, as fractions of a panel. They outnumber the coefficients so that a residual
# shows, and include both ends so that nothing hides between two panels.
NODES = (1 - np.cos(np.linspace(0, np.pi, 24))) / 2

_ORDERS = np.arange(DEGREE + 1)
_GROWTH = (2 * _ORDERS + 1) / (_ORDERS + 1)
_DECAY = (_ORDERS + 1) / (_ORDERS + 2)


def nodes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The times at which to sample, as [panel, node]."""
    return left[:, None] + (right - left)[:, None] * NODES


def fit(values: np.ndarray, degree: int = DEGREE) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients [panel, order] for values [panel, node], and each panel's largest residual."""
    analysis, synthesis = _matrices(degree)
    offset = values[:, :1]  # taken out so that a constant is fitted exactly
    coefficients = (values - offset) @ analysis
    residual = np.abs(values - offset - coefficients @ synthesis).max(axis=1)
    coefficients[:, :1] += offset
    return coefficients, residual


@cache
def _matrices(degree: int) -> tuple[np.ndarray, np.ndarray]:
    synthesis = legvander(2 * NODES - 1, degree).T
    return np.linalg.pinv(synthesis).astype(complex), synthesis.astype(complex)


@compiled
def series(coefficients: np.ndarray, left: float, right: float, t: float) -> complex:
    """The series of the panel from `left` to `right` at time t, by Clenshaw's recurrence."""
    width = right - left
    x = 2 * (t - left) / width - 1 if width > 0 else 0.0
    real = imag = later_real = later_imag = 0.0
    for order in range(len(coefficients) - 1, -1, -1):
        growth, decay, term = _GROWTH[order] * x, _DECAY[order], coefficients[order]
        real, later_real = term.real - decay * later_real + growth * real, real
        imag, later_imag = term.imag - decay * later_imag + growth * imag, imag
    return complex(real, imag)


@compiled
def piecewise(edges: np.ndarray, coefficients: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Values at `times` of the series [panel, order] between `edges`; an edge starts its panel."""
    values = np.empty(len(times), np.complex128)
    for k in range(len(times)):
        panel = panel_of(edges, times[k])
        values[k] = series(coefficients[panel], edges[panel], edges[panel + 1], times[k])
    return values


@compiled
def panel_of(edges: np.ndarray, t: float) -> int:
    """The panel that holds t, or the nearest."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] <= t:
            low = middle
        else:
            high = middle
    return low
