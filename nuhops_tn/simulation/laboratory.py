"""The state as the laboratory sees it, with the carrier's phases restored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.algebra.rotations import rotate
from nuhops_tn.algebra.sites import Space, Spin
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.oscillators import Oscillator
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.states import MatrixProduct

_COPIES = 4  # of an array, while it is moved


class View(NamedTuple):
    """ψ up to its norm. A spin with one of the `rotations` is in the levels of that frame."""

    state: MatrixProduct
    rotations: dict[Space, np.ndarray]

    def in_laboratory(
        self, array: np.ndarray, levels: np.ndarray, site: Space, dim: int
    ) -> np.ndarray:
        """The first axis of `array`, from a site's `levels` to the laboratory's first `dim`."""
        what = f"a state on all {dim} levels of a site"
        require_memory(_COPIES * int(dim) * (array.size // len(array)), what, "use e_ops instead")
        if isinstance(site, Spin) and site in self.rotations:
            levels, array = rotate(site.j, self.rotations[site], levels, array)
        return relevel(array, 0, levels, np.arange(dim))


def view(propagator: Propagator, equation: Equation) -> View:
    t, frames = propagator.t, equation.rotations(propagator.classical)
    return View(
        with_phases(propagator.physical(), equation.sites, equation, t),
        {spin: equation.carrier.turn(spin, t) @ rotation for spin, rotation in frames.items()},
    )


def with_phases(
    state: MatrixProduct, spaces: Sequence[Space], equation: Equation, t: float
) -> MatrixProduct:
    tensors = [
        tensor * np.exp(-1j * t * removed_energies(equation, space, levels))[:, None]
        for space, levels, tensor in zip(spaces, state.levels, state.tensors, strict=True)
    ]
    return MatrixProduct(state.levels, tensors)


def removed_energies(equation: Equation, space: Space, levels: np.ndarray) -> np.ndarray:
    """What the carrier took from these levels. A spin's frame is turned instead."""
    if isinstance(space, Oscillator):
        return equation.carrier.detunings.get(space.bath, 0.0) * levels
    return (
        np.zeros(len(levels))
        if space in equation.frames
        else equation.carrier.energies(space, levels)
    )
