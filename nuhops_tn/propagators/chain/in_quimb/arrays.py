"""Our tables as tensors of an array library, and two operations that quimb lacks."""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import autoray
import numpy as np
import opt_einsum

from nuhops_tn.accuracy.factors import LARGEST_TAYLOR_TERM, MOST_TAYLOR_TERMS
from nuhops_tn.propagators.chain.mpo import SiteOperator
from nuhops_tn.propagators.chain.network import (
    MPS,
    Tensor,
    channel,
    ket,
    new_tensor,
    normalised,
    primed,
)
from nuhops_tn.propagators.chain.state import Cutoffs
from nuhops_tn.support.memory import require_memory

_COPIES = 10  # of a full operator, in its products or its exponential


class Library:
    """NumPy or PyTorch. quimb reaches either through autoray."""

    def __init__(self, name: str) -> None:
        self._name = name

    def array(self, data: Any) -> Any:
        if self._name == "numpy" or not isinstance(data, np.ndarray):
            return data
        return autoray.do("asarray", np.array(data, complex, order="C"), like=self._name)

    def tensor(self, data: np.ndarray, indices: Sequence[str]) -> Tensor:
        return new_tensor(self.array(data), indices)

    def copy(self, mps: MPS) -> MPS:
        mps = mps.copy()
        if self._name != "numpy":
            mps.apply_to_arrays(self.array)
        return mps

    def site_operator(
        self, i: int, places: np.ndarray, values: np.ndarray, widths: Sequence[int], dim: int
    ) -> Tensor:
        """The MPO's tensor at site i, from the entries of a `SiteOperator`."""
        indices = channel(i - 1, i), channel(i, i + 1), primed(ket(i)), ket(i)
        return self.tensor(_full(places, values, (*widths, dim, dim)), indices)

    def boundary(self, index: str, width: int, open_channel: int) -> Tensor:
        """The environment beyond an end of the chain."""
        return self.tensor(np.eye(1, width, open_channel % width, dtype=complex)[0], [index])


def matrix_of(operator: SiteOperator, coefficients: np.ndarray, dim: int) -> np.ndarray:
    return _full(operator.places, operator.values(coefficients), (1, 1, dim, dim))[0, 0]


def _full(places: np.ndarray, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    array = zeros(shape)
    np.add.at(array, tuple(places.T), values)
    return array


def zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Room for an operator."""
    what, cure = "an operator as a full array", "use the default backend, which keeps it sparse"
    require_memory(_COPIES * math.prod(shape), what, cure)
    return np.zeros(shape, complex)


def contract(*tensors: Tensor) -> Tensor:
    """The product of a few tensors, in the order that opt_einsum finds cheapest. It has no tags."""
    left = [new_tensor(tensor.data, tensor.inds) for tensor in tensors]
    for i, j in _path(tuple((tensor.inds, tensor.shape) for tensor in left)):
        second, first = left.pop(max(i, j)), left.pop(min(i, j))
        left.append(first @ second)
    return left[0]


@lru_cache(maxsize=4096)
def _path(tensors: tuple[tuple[tuple[str, ...], tuple[int, ...]], ...]) -> list[tuple[int, ...]]:
    sizes = {
        name: size for names, shape in tensors for name, size in zip(names, shape, strict=True)
    }
    inputs, output = [frozenset(names) for names, _ in tensors], frozenset[str]()
    for names in inputs:
        output ^= names
    return list(opt_einsum.paths.optimal(inputs, output, sizes))


def exponential(
    apply: Callable[[Tensor], Tensor], start: Tensor, time: float, cutoffs: Cutoffs
) -> Tensor:
    """exp(time · K) start, normalised, where `apply` multiplies by K.

    It is a Taylor series, in as many substeps as it needs. K is not Hermitian, so no Lanczos.
    """
    state, remaining, share, accuracy = normalised(start), 1.0, 1.0, cutoffs.series
    while remaining > 0:
        share = min(share, remaining)
        if share < 1e-9:
            raise FloatingPointError("a local exponential does not converge")
        term, total, size, mean = state, state.data, 1.0, 0j
        for order in range(1, MOST_TAYLOR_TERMS):
            image = apply(term).transpose(*start.inds).data
            if order == 1:  # the mean only changes norm and phase, and would lengthen the series
                mean = (term.data.conj() * image).sum()
            term = new_tensor((image - mean * term.data) * (time * share / order), start.inds)
            total, size, previous = total + term.data, float(term.norm()), size
            converged = size * (min(1.0, size / previous) if order > 2 else 1.0) <= accuracy * share
            if converged or not size < LARGEST_TAYLOR_TERM:
                break
        if converged:
            if cutoffs.keeps_phase:
                total = total * cmath.exp(1j * complex(mean).imag * time * share)
            state, remaining = normalised(new_tensor(total, start.inds)), remaining - share
        else:
            share /= 2
    return state
