"""Several noises that are correlated with each other.

Each function returns one `Process` for each noise. They hold the same independent numbers in other
mixtures, so their paths must be sampled from one seed.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import LinAlgError, solve_continuous_are

from nuhops_tn.noise.filtered import FilteredNoise
from nuhops_tn.noise.harmonic import HarmonicNoise
from nuhops_tn.noise.normals import normals
from nuhops_tn.noise.paths import MAX_LEVEL, Process, grid_unit
from nuhops_tn.support.memory import require_memory

# In a band of this width times t_max, so many lines interpolate exp(−iωt) to about 1e-8.
_BAND, _LINES = 48.0, 28
_POINTS = chebyshev.chebpts1(_LINES)
_FROM_POINTS = np.linalg.inv(chebyshev.chebvander(_POINTS, _LINES - 1))
_EMPTY_BAND = 1e-12  # of the variance
_WHITE_SHARES = (1e-10, 1e-8, 1e-6)  # of the spectrum's peak
_SPECTRUM_MISS = 1e-5  # likewise


def noises_of_lines(omega: np.ndarray, masses: np.ndarray, t_max: float) -> list[Process]:
    """E[z_a(t) z_b(s)*] = Σ_k masses[k, a, b] exp(−i omega[k] (t − s)), for times up to t_max.

    Within a band, exp(−iωt) is a polynomial in ω to high accuracy. So a few lines with correlated
    amplitudes stand for all of the band's.
    """
    count, width, unit = masses.shape[1], _BAND / t_max, grid_unit(t_max)
    numbers, places = np.divmod(omega / width, 1)
    variances = np.einsum("kaa->k", masses).real
    least = _EMPTY_BAND * variances.sum()
    bands = [n for n in np.unique(numbers) if variances[numbers == n].sum() > least]
    size = _LINES * count
    require_memory(len(bands) * size**2, "the correlated noise", "shorten t_max, or give omega_max")
    frequencies = np.add.outer(bands, (1 + _POINTS) / 2) * width
    roots = np.zeros((len(bands), size, size), complex)
    for root, band in zip(roots, bands, strict=True):
        inside = numbers == band
        shares = chebyshev.chebvander(2 * places[inside] - 1, _LINES - 1) @ _FROM_POINTS
        covariance = np.einsum("ki,kj,kab->aibj", shares, shares, masses[inside], optimize=True)
        values, vectors = np.linalg.eigh(covariance.reshape(size, size))
        root[:] = (vectors * np.sqrt(values.clip(0))) @ vectors.conj().T  # it has no free phases
    # The polynomials are those of the time from the middle of the run.
    turns = np.exp(0.5j * t_max * frequencies)[:, :, None]
    return [
        Process(unit, 1.0, [_MixedLines(frequencies.ravel() * unit, turns * rows)])
        for rows in np.split(roots, count, axis=1)
    ]


class _MixedLines(HarmonicNoise):
    """Each band's amplitudes are `mixtures[band]` times independent Gaussian numbers."""

    def __init__(self, frequencies: np.ndarray, mixtures: np.ndarray) -> None:
        self.frequencies, self._mixtures = frequencies, mixtures

    def _amplitudes(self, key: np.uint64) -> np.ndarray:
        bands, _, size = self._mixtures.shape
        return (self._mixtures @ normals(key, bands * size).reshape(bands, size, 1)).ravel()


def matrix_spectrum(G: np.ndarray, W: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """S(ω) = Σ_j G_j / (W_j − iω), plus its adjoint."""
    half = np.tensordot(1 / (W - 1j * omega[:, None]), G, 1)
    return half + half.conj().swapaxes(1, 2)


def noises_of_exponentials(
    u: np.ndarray, v: np.ndarray, W: np.ndarray, omega: np.ndarray
) -> list[Process]:
    """E[z_a(t) z_b(s)*] = Σ_r u[a, r] v[b, r] exp(−W_r (t − s)) for t ≥ s.

    They are the output z = u x + d dB/dt of the filter dx = −W x dt + K dB, whose K follows from a
    Riccati equation. That needs some white noise d, which is kept far below any tolerance. The
    result is checked at `omega`.
    """
    count, unit = len(u), grid_unit(1 / abs(W).max())
    W, omega, identity = W * unit, omega * unit, np.eye(count)
    spectrum = matrix_spectrum(np.einsum("ar,br->rab", u, v), W, omega)
    levels = np.linalg.eigvalsh(spectrum)
    peak, amplitude = levels.max(), math.sqrt(levels.max())
    u, v, spectrum = u / amplitude, v / amplitude, spectrum / peak
    for share in _WHITE_SHARES:
        white = share + 2 * max(-levels.min() / peak, 0)
        try:
            P = solve_continuous_are(
                np.diag(-W.conj()), u.conj().T, np.zeros((len(W),) * 2), -white * identity, s=-v.T
            )
        except (LinAlgError, ValueError):
            continue
        direct = math.sqrt(white) * identity
        gains = np.einsum("ar,rk->rak", u, (v.T - P @ u.conj().T) / math.sqrt(white))
        response = np.tensordot(1 / (W - 1j * omega[:, None]), gains, 1) + direct
        if abs(response @ response.conj().swapaxes(1, 2) - spectrum).max() <= _SPECTRUM_MISS:
            break
    else:
        raise ValueError(
            "no noise was found with the correlations G and W; use exponentials that cancel less, "
            "or Bath.from_spectral_density"
        )
    rates, numbers = np.unique(W, return_inverse=True)
    weights = np.tensordot(numbers == np.arange(len(rates))[:, None], gains, 1)
    shared = FilteredNoise(rates, np.zeros(len(rates)), direct=1.0)
    return [
        Process(unit, amplitude, [_Tap(shared, weights[:, a, k], d) for k, d in enumerate(row)])
        for a, row in enumerate(direct)
    ]


class _Tap:
    """Σ_j weights[j] x_j + direct dB/dt, for the x of a filter that puts out its own dB/dt."""

    def __init__(self, shared: FilteredNoise, weights: np.ndarray, direct: float) -> None:
        self._shared, self._weights, self._direct = shared, weights, direct

    def add_averages(self, key: np.uint64, level: int, first: int, out: np.ndarray) -> None:
        shared, depth, width = self._shared, MAX_LEVEL - level, 2.0**level
        states, modes = shared._cells(key, depth, first, len(out))
        responses = shared.tables.responses[depth, :, : len(modes)]
        kicks, white = responses[:-1], responses[-1]
        # From dx = −p x dt + dB, the integral of x is (ΔB − Δx) / p.
        gains = self._weights / shared.rates
        carried = -np.expm1(-shared.rates * width) * gains
        out += (carried @ states + (gains @ (white - kicks) + self._direct * white) @ modes) / width

    def add_values(self, key: np.uint64, times: np.ndarray, out: np.ndarray) -> None:
        """The faint white part has no value, and counts as zero."""
        coloured = FilteredNoise(self._shared.rates, self._weights)
        coloured.tables = self._shared.tables
        coloured.add_values(key, times, out)
