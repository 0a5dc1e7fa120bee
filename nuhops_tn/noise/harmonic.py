"""Noise with a spectrum of sharp lines."""

import numpy as np

from nuhops_tn.noise.normals import normals
from nuhops_tn.support.jit import compiled


class HarmonicNoise:
    """z(t) = Σ a_k exp(−i ω_k t), with independent Gaussian a_k of the given variances."""

    def __init__(self, frequencies: np.ndarray, variances: np.ndarray) -> None:
        self.frequencies = np.ascontiguousarray(frequencies, float)
        self.spreads = np.sqrt(variances)

    def add_averages(self, key: np.uint64, level: int, first: int, out: np.ndarray) -> None:
        _add_averages(self._amplitudes(key), self.frequencies * 2.0**level, first, out)

    def add_values(self, key: np.uint64, times: np.ndarray, out: np.ndarray) -> None:
        amplitudes = self._amplitudes(key)
        for i, time in enumerate(times):
            out[i] += amplitudes @ np.exp(-1j * time * self.frequencies)

    def slopes(self, key: np.uint64, times: np.ndarray) -> np.ndarray:
        rates = -1j * self.frequencies
        return np.exp(times[:, None] * rates) @ (rates * self._amplitudes(key))

    def _amplitudes(self, key: np.uint64) -> np.ndarray:
        return self.spreads * normals(key, len(self.spreads))


@compiled
def _add_averages(amplitudes: np.ndarray, angles: np.ndarray, first: int, out: np.ndarray) -> None:
    """Each line turns by its angle per cell. Real arrays let the inner loop vectorise."""
    lines = len(angles)
    real, imag, cos, sin = np.empty(lines), np.empty(lines), np.empty(lines), np.empty(lines)
    for k in range(lines):
        half = angles[k] / 2
        average = amplitudes[k] * np.exp(-1j * half * (2 * first + 1))
        if half != 0:
            average *= np.sin(half) / half
        real[k], imag[k] = average.real, average.imag
        cos[k], sin[k] = np.cos(angles[k]), np.sin(angles[k])
    for i in range(len(out)):
        total_real = total_imag = 0.0
        for k in range(lines):
            x, y = real[k], imag[k]
            total_real += x
            total_imag += y
            real[k] = x * cos[k] + y * sin[k]
            imag[k] = y * cos[k] - x * sin[k]
        out[i] += complex(total_real, total_imag)
