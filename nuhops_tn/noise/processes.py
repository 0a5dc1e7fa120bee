"""The kinds of noise. All are stationary, Gaussian, of zero mean, and have E[z z] = 0."""

import math
import warnings
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from nuhops_tn.noise.exponential_spectrum import distinct_terms, is_positive
from nuhops_tn.noise.factorization import Filter, factorize
from nuhops_tn.noise.filtered import FilteredNoise
from nuhops_tn.noise.harmonic import HarmonicNoise
from nuhops_tn.noise.paths import Part, Process, grid_unit
from nuhops_tn.noise.quadrature import Spectrum, spectral_lines
from nuhops_tn.support.errors import AccuracyWarning


class ExponentialNoise(Process):
    """E[z_t z_s*] = Σ G_j exp(−W_j (t − s)) for t ≥ s.

    Where the spectrum 2 Re Σ G_j / (W_j − iω) is negative no such noise exists, and the spectrum
    is clipped at zero. `negative_share` tells by how much.
    """

    def __init__(self, G: ArrayLike, W: ArrayLike) -> None:
        rates = np.abs(np.asarray(W, complex))
        G, W = distinct_terms(G, W)
        variance = float(np.abs(G).sum())
        unit = grid_unit(1 / (float(rates.max(initial=0)) or math.sqrt(variance) or 1.0))
        parts = _exponential_parts(_rounded(G / (variance or 1)), _rounded(W * unit))
        super().__init__(unit, math.sqrt(variance), parts)


class ShapedNoise(Process):
    """The output of a given filter, whose rates and weights are in units of `frequency`."""

    def __init__(self, shape: Filter, frequency: float) -> None:
        unit = grid_unit(1 / np.abs(shape.rates).max(initial=1))
        part = FilteredNoise(shape.rates * unit, shape.weights * math.sqrt(unit))
        super().__init__(unit / frequency, frequency, [part] if len(shape.rates) else [])


class SpectralNoise(Process):
    """E[z_t z_s*] = ∫₀^∞ spectrum(ω) exp(−iω (t − s)) dω, for |t − s| ≤ t_max.

    `spectrum` takes an array of positive frequencies. It may diverge integrably at zero.
    `knots` are frequencies near which it has structure that a search could miss.
    """

    def __init__(self, spectrum: Spectrum, t_max: float, knots: ArrayLike = ()) -> None:
        _check_time("t_max", t_max)

        def checked(omega: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore", under="ignore"):
                values = np.broadcast_to(np.asarray(spectrum(omega), float), omega.shape)
            wrong = ~(np.isfinite(values) & (values >= 0))
            if wrong.any():
                raise ValueError(
                    "spectrum must be finite and not negative, "
                    f"got {values[wrong][0]} at ω = {omega[wrong][0]:.6g}"
                )
            return values

        frequencies, variances = spectral_lines(checked, t_max, knots)
        unit = grid_unit(t_max)
        super().__init__(unit, 1.0, [HarmonicNoise(frequencies * unit, variances)])


class TwoSidedNoise(Process):
    """The sum of two `SpectralNoise`, the second with its frequencies made negative."""

    def __init__(
        self, positive: Spectrum, negative: Spectrum, t_max: float, knots: ArrayLike = ()
    ) -> None:
        unit = grid_unit(t_max)
        parts = []
        for sign, spectrum in (1, positive), (-1, negative):
            frequencies, variances = spectral_lines(spectrum, t_max, knots)
            parts.append(HarmonicNoise(sign * frequencies * unit, variances))
        super().__init__(unit, 1.0, parts)


class WhiteNoise(Process):
    """E[w_t w_s*] = δ(t − s). `time_scale` only sets the unit of the grid of cells."""

    def __init__(self, time_scale: float) -> None:
        _check_time("time_scale", time_scale)
        unit = grid_unit(time_scale)
        super().__init__(unit, unit**-0.5, [_white_part()])


def _check_time(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value}")


def _rounded(numbers: np.ndarray) -> tuple[complex, ...]:
    """Drop the last bits, which depend on the unit of energy. The filter's basis feels them."""
    mantissas, exponents = np.frexp(numbers.view(float))
    return tuple(np.ldexp(np.round(mantissas * 2.0**38), exponents - 38).view(complex).tolist())


@cache
def _white_part() -> Part:
    return FilteredNoise(np.zeros(0), np.zeros(0), direct=1.0)


@lru_cache(maxsize=256)
def _exponential_parts(weights: tuple[complex, ...], rates: tuple[complex, ...]) -> list[Part]:
    G, W = distinct_terms(weights, rates)
    lossless = W.real == 0
    parts: list[Part] = []
    if lossless.any():
        parts.append(HarmonicNoise(W[lossless].imag, G[lossless].real))
    G, W = G[~lossless], W[~lossless]
    if is_positive(G):  # independent Ornstein-Uhlenbeck processes
        gains = np.sqrt(2 * G.real * W.real)
        return parts + list(map(FilteredNoise, W[:, None], gains[:, None]))
    poles, gains, misfit = factorize(G, W)
    if misfit > 5:
        warnings.warn(
            f"the noise misses its spectrum by {misfit:.2g} times the error aimed at: "
            "use exponentials that cancel less, and whose spectrum is not negative",
            AccuracyWarning,
            stacklevel=3,
        )
    return [*parts, FilteredNoise(poles, gains)] if len(poles) else parts
