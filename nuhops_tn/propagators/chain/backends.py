"""The two ways to do a step's arithmetic. Step control and adaptive levels know neither."""

import importlib.util
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

import numpy as np

from nuhops_tn.propagators.chain.compiled.backend import CompiledBackend
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.measurement import Measurement
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs
from nuhops_tn.propagators.problem import Problem

_ARRAY_LIBRARIES = {"quimb": "numpy", "numpy": "numpy", "autoray": "numpy", "torch": "torch"}


class Sweeps(Protocol):
    stiffest: float  # the Re W · dt up to which they follow an oscillator themselves
    steps_back: bool  # in time, which amplifies what decays
    cutoffs_lost: int  # how many times its cutoff a bond without a cap may lose in a step

    def step(
        self, state: ChainState, first: np.ndarray, second: np.ndarray, dt: float, cutoffs: Cutoffs
    ) -> ChainState:
        """Half a step under the variables `first`, and half under `second` on the way back."""


class Backend(Protocol):
    """All that happens in every step.

    What overflows gives NaN, or raises one of `overflow_errors()`.
    """

    def tdvp(self, problem: Problem) -> Sweeps: ...

    def tebd(self, problem: Problem) -> Sweeps: ...

    def dressed(
        self,
        state: ChainState,
        layout: Layout,
        variables: np.ndarray,
        time: float,
        accuracy: float,
        threshold: float,
    ) -> ChainState:
        """The state after each dressed site's on-site step. A basis may lose `threshold`."""

    def scaled(self, state: ChainState, factors: Mapping[int, np.ndarray]) -> ChainState:
        """The state with a factor on each level of the sites at these positions."""

    def distance(self, first: ChainState, second: ChainState, projected: Collection[int]) -> float:
        """The sine of the angle between two states, with the sites `projected` in the vacuum."""

    def means(self, measurement: Measurement, state: ChainState) -> tuple[np.ndarray, float]:
        """The means, and the logarithm of ψ's share of the weight of Φ."""

    def visited(
        self,
        state: ChainState,
        positions: Collection[int],
        visitor: Callable[[int, np.ndarray], np.ndarray | None],
    ) -> ChainState:
        """Show `visitor` each position and its reduced state, and apply any matrix it returns."""


def overflow_errors() -> tuple[type[Exception], ...]:
    """What a step that is too long may raise. PyTorch's error is not derived from NumPy's."""
    of_torch = getattr(sys.modules.get("torch.linalg"), "LinAlgError", FloatingPointError)
    return FloatingPointError, np.linalg.LinAlgError, of_torch


def backend_named(name: str) -> Backend:
    if name == "numba":
        return CompiledBackend()
    if not isinstance(name, str) or name not in _ARRAY_LIBRARIES:
        raise ValueError(f"backend must be 'numba', 'quimb', 'numpy' or 'torch', got {name!r}")
    if not importlib.util.find_spec(_ARRAY_LIBRARIES[name]):
        raise ImportError(f"backend={name!r} needs that library: run `pip install {name}`")
    from nuhops_tn.propagators.chain.in_quimb.backend import QuimbBackend

    return QuimbBackend(_ARRAY_LIBRARIES[name])
