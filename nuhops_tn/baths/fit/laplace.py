"""The Laplace transform of a bath's correlation, by quadrature over its spectral density."""

import numpy as np
from numpy.polynomial import legendre

from nuhops_tn.noise.quadrature import NODES, WEIGHTS, Spectrum, panel_rule, weight_below

_TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1))
_ENTRIES_AT_ONCE = 200_000


class LaplaceTransform:
    """F(ω) = ∫₀^∞ α(τ) exp(iωτ − ετ) dτ, for α(τ) = ∫₀^∞ spectrum(ν) exp(−iντ) dν.

    That is F(ω) = i ∫ spectrum(ν) / (ω + iε − ν) dν, which is finite even if α(0) is not. `edges`
    bound panels on which the spectrum is smooth, and ε is `damping`.
    """

    def __init__(self, spectrum: Spectrum, edges: np.ndarray, damping: float) -> None:
        # Interpolation on a panel is less accurate than integration, so halve them all.
        edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        nodes, weights = panel_rule(edges)
        values = spectrum(nodes.ravel()).reshape(nodes.shape)
        masses = values * weights
        effect = (masses / (nodes + damping)).sum(axis=1)
        matters = effect > 1e-12 * effect.sum()

        self._damping = damping
        self._at_zero = weight_below(spectrum, edges[0], damping * effect.sum())
        self._nodes, self._masses = nodes[matters].ravel(), masses[matters].ravel()
        self._centres, self._radii = nodes.mean(axis=1)[matters], np.diff(edges)[matters] / 2
        self._polynomials = _TO_LEGENDRE @ values[matters].T

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        chunks = np.array_split(omega, 1 + len(omega) * len(self._nodes) // _ENTRIES_AT_ONCE)
        return np.concatenate([self._evaluate(chunk) for chunk in chunks])

    def _evaluate(self, omega: np.ndarray) -> np.ndarray:
        detuning = omega[:, None] - self._nodes
        inverse = 1 / (detuning**2 + self._damping**2)
        z = omega + 1j * self._damping
        total = (detuning * inverse) @ self._masses - 1j * self._damping * (inverse @ self._masses)

        # Where the pole is close to a panel, add what the Gauss rule misses. For a polynomial p
        # that is p(pole) times what it misses for the constant 1.
        local = (z[:, None] - self._centres) / self._radii
        point, panel = np.nonzero(np.abs(local) < 2)
        pole = local[point, panel]
        at_pole = legendre.legval(pole, self._polynomials[:, panel], tensor=False)
        np.add.at(total, point, _missed(pole) * at_pole)
        return 1j * (total + self._at_zero / z)


def transform_of_samples(edges: np.ndarray, values: np.ndarray, z: np.ndarray) -> np.ndarray:
    """F at z = ω + iε, for a spectrum of matrices given as values[panel, node, a, b]."""
    matters = values.any(axis=(1, 2, 3))
    nodes, weights = (x[matters] for x in panel_rule(edges))
    centres, radii, values = nodes.mean(axis=1), weights.sum(axis=1) / 2, values[matters]
    parts = []
    for chunk in np.array_split(z, 1 + len(z) * nodes.size // _ENTRIES_AT_ONCE):
        kernel = weights / (chunk[:, None, None] - nodes)
        local = (chunk[:, None] - centres) / radii
        pole = local[near := np.abs(local) < 2]
        at_pole = legendre.legvander(pole, len(NODES) - 1) @ _TO_LEGENDRE
        kernel[near] += _missed(pole)[:, None] * at_pole
        parts.append(1j * np.tensordot(kernel, values, 2))
    return np.concatenate(parts)


def _missed(pole: np.ndarray) -> np.ndarray:
    """What the Gauss rule misses of ∫ dx / (pole − x) over [−1, 1]."""
    return np.log((pole + 1) / (pole - 1)) - (1 / (pole[:, None] - NODES)) @ WEIGHTS
