"""Exponentials whose rates are real or come in conjugate pairs.

With a Hermitian L, the hierarchy of density operators needs an oscillator for each rate of α and
of α*. If those are the same rates, it needs about half as many. A constant may be added to the
transform: it stands for all that decays too fast for the system to follow, and needs no oscillator.

The rates are found by vector fitting (Gustavsen and Semlyen, IEEE Trans. Power Deliv. 14, 1052
(1999)), with weights that move towards the smallest maximum. Units are those of `search.py`.
"""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy import bath_fits as tuned
from nuhops_tn.baths.fit.search import Samples, outline


class PairedFit(NamedTuple):
    """Σ G / (W + 1 − iω) + `constant`. A complex W is followed by its conjugate."""

    G: np.ndarray
    W: np.ndarray
    constant: complex
    error: float


def paired_fit(samples: Samples, tol: float, most: int, with_constant: bool) -> PairedFit | None:
    """The fit with the fewest rates that meets `tol`, if there is one with at most `most`."""
    few, nothing = samples.take(outline(samples)), np.zeros(0, complex)
    fits, lowest, setbacks = [PairedFit(nothing, nothing, 0j, np.inf)], np.inf, 0
    while len(fits) <= most and setbacks < tuned.PAIRED_SETBACKS:
        starts = [_extended(samples, fit, count) for count, fit in enumerate(fits[:-3:-1], start=1)]
        found = [_refined(samples, few, W, tol, with_constant) for W in starts]
        fits.append(fit := min(found, key=lambda fit: fit.error))
        if fit.error <= tol:
            return fit
        lowest, setbacks = min(lowest, fit.error), (setbacks + 1) * (fit.error > 0.97 * lowest)
    return None


def _misfit(samples: Samples, fit: PairedFit) -> np.ndarray:
    return abs(samples.misfit(fit.G, fit.W) + fit.constant / samples.scale)


def _extended(samples: Samples, fit: PairedFit, count: int) -> np.ndarray:
    """Its rates, and one real rate or one pair more, where it misses most."""
    reach = abs(samples.omega[_misfit(samples, fit).argmax()]) + 1
    return np.append(fit.W, reach * np.array([1.1] if count == 1 else [0.3 + 1j, 0.3 - 1j]))


def _refined(
    samples: Samples, few: Samples, W: np.ndarray, tol: float, with_constant: bool
) -> PairedFit:
    best, emphasis = PairedFit(0 * W, W, 0j, np.inf), np.ones(len(few.omega))
    for turn in range(tuned.RELOCATIONS):
        W = _relocated(few, W, emphasis / few.scale, with_constant)
        fit = _projected(few, W, emphasis / few.scale, tol, with_constant)
        if fit.constant.real < 0:  # it would amplify, and not damp
            fit = _projected(few, W, emphasis / few.scale, tol, False)
        error = _misfit(samples, fit).max()
        if error < best.error and _is_resolved(samples.omega, W):
            best = fit._replace(error=float(error))
        if best.error <= tol or (turn > 1 and error > 6 * tol):
            break  # reweighting gains a factor of two or three
        if turn:
            misfit = _misfit(few, fit)
            emphasis = emphasis * np.sqrt(misfit / misfit.max() + 0.05)
            emphasis /= np.sqrt(np.mean(emphasis**2))
    return best


def _is_resolved(omega: np.ndarray, W: np.ndarray) -> bool:
    """Whether no line is narrow enough to hide between two of the frequencies."""
    return bool((np.interp(W.imag, omega, np.gradient(omega)) <= W.real + 1).all())


def _columns(samples: Samples, W: np.ndarray, weights: np.ndarray, constant: bool) -> np.ndarray:
    return (
        np.column_stack([samples.lines(W), np.ones((len(weights), int(constant)))])
        * weights[:, None]
    )


def _projected(
    samples: Samples, W: np.ndarray, weights: np.ndarray, tol: float, with_constant: bool
) -> PairedFit:
    """The best G and constant for these rates."""
    columns, goal = _columns(samples, W, weights, with_constant), samples.values * weights
    sizes, count = np.linalg.norm(columns, axis=0), columns.shape[1]
    penalty = tuned.SIZE_PENALTY * tol / max(1, float(np.linalg.norm(goal)) / np.sqrt(len(goal)))
    system = np.vstack([columns / sizes, penalty * np.eye(count)])
    x = np.linalg.lstsq(system, np.append(goal, np.zeros(count)))[0] / sizes
    return PairedFit(x[: len(W)], W, complex(x[len(W) :].sum()), np.inf)


def _relocated(
    samples: Samples, W: np.ndarray, weights: np.ndarray, with_constant: bool
) -> np.ndarray:
    """Fit σ F with the rates W, where σ = 1 + Σ c / (W + s) is real. Its zeros are better rates."""
    # In this basis the two terms of a pair have real coefficients.
    mixing = np.eye(len(W), dtype=complex)
    for k in np.flatnonzero(W.imag > 0):
        mixing[k : k + 2, k : k + 2] = [[1, 1j], [1, -1j]]
    columns, goal = _columns(samples, W, weights, with_constant), samples.values * weights
    basis = np.linalg.qr(columns / np.linalg.norm(columns, axis=0))[0]
    system = np.column_stack([goal[:, None] * (samples.lines(W) @ mixing), -goal])
    system -= basis @ (basis.conj().T @ system)
    system = np.vstack([system.real, system.imag])
    sizes = np.linalg.norm(system[:, :-1], axis=0) + 1e-300
    c = mixing @ (np.linalg.lstsq(system[:, :-1] / sizes, system[:, -1])[0] / sizes)
    zeros = np.linalg.eigvals(np.linalg.solve(mixing, (np.diag(W) + c[:, None]) @ mixing).real)
    fastest = abs(samples.omega).max()
    return np.clip(abs(zeros.real), tuned.SLOWEST_RATE, fastest) + 1j * zeros.imag
