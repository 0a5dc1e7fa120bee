"""What a trajectory hands to the statistics: its numbers, and what they mean."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal

import numpy as np

Kind = Literal["value", "state", "sphere", "plane", "cumulant", "g2", "c3", "derived"]

C3_PARTS = ((0, 0, 0), (1, 0, 0))  # the labels of <aaa>_c and <a†aa>_c
DRIFT_ENTRIES = 2
UNRECORDED = "unrecorded"  # the method of a trajectory whose file does not tell


@dataclass(frozen=True)
class Quantity:
    """One entry of a result's `expect`.

    A trajectory's sample has the given `shape` and is simply averaged, for these kinds:

    - "value": operators, or an entropy. `dims` is ("time",), ("row", "time") or
      ("row", "column", "time").
    - "state": a density matrix, ("time", "row", "column").
    - "sphere": a spin's Q function, ("snapshot", "theta", "phi").
    - "plane": an oscillator's Husimi function, ("snapshot", "im", "re").

    Four kinds are functions of averages. Their `dims` is ("time",), and a sample has rows:

    - "cumulant" of the operators A[labels[0]], A[labels[1]], ...: first an offset c[k] for each
      distinct operator, which varies between trajectories, then, for each entry s of
      `subsequences(labels)`, the moment <(A[s[0]] - c[s[0]]) (A[s[1]] - c[s[1]]) ...>.
    - "g2": the rows <a†a> and <a†a†aa>. The result is the second over the square of the first.
    - "c3": the rows of the two cumulants `C3_PARTS`, one after the other. The result is the sum of
      their moduli.
    - "derived": the real part of each mean, and then the imaginary part of each whose entry in
      `labels` is 1. The result is `function` of the means; see `formulas`.

    A quantity that holds time averages is `averaged`. Its sample has two more entries after the
    last time: each average's second half minus its first, and the size against which that counts.
    The result is NaN at the first `undefined` times, which come before an average begins.
    """

    name: str | int
    kind: Kind
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    real: bool
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    labels: tuple[int, ...] = ()
    averaged: bool = False
    undefined: int = 0
    function: Any = field(default=None, compare=False)


@dataclass
class Record:
    """One finished trajectory.

    `samples` follows the order of the quantities. `diagnostics` holds real arrays over the output
    times. `losses` maps a cause of lost accuracy, which names its cure, to when it first arose.
    `work` is counted as in `accuracy/work.py`, and `coarser` is the other path of a pair.
    `method` names the one that finished it.
    """

    samples: list[np.ndarray]
    diagnostics: dict[str, np.ndarray]
    losses: dict[str, float]
    work: float = 1.0
    coarser: "Record | None" = None
    method: str = UNRECORDED


def subsequences(labels: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The distinct non-empty subsequences of `labels`, shortest first."""
    sizes = range(1, len(labels) + 1)
    return [part for size in sizes for part in sorted(set(combinations(labels, size)))]
