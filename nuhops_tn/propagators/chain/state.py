"""The matrix product state that TDVP and TEBD advance."""

from collections.abc import Mapping, Sequence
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

    A dressed site (see `layout.py`) has its entry in `bases`, as [joint Fock state, k].
    """

    form: MPS | list[np.ndarray]
    mirrored: bool
    tags: Sequence[str]
    levels: list[np.ndarray]
    populations: list[np.ndarray] = field(default_factory=list)
    discarded: float = 0.0  # the weight lost so far
    neglected: float = 0.0  # that, and the weight that found no room on the bonds
    beyond_cap: float = 0.0  # the norm that a bond has lost to max_bond so far
    bases: dict[int, np.ndarray] = field(default_factory=dict)
    joint_populations: dict[int, np.ndarray] = field(default_factory=dict)  # of those Fock states
    depths: dict[int, int] = field(default_factory=dict)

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

    @cached_property
    def index_levels(self) -> list[np.ndarray]:
        """The level at each value of each site's index. On a dressed site it recurs for each k."""
        levels = list(self.levels)
        for slot, basis in self.bases.items():
            levels[slot] = levels[slot].repeat(basis.shape[1])
        return levels

    def in_order(self) -> list[np.ndarray]:
        return mirror_all(self.tensors) if self.mirrored else list(self.tensors)

    def with_levels(self, levels: list[np.ndarray]) -> "ChainState":
        if all(new is old for new, old in zip(levels, self.levels, strict=True)):
            return self
        tensors = list(self.tensors)
        for i, position in enumerate(self.positions):
            if levels[position] is not self.levels[position]:
                old, (left, _, right) = self.levels[position], tensors[i].shape
                moved = relevel(tensors[i].reshape(left, len(old), -1), 1, old, levels[position])
                tensors[i] = moved.reshape(left, -1, right)
        return replace(self, form=tensors, levels=levels)

    def with_depths(self, depths: dict[int, int], sizes: dict[int, int]) -> "ChainState":
        """The state with so many quanta, and so many joint Fock states, on each dressed site."""
        bases = {
            slot: np.pad(basis, ((0, max(0, sizes[slot] - len(basis))), (0, 0)))[: sizes[slot]]
            for slot, basis in self.bases.items()
        }
        return replace(self, bases=bases, depths=dict(depths))

    def in_joint_states(self, chosen: Mapping[int, np.ndarray] | None = None) -> "ChainState":
        """Each dressed site with the `chosen` joint Fock states for its k, by default the vacuum.

        What is left is neither normalised nor canonical.
        """
        if not self.bases:
            return self
        tensors = list(self.tensors)
        for i, slot in enumerate(self.positions):
            if (basis := self.bases.get(slot)) is not None:
                rows = basis[chosen[slot]] if chosen and slot in chosen else basis[:1]
                left, _, right = tensors[i].shape
                read = rows @ tensors[i].reshape(-1, basis.shape[1], right)
                tensors[i] = read.reshape(left, -1, right)
        return replace(self, form=tensors, bases={})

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
            self.bases,
            self.joint_populations,
            self.depths,
        )

    def after_dressing(
        self,
        form: MPS | list[np.ndarray],
        populations: list[np.ndarray],
        bases: dict[int, np.ndarray],
        discarded: float,
    ) -> "ChainState":
        """The state after a sweep of on-site steps, given populations [joint Fock state, level]."""
        on_levels = [x.sum(axis=0) if x.ndim > 1 else x for x in populations]
        state = self.after_step(form, not self.mirrored, on_levels, discarded, 0.0, 0.0)
        state.bases = bases
        state.joint_populations = {slot: populations[slot].sum(axis=1) for slot in bases}
        return state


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
