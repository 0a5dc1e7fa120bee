"""A long table as a few polynomials, so that a fit does not integrate it row by row.

On each panel the polynomial has the table's first eight moments. That keeps the area of a line
and averages scatter, which dropping rows would not.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from nuhops_tn.accuracy.factors import FEWEST_CONDENSED_ROWS, TABLE_ERROR
from nuhops_tn.baths.spectral_density import Density, SpectralDensity

_DEGREE = 7  # which a panel's Gauss rule interpolates exactly
_NODES, _WEIGHTS = legendre.leggauss(3)  # between two rows


def condensed(
    J: SpectralDensity, temperature: float, t_max: float, tol: float, sensitivity: float
) -> SpectralDensity:
    """A density that a run of length `t_max` cannot tell from the table, to well within `tol`."""
    rows = J.knots[J.knots > 0]
    half = np.diff(rows)[:, None] / 2
    nodes, weights = rows[:-1, None] + half * (1 + _NODES), half * _WEIGHTS
    values = J(nodes.ravel()).reshape(nodes.shape)
    resolution = 2 / t_max  # the damping of the transform that is fitted
    # As in the fit's error, J counts relative to itself plus the least that has an effect.
    area = np.append(0, np.cumsum((values * weights).sum(axis=1)))
    peak = (np.interp(rows + resolution, rows, area) - area).max() / resolution
    floor = min(0.5 * resolution / sensitivity, peak / 4) / np.pi
    floors = floor * nodes / (nodes + 2 * temperature)  # heat magnifies an error by up to 1 + 2T/ω
    margins = TABLE_ERROR * tol * (values + floors)
    # What eight moments leave out has an effect of the eighth order in the panel's width.
    unresolved = resolution * min(1.0, 2 * tol ** (1 / (_DEGREE + 1)))

    def polynomial(first: int, last: int) -> np.ndarray | None:
        low, high = rows[first], rows[last]
        omega, weight, value, allowed = (
            x[first:last].ravel() for x in (nodes, weights, values, margins)
        )
        basis = legendre.legvander((2 * omega - low - high) / (high - low), _DEGREE)
        weighted = basis.T * weight
        coefficients = np.linalg.solve(weighted @ basis, weighted @ value)
        curve = basis @ coefficients
        misfit = curve - value
        close = (
            high - low <= unresolved
            or (np.abs(misfit) <= allowed).all()
            or (np.abs(np.cumsum(misfit * weight)) <= resolution * allowed).all()
        )
        return coefficients if close and (curve >= -allowed).all() else None

    panels: dict[tuple[float, float], np.ndarray] = {}
    knots, pending = [J.knots[:1], rows[-1:]], [(0, len(rows) - 1)]
    while pending:
        first, last = pending.pop()
        low, high = rows[first], rows[last]
        if last - first < FEWEST_CONDENSED_ROWS:
            knots.append(rows[first:last])
            continue
        # The thermal occupation must be smooth on a panel, and no gap may leave it free to swing.
        even = high <= 2 * low and half[first:last].max() <= (high - low) / (2 * _DEGREE)
        if even and (coefficients := polynomial(first, last)) is not None:
            panels[low, high] = coefficients
            knots.append(rows[first : first + 1])
        else:
            middle = (first + last) // 2
            pending += [(middle, last), (first, middle)]
    if not panels:
        return J
    edges = np.unique(np.concatenate(knots)).tolist()
    return SpectralDensity(Density(_piecewise(panels, J), edges, "a table"))


def _piecewise(
    panels: dict[tuple[float, float], np.ndarray], elsewhere: SpectralDensity
) -> Callable[[np.ndarray], np.ndarray]:
    """Legendre series on the panels, which are in increasing order."""
    lows, highs = np.transpose(list(panels))
    coefficients = np.transpose(list(panels.values()))

    def formula(omega: np.ndarray) -> np.ndarray:
        panel = (np.searchsorted(lows, omega, "right") - 1).clip(0)
        x = (2 * omega - lows[panel] - highs[panel]) / (highs[panel] - lows[panel])
        inside, values = np.abs(x) <= 1, np.empty(len(omega))
        values[inside] = legendre.legval(x[inside], coefficients[:, panel[inside]], tensor=False)
        values[~inside] = elsewhere(omega[~inside])
        return values.clip(0)

    return formula
