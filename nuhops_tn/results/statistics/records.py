"""What a trajectory hands to the statistics."""

from dataclasses import dataclass

import numpy as np

UNRECORDED = "unrecorded"  # the method of a trajectory whose file does not tell


@dataclass
class Record:
    """One finished trajectory.

    `samples` follows the order of the quantities. `diagnostics` holds real arrays over the output
    times. `losses` maps a cause of lost accuracy, which names its cure, to when it first arose.
    `work` is counted as in `accuracy/work.py`, and `coarser` is the other path of a pair.
    `method` names the one that finished it. `jumps_due` [channel, time] counts the jumps of
    `Emitters` that were to be expected along it. `excess_tol` is what a cap on the bonds has
    added to tol.
    """

    samples: list[np.ndarray]
    diagnostics: dict[str, np.ndarray]
    losses: dict[str, float]
    work: float = 1.0
    coarser: "Record | None" = None
    method: str = UNRECORDED
    jumps_due: np.ndarray | None = None
    excess_tol: float = 0.0
