"""What a model holds of a correlated bath whose eigenvectors depend on the frequency.

With α_ab(τ) = Σ_r u_ar v_br exp(−W_r τ), each r is a `Mode`, which is one oscillator. Its `emitter`
Σ_b v_br L_b creates the oscillator's quanta, and the adjoint of its L = Σ_a u_ar* L_a absorbs them.
Each L_a has a `Port`, through which its noises enter. Both are channels of the equation, as any
bath is.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.baths.baths import Bath
from nuhops_tn.baths.correlated.matrices import NEGLIGIBLE


class Part(Bath):
    """It has no meaning without the others, so G and W are not a correlation by themselves."""

    noise: Any = None

    def __repr__(self) -> str:
        return f"<a {type(self).__name__.lower()} of {self.whole!r}>"


class Port(Part):
    """It has no oscillator. The ports of one bath draw their noises from one seed."""

    def __init__(self, L: Operator, noise: Any, thermal_noise: Any = None) -> None:
        self.L, self.noise, self.thermal_noise = L, noise, thermal_noise
        self.G = self.W = np.zeros(0, complex)


class Mode(Part):
    """It has no noise. `shares` are the coefficients of the ports' operators in its L."""

    def __init__(self, L: Sequence[Operator], u: np.ndarray, v: np.ndarray, W: complex) -> None:
        sizes = np.linalg.norm(u), np.linalg.norm(v)
        self.shares: Mapping[int, complex] = _shares(u.conj() / sizes[0])
        self.L, self._emitter = combined(L, u.conj() / sizes[0]), combined(L, v / sizes[1])
        self.G, self.W = np.array([sizes[0] * sizes[1]], complex), np.array([W], complex)

    @property
    def emitter(self) -> Operator:
        return self._emitter


def combined(L: Sequence[Operator], coefficients: np.ndarray) -> Operator:
    return sum((share * L[a] for a, share in _shares(coefficients).items()), Operator())


def _shares(coefficients: np.ndarray) -> dict[int, complex]:
    least = NEGLIGIBLE * abs(coefficients).max()
    return {a: complex(x) for a, x in enumerate(coefficients) if abs(x) > least}
