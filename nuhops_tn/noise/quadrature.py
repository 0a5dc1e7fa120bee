"""Integrals over a non-negative spectrum, and its replacement by a few sharp lines."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh_tridiagonal
from scipy.special import jv

from nuhops_tn.support.errors import AccuracyWarning

Spectrum = Callable[[np.ndarray], np.ndarray]

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
_OCTAVES = 36  # searched on either side of 1 / t_max
_LINE_ERROR = 1e-8  # of the variance
_BAND = 96.0  # the width, times t_max, of the bands that each get a Gauss rule
_MOST_BANDS = 2000


def panel_rule(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights, with a row for each panel between `edges`."""
    return _rule(edges[:-1], edges[1:])


def _rule(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + NODES), half * WEIGHTS


def resolving_panels(spectrum: Spectrum, t_max: float, knots: ArrayLike = ()) -> np.ndarray:
    """Edges of panels on which the spectrum is smooth, found by bisection.

    They start fine enough to notice a line whose width is a thousandth of its frequency even if it
    has no tails. `knots` are frequencies known to need an edge.
    """

    def integrals(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        nodes, weights = _rule(low, high)
        return (spectrum(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=1)

    powers = [np.arange(-_OCTAVES, -4), np.arange(-4, 16, 1 / 16), np.arange(16, _OCTAVES + 1)]
    start, knots = 2.0 ** np.concatenate(powers) / t_max, np.asarray(knots, float)
    found = [np.union1d(start, knots[knots > start[0]])]
    low, high = found[0][:-1], found[0][1:]
    whole = integrals(low, high)
    # A tail is judged by its effect on the twice-integrated correlation, which is always finite.
    floor = 1e-10 * (whole / (1 + (low * t_max) ** 2)).sum()
    for _ in range(40):
        # Unequal parts, or a jump near the centre would give the same wrong integral twice.
        cut = low + 0.46 * (high - low)
        left, right = integrals(low, cut), integrals(cut, high)
        rough = np.abs(left + right - whole) > 1e-8 * whole + floor * (1 + low * t_max)
        if not rough.any() or sum(map(len, found)) > 100_000:
            break
        found.append(cut[rough])
        low, high = np.append(low[rough], cut[rough]), np.append(cut[rough], high[rough])
        whole = np.append(left[rough], right[rough])
    return np.unique(np.concatenate(found))


def weight_below(spectrum: Spectrum, edge: float, rest: float) -> float:
    """The integral from 0 to a tiny `edge`, where the spectrum is taken to be a power law.

    `rest` is the integral above `edge`, which tells a divergence from a formula's round-off.
    """
    at_edge, above = spectrum(np.array([edge, 2 * edge]))
    if at_edge * edge <= 1e-11 * rest or above == 0:
        return 0.0
    power = 1 + np.log2(above / at_edge)
    if power < 1e-3:
        raise ValueError(
            "the spectrum diverges like 1/ω or faster at ω = 0, so its integral is infinite: "
            "at a temperature above zero, J(ω) must vanish at ω = 0"
        )
    return float(at_edge * edge / power)


def spectral_lines(
    spectrum: Spectrum, t_max: float, knots: ArrayLike = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and weights with Σ weight e^(−iωτ) = ∫ spectrum e^(−iωτ) dω for |τ| ≤ t_max."""
    edges = resolving_panels(spectrum, t_max, knots)
    nodes, masses = _masses(spectrum, edges)
    lowest = weight_below(spectrum, edges[0], masses.sum())
    total = masses.sum() + lowest
    if total == 0:
        return np.zeros(0), np.zeros(0)

    above = np.cumsum(masses[::-1])[::-1]
    above[0] = total
    top = nodes[np.count_nonzero(above > 0.1 * _LINE_ERROR * total) - 1]
    count = min(int(top * t_max / _BAND) + 1, _MOST_BANDS)
    end = min(max(top, 1 / t_max), count * _BAND / t_max)
    _check_tail(nodes, masses, end, t_max)

    bands = np.linspace(0, end, count + 1)
    fine = np.linspace(0, end, int(end * t_max / 3) + 2)[1:]
    nodes, masses = _masses(spectrum, np.unique(np.concatenate([edges, fine, bands[1:]])))
    nodes, masses = np.append(0.0, nodes), np.append(lowest, masses)
    # Beyond the bands, one line for each octave keeps the variance right.
    bands = np.append(bands, end * 2.0 ** np.arange(1, 2 * _OCTAVES))
    cuts = np.searchsorted(nodes, bands[1:])
    orders = np.arange(1, int(_BAND))
    errors = 4 * np.abs(jv(2 * orders, end / count * t_max / 2))  # of Gauss rules, per unit mass
    errors = np.maximum.accumulate(errors[::-1])[::-1]
    rules = []
    for band, (x, mass) in enumerate(
        zip(np.split(nodes, cuts), np.split(masses, cuts), strict=True)
    ):
        share = mass.sum() / total
        if share > 0.01 * _LINE_ERROR / count:
            needed = 1 + int(np.count_nonzero(errors * share > _LINE_ERROR / count))
            rules.append(_gauss_rule(x, mass, needed if band < count else 1))
    frequencies, weights = np.hstack(rules)
    return frequencies, weights


def _masses(spectrum: Spectrum, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = panel_rule(edges)
    return nodes.ravel(), weights.ravel() * spectrum(nodes.ravel())


def _check_tail(nodes: np.ndarray, masses: np.ndarray, end: float, t_max: float) -> None:
    tail = nodes > end
    if masses[tail].sum() > 1e-3 * masses.sum():
        warnings.warn(
            f"the noise spectrum reaches beyond ω = {end:.3g}, the most that can be resolved over "
            f"t_max = {t_max:.3g}: shorten t_max, or give the spectrum a cutoff",
            AccuracyWarning,
            stacklevel=2,
        )


def _gauss_rule(nodes: np.ndarray, masses: np.ndarray, order: int) -> np.ndarray:
    """The Gauss rule of a discrete measure, by Lanczos iteration: rows of nodes and weights."""
    centre, span = nodes.mean(), np.ptp(nodes) or 1.0
    x = (nodes - centre) / span
    basis = np.zeros((order, len(x)))
    basis[0] = np.sqrt(masses / masses.sum())
    diagonal, couplings = [basis[0] ** 2 @ x], []
    for k in range(1, order):
        vector = x * basis[k - 1]
        for _ in range(2):
            vector -= (basis[:k] @ vector) @ basis[:k]
        norm = np.linalg.norm(vector)
        if norm < 1e-10:
            break
        basis[k] = vector / norm
        couplings.append(norm)
        diagonal.append(basis[k] ** 2 @ x)
    points, vectors = eigh_tridiagonal(np.array(diagonal), np.array(couplings))
    return np.array([centre + span * points, masses.sum() * vectors[0] ** 2])
