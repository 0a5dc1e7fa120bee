"""Run an ensemble."""

from typing import Any

from ..analysis.layout import Layout
from ..analysis.result import Result, warn_of_losses
from ..analysis.tally import Tally
from .options import resolve_seed, whole_number
from .threads import single_threaded


def run_ensemble(
    simulation: Any,
    *,
    ntraj: int,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    checkpoint: Any = None,
    target_stderr: Any = None,
    keep_trajectories: bool = False,
    first_index: int = 0,
) -> Result:
    """Average the trajectories `first_index`, ..., `first_index + ntraj - 1` of `seed`."""
    ntraj, seed, layout = whole_number("ntraj", ntraj, 1), resolve_seed(seed), Layout.of(simulation)
    if checkpoint is not None or target_stderr is not None:
        raise NotImplementedError("checkpoint and target_stderr")
    tally = Tally.empty(layout, seed, first_index, keep_trajectories)
    with single_threaded():
        for index in range(first_index, first_index + ntraj):
            tally = tally.plus(layout.pack(simulation.run(seed, index), seed, index))
    result = Result(tally)
    warn_of_losses(result)
    return result
