"""A bath that several operators share. A `Model` holds its `parts` in its place.

Where the eigenvectors of the spectrum do not depend on the frequency, those are ordinary,
independent baths. Otherwise they are the ports and modes of `parts.py`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.baths.asked import Asked, asked_of
from nuhops_tn.baths.baths import Bath
from nuhops_tn.baths.correlated.fitting import Sampled
from nuhops_tn.baths.correlated.matrices import (
    NEGLIGIBLE,
    MatrixDensity,
    adjoints,
    as_matrices,
    require_possible,
    shared_eigenvectors,
)
from nuhops_tn.baths.correlated.modes import Modes, Target, fewest_modes
from nuhops_tn.baths.correlated.parts import Mode, Port, combined
from nuhops_tn.baths.fit.bath_fit import prepared
from nuhops_tn.baths.fit.sensitivity import sensitivity
from nuhops_tn.baths.spectral_density import Density
from nuhops_tn.baths.tables import ROUND_OFF
from nuhops_tn.noise.correlated import matrix_spectrum, noises_of_exponentials
from nuhops_tn.noise.exponential_spectrum import resolving_grid
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import complex_vector, real_number

_ALIKE = 100.0  # operators within this ratio may be compared by their coefficients alone


class CorrelatedBath:
    """Coupled by Σ_a (L_a B_a† + L_a† B_a), with <B_a(τ) B_b†(0)> = Σ_j G[j, a, b] exp(−W_j τ).

    `Bath` makes one if its `L` is a list.
    """

    t_max, fit_error = np.inf, 0.0
    _asked: Asked | None = None  # of a probe of J
    ports: Sequence[Port] = ()

    def __init__(self, L: Sequence[Operator], G: Any, W: Any) -> None:
        self.L = _operators(L)
        self.G, self.W = as_matrices(G, len(self.L), "G"), complex_vector(W, "W")
        if len(self.G) != len(self.W):
            raise ValueError(
                f"G must hold one matrix for each value of W, got {len(self.G)} and {len(self.W)}"
            )
        if (self.W.real < 0).any():
            raise ValueError(f"W must have Re W ≥ 0, so that exp(−Wτ) decays; got {self.W}")
        self._own(self._of_exponentials())

    def _own(self, parts: list[Bath]) -> None:
        if not parts:
            raise ValueError("the bath's correlations are all zero; leave it out")
        self.parts = tuple(parts)
        self.G.flags.writeable = self.W.flags.writeable = False
        for part in parts:
            part.whole, part.t_max = self, self.t_max

    def _of_exponentials(self) -> list[Bath]:
        W, numbers = np.unique(self.W, return_inverse=True)
        G, L = np.tensordot(numbers == np.arange(len(W))[:, None], self.G, 1), self.L
        if not _are_alike(scales := _scales(L)):
            G = G * np.outer(scales, scales)
            L = tuple(x / scale for x, scale in zip(L, scales.tolist(), strict=True))
        lossy = W.real > 0
        require_possible(G[~lossy], W[~lossy].imag, 0.0, "the G of a term with Re W = 0")
        omega = np.zeros(1)
        if lossy.any():
            omega = resolving_grid(W[lossy], 1e3 * abs(W[lossy]).max())
            spectrum = matrix_spectrum(G[lossy], W[lossy], omega)
            name = "the spectrum of G and W, Σ G/(W − iω) plus its adjoint,"
            require_possible(spectrum, omega, abs(spectrum).max(), name)
        if (basis := shared_eigenvectors(G)) is not None:
            return _independent(L, basis, G, W)
        alone = ~lossy | all(map(_is_a_correlation, G[lossy]))
        parts = []
        for k in np.flatnonzero(alone):
            parts += _independent(L, np.linalg.eigh(G[k])[1], G[k : k + 1], W[k : k + 1])
        if alone.all():
            return parts
        u, sizes, v = np.linalg.svd(G[~alone])
        j, r = np.nonzero(sizes > NEGLIGIBLE * sizes[:, :1])
        roots = np.sqrt(sizes[j, r])
        modes = Modes(u[j, :, r].T * roots, v[j, r].T * roots, W[~alone][j])
        self.ports = list(map(Port, L, noises_of_exponentials(*modes[:3], omega)))
        return [*parts, *self.ports, *_modes(L, modes)]

    @property
    def oscillators(self) -> int:
        """How many a trajectory has for this bath."""
        return sum(len(part.G) for part in self.parts)

    @property
    def warm_modes(self) -> list[Mode] | None:
        """Those that hold all of the temperature, if its own leave that to the ports' noise."""
        return None

    def is_among(self, baths: Sequence[Bath]) -> bool:
        """Whether they hold all of its parts, with either kind of modes."""
        own = {bath for bath in baths if bath.whole is self}
        return own == {*self.parts} or own == {*self.ports, *(self.warm_modes or self.parts)}

    def correlation(self, tau: Any) -> Any:
        """α(τ)[..., a, b], continued to negative delays by α(−τ) = α(τ)†."""
        tau = np.asarray(tau, float)
        values = np.tensordot(np.exp(-np.multiply.outer(abs(tau), self.W)), self.G, 1)
        return np.where(tau[..., None, None] < 0, adjoints(values), values)

    def __repr__(self) -> str:
        text = f"{len(self.L)} correlated operators, {self.oscillators} oscillators"
        if asked := self._asked:
            text += f", temperature={asked.temperature:.4g}, t_max={asked.t_max:.4g}"
            text += f", fit_error={self.fit_error:.2g}"
        return f"Bath({text})"


class FittedCorrelatedBath(CorrelatedBath):
    """Made by `Bath.from_spectral_density`."""

    _asked: Asked
    _warm_targets: Sequence[Target] = ()

    def __init__(
        self,
        L: Sequence[Operator],
        J: Any,
        temperature: float,
        t_max: float,
        tol: float,
        omega_max: float | None,
    ) -> None:
        self.L, self.t_max = _operators(L), real_number(t_max, "t_max", above=0)
        density = MatrixDensity(J, len(self.L), self.t_max)
        # J is fitted as it would be for operators that all feel an error equally.
        self._scales = _scales(self.L)
        probe, options = density.probe(self._scales), (temperature, t_max, tol, omega_max)
        _, edges, _ = prepared(self.L[0], probe, *options, False)
        self._asked = asked_of(probe, *options)
        sampled = Sampled(density, probe, edges, self._scales, self._asked)
        given = density.table[1] if density.table else sampled.as_given
        if _are_alike(self._scales) and (basis := shared_eigenvectors(given)) is not None:
            self._own(self._fitted_apart(density, basis, given))
            return
        is_hermitian = all(x.is_hermitian() for x in self.L)
        self.ports = [Port(x, *own) for x, own in zip(self.L, sampled.noises(), strict=True)]
        self.ports[0]._asked = self._asked
        cold, *self._warm_targets = sampled.targets(is_hermitian)
        fit = self._fitted(cold)
        self.G, self.W, self.fit_error = np.einsum("ar,br->rab", fit.u, fit.v), fit.W, fit.error
        self._own([*self.ports, *_modes(self.L, fit)])

    def _fitted_apart(
        self, density: MatrixDensity, basis: np.ndarray, given: np.ndarray
    ) -> list[Bath]:
        def diagonals(matrices: np.ndarray) -> np.ndarray:
            return (basis.conj() * (matrices @ basis)).sum(axis=1).real.clip(0)

        known: dict[bytes, np.ndarray] | None = {}  # the fits ask for much the same frequencies

        def eigenvalues(omega: np.ndarray) -> np.ndarray:
            if known is None:
                return diagonals(density(omega))
            if (key := omega.tobytes()) not in known:
                known[key] = diagonals(density(omega))
            return known[key]

        temperature, t_max, tol, omega_max = self._asked[:4]
        rows = diagonals(given)
        noise = NEGLIGIBLE * (rows.max(axis=1, keepdims=True) + ROUND_OFF * rows.max())
        parts, G = [], []
        for k in np.flatnonzero((rows > noise).any(axis=0)):
            J: Any = Density(lambda omega, k=k: eigenvalues(omega)[:, k], (), "an eigenvalue of J")  # type: ignore[misc]
            part = Bath.from_spectral_density(
                combined(self.L, basis[:, k].conj()),
                (density.table[0], rows[:, k]) if density.table else J,
                temperature=temperature,
                t_max=t_max,
                tol=tol,
                omega_max=omega_max,
            )
            parts.append(part)
            G.extend(np.multiply.outer(part.G, np.outer(basis[:, k], basis[:, k].conj())))
        known = None
        self.G, self.W = np.array(G), np.array([W for part in parts for W in part.W])
        self.fit_error = max((part.fit_error for part in parts), default=0.0)
        return parts

    def _fitted(self, target: Target) -> Modes:
        tol, unit = self._asked.tol, 2 / self.t_max
        u, v, W, error = fewest_modes(target, tol)
        if error > tol:
            warn(
                f"the best fit of J, with {len(W)} oscillators, has an error of {error:.2g}, above "
                f"tol={tol:g}; shorten t_max, give omega_max, or smooth J",
                AccuracyWarning,
            )
        factors = unit / self._scales[:, None]
        return Modes(u * factors, v * factors, W * unit, error)

    @cached_property
    def warm_modes(self) -> list[Mode] | None:
        if not self._warm_targets:
            return None
        operators = self.L, [x.dag() for x in self.L]
        pairs = zip(operators, self._warm_targets, strict=False)
        modes = [mode for L, target in pairs for mode in _modes(L, self._fitted(target))]
        for mode in modes:
            mode.whole = self
        return modes


def with_warm_modes(baths: Sequence[Bath]) -> list[Bath]:
    """The same baths for an equation without noise, whose modes must hold all temperature."""
    found: dict[Bath, None] = {}
    for bath in baths:
        warm = bath.whole.warm_modes if isinstance(bath, Mode) else None
        found.update(dict.fromkeys([bath] if warm is None else warm))
    return list(found)


def _independent(
    L: Sequence[Operator], basis: np.ndarray, G: np.ndarray, W: np.ndarray
) -> list[Bath]:
    """A bath for each column of the `basis` in which every G is diagonal."""
    weights = np.einsum("ak,jab,bk->kj", basis.conj(), G, basis)
    sizes = abs(weights).max(axis=0)
    is_real = (abs(weights.imag) <= NEGLIGIBLE * sizes) | (W.real == 0)
    weights = np.where(is_real, weights.real, weights)
    is_rounding = (W.real == 0) & (weights.real < 0)
    return [
        Bath(combined(L, vector.conj()), own[kept], W[kept])
        for vector, own, kept in zip(
            basis.T, weights, (abs(weights) > NEGLIGIBLE * sizes) & ~is_rounding, strict=True
        )
        if kept.any()
    ]


def _modes(L: Sequence[Operator], fit: Modes) -> list[Mode]:
    return [Mode(L, u, v, W) for u, v, W in zip(fit.u.T, fit.v.T, fit.W, strict=True)]


def _scales(L: Sequence[Operator]) -> np.ndarray:
    return np.sqrt([sensitivity(x) or 1.0 for x in L])


def _are_alike(scales: np.ndarray) -> bool:
    return bool(scales.max() <= _ALIKE * scales.min())


def _operators(L: Sequence[Operator]) -> tuple[Operator, ...]:
    if not L:
        raise ValueError("L must be an operator, or a list of at least one")
    return tuple(as_operator(x, f"L[{a}]") for a, x in enumerate(L))


def _is_a_correlation(G: np.ndarray) -> bool:
    """Whether a term is a possible correlation by itself."""
    noise = NEGLIGIBLE * abs(G).max()
    return bool(abs(G - adjoints(G)).max() <= noise and np.linalg.eigvalsh(G)[0] >= -noise)
