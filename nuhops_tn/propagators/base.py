"""What the time loop asks of a propagator."""

import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..errors import Breakdown
from ..hierarchy.readout import Products
from ..hierarchy.terms import Term
from ..model.states import Chain

Value = TypeVar("Value")

# Given an oscillator's number and reduced state, a matrix to apply to it, or None.
Visitor = Callable[[int, np.ndarray], np.ndarray | None]


class Diagnostics(NamedTuple):
    bond_dim: float
    oscillator_dim: float
    site_dim: float
    oscillator_occupation: float
    truncation_error: float  # the weight discarded so far
    steps: float  # taken so far


class Propagator(Protocol):
    """One trajectory's state. Time counts from the first output time."""

    classical: np.ndarray
    losses: dict[str, float]

    @property
    def t(self) -> float: ...

    @property
    def site_dims(self) -> list[int]:
        """How many levels each of the system's sites keeps."""

    def advance(self, stop: float, panel: int, single_step: bool) -> None:
        """Move towards `stop`, which lies in that panel of the drives' table. It may end early."""

    def means(self, products: Products) -> np.ndarray: ...

    def diagnostics(self) -> Diagnostics: ...

    def physical(self) -> Chain:
        """ψ, in the spins' frames and up to its norm."""

    def hierarchy(self) -> Chain:
        """Φ, over the equation's `spaces`."""

    def visit_oscillators(self, visitor: Visitor) -> None: ...

    def apply(self, terms: Sequence[Term], variables: np.ndarray) -> None:
        """Replace Φ by (1 + Σ terms) Φ."""


class Tables:
    """Keeps the tables built most recently. They are not worth sending to a worker."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        # Taking an entry out and putting it back stays correct when threads share the tables.
        value = self._kept.pop(key, None)
        self._kept[key] = value = build() if value is None else value
        if len(self._kept) > self._capacity:
            self._kept.popitem(last=False)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, (self._capacity,)


def installed_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 2.0**34


def require_memory(numbers: float, what: str, cure: str) -> None:
    """Refuse before allocating that many complex numbers, if they cannot fit."""
    if 16 * numbers > 0.7 * installed_memory():
        raise Breakdown(
            f"{what} would need {16e-9 * numbers:.3g} GB, and this machine has "
            f"{1e-9 * installed_memory():.3g} GB; {cure}"
        )
