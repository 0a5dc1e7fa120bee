"""Run an ensemble: check the options, resume, compute, and hand over what there is."""

import math
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from typing import Any

from nuhops_tn.ensemble import checkpoint as checkpoints
from nuhops_tn.ensemble.allocation import Bounds
from nuhops_tn.ensemble.dispatch import Dispatcher
from nuhops_tn.ensemble.file_lock import reserved
from nuhops_tn.ensemble.ladder import Ladder
from nuhops_tn.ensemble.ledger import Ledger
from nuhops_tn.ensemble.options import NTRAJ, check_executor, flag, resolve_seed
from nuhops_tn.ensemble.progress import Progress, TrajectoryProgress, WorkProgress
from nuhops_tn.ensemble.resuming import resume, resume_levels
from nuhops_tn.ensemble.rounds import UNLIMITED, Rounds
from nuhops_tn.ensemble.target import Target, bounds_by_name
from nuhops_tn.results.result import Result, warn_of_losses
from nuhops_tn.results.statistics.layout import Layout
from nuhops_tn.results.statistics.refinements import kind_of_levels
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.simulation.draws import Draws
from nuhops_tn.simulation.midway import Midway
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import whole_number
from nuhops_tn.support.interrupts import interrupts_unmasked
from nuhops_tn.support.memory import require_memory

_KEPT_COPIES = 2  # of each value: as it arrives, and stacked
_KEPT_OVERHEAD = 20  # complex numbers that an array takes up before its first value


def run_ensemble(
    simulation: Any,
    *,
    ntraj: int = NTRAJ,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    checkpoint: Any = None,
    target_stderr: Any = None,
    target_error: Any = None,
    keep_trajectories: bool = False,
    first_index: int = 0,
) -> Result:
    """Average the trajectories `first_index`, ..., `first_index + ntraj - 1` of `seed`.

    `simulation` is `Runnable`, and has a `prior()`, which may return None.
    With `target_error` it is `Refinable`, and `ntraj` only a limit.
    With `seed=None` the seed is the checkpoint's, or else a fresh one. Any error that ends the run
    carries the average of the trajectories before it as `error.result`. So does the
    KeyboardInterrupt of a run with a checkpoint; without one, that average is returned.
    """
    unlimited = target_error is not None and ntraj is NTRAJ
    ntraj = UNLIMITED if unlimited else int(whole_number(ntraj, "ntraj", at_least=1))
    first_index = whole_number(first_index, "first_index", at_least=0)
    seed = None if seed is None else resolve_seed(seed)
    workers = None if workers is None else whole_number(workers, "workers", at_least=1)
    check_executor(executor)
    if not (is_sampled := simulation.settings.get("sampled", True)):
        ntraj, workers = 1 if target_error is None else UNLIMITED, 1
        own_times = simulation.plan.request.times  # a correlation's `times` are its delays
    progress = flag("progress", progress)
    keep = flag("keep_trajectories", keep_trajectories)
    bounds, draws, prior = None, Draws(simulation), simulation.prior()
    if target_error is not None:
        _refuse_beside_target_error(target_stderr, keep, first_index)
        allowed = bounds_by_name("target_error", target_error, simulation)
        bounds = Bounds(allowed, simulation.scales())
        by_name = isinstance(target_error, Mapping)
        simulation = Ladder(simulation, allowed if by_name else float(target_error))
    layout = Layout.of(simulation, prior)
    target = None if target_stderr is None else Target(target_stderr, layout)
    target = target if is_sampled else None  # every stderr is then zero
    if keep and target is None:  # with a target, ntraj is only a bound
        _require_room_to_keep(ntraj, layout)

    stopped_by: BaseException | None = None
    with ExitStack() as stack:
        path = None if checkpoint is None else stack.enter_context(reserved(checkpoint))
        ledger: Ledger[Tally] | Rounds
        if bounds is None:
            run_as = seed, first_index, keep, draws, simulation
            stored = None if path is None else resume(path, layout, *run_as)
            fresh = Tally.empty(layout, resolve_seed(seed), first_index, keep)
            tally, waiting, state = stored or (fresh, {}, None)
        else:
            levels = None if path is None else resume_levels(path, layout, seed, draws)
            empty = kind_of_levels(layout).empty(layout, resolve_seed(seed))
            run, waiting, state = levels or (empty, {}, None)
        midway = None
        if not is_sampled and executor is None:  # there is one run, so show and save its steps
            shown = stack.enter_context(closing(TrajectoryProgress(progress, own_times)))
            midway = None if path is None else Midway(state, checkpoints.INTERVAL_SECONDS)
            simulation, progress = simulation.followed(shown.watch, midway), False
        if bounds is None:
            ledger, resumed = Ledger(tally, waiting, first_index + ntraj, target), tally.ntraj
            bar = Progress(progress, ledger.finished, ledger.tally.ntraj + ledger.remaining)
        else:
            ledger, resumed = Rounds(run, waiting, ntraj, bounds, simulation.method), run.ntraj
            bar = WorkProgress(progress and ledger.remaining > 0, ledger.work)
        stack.callback(bar.close)
        writer = None if path is None else checkpoints.Writer(path, ledger, resumed, draws, midway)
        try:
            with interrupts_unmasked():
                Dispatcher(simulation, ledger, bar).run(workers, executor)
        except BaseException as error:
            stopped_by = error
        unsaved = None if writer is None else writer.close()

    reached = ledger.tally
    try:
        with interrupts_unmasked():
            reached = draws.recorded_in(reached)
    except BaseException as error:  # the result must survive Ctrl-C here too
        stopped_by = stopped_by or error
    result = Result(reached)
    stopped_by = stopped_by or ledger.error
    if unsaved:
        warn(f"{unsaved}. Save the result somewhere else", RuntimeWarning, result)
    only_copy = result.ntraj > 0 and (writer is None or unsaved)
    if isinstance(stopped_by, KeyboardInterrupt) and only_copy:
        warn(_interruption(result, ntraj, bounds is not None), AccuracyWarning, result)
    elif stopped_by is not None:
        raise _carrying(stopped_by, result)
    elif isinstance(ledger, Rounds):
        for message in ledger.complaints():
            warn(message, AccuracyWarning, result)
    elif target is not None and (shortfall := target.complaint(ledger.tally)):
        warn(shortfall, AccuracyWarning, result)
    if result.ntraj > ntraj:
        message = f"checkpoint holds {result.ntraj} trajectories, not ntraj={ntraj}: all are used"
        warn(message, UserWarning, result)
    warn_of_losses(result)
    return result


def _refuse_beside_target_error(target_stderr: Any, keep: bool, first_index: int) -> None:
    if target_stderr is not None:
        raise ValueError("give target_stderr or target_error, which includes it, and not both")
    if keep:
        raise ValueError(
            "keep_trajectories has no meaning with target_error, whose result is no plain average "
            "of trajectories: use tol and target_stderr. result.interval needs none kept"
        )
    if first_index:
        raise ValueError(
            "first_index has no meaning with target_error, whose results cannot be merged: "
            "spread one run over an executor, or give the jobs tol and ntraj"
        )


def _require_room_to_keep(ntraj: int, layout: Layout) -> None:
    values = sum(math.prod(q.shape) / (2 if q.real else 1) for q in layout.quantities)
    require_memory(
        ntraj * (_KEPT_COPIES * values + _KEPT_OVERHEAD * len(layout.quantities)),
        f"keep_trajectories with ntraj={ntraj}",
        "keep fewer trajectories, times or observables",
    )


def _interruption(result: Result, ntraj: int, has_target_error: bool) -> str:
    if not has_target_error:
        return f"interrupted: the result holds the first {result.ntraj} of {ntraj} trajectories"
    if result._tally.layout.is_sampled:
        return f"interrupted after {result.ntraj} trajectories, short of target_error"
    return f"interrupted after tol={result.settings['tol']:g}, short of target_error"


def _carrying(error: Any, result: Result) -> BaseException:
    with suppress(AttributeError):
        error.result = result if result.ntraj else None
        what = f"The average of the first {result.ntraj} trajectories"
        if not result._tally.layout.is_sampled:
            what = "The last finished run"
        if result.ntraj:
            error.add_note(f"{what} is this error's `result` (at a prompt: sys.last_value.result).")
    return error
