"""A bath that several operators share. A `Model` holds its `parts` in its place.

Where the eigenvectors of the spectrum do not depend on the frequency, those are ordinary,
independent baths. Otherwise they are the ports and modes of `parts.py`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nuhops_tn.accuracy.bath_fits import ALIKE_SCALES
from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.baths.baths import Bath, require_decay
from nuhops_tn.baths.correlated.matrices import (
    NEGLIGIBLE,
    adjoints,
    as_matrices,
    require_possible,
    shared_eigenvectors,
)
from nuhops_tn.baths.correlated.modes import Modes
from nuhops_tn.baths.correlated.parts import Mode, Port, combined
from nuhops_tn.baths.fit.sensitivity import sensitivity
from nuhops_tn.noise.correlated import matrix_spectrum, noises_of_exponentials
from nuhops_tn.noise.exponential_spectrum import resolving_grid
from nuhops_tn.support.inputs import complex_vector


class CorrelatedBath(Bath):
    """Coupled by Σ_a (L_a B_a† + L_a† B_a), with <B_a(τ) B_b†(0)> = Σ_j G[j, a, b] exp(−W_j τ).

    `Bath` makes one if its `L` is a list.
    """

    L: tuple[Operator, ...]  # type: ignore[assignment]
    noise: Any = None  # its parts have the noises
    ports: Sequence[Port] = ()

    def __init__(self, L: Sequence[Operator], G: Any, W: Any) -> None:
        self.L = checked_operators(L)
        self.G, self.W = as_matrices(G, len(self.L), "G"), complex_vector(W, "W")
        if len(self.G) != len(self.W):
            raise ValueError(
                f"G must hold one matrix for each value of W, got {len(self.G)} and {len(self.W)}"
            )
        require_decay(self.W)
        self._own(self._of_exponentials())

    def _own(self, parts: list[Bath]) -> None:
        if not parts:
            raise ValueError("the bath's correlations are all zero; leave it out")
        self.parts = tuple(parts)
        self.G.flags.writeable = self.W.flags.writeable = False
        for part in parts:
            part.whole, part.t_max = self, self.t_max

    def _of_exponentials(self) -> list[Bath]:
        """Independent baths for the terms that allow it, and ports and modes for the rest."""
        W, numbers = np.unique(self.W, return_inverse=True)
        G, L = np.tensordot(numbers == np.arange(len(W))[:, None], self.G, 1), self.L
        if not are_alike(scales := scales_of(L)):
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
        return [*parts, *self.ports, *modes_of(L, modes)]

    @property
    def oscillators(self) -> int:
        """How many a trajectory has for this bath."""
        return sum(len(part.G) for part in self.parts)

    @property
    def warm_modes(self) -> list[Mode] | None:
        """What nh.HEOM takes in place of its modes, if those leave the temperature to noise."""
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
        return f"Bath({text}{self._fit_in_words()})"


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


def modes_of(L: Sequence[Operator], fit: Modes) -> list[Mode]:
    return [Mode(L, u, v, W) for u, v, W in zip(fit.u.T, fit.v.T, fit.W, strict=True)]


def scales_of(L: Sequence[Operator]) -> np.ndarray:
    """Divided by these, all operators feel an error of the bath equally."""
    return np.sqrt([sensitivity(x) or 1.0 for x in L])


def are_alike(scales: np.ndarray) -> bool:
    return bool(scales.max() <= ALIKE_SCALES * scales.min())


def checked_operators(L: Sequence[Operator]) -> tuple[Operator, ...]:
    if not L:
        raise ValueError("L must be an operator, or a list of at least one")
    return tuple(as_operator(x, f"L[{a}]") for a, x in enumerate(L))


def _is_a_correlation(G: np.ndarray) -> bool:
    """Whether a term is a possible correlation by itself."""
    noise = NEGLIGIBLE * abs(G).max()
    return bool(abs(G - adjoints(G)).max() <= noise and np.linalg.eigvalsh(G)[0] >= -noise)
