"""The state as the laboratory sees it, with all phases restored."""

import cmath
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.algebra.rotations import rotate, spinor_of
from nuhops_tn.algebra.sites import Space
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.explicit_modes import explicit_modes
from nuhops_tn.equation.oscillators import Oscillator
from nuhops_tn.observables.partial_traces import contracted, reduced_state
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.propagators.chain.network import right_canonical
from nuhops_tn.propagators.quimb_io import as_mps
from nuhops_tn.signals.paths import Paths
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.states import MatrixProduct, StateVector, matrix_product_of

_COPIES = 4  # of an array, while it is moved


class View(NamedTuple):
    """ψ up to its norm, and to the factor exp(i `phase`).

    A spin with one of the `rotations` is in the levels of that frame.
    """

    state: MatrixProduct | StateVector
    rotations: dict[Space, np.ndarray]
    phase: float = 0.0

    def in_laboratory(
        self, array: np.ndarray, levels: np.ndarray, site: Space, dim: int
    ) -> np.ndarray:
        """The first axis of `array`, from a site's `levels` to the laboratory's first `dim`."""
        what = f"a state on all {dim} levels of a site"
        require_memory(_COPIES * int(dim) * (array.size // len(array)), what, "use e_ops instead")
        if site in self.rotations:
            levels, array = rotate(site.spin_length, self.rotations[site], levels, array)
        return relevel(array, 0, levels, np.arange(dim))

    def as_mps(self, sites: Sequence[Space]) -> Any:
        """A normalised quimb MPS in the laboratory's basis. A boson has its kept Fock states."""
        state, tensors = self.state, []
        if isinstance(state, StateVector):
            state = matrix_product_of(state.amplitudes, state.levels)
        for site, levels, tensor in zip(
            sites, state.levels, right_canonical(state.tensors), strict=True
        ):
            dim = site.dim or levels[-1] + 1
            moved = self.in_laboratory(tensor.swapaxes(0, 1), levels, site, dim)
            tensors.append(moved.swapaxes(0, 1))
        tensors[0] = tensors[0] * cmath.exp(1j * self.phase)
        return as_mps(tensors, sites)


class Instant(NamedTuple):
    """One trajectory, at the output time whose number is `output`."""

    propagator: Propagator
    equation: Equation
    paths: Paths
    output: int

    def view(self) -> View:
        if self.equation.of_density:
            raise ValueError("nh.HEOM has no state vector for an entry of e_ops; leave method out")
        return view(self.propagator, self.equation)

    def place_of(self, site: Space) -> int:
        """Of a site, or of the mode of a cavity that has become one."""
        sites = self.equation.model_sites
        return sites.index(explicit_modes(sites).get(site, site))

    def highest_level(self, place: int) -> int:
        """Of those that a boson keeps now."""
        levels = self.propagator.physical().levels[place]
        if isinstance(self.equation, DensityEquation):
            levels = self.equation.sites[place].kets_and_bras(levels)
        return int(levels.max())

    def density_matrix(self, places: Sequence[int], dims: Sequence[int]) -> np.ndarray:
        """Of the sites at `places`, on the first `dims` of their levels in the laboratory."""
        if isinstance(self.equation, DensityEquation):
            return _of_ensemble(self.propagator, self.equation, places, dims)
        seen = self.view()
        rho = reduced_state(seen.state, places)
        for _ in ("kets", "bras"):
            for axis, (place, dim) in enumerate(zip(places, dims, strict=True)):
                levels, site = seen.state.levels[place], self.equation.sites[place]
                moved = seen.in_laboratory(np.moveaxis(rho, axis, 0), levels, site, dim)
                rho = np.moveaxis(moved, 0, axis)
            rho = np.moveaxis(rho.conj(), range(len(dims)), range(len(dims), 2 * len(dims)))
        return rho.reshape(math.prod(dims), -1)


def _of_ensemble(
    propagator: Propagator, equation: DensityEquation, places: Sequence[int], dims: Sequence[int]
) -> np.ndarray:
    state, count = propagator.physical(), len(places)
    traces = [site.trace[levels] for site, levels in zip(equation.sites, state.levels, strict=True)]
    rho = contracted(state, traces, places) / contracted(state, traces, [])
    for axis, (place, dim) in enumerate(zip(places, dims, strict=True)):
        site, shown = equation.sites[place], np.arange(dim)
        wanted = np.where(np.maximum.outer(shown, shown) < site.width, 0, site.dim).ravel()
        wanted += np.add.outer(shown * site.width, shown).ravel()
        phases = np.exp(-1j * propagator.t * equation.carrier.energies(site.site, shown))
        rho = np.moveaxis(relevel(rho, axis, state.levels[place], wanted), axis, -1)
        rho = np.moveaxis(rho * np.outer(phases, phases.conj()).ravel(), -1, axis)
    rho = rho.reshape(np.repeat(dims, 2)).transpose(np.arange(2 * count).reshape(-1, 2).T.ravel())
    return rho.reshape(math.prod(dims), -1)


def view(propagator: Propagator, equation: Equation) -> View:
    t, frames = propagator.t, equation.rotations(propagator.classical)
    rotations = {spin: equation.carrier.turn(spin, t) @ R for spin, R in frames.items()}
    return View(
        with_phases(propagator.physical(), equation.sites, equation, t),
        rotations,
        _global_phase(equation, propagator.classical, t, rotations),
    )


def _global_phase(
    equation: Equation, classical: np.ndarray, t: float, rotations: dict[Space, np.ndarray]
) -> float:
    """The equation's θ, and what `with_phases` and the `rotations` miss."""
    if not equation.keeps_phase:
        return 0.0
    carrier, phase = equation.carrier, equation.phase(classical)
    phase -= t * sum(carrier.zero_point(site) for site in equation.sites if site not in rotations)
    for spin, spinor in equation.spinors(classical).items():
        if np.vdot(spinor_of(rotations[spin]), carrier.spinor_turn(spin, t) * spinor).real < 0:
            phase += 2 * math.pi * (spin.spin_length % 1)  # it went the long way round
    return phase


def with_phases(
    state: MatrixProduct | StateVector, spaces: Sequence[Space], equation: Equation, t: float
) -> Any:
    """A state of the same kind."""
    phases = [
        np.exp(-1j * t * removed_energies(equation, space, levels))
        for space, levels in zip(spaces, state.levels, strict=True)
    ]
    if isinstance(state, StateVector):
        return StateVector(state.levels, state.amplitudes * reduce(np.multiply.outer, phases))
    pairs = zip(state.tensors, phases, strict=True)
    return MatrixProduct(state.levels, [tensor * phase[:, None] for tensor, phase in pairs])


def removed_energies(equation: Equation, space: Space, levels: np.ndarray) -> np.ndarray:
    """What the carrier took from these levels. A spin's frame is turned instead."""
    if isinstance(space, Oscillator):
        return equation.carrier.detunings.get(space.bath, 0.0) * levels
    return (
        np.zeros(len(levels))
        if space in equation.frames
        else equation.carrier.energies(space, levels)
    )
