"""What is known of the samples before any is drawn: their range, and the events they may lack."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np


class Limits(NamedTuple):
    """Of one observable. The arrays broadcast against its values, or its means if `of_means`.

    The real and the imaginary part each lie between `low` and `high`. One event changes a sample by
    at most `reach`, which is only a guess for an unbounded observable.
    """

    low: np.ndarray
    high: np.ndarray
    reach: np.ndarray
    of_means: bool = False
    disordered_from: int | None = None  # the first output time that an unknown `Disorder` reaches
    starts_pure: bool = False  # no mixture reaches its first value
    is_conserved: bool = False

    @classmethod
    def unbounded(cls, reach: float) -> Self:
        return cls(np.array(-np.inf), np.array(np.inf), np.array(reach))


class Prior(NamedTuple):
    limits: dict[str | int, Limits]
    components: np.ndarray  # the probabilities of each mixture's members but its likeliest
    jump_sizes: np.ndarray  # for each channel of `Emitters`, the share of a reach that a jump has

    def file_entry(self) -> dict[str, Any]:
        """As JSON, which has no infinity."""
        limits = [
            [name, *(np.where(np.isinf(x), np.array(None), x).tolist() for x in own[:3]), *own[3:]]
            for name, own in self.limits.items()
        ]
        arrays = {"components": self.components, "jump_sizes": self.jump_sizes}
        return {"limits": limits} | {key: x.tolist() for key, x in arrays.items()}

    @classmethod
    def restored(cls, entry: Mapping[str, Any]) -> Self:
        def array(values: Any, missing: float) -> np.ndarray:
            found = np.array(values, float)
            return np.where(np.isnan(found), missing, found)

        limits = {
            name: Limits(array(low, -np.inf), array(high, np.inf), array(reach, np.inf), *rest)
            for name, low, high, reach, *rest in entry["limits"]
        }
        return cls(limits, np.array(entry["components"]), np.array(entry["jump_sizes"]))


class JumpsDue(NamedTuple):
    """The jumps [channel, time] that were expected in so many trajectories together."""

    ntraj: int
    total: np.ndarray


def added_jumps(first: JumpsDue | None, second: JumpsDue | None) -> JumpsDue | None:
    if first is None or second is None:
        return first or second
    return JumpsDue(first.ntraj + second.ntraj, first.total + second.total)
