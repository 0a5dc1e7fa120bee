"""The matrix product state that TDVP and TEBD advance.

Sweeps run in one direction only. After each, the chain is mirrored, so the next runs back.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.propagators.chain.kernels import Kernels


class Cutoffs(NamedTuple):
    bond: float  # the norm that one bond may lose in one step
    series: float  # the accuracy of a local exponential
    max_bond: int


@dataclass
class ChainState:
    """tensors[0] is the centre, and the others are isometries to the right.

    If `mirrored`, `tensors` runs against the chain. `levels` and `populations` never do.
    """

    tensors: list[np.ndarray]
    mirrored: bool
    levels: list[np.ndarray]
    populations: list[np.ndarray] = field(default_factory=list)
    discarded: float = 0.0  # the weight lost so far
    neglected: float = 0.0  # that, and the weight that found no room on the bonds
    beyond_cap: float = 0.0  # the norm that a bond has lost to max_bond so far

    @property
    def positions(self) -> range:
        """The position of each tensor."""
        positions = range(len(self.tensors))
        return positions[::-1] if self.mirrored else positions

    def in_order(self) -> list[np.ndarray]:
        return mirror_all(self.tensors) if self.mirrored else list(self.tensors)

    def with_levels(self, levels: list[np.ndarray]) -> "ChainState":
        tensors = list(self.tensors)
        for i, position in enumerate(self.positions):
            if levels[position] is not self.levels[position]:
                tensors[i] = relevel(tensors[i], 1, self.levels[position], levels[position])
        return replace(self, tensors=tensors, levels=levels)

    def with_tensors(self, kernels: Kernels, tensors: list[np.ndarray]) -> "ChainState":
        """The state with these tensors, which run like ours but may be in any gauge."""
        turned = mirror_all(left_canonical(kernels, tensors))
        return replace(self, tensors=turned, mirrored=not self.mirrored)


def mirror(tensor: np.ndarray) -> np.ndarray:
    return tensor.T.copy()


def mirror_all(tensors: list[np.ndarray]) -> list[np.ndarray]:
    return [tensor.T.copy() for tensor in reversed(tensors)]


def normalised(array: np.ndarray) -> np.ndarray:
    return array * np.vdot(array, array).real ** -0.5


def left_canonical(kernels: Kernels, tensors: Iterable[np.ndarray]) -> list[np.ndarray]:
    """The normalised state, with the last tensor as its centre."""
    centre, *others = tensors
    done = []
    for tensor in others:
        isometry, rest = kernels.split(centre)
        done.append(isometry)
        centre = kernels.absorb(normalised(rest), tensor)
    return [*done, normalised(centre)]


def in_vacuum(
    kernels: Kernels, tensors: list[np.ndarray], projected: Collection[int]
) -> list[np.ndarray]:
    """The chain without the sites `projected`, which are taken in their first level."""
    kept, waiting = [], None
    for position, tensor in enumerate(tensors):
        if position in projected:
            waiting = tensor[:, 0].copy() if waiting is None else waiting @ tensor[:, 0]
        else:
            kept.append(tensor if waiting is None else kernels.absorb(waiting, tensor))
            waiting = None
    if waiting is not None:
        kept[-1] = kept[-1] @ waiting
    return kept


def distance(kernels: Kernels, first: list[np.ndarray], second: list[np.ndarray]) -> float:
    """The sine of the angle between two states, without the cancellation of 1 − |overlap|²."""
    overlap, squared = np.ones((1, 1), complex), 0.0
    second = mirror_all(left_canonical(kernels, mirror_all(second)))
    for basis, tensor in zip(left_canonical(kernels, first), second, strict=True):
        basis = basis.reshape(-1, basis.shape[2])
        arriving = kernels.absorb(overlap, tensor).reshape(len(basis), -1)
        overlap = basis.conj().T @ arriving
        outside = arriving - basis @ overlap
        squared += np.vdot(outside, outside).real
    return float(np.sqrt(squared))
