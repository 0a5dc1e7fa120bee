"""The matrix product state that TDVP and TEBD advance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.oscillators import Oscillator
from nuhops_tn.propagators.chain.network import MPS, arrays_of, mps_of
from nuhops_tn.system.states import site_tag


class Cutoffs(NamedTuple):
    bond: float  # the norm that one bond may lose in one step
    series: float  # the accuracy of a local exponential
    max_bond: int
    keeps_phase: bool = False  # or else a local exponential may leave out its mean


@dataclass
class ChainState:
    """Φ, normalised, with its centre at the first site, or at the last if `mirrored`.

    `mps` is the quimb state, and `tensors` are its bare arrays, as the compiled sweeps take them.
    A backend gives one of the two as `form`, and the other is made when it is asked for: building
    quimb's objects would add a fifth to a compiled step at small bonds. Neither is ever modified.
    """

    form: MPS | list[np.ndarray]
    mirrored: bool
    tags: Sequence[str]
    levels: list[np.ndarray]
    populations: list[np.ndarray] = field(default_factory=list)
    discarded: float = 0.0  # the weight lost so far
    neglected: float = 0.0  # that, and the weight that found no room on the bonds
    beyond_cap: float = 0.0  # the norm that a bond has lost to max_bond so far

    @cached_property
    def mps(self) -> MPS:
        return mps_of(self.in_order(), self.tags) if isinstance(self.form, list) else self.form

    @cached_property
    def tensors(self) -> list[np.ndarray]:
        """They begin at the centre, so if `mirrored` they and their axes run against the chain."""
        if isinstance(self.form, list):
            return self.form
        return mirror_all(arrays_of(self.form)) if self.mirrored else arrays_of(self.form)

    @property
    def positions(self) -> range:
        """Those of the sites, beginning at the centre."""
        positions = range(len(self.levels))
        return positions[::-1] if self.mirrored else positions

    def in_order(self) -> list[np.ndarray]:
        return mirror_all(self.tensors) if self.mirrored else list(self.tensors)

    def with_levels(self, levels: list[np.ndarray]) -> "ChainState":
        if all(new is old for new, old in zip(levels, self.levels, strict=True)):
            return self
        tensors = list(self.tensors)
        for i, position in enumerate(self.positions):
            if levels[position] is not self.levels[position]:
                tensors[i] = relevel(tensors[i], 1, self.levels[position], levels[position])
        return replace(self, form=tensors, levels=levels)

    def after_step(
        self,
        form: MPS | list[np.ndarray],
        mirrored: bool,
        populations: list[np.ndarray],
        discarded: float,
        unfilled: float,
        beyond_cap: float,
    ) -> "ChainState":
        """The next state, given what the step lost."""
        return ChainState(
            form,
            mirrored,
            self.tags,
            self.levels,
            populations,
            self.discarded + discarded,
            self.neglected + discarded + unfilled,
            self.beyond_cap + beyond_cap,
        )


def relative_phase(first: ChainState, second: ChainState) -> float:
    """That of ⟨first|second⟩."""
    overlap = np.ones((1, 1), complex)
    for bra, ket in zip(first.in_order(), second.in_order(), strict=True):
        arriving = (overlap @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])
        overlap = bra.reshape(-1, bra.shape[2]).conj().T @ arriving
    return float(np.angle(overlap[0, 0]))


def chain_tags(equation: Equation) -> list[str]:
    """A site's tag holds its name, and an oscillator's the numbers of its bath and exponential."""
    numbers = {bath: number for number, bath in enumerate(equation.sources.baths)}
    return [
        f"oscillator:{numbers[space.bath]}.{space.exponential}"
        if isinstance(space, Oscillator)
        else site_tag(space)
        for space in equation.spaces
    ]


def mirror(tensor: np.ndarray) -> np.ndarray:
    return tensor.T.copy()


def mirror_all(tensors: list[np.ndarray]) -> list[np.ndarray]:
    return [tensor.T.copy() for tensor in reversed(tensors)]
