"""The fewest oscillators that match the Laplace transform of a matrix of correlations.

As in `fit/search.py`, the damping is the unit of frequency. The model is

    F_ab(ω) = Σ_r u_ar v_br / (W_r + 1 − iω).

All entries share the rates, and each term has rank one, so it is one oscillator. Terms are added
where they remove most of the misfit, and all are then refined by Levenberg-Marquardt steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from nuhops_tn.accuracy import bath_fits as tuned


class Modes(NamedTuple):
    u: np.ndarray  # [operator, mode]
    v: np.ndarray
    W: np.ndarray
    error: float = np.inf


class Target(NamedTuple):
    """The error at omega[k] is the norm of metric[k] (F − values[k]) metric[k].

    So, as for one operator, it counts for less in the directions in which the bath damps strongly.
    """

    omega: np.ndarray
    values: np.ndarray
    metric: np.ndarray

    def lines(self, W: np.ndarray) -> np.ndarray:
        return 1 / (W + 1 - 1j * self.omega[:, None])

    def misfit(self, fit: Modes) -> np.ndarray:
        terms = np.einsum("ar,br->rab", fit.u, fit.v)
        return np.tensordot(self.lines(fit.W), terms, 1) - self.values

    def errors(self, fit: Modes) -> np.ndarray:
        return np.linalg.norm(self.metric @ self.misfit(fit) @ self.metric, 2, axis=(1, 2))


def fewest_modes(target: Target, tol: float) -> Modes:
    """The first fit that meets `tol`, or else the best."""
    count = target.values.shape[1]
    fit = Modes(np.zeros((count, 0), complex), np.zeros((count, 0), complex), np.zeros(0, complex))
    best = fit = fit._replace(error=float(target.errors(fit).max()))
    weights = np.linalg.norm(target.metric, 2, axis=(1, 2)) ** 2
    penalty, setbacks = tuned.MODE_SIZE_PENALTY * tol / max(1.0, fit.error / 4), 0
    while best.error > tol and len(fit.W) < tuned.MOST_MODES and setbacks < 5 + count:
        for _ in range(max(1, len(fit.W) // 8)):
            fit = _extended(target, weights, fit)
        lowest, emphasis = best.error, weights
        for _ in range(4):
            fit = _refined(target, emphasis, fit, penalty)
            errors = target.errors(fit)
            best = min(best, fit._replace(error=float(errors.max())), key=lambda x: x.error)
            if not tol < errors.max() < 3 * tol:
                break  # reweighting gains a factor of two or three
            emphasis = emphasis * np.sqrt(errors / errors.max() + 0.05)
        setbacks = (setbacks + 1) * (best.error > 0.97 * lowest)
    return best


def _allowed(target: Target, W: np.ndarray) -> np.ndarray:
    """A line must be as wide as the samples are apart, or it could hide between two."""
    omega = target.omega
    centres = W.imag.clip(omega[0], omega[-1])
    least = np.maximum(np.interp(centres, omega, np.gradient(omega)) - 1, tuned.SLOWEST_MODE)
    return np.maximum(W.real, least) + 1j * centres


def _extended(target: Target, weights: np.ndarray, fit: Modes) -> Modes:
    """With the best of a few terms near the largest misfits."""
    left = -target.misfit(fit) * weights[:, None, None]
    sizes = np.cumsum(np.linalg.norm(left, axis=(1, 2)) ** 2)
    near = np.unique(np.searchsorted(sizes, np.linspace(0.02, 0.98, 16) * sizes[-1]))
    centres = target.omega[near]
    widths = np.geomspace(0.5, 2 * abs(centres) + 4, 6)
    rates = _allowed(target, (widths + 1j * centres).ravel())
    lines = target.lines(rates) * weights[:, None]
    norms = np.linalg.norm(lines, axis=0)
    u, gains, v = np.linalg.svd(np.tensordot(lines.conj().T / norms[:, None], left, 1))
    k = gains[:, 0].argmax()
    root = np.sqrt(gains[k, 0] / norms[k])
    u, v = np.column_stack([fit.u, root * u[k, :, 0]]), np.column_stack([fit.v, root * v[k, 0]])
    return Modes(u, v, np.append(fit.W, rates[k]))


def _refined(target: Target, weights: np.ndarray, fit: Modes, penalty: float) -> Modes:
    def cost(x: Modes) -> float:
        sizes = [
            np.linalg.norm(y, axis=0) for y in (x.u, x.v, target.lines(x.W) * weights[:, None])
        ]
        misfit = np.linalg.norm(target.misfit(x), axis=(1, 2)) * weights
        return float(misfit @ misfit + np.sum((penalty * np.prod(sizes, axis=0)) ** 2))

    present, damping = cost(fit), 1e-3
    for _ in range(tuned.MOST_REFINING_STEPS):
        curvature, gradient = _normal_equations(target, weights, fit, penalty)
        diagonal = curvature.diagonal().real + 1e-300
        for _ in range(12):
            np.fill_diagonal(curvature, (1 + damping) * diagonal)
            try:
                step = cho_solve(cho_factor(curvature, check_finite=False), gradient)
            except LinAlgError:
                step = 0 * gradient
            du, dv, (dW,) = np.split(step.reshape(-1, len(fit.W)), [len(fit.u), 2 * len(fit.u)])
            trial = Modes(fit.u - du, fit.v - dv, _allowed(target, fit.W - dW))
            if (lower := cost(trial)) < present:
                break
            damping *= 5
        else:
            break
        fit, damping, gain, present = trial, max(damping / 6, 1e-12), 1 - lower / present, lower
        if gain < tuned.LEAST_GAIN:
            break
    return fit


def _normal_equations(
    target: Target, weights: np.ndarray, fit: Modes, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """For the unknowns u, v and W. The model is a sum of products, so no Jacobian is formed."""
    u, v, W, _ = fit
    lines = target.lines(W) * weights[:, None]
    slopes, misfit = -lines * target.lines(W), target.misfit(fit) * weights[:, None, None]
    ll, ls, ss = lines.conj().T @ lines, lines.conj().T @ slopes, slopes.conj().T @ slopes
    uu, vv, identity = u.conj().T @ u, v.conj().T @ v, np.eye(len(u))
    ridge = penalty**2 * ll.diagonal()
    ll = ll + np.diag(ridge)
    uv = np.einsum("rs,as,br->arbs", ll, u, v.conj()).reshape(u.size, u.size)
    uW, vW = ((ls * other * own[:, None]).reshape(u.size, -1) for own, other in ((u, vv), (v, uu)))
    curvature = np.block(
        [
            [np.kron(identity, ll * vv), uv, uW],
            [uv.conj().T, np.kron(identity, ll * uu), vW],
            [uW.conj().T, vW.conj().T, ss * uu * vv],
        ]
    )
    on_lines, on_slopes = (np.tensordot(x.conj().T, misfit, 1) for x in (lines, slopes))
    gradient = [
        np.einsum("rab,br->ar", on_lines, v.conj()) + ridge * vv.diagonal() * u,
        np.einsum("rab,ar->br", on_lines, u.conj()) + ridge * uu.diagonal() * v,
        np.einsum("rab,ar,br->r", on_slopes, u.conj(), v.conj()),
    ]
    return curvature, np.concatenate([x.ravel() for x in gradient])
