"""A filter whose output has the spectrum of a sum of exponentials, clipped at zero.

The filter H(ω) = Σ c_j / (p_j − iω) gives the spectrum |H|², which cannot be negative. Where S is
not negative either, |H|² = S has an exact solution with p = W. Otherwise poles are added until
|H|² follows max(S, 0) to within a fraction of what the clipping itself changes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from nuhops_tn.noise.exponential_spectrum import exponential_spectrum, resolving_grid

_RELATIVE_ERROR = 1e-4
_SHARE_OF_DIP = 0.15
_MOST_ADDED_POLES = 16
_FIRST_DAMPING, _LEAST_DAMPING = 1e-5, 1e-9  # of the mean curvature
_MOST_STEPS, _STALLED = 60, 1e-3


class Filter(NamedTuple):
    """The rates p and weights c, and the largest error of |H|² as a multiple of the allowed one."""

    rates: np.ndarray
    weights: np.ndarray
    misfit: float

    def exponentials(self) -> tuple[np.ndarray, np.ndarray]:
        """G and W of the output's correlation."""
        covariance = 1 / np.add.outer(self.rates, self.rates.conj())
        return self.weights * (covariance @ self.weights.conj()), self.rates


def factorize(
    G: np.ndarray,
    W: np.ndarray,
    tolerance: Callable[[np.ndarray], np.ndarray] | None = None,
    format_1: bool = False,
) -> Filter:
    """The filter, which is empty if nothing is left of S.

    `tolerance(omega)` replaces the default for the error allowed in the spectrum. `format_1`
    asks for release 0.1.0's filter, which depends on rounding, but decided that release's fits.
    """
    omega = resolving_grid(W, 1e4 * np.abs(W).max(), step=0.1 if tolerance else 0.04)
    spectrum = exponential_spectrum(G, W, omega)
    target = spectrum.clip(0)
    if not target.any():
        return Filter(W[:0], G[:0], 0.0)
    if tolerance:
        allowed = tolerance(omega)
    else:
        allowed = _RELATIVE_ERROR * target + _SHARE_OF_DIP * max(-spectrum.min(), 0)
        allowed += 1e-9 * exponential_spectrum(np.abs(G), W, omega)

    rates = W
    attempts = []
    for _ in range(_MOST_ADDED_POLES + 1):
        responses = 1 / (rates - 1j * omega[:, None])
        weights = _fit_weights(responses, rates, target, allowed, format_1)
        misfit = (np.abs(responses @ weights) ** 2 - target) / allowed
        attempts.append(Filter(rates, weights, np.abs(misfit).max()))
        if attempts[-1].misfit <= 1:
            break
        rates = np.append(rates, _best_new_rate(omega, rates, misfit, allowed))
    return min(attempts, key=lambda attempt: attempt.misfit)


def _fit_weights(
    responses: np.ndarray,
    rates: np.ndarray,
    target: np.ndarray,
    allowed: np.ndarray,
    format_1: bool,
) -> np.ndarray:
    """Minimise the squares of (|H|² − target) / allowed."""
    scaled = responses / np.sqrt(allowed)[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    basis, singular, adjoint = np.linalg.svd(scaled / norms, full_matrices=False)
    kept = singular > 1e-7 * singular[0]  # other directions need weights that cancel to round-off
    basis, to_weights = basis[:, kept], adjoint[kept].conj().T / singular[kept] / norms[:, None]
    goal = target / allowed

    def residual(x: np.ndarray) -> np.ndarray:
        return np.abs(basis @ x.view(complex)) ** 2 - goal

    def jacobian(x: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(2 * (basis @ x.view(complex))[:, None] * basis.conj()).view(
            float
        )

    # Positive weights make a minimum-phase filter, from which Newton's method converges to the
    # exact factor if there is one (Wilson's algorithm). If not, a damped method takes over.
    at_peaks = np.abs(responses).argmax(axis=0)
    guess = rates.real * np.sqrt((target + allowed)[at_peaks])
    best = steady = x = (basis.conj().T @ (scaled @ guess)).view(float)
    lowest, setbacks = np.inf, 0
    for _ in range(60):
        x = x - np.linalg.lstsq(jacobian(x), residual(x), rcond=1e-12)[0]
        cost = np.abs(residual(x)).max()
        setbacks += cost > 0.9 * lowest
        if cost < lowest:
            best, lowest = x, cost
        if not setbacks:
            steady = x  # once Newton's method wanders, it magnifies rounding errors
        if lowest < 1e-4 or setbacks > 3:
            break
    if lowest > 0.1 and format_1:
        best = least_squares(residual, best, jacobian, method="lm", ftol=1e-3, max_nfev=60).x
    elif lowest > 0.1:
        best = _damped_descent(residual, jacobian, steady)
    return to_weights @ np.ascontiguousarray(best).view(complex)


def _damped_descent(
    residual: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
) -> np.ndarray:
    """Levenberg-Marquardt steps that do not magnify rounding errors.

    The filter's phase is free, so the Jacobian is singular, and SciPy's solvers move along that
    direction as rounding dictates. Here the damping never vanishes, and is the same in any basis.
    """
    misfit, damping = residual(x), _FIRST_DAMPING
    for _ in range(_MOST_STEPS):
        slopes, cost = jacobian(x), misfit @ misfit
        curvature, gradient = slopes.T @ slopes, misfit @ slopes
        unit = np.trace(curvature) / len(x) * np.eye(len(x))
        while True:
            trial = x - np.linalg.solve(curvature + damping * unit, gradient)
            misfit = residual(trial)
            if misfit @ misfit < cost:
                break
            if (damping := 4 * damping) > 1 / _LEAST_DAMPING:
                return x
        x, damping = trial, max(damping / 8, _LEAST_DAMPING)
        if misfit @ misfit > (1 - _STALLED) * cost:
            break
    return x


def _best_new_rate(
    omega: np.ndarray, rates: np.ndarray, misfit: np.ndarray, allowed: np.ndarray
) -> complex:
    """Among poles near the worst misfit, the one that would remove most of it."""

    def shapes(poles: np.ndarray) -> np.ndarray:
        lines = 1 / ((poles - 1j * omega[:, None]) * allowed[:, None])
        return (lines / np.linalg.norm(lines, axis=0)).view(float)

    worst = np.abs(misfit).argmax()
    near = np.unique(np.clip(worst + np.arange(-30, 31, 6), 0, len(omega) - 1))
    widths = np.outer(np.gradient(omega)[near], [3, 6, 12, 24, 48])
    candidates = (widths + 1j * omega[near, None]).ravel()
    distances = np.abs(candidates[:, None] - rates).min(axis=1)
    candidates = candidates[distances > 0.2 * candidates.real]

    present = np.linalg.qr(shapes(rates))[0]
    novel = shapes(candidates)
    novel -= present @ (present.T @ novel)
    pairs = np.linalg.qr(novel.reshape(len(omega), -1, 2).transpose(1, 0, 2))[0]
    return complex(candidates[np.linalg.norm(misfit @ pairs, axis=1).argmax()])
