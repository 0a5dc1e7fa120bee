"""The few coarse array routines that the sweeps are written over."""

import importlib.util
from typing import Protocol

import numpy as np

from nuhops_tn.propagators.chain.kernels import compiled

_PORTABLE = {"numpy": "numpy", "autoray": "numpy", "torch": "torch"}


class Kernels(Protocol):
    """`portable` says what each does."""

    def evolve_site(
        self,
        tensor: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        time: float,
        accuracy: float,
    ) -> np.ndarray: ...

    def evolve_bond(
        self, matrix: np.ndarray, left: np.ndarray, right: np.ndarray, time: float, accuracy: float
    ) -> np.ndarray: ...

    def extend(
        self,
        left: np.ndarray,
        tensor: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        width: int,
        canonical: bool,
    ) -> np.ndarray: ...

    def extend_outside(
        self,
        left: np.ndarray,
        tensor: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        width: int,
        sketch: np.ndarray,
    ) -> np.ndarray: ...

    def split(self, tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def absorb(self, matrix: np.ndarray, tensor: np.ndarray) -> np.ndarray: ...

    def truncate(
        self, tensor: np.ndarray, threshold: float, largest: int
    ) -> tuple[np.ndarray, np.ndarray, float]: ...

    def enrich(
        self,
        isometry: np.ndarray,
        rest: np.ndarray,
        left: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        outside: np.ndarray,
        threshold: float,
        room: int,
    ) -> tuple[np.ndarray, np.ndarray, float]: ...

    def populations(self, tensor: np.ndarray) -> np.ndarray: ...


def kernel_set(backend: str) -> Kernels:
    """The chain kernels that a method's `backend` names."""
    if backend == "numba":
        return compiled
    if backend not in _PORTABLE:
        raise ValueError(f"backend must be 'numba', 'numpy' or 'torch', got {backend!r}")
    if not importlib.util.find_spec(_PORTABLE[backend]):
        raise ImportError(f"backend={backend!r} needs that library: run `pip install {backend}`")
    from nuhops_tn.propagators.chain.kernels.portable import PortableKernels

    return PortableKernels(_PORTABLE[backend])
