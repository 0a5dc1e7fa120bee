"""What the time loop asks of a propagator."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import Term
from nuhops_tn.system.states import MatrixProduct, StateVector

# Given an oscillator's number and reduced state, a matrix to apply to it, or None.
Visitor = Callable[[int, np.ndarray], np.ndarray | None]


class Diagnostics(NamedTuple):
    bond_dim: float
    oscillator_dim: float
    site_dim: float
    oscillator_occupation: float
    truncation_error: float  # the weight discarded so far
    steps: float  # taken so far
    work: float = 0.0  # so far, as in accuracy/work.py
    excess_tol: float = 0.0  # what max_bond has added to tol so far
    tiers: float = 0.0  # the joint Fock states; on a chain, the sum of the oscillators' depths
    summed_bonds: float = 0.0


class Propagator(Protocol):
    """One trajectory's state. Time counts from the first output time."""

    classical: np.ndarray
    losses: dict[str, float]
    has_outgrown: bool  # another method would now do better

    @property
    def t(self) -> float: ...

    @property
    def site_dims(self) -> list[int]:
        """How many levels each of the system's sites keeps."""

    def advance(self, stop: float, panel: int, single_step: bool) -> None:
        """Move towards `stop`, which lies in that panel of the drives' table. It may end early."""

    def means(self, products: Products) -> np.ndarray: ...

    def diagnostics(self) -> Diagnostics: ...

    def physical(self) -> MatrixProduct | StateVector:
        """ψ, in the spins' frames and up to its norm."""

    def hierarchy(self) -> MatrixProduct:
        """Φ, over the equation's `spaces`."""

    def visit_oscillators(self, visitor: Visitor) -> None: ...

    def apply(self, terms: Sequence[Term], variables: np.ndarray) -> None:
        """Replace Φ by (1 + Σ terms) Φ."""


class Resumable(Propagator, Protocol):
    """One that can go on in another process, if no noise drives it."""

    def saved(self) -> dict[str, Any]:
        """All that has changed since its start, as plain data."""

    def restore(self, saved: dict[str, Any]) -> None:
        """Become the saved one. It must have been begun in the same way."""


class SiteState(NamedTuple):
    """Factors F[level, :] of one site's reduced states F F†, each with a norm of about one."""

    levels: np.ndarray
    physical: np.ndarray  # of ψ
    whole: np.ndarray  # of Φ


SiteChange = Callable[[SiteState], SiteState]


class LevelPropagator(Propagator, Protocol):
    """One that holds each site on a window of levels, and so can follow its jumps."""

    @property
    def site_levels(self) -> list[np.ndarray]: ...

    def change_site(self, place: int, change: SiteChange) -> None:
        """Apply to Φ the operator that `change` applies to both factors of that system site."""


def vector_of(state: MatrixProduct, levels: Sequence[np.ndarray]) -> np.ndarray:
    """The state as one flat vector, over these levels of each site."""
    psi = np.ones((1, 1), complex)
    for tensor, old, new in zip(state.tensors, state.levels, levels, strict=True):
        psi = psi @ relevel(tensor, 1, old, new).reshape(len(tensor), -1)
        psi = psi.reshape(-1, tensor.shape[2])
    return psi.ravel()
