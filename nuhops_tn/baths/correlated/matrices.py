"""A matrix J(ω) as the user gives it, checked, and the basis that may make it diagonal."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from nuhops_tn.baths.spectral_density import Density, SpectralDensity
from nuhops_tn.baths.tables import ROUND_OFF, interpolant, table_rows, with_clean_origin
from nuhops_tn.support.inputs import real_vector

NEGLIGIBLE = 1e-10  # of the largest eigenvalue or singular value


def adjoints(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def as_matrices(values: Any, count: int, name: str) -> np.ndarray:
    wanted = f"{name} must hold matrices of {count} × {count} finite numbers, for {count} operators"
    try:
        matrices = np.array(values, complex)
    except (TypeError, ValueError):
        raise TypeError(wanted) from None
    if matrices.shape[1:] != (count, count) or not matrices.size:
        raise ValueError(f"{wanted}, along its first axis; got the shape {matrices.shape}")
    if not np.isfinite(matrices).all():
        raise ValueError(wanted)
    return matrices


def require_possible(matrices: np.ndarray, omega: np.ndarray, peak: float, name: str) -> None:
    """Each must be Hermitian and not negative, up to the round-off of itself or of the `peak`."""
    noise = ROUND_OFF * np.maximum(abs(matrices).max(axis=(1, 2)), peak)
    misses = abs(matrices - adjoints(matrices))
    excess = misses.max(axis=(1, 2)) * (misses.max(axis=(1, 2)) > noise)
    if excess.any():
        k = excess.argmax()
        a, b = np.unravel_index(misses[k].argmax(), misses[k].shape)
        raise ValueError(
            f"{name} must be Hermitian, but at ω = {omega[k]:.6g} its [{a}, {b}] is "
            f"{matrices[k, a, b]:.6g} and its [{b}, {a}] is {matrices[k, b, a]:.6g}; "
            "make each the conjugate of the other"
        )
    lowest = np.linalg.eigvalsh(matrices)[:, 0]
    if (wrong := lowest < -noise * matrices.shape[1]).any():
        k = (lowest * wrong).argmin()
        raise ValueError(
            f"{name} must not be negative, but at ω = {omega[k]:.6g} it has the eigenvalue "
            f"{lowest[k]:.6g}; check its signs, and that no |[a, b]|² exceeds [a, a] [b, b]"
        )


def with_eigenvalues(matrices: np.ndarray, change: Callable[[np.ndarray], Any]) -> np.ndarray:
    """The Hermitian parts, with negative eigenvalues set to zero, and all then changed."""
    values, vectors = np.linalg.eigh((matrices + adjoints(matrices)) / 2)
    return (vectors * change(values.clip(0))[..., None, :]) @ adjoints(vectors)


def shared_eigenvectors(matrices: np.ndarray) -> np.ndarray | None:
    """Columns that make all of these diagonal, if there are any. They are real if they can be."""
    sizes = abs(matrices).max(axis=(1, 2))
    sizes = sizes + ROUND_OFF * sizes.max() + 1e-300
    mixture = np.tensordot(np.exp(1j * np.arange(1, len(sizes) + 1) ** 0.5) / sizes, matrices, 1)
    mixture = mixture + adjoints(mixture)
    is_real = abs(mixture.imag).max() <= NEGLIGIBLE * abs(mixture).max()
    vectors = np.linalg.eigh(mixture.real if is_real else mixture)[1]
    largest = vectors[abs(vectors).round(6).argmax(axis=0), np.arange(len(vectors))]
    vectors = vectors * abs(largest) / largest
    rest = abs(adjoints(vectors) @ matrices @ vectors) * (1 - np.eye(len(vectors)))
    return vectors if (rest.max(axis=(1, 2)) <= 100 * NEGLIGIBLE * sizes).all() else None


class MatrixDensity:
    """J(ω)[a, b] for ω > 0, from a function of one frequency or a table."""

    def __init__(self, J: Any, count: int, t_max: float) -> None:
        self._count, self._t_max, self._peak = count, t_max, 0.0
        self._function = J if callable(J) else None
        self.table: tuple[np.ndarray, np.ndarray] | None = None
        if self._function is None:
            self.table = _checked_table(J, count)
            self._curve = _curve_through(*self.table)

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        if self._function is None:
            return self._curve(omega)
        values = np.empty((len(omega), self._count, self._count), complex)
        with np.errstate(all="ignore"):
            for k, frequency in enumerate(omega):
                values[k] = self._at(self._function, frequency)
        if not (finite := np.isfinite(values).all(axis=(1, 2))).all():
            raise ValueError(
                f"J must be finite at every ω > 0, but is not at ω = {omega[~finite][0]:.6g}; "
                "return zeros wherever the formula does not hold"
            )
        resolved = values[omega * self._t_max > 1]  # J may diverge at zero
        self._peak = max(self._peak, abs(resolved).max(initial=0))
        require_possible(values, omega, self._peak, "J")
        return values

    def _at(self, function: Callable[[float], Any], frequency: float) -> np.ndarray:
        try:
            value = np.asarray(function(frequency), complex)
            if value.shape == (self._count, self._count) or (value.ndim == 0 and value == 0):
                return value
            raise ValueError(f"its shape is {value.shape}")
        except Exception as error:
            raise ValueError(
                f"J must return a matrix of {self._count} × {self._count} numbers for each single "
                f"ω > 0, but J({frequency:.6g}) failed with {error!r}; return zeros outside its "
                "range, or give a table (omega, matrices)"
            ) from error

    def probe(self, scales: np.ndarray) -> SpectralDensity:
        """One density that has all of the structure of J_ab scales[a] scales[b]."""
        numbers = np.arange(1, self._count**2 + 1).reshape(self._count, -1)
        mixing = np.eye(self._count) + np.exp(1j * numbers**1.5) / (2 * self._count**0.5)
        metric = mixing @ adjoints(mixing) * np.outer(scales, scales)  # saved files depend on it

        def formula(omega: np.ndarray) -> np.ndarray:
            return np.tensordot(self(omega), metric, 2).real.clip(0)

        knots = self.table[0].tolist() if self.table else []
        return _Probe(Density(formula, knots, "a probe of J"), formula)


class _Probe(SpectralDensity):
    """J has been checked as a matrix, and its errors must reach the user as they are."""

    def __init__(self, density: Density, formula: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(density)
        self._formula = formula

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        return self._formula(omega)


def _checked_table(J: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        omega, values = J
    except (TypeError, ValueError):
        raise TypeError("J must be a function of ω or a pair (omega, matrices)") from None
    omega, values = real_vector(omega, "J's omega"), as_matrices(values, count, "J's table")
    if len(omega) != len(values):
        raise ValueError(f"J has {len(omega)} frequencies but {len(values)} matrices")
    require_possible(values, omega, abs(values).max(), "J")
    if not values.any():
        raise ValueError("J's table holds only zeros; leave the bath out")
    rows, first, places = np.unique(omega, return_index=True, return_inverse=True)
    differences = abs(values - values[first][places]).max(axis=(1, 2))
    if (conflicts := omega[differences > ROUND_OFF * abs(values).max()]).size:
        raise ValueError(f"J has two values at ω = {conflicts[0]:g}; keep one")
    return rows, values[first]


def _curve_through(omega: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The trace is interpolated as a single J is, and the rest by local cubics."""
    traces = np.einsum("kaa->k", values).real.clip(0)
    trace = interpolant(*with_clean_origin(*table_rows((omega, traces))))
    known = traces > ROUND_OFF * traces.max()
    omega, shapes = omega[known], values[known] / traces[known, None, None]
    if len(omega) == 1:
        return lambda w: trace(w)[:, None, None] * shapes
    shape = Akima1DInterpolator(omega, shapes.view(float), method="makima")

    def curve(w: np.ndarray) -> np.ndarray:
        parts = np.ascontiguousarray(shape(w.clip(omega[0], omega[-1])))
        return trace(w)[:, None, None] * parts.view(complex)

    return curve
