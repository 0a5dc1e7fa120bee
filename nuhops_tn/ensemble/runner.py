"""Run an ensemble: check the options, resume, compute, and hand over what there is."""

import math
from contextlib import ExitStack, suppress
from typing import Any

from nuhops_tn.ensemble.checkpoint import Writer, reserved, resume
from nuhops_tn.ensemble.dispatch import Dispatcher
from nuhops_tn.ensemble.ledger import Ledger
from nuhops_tn.ensemble.options import check_executor, flag, resolve_seed
from nuhops_tn.ensemble.progress import Progress
from nuhops_tn.ensemble.target import Target
from nuhops_tn.ensemble.workers.batches import Runnable
from nuhops_tn.results.result import Result, warn_of_losses
from nuhops_tn.results.statistics.layout import Layout
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import whole_number
from nuhops_tn.support.memory import require_memory

__all__ = ["resolve_seed", "run_ensemble"]

_KEPT_COPIES = 2  # of each value: as it arrives, and stacked
_KEPT_OVERHEAD = 20  # complex numbers that an array takes up before its first value


def run_ensemble(
    simulation: Runnable,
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
    """Average the trajectories `first_index`, ..., `first_index + ntraj - 1` of `seed`.

    With `seed=None` the seed is the checkpoint's, or else a fresh one. Any error that ends the run
    carries the average of the trajectories before it as `error.result`. So does the
    KeyboardInterrupt of a run with a checkpoint; without one, that average is returned.
    """
    ntraj = whole_number(ntraj, "ntraj", at_least=1)
    first_index = whole_number(first_index, "first_index", at_least=0)
    seed = None if seed is None else resolve_seed(seed)
    workers = None if workers is None else whole_number(workers, "workers", at_least=1)
    check_executor(executor)
    progress = flag("progress", progress)
    keep = flag("keep_trajectories", keep_trajectories)
    layout = Layout.of(simulation)
    target = None if target_stderr is None else Target(target_stderr, layout)
    if keep and target is None:  # with a target, ntraj is only a bound
        values = sum(math.prod(layout.shape(q)) / (2 if q.real else 1) for q in layout.quantities)
        require_memory(
            ntraj * (_KEPT_COPIES * values + _KEPT_OVERHEAD * len(layout.quantities)),
            f"keep_trajectories with ntraj={ntraj}",
            "keep fewer trajectories, times or observables",
        )

    stopped_by: BaseException | None = None
    with ExitStack() as stack:
        path = None if checkpoint is None else stack.enter_context(reserved(checkpoint))
        live = simulation.fingerprint
        stored = None if path is None else resume(path, layout, seed, first_index, keep, live)
        tally, waiting = stored or (Tally.empty(layout, resolve_seed(seed), first_index, keep), {})
        ledger = Ledger(tally, waiting, first_index + ntraj, target)
        bar = Progress(progress, ledger.finished, ledger.tally.ntraj + ledger.remaining)
        stack.callback(bar.close)
        writer = None if path is None else Writer(path, ledger, tally.ntraj)
        try:
            Dispatcher(simulation, ledger, bar).run(workers, executor)
        except BaseException as error:
            stopped_by = error
        unsaved = None if writer is None else writer.close()

    result = Result(ledger.tally)
    stopped_by = stopped_by or ledger.error
    if unsaved:
        warn(f"{unsaved}. Save the result somewhere else", RuntimeWarning, result)
    only_copy = result.ntraj > 0 and (writer is None or unsaved)
    if isinstance(stopped_by, KeyboardInterrupt) and only_copy:
        message = f"interrupted: the result holds the first {result.ntraj} of {ntraj} trajectories"
        warn(message, AccuracyWarning, result)
    elif stopped_by is not None:
        raise _carrying(stopped_by, result)
    elif target is not None and (complaint := target.complaint(ledger.tally)):
        warn(complaint, AccuracyWarning, result)
    if result.ntraj > ntraj:
        message = f"checkpoint holds {result.ntraj} trajectories, not ntraj={ntraj}: all are used"
        warn(message, UserWarning, result)
    warn_of_losses(result)
    return result


def _carrying(error: Any, result: Result) -> BaseException:
    with suppress(AttributeError):
        error.result = result if result.ntraj else None
        if result.ntraj:
            error.add_note(
                f"The average of the first {result.ntraj} trajectories is this error's `result` "
                "(at a prompt: sys.last_value.result)."
            )
    return error
