"""The fewest exponentials that match a correlation's Laplace transform.

Frequencies are in units of the transform's damping, so Σ G_j exp(−W_j τ) has the transform
Σ G_j / (W_j + 1 − iω). Its poles start from a rational approximation, or from the best fit with
fewer terms, and are refined by least squares that are reweighted towards the smallest maximum.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import AAA
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from nuhops_tn.accuracy import bath_fits as tuned
from nuhops_tn.noise.factorization import Filter, factorize

# From frequencies to the transform there, and the scale against which its error is measured.
Target = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Exponentials(NamedTuple):
    G: np.ndarray
    W: np.ndarray
    error: float
    noise: Filter | None = None  # once this is made, `error` covers it too


class Samples(NamedTuple):
    omega: np.ndarray
    values: np.ndarray
    scale: np.ndarray

    def take(self, which: np.ndarray) -> "Samples":
        return Samples(*(column[which] for column in self))

    def join(self, other: "Samples") -> "Samples":
        both = Samples(*map(np.append, self, other))
        return both.take(np.unique(both.omega, return_index=True)[1])

    def lines(self, W: np.ndarray) -> np.ndarray:
        return 1 / (W + 1 - 1j * self.omega[:, None])

    def misfit(self, G: np.ndarray, W: np.ndarray) -> np.ndarray:
        return (self.lines(W) @ G - self.values) / self.scale


class Search:
    """Fits to one target. They are made on a few of the frequencies, and judged on all."""

    def __init__(self, target: Target, omega: np.ndarray, tol: float, format_1: bool) -> None:
        self._target, self._tol, self._format_1 = target, tol, format_1
        self._all = Samples(omega, *target(omega))
        self._few = self._all.take(outline(self._all))

    def growing(self) -> Iterator[Exponentials]:
        """Fits with ever more terms, until more no longer help."""
        fit = Exponentials(np.zeros(0, complex), np.zeros(0, complex), np.inf)
        lowest, setbacks = np.inf, 0
        while len(fit.W) < tuned.MOST_TERMS and setbacks < 5:
            count = min(len(fit.W) + max(1, len(fit.W) // 5), tuned.MOST_TERMS)
            starts = [self._extended(fit.W, count), self._rational_rates(count)]
            fit = min((self._refined(W) for W in starts if len(W) == count), key=_error)
            lowest, setbacks = min(lowest, fit.error), (setbacks + 1) * (fit.error > 0.97 * lowest)
            yield fit

    def pruned(self, fit: Exponentials) -> Exponentials:
        """Drop the terms that are least missed, as long as the tolerance is met.

        If the fit has its noise, the smaller ones must meet the tolerance with theirs.
        """
        while len(fit.W) > 1:
            choices = [np.delete(fit.W, j) for j in range(len(fit.W))]
            smaller = self._refined(min(choices, key=lambda W: self._projected(W).cost))
            if fit.noise and smaller.error <= self._tol:
                smaller = self.with_noise(smaller)
            if smaller.error > self._tol:
                break
            fit = smaller
        return fit

    def with_noise(self, fit: Exponentials) -> Exponentials:
        """Add the noise's filter, and its error: it cannot follow a spectrum below zero."""
        allowed = tuned.NOISE_SHARE * 2 * max(self._tol, fit.error) * self._all.scale
        noise = factorize(
            fit.G, fit.W, lambda omega: np.interp(omega, self._all.omega, allowed), self._format_1
        )
        error = np.abs(self._around(noise.rates).misfit(*noise.exponentials()).real).max()
        return fit._replace(error=max(fit.error, float(error)), noise=noise)

    def _projected(self, W: np.ndarray, emphasis: np.ndarray | float = 1.0) -> "_Projection":
        return _Projection(self._few, W, emphasis, tuned.SIZE_PENALTY * self._tol)

    def _extended(self, W: np.ndarray, count: int) -> np.ndarray:
        """Add rates one by one, each the best of a few near the largest misfit."""
        omega = self._few.omega
        while len(W) < count:
            misfit = self._few.misfit(self._projected(W).G if len(W) else W, W)
            worst = np.abs(misfit).argmax()
            reach = abs(omega[worst]) + 1
            widths = np.geomspace(0.3 * np.gradient(omega)[worst], 3 * reach, 6)
            choices = [np.append(W, rate) for rate in np.append(widths + 1j * omega[worst], reach)]
            W = min(choices, key=lambda rates: self._projected(rates).cost)
        return W

    def _rational_rates(self, count: int) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it is stopped short on purpose
            omega, values, _ = self._few
            poles = AAA(1 - 1j * omega, values, max_terms=count + 1, clean_up=False).poles()
        return np.abs(poles.real) + tuned.SLOWEST_RATE - 1j * poles.imag

    def _refined(self, W: np.ndarray) -> Exponentials:
        emphasis = np.ones(len(self._few.omega))
        fits = []
        for _ in range(6):
            W = self._optimised(W, emphasis)
            G = self._projected(W, emphasis).G
            misfit = np.abs(self._few.misfit(G, W))
            fits.append(Exponentials(G, W, misfit.max()))
            if not 0.3 * self._tol < misfit.max() < 4 * self._tol:
                break  # reweighting gains a factor of two or three
            emphasis = emphasis * np.sqrt(misfit / misfit.max() + 0.05)
            emphasis /= np.sqrt(np.mean(emphasis**2))
        return self._judged(min(fits, key=_error))

    def _optimised(self, W: np.ndarray, emphasis: np.ndarray) -> np.ndarray:
        """Variable projection: the unknowns are log Re W, and Im W in units of the line's width."""
        widths, fastest = W.real + 1, np.abs(self._all.omega).max()
        last: dict[bytes, _Projection] = {}

        def at(x: np.ndarray) -> _Projection:
            if x.tobytes() not in last:
                last.clear()
                growth, shift = x.reshape(2, -1) - 1
                real = np.clip(W.real * np.exp(growth.clip(-30, 30)), tuned.SLOWEST_RATE, fastest)
                last[x.tobytes()] = self._projected(real + 1j * (W.imag + widths * shift), emphasis)
            return last[x.tobytes()]

        def jacobian(x: np.ndarray) -> np.ndarray:
            slopes = at(x).slopes()
            return _stacked(np.hstack([slopes * at(x).W.real, 1j * slopes * widths]))

        start = np.ones(2 * len(W))
        solution = least_squares(
            lambda x: _stacked(at(x).residual), start, jacobian, x_scale=1.0, ftol=3e-3, max_nfev=30
        )
        return at(solution.x).W

    def _judged(self, fit: Exponentials) -> Exponentials:
        """The error on all frequencies. The worst of them join the few."""
        samples = self._around(fit.W) if fit.error <= self._tol else self._all
        errors = np.abs(samples.misfit(fit.G, fit.W))
        peaks = (errors > np.roll(errors, 1)) & (errors >= np.roll(errors, -1))
        self._few = self._few.join(samples.take(peaks & (errors > 1.05 * fit.error)))
        return fit._replace(error=float(errors.max()))

    def _around(self, W: np.ndarray) -> Samples:
        """All samples, and more near each pole, which could otherwise hide between two."""
        near = (W.imag + np.outer(np.linspace(-2, 2, 9), W.real + 1)).ravel()
        return self._all.join(Samples(near, *self._target(near)))


class _Projection:
    """The best G for given W, and what is left of the target."""

    def __init__(
        self, samples: Samples, W: np.ndarray, emphasis: np.ndarray | float, penalty: float
    ) -> None:
        self.W, weights = W, emphasis / samples.scale
        self._lines = samples.lines(W)
        self._columns = self._lines * weights[:, None]
        sizes = np.linalg.norm(self._columns, axis=0)
        goal = np.append(samples.values * weights, np.zeros(len(W)))
        penalty /= max(1, float(np.linalg.norm(goal)) / np.sqrt(len(weights)))
        self._basis, triangle = np.linalg.qr(
            np.vstack([self._columns / sizes, penalty * np.eye(len(W))])
        )
        components = goal @ self._basis.conj()
        self.G = solve_triangular(triangle, components) / sizes
        self._penalty = penalty
        self.residual = (self._basis @ components - goal) / penalty
        self.cost = float(np.linalg.norm(self.residual))

    def slopes(self) -> np.ndarray:
        """d residual / dW, in Kaufman's approximation."""
        moved = np.zeros_like(self._basis)
        moved[: len(self._lines)] = -self._columns * self._lines * self.G
        return (moved - self._basis @ (self._basis.conj().T @ moved)) / self._penalty


def _error(fit: Exponentials) -> float:
    return fit.error


def _stacked(array: np.ndarray) -> np.ndarray:
    return np.concatenate([array.real, array.imag])


def outline(samples: Samples) -> np.ndarray:
    """Indices of samples about evenly spaced in log |ω| and along the curve of the values."""
    steps = np.abs(np.diff(samples.values)) / (samples.scale + np.abs(samples.values))[1:] / 0.07
    steps += np.diff(np.arcsinh(samples.omega)) / 0.3
    return np.unique(np.append(0, np.cumsum(steps)).astype(int), return_index=True)[1]
