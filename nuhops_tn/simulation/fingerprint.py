"""Digests that tell whether two runs compute the same thing, in any process."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Drive, Matrix, Operator
from nuhops_tn.algebra.sites import Space
from nuhops_tn.baths.baths import Bath, CavityMode


class Digester:
    """Baths count by their place in `baths`, and functions of time by their values in panels.

    The panels' `edges` count too: a square pulse has the same values wherever it starts.
    """

    def __init__(
        self, baths: list[Bath], edges: np.ndarray, drive_values: Callable[[Drive], np.ndarray]
    ) -> None:
        self._baths, self._edges, self._drive_values = baths, edges, drive_values

    def __call__(self, value: Any) -> str:
        return hashlib.sha256(self._text(value).encode()).hexdigest()[:32]

    def _text(self, value: Any) -> str:
        if isinstance(value, Operator):
            return "+".join(sorted(self._text(term) for term in value.terms.items()))
        if isinstance(value, Drive):
            return self._text([self._edges, self._drive_values(value)])
        if isinstance(value, Matrix):
            return self._text([value.elements.nonzero(), value.elements.data])
        if isinstance(value, CavityMode):
            return f"mode of {self._text(value.cavity)}"
        if isinstance(value, Bath):
            return f"bath {self._baths.index(value)}"
        if isinstance(value, Space | str | int | None):
            return repr(value)
        if isinstance(value, list | tuple):
            return f"({','.join(map(self._text, value))})"
        if isinstance(value, dict):
            return self._text(sorted(value.items()))
        if isinstance(value, np.ndarray | float | complex | np.number):
            return _numbers(np.asarray(value))
        return type(value).__name__ + self._text(vars(value))


def _numbers(array: np.ndarray) -> str:
    """Ten digits of the largest entry, since another machine may round the last ones otherwise."""
    if array.dtype.kind in "fc":
        size = float(abs(array).max(initial=0))
        if not 0 < size < np.inf:
            return f"{array.shape}{size}"
        exponent = np.floor(np.log2(size) + 0.37)
        array = np.round(array.astype(complex) * 2 ** (33 - exponent)) + 0.0
        return f"{array.shape}{exponent}{hashlib.sha256(array.tobytes()).hexdigest()}"
    return f"{array.shape}{hashlib.sha256(array.astype(np.int64).tobytes()).hexdigest()}"
