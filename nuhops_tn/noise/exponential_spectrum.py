"""The spectrum of a sum of exponentials, and how far it is from being a possible one."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

MOST_TERMS = 10_000
MOST_MIXED_TERMS = 500  # these are drawn through one filter, whose set-up costs their cube
_FIT = "Bath.from_spectral_density finds a few that do the same"


def exponential_spectrum(G: np.ndarray, W: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """S(ω) = 2 Re Σ G_j / (W_j − iω)."""
    return 2 * ((1 / (W - 1j * omega[:, None])) @ G).real


def resolving_grid(W: np.ndarray, reach: float, step: float = 0.04) -> np.ndarray:
    """Frequencies within ±reach, spaced by `step` times the distance to the nearest pole."""
    omega = [-reach]
    while omega[-1] < reach:
        distance = np.abs(W - 1j * omega[-1]).min()
        omega.append(omega[-1] + max(step * distance, 1e-15 * abs(omega[-1])))
    return np.array(omega)


def distinct_terms(G: ArrayLike, W: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The same correlation with one term for each rate, and none that vanishes."""
    G, W = np.atleast_1d(np.asarray(G, complex)), np.atleast_1d(np.asarray(W, complex))
    if G.ndim != 1 or G.shape != W.shape:
        raise ValueError(f"G and W must be lists of one length, got shapes {G.shape}, {W.shape}")
    if len(G) > MOST_TERMS:
        raise ValueError(
            f"G and W hold {len(G)} exponentials, and the limit is {MOST_TERMS}; {_FIT}"
        )
    if not (np.isfinite(G).all() and np.isfinite(W).all() and (W.real >= 0).all()):
        raise ValueError(f"G and W must be finite, with Re W ≥ 0, got G={G}, W={W}")
    rates, positions = np.unique(W, return_inverse=True)
    weights = np.zeros(len(rates), complex)
    np.add.at(weights, positions, G)
    if not is_positive(weights[rates.real == 0]):
        raise ValueError("a term with Re W = 0 is a lossless mode: its G must be real and positive")
    if np.count_nonzero(weights[rates.real > 0]) > MOST_MIXED_TERMS and not is_positive(weights):
        raise ValueError(
            f"G and W hold {len(G)} exponentials, and the limit is {MOST_MIXED_TERMS} unless every "
            f"G is real and positive; {_FIT}"
        )
    return weights[weights != 0], rates[weights != 0]


def is_positive(G: np.ndarray) -> bool:
    """Whether every term is a correlation function by itself."""
    return bool((np.abs(G.imag) <= 1e-14 * G.real).all())


def negative_share(G: ArrayLike, W: ArrayLike) -> float:
    """How much of S(ω) = 2 Re Σ G_j / (W_j − iω) is negative: from 0 (none) to 1 (all).

    It is the larger of two ratios. One is the deepest dip over the largest |S|. The other, which a
    tall peak elsewhere cannot hide, is the dips' share of the area of |S| under each term's
    Lorentzian, averaged with the weights |G_j|.
    """
    G, W = distinct_terms(G, W)
    G, W = G[W.real > 0], W[W.real > 0]
    return 0.0 if is_positive(G) else _negative_share(tuple(G), tuple(W))


@lru_cache(maxsize=256)  # the molecules of an aggregate have equal baths
def _negative_share(weights: tuple[complex, ...], rates: tuple[complex, ...]) -> float:
    G, W = np.array(weights), np.array(rates)
    omega = resolving_grid(W, 1e3 * np.abs(W).max())
    spectrum = exponential_spectrum(G, W, omega)
    dips, size = (-spectrum).clip(0), np.abs(spectrum)
    windows = np.gradient(omega) / np.abs(W[:, None] - 1j * omega) ** 2
    local = np.average((windows @ dips) / (windows @ size), weights=np.abs(G))
    return float(max(dips.max() / size.max(), local))
