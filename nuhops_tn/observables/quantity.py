"""What the numbers of an observable mean: how they are combined, saved and plotted.

A saved result has its quantities but not the observables that made them. So each kind of quantity
is a class of its own, and a file names it by its `kind`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from nuhops_tn.observables import panels
from nuhops_tn.observables.running import RunningMean

DRIFT_ENTRIES = 2
_CLASSES: dict[str, type["Quantity"]] = {}


@dataclass(frozen=True)
class Quantity:
    """One entry of a result's `expect`: the mean of the trajectories' samples, of this `shape`.

    A quantity that holds time averages is `averaged`. Its sample has two more entries after the
    last time: each average's second half minus its first, and the size to compare that with. The
    result is NaN at the first `undefined` times, which come before an average begins.
    """

    kind: ClassVar[str]
    is_linear: ClassVar[bool] = True  # it is the plain mean of the samples
    first_format: ClassVar[int] = 1  # the oldest file format that knows this kind

    name: str | int
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    real: bool
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    labels: tuple[int, ...] = ()
    averaged: bool = False
    undefined: int = 0
    # Whether sums over batches of trajectories are kept, as the error of a spectrum needs.
    batched: bool = field(default=False, kw_only=True)

    def __init_subclass__(cls) -> None:
        if kind := vars(cls).get("kind"):
            if _CLASSES.get(kind, cls).__name__ != cls.__name__:
                raise TypeError(f"the kind {kind!r} belongs to {_CLASSES[kind].__name__} already")
            _CLASSES[kind] = cls

    @property
    def entries(self) -> int:
        """The length of a sample's last axis."""
        return self.shape[-1] + DRIFT_ENTRIES * self.averaged

    def sample_form(self) -> tuple[tuple[int, ...], type]:
        """The shape and the type of one trajectory's sample."""
        return (*self.shape[:-1], self.entries), float if self.real else complex

    def panels(
        self, values: np.ndarray, errors: np.ndarray, label: str, axis: panels.TimeAxis
    ) -> list[panels.Panel]:
        if values.ndim == 1:
            return [partial(panels.curves, axis, [("", values, errors)], label)]
        if values.ndim == 2:
            return [partial(panels.rows, axis, values, errors, label, "row")]
        last = values[..., -1].reshape(len(values), -1)
        return [partial(panels.matrix, last, label, axis.times[-1])]

    def file_entry(self) -> dict[str, Any]:
        """What a file needs besides the fields that all quantities have."""
        return {}

    def restored(self, entry: Mapping[str, Any], take: Callable[[np.ndarray], np.ndarray]) -> Self:
        """With its `file_entry`, and its `file_arrays`, which `take` shapes like a template."""
        return self

    def joined(self, other: Self) -> Self:
        """The quantity of two merged results."""
        return self

    def require_mergeable(self) -> None:
        """Raise if it cannot be evaluated at other means than those that it was saved with."""


class Values(Quantity):
    """Numbers over time. `dims` is ("time",), ("row", "time"), ("row", "column", "time"), ..."""

    kind = "value"


class FunctionOfMeans(Quantity):
    """A function of the ensemble's means, over ("time",). A sample has one real row for each mean.

    A subclass gives `rows` and `linearised`. Error bars, intervals, merging and the sums of
    `target_error` all follow from those.
    """

    is_linear = False

    @property
    def rows(self) -> int:
        raise NotImplementedError

    def linearised(self, block: RunningMean) -> tuple[np.ndarray, list[np.ndarray]]:
        """The value at `block.mean`, and the gradients [row, time] of its real and imaginary parts.

        A real quantity has only the first. `block.scatter` is the covariance of the mean.
        """
        raise NotImplementedError

    def estimate(self, block: RunningMean, pairs: float) -> tuple[np.ndarray, np.ndarray]:
        """The value and its variance by the delta method, for `pairs` = n (n − 1)."""
        value, gradients = self.linearised(block.of_mean(pairs))
        return value, np.sum([block.squares_along(x) for x in gradients], axis=0) / pairs

    def sample_form(self) -> tuple[tuple[int, ...], type]:
        return (self.rows, self.entries), float

    def empty(self) -> RunningMean:
        return RunningMean.empty(self.rows, self.entries)

    def components(self, origin: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """A trajectory's sample as the real vector that is averaged."""
        return sample

    def add(self, block: RunningMean, count: int, sample: np.ndarray) -> RunningMean:
        """Add one trajectory's sample to those of `count` others."""
        return block.plus(count, self.components(block.origin, sample))

    def moved(
        self, block: RunningMean, origin: np.ndarray, of_differences: bool = False
    ) -> RunningMean:
        """The same statistics about another origin."""
        return block

    def file_arrays(self, block: RunningMean) -> list[np.ndarray]:
        """Numbers that a file needs besides the statistics. `block` is as for `linearised`."""
        return []


def class_of(kind: str, name: str | int) -> type[Quantity]:
    """The class that a file's observable `name` belongs to."""
    if kind not in _CLASSES:
        raise ValueError(
            f"observable {name!r} is of the kind {kind!r}, which this "
            "version of nuhops_tn does not know: upgrade it"
        )
    return _CLASSES[kind]
