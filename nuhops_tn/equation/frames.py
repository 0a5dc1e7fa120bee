"""The frame in which each large spin is described.

A co-moving frame keeps the mean spin on its axis, so a few dozen levels do for any j. It is of no
use for a state without a mean spin, nor for one that localises along a coupling's axis. There the
frame stands still, with its axis along the coupling if that has one: the levels that must be
dropped for stability are then levels of the frame.

Every choice is exact. A poor one only needs more levels.
"""

import cmath
import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.algebra.kets import Ket
from nuhops_tn.algebra.operators import Matrix, Operator, Word, parts_on_each_site
from nuhops_tn.algebra.rotations import frame_along, rotate, spinor_of
from nuhops_tn.algebra.sites import Space, Spin
from nuhops_tn.system.model import Model

_DIRECTIONS = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1), "+": (1, 1j, 0), "-": (1, -1j, 0)}


@dataclass(frozen=True)
class Frame:
    """U† S_a U = Σ_b rotation[a, b] S_b, and the spin's initial state in that frame.

    The state as it was given is exp(i `phase`) U `ket`.
    """

    rotation: np.ndarray
    moves: bool
    ket: Ket
    phase: float
    most_levels: float = np.inf  # beyond which a frame at rest is cheaper


class FrameChooser:
    def __init__(
        self,
        spin: Spin,
        H: list[Operator],
        couplings: list[Operator],
        observed: list[Operator],
        eager: bool,
    ) -> None:
        """An `eager` frame moves wherever it can, and not only where that saves levels."""
        self.spin, self._eager = spin, eager
        dynamic = _words(spin, [*H, *couplings])
        self._is_polynomial = all(
            len(word) <= tuned.HIGHEST_FRAMED_DEGREE for word in dynamic
        ) and not any(
            isinstance(letter, Matrix)
            for word in dynamic + _words(spin, observed)
            for letter in word
        )
        self._axis, self._is_conserved = None, False
        if self._is_polynomial:
            axis = _common_axis(spin, [*H, *couplings])
            self._is_conserved = axis is not None
            self._axis = axis if self._is_conserved else _common_axis(spin, couplings)

    def choose(self, ket: Ket, may_move: bool) -> Frame | None:
        """The frame for this initial state, or None for the laboratory's."""
        spin = self.spin
        if not self._is_polynomial or ket.has_lower_j:
            return None
        at_rest = self._is_conserved and spin.j <= tuned.LARGEST_CONSERVED_SPIN
        if may_move and (self._eager or (spin.j >= tuned.SMALLEST_MOVING_SPIN and not at_rest)):
            mean = np.array([spin.mean((a,), ket.levels, ket.amplitudes).real for a in "xyz"])
            if np.linalg.norm(mean) > tuned.SHORTEST_MEAN_SPIN * spin.j:
                rotation = frame_along(*(ket.direction or _angles(mean)))
                return Frame(rotation, True, *self._seen_from(rotation, ket), self._most_levels())
        if self._axis is None or abs(self._axis[2]) > 1 - 1e-12:
            return None
        if spin.dim > tuned.LARGEST_ROTATED and not (
            ket.direction or ket.levels[-1] < tuned.NEAR_POLE
        ):
            return None
        if not self._is_conserved and spin.j < tuned.SMALLEST_MOVING_SPIN:
            return None
        rotation = frame_along(*_angles(self._axis))
        return Frame(rotation, False, *self._seen_from(rotation, ket))

    def _most_levels(self) -> float:
        if self._is_conserved:
            return max(tuned.FRAME_LEVELS, tuned.FRAME_LEVELS_PER_ROOT * np.sqrt(self.spin.j))
        return max(tuned.FRAME_LEVELS, tuned.FRAME_LEVEL_SHARE * self.spin.dim)

    def _seen_from(self, rotation: np.ndarray, ket: Ket) -> tuple[Ket, float]:
        """The frame's `ket` and `phase`. A spin's phase is 2j times that of a spin 1/2."""
        j, (up, down) = self.spin.j, spinor_of(rotation)
        U = np.array([[up, -down.conjugate()], [down, up.conjugate()]])
        if ket.direction:
            theta, phi = _angles(rotation.T @ frame_along(*ket.direction)[:, 2])
            seen = self.spin.up if theta < 1e-12 else self.spin.coherent(theta, phi)
            overlap = np.vdot(U @ _coherent_spinor(theta, phi), _coherent_spinor(*ket.direction))
        else:
            seen = Ket(ket.dim, *rotate(j, rotation.T, ket.levels, ket.amplitudes, 1e-12))
            overlap = (U @ spinor_of(rotation.T))[0]  # 1, or for half a turn perhaps −1
        return seen, 2 * j * cmath.phase(overlap)


def _coherent_spinor(theta: float, phi: float) -> np.ndarray:
    return np.array([math.cos(theta / 2), cmath.rect(math.sin(theta / 2), phi)])


def frame_choosers(
    model: Model, observed: list[Operator], eager: bool
) -> dict[Space, FrameChooser]:
    """For each spin that is long enough for a frame. Each sees only the terms that mention it."""
    spins = [cast(Spin, s) for s in model.sites if s.spin_length >= tuned.SMALLEST_TILTED_SPIN]
    if not spins:
        return {}
    couplings = [bath.L for bath in model.baths] + list(model.c_ops)
    H, channels, read = map(parts_on_each_site, ([model.H], couplings, observed))
    return {spin: FrameChooser(spin, H[spin], channels[spin], read[spin], eager) for spin in spins}


def _angles(vector: np.ndarray) -> tuple[float, float]:
    x, y, z = vector
    return float(np.arctan2(np.hypot(x, y), z)), float(np.arctan2(y, x))


def _words(spin: Spin, operators: list[Operator]) -> list[Word]:
    return [
        word
        for operator in operators
        for (_, factors), coefficient in operator.terms.items()
        for site, word in factors
        if site is spin and coefficient
    ]


def _common_axis(spin: Spin, operators: list[Operator]) -> np.ndarray | None:
    """The axis n, if the operators depend on the spin through n·S alone."""
    vectors: list[np.ndarray] = []
    for operator in operators:
        linear: dict[object, np.ndarray] = {}
        for (drives, factors), coefficient in operator.terms.items():
            word = dict(factors).get(spin, ()) if coefficient else ()
            directions = [np.array(_DIRECTIONS[str(letter)], complex) for letter in word]
            if len(word) == 1:
                rest = drives, tuple(factor for factor in factors if factor[0] is not spin)
                linear[rest] = linear.get(rest, 0) + coefficient * directions[0]
            else:
                vectors += directions
        vectors += [v / np.linalg.norm(v) for v in linear.values() if v.any()]
    if not vectors:
        return None
    _, sizes, axes = np.linalg.svd(np.vstack([np.real(vectors), np.imag(vectors)]))
    if sizes[1] > 1e-9 * sizes[0]:
        return None
    return axes[0] * np.sign(axes[0][abs(axes[0]).argmax()])
