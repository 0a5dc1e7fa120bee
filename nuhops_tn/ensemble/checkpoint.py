"""A run's file: resumed from, kept up to date, and guarded against other runs."""

import errno
import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nuhops_tn._version import __version__
from nuhops_tn.ensemble.ledger import Ledger
from nuhops_tn.ensemble.rounds import Rounds
from nuhops_tn.legacy import files as older_files
from nuhops_tn.legacy.checkpoints import may_have_same_start, with_old_fits
from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.fingerprint import DISCRETE, DRAWN, SAMPLE, WAITING
from nuhops_tn.results.statistics.layout import Layout, Sample
from nuhops_tn.results.statistics.levels import Multilevel
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.results.storage import container, files
from nuhops_tn.simulation.draws import Draws
from nuhops_tn.simulation.midway import Midway
from nuhops_tn.support.errors import warn
from nuhops_tn.support.plain_data import Packed

INTERVAL_SECONDS = 10.0
_POLL_SECONDS = 0.05
_SHARE_OF_SAVING = 0.05  # of the time at most, for the large state of a run under way

# POSIX locks do not tell the threads of one process apart.
_held_here: dict[Path, object] = {}


@contextmanager
def reserved(checkpoint: Any) -> Iterator[Path]:
    """The checkpoint's path, for this run alone. The system frees it if the process is killed."""
    path = container.as_path("checkpoint", checkpoint)
    if path.is_dir():
        raise ValueError(f"checkpoint must name a file, but {path} is a directory")
    ticket = object()
    if _held_here.setdefault(path, ticket) is not ticket:
        raise _in_use(path)
    try:
        lock = path.with_name(f".{path.name}.lock")
        descriptor = _acquire(lock, path)
        try:
            yield path
        finally:
            with suppress(OSError):
                lock.unlink()
            os.close(descriptor)
    finally:
        del _held_here[path]


def _in_use(path: Path) -> ValueError:
    return ValueError(f"checkpoint {path} is in use by another run: wait, or choose another path")


def _acquire(lock: Path, path: Path) -> int:
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise ValueError(
                f"checkpoint cannot be written in {path.parent} ({error.strerror}): "
                "create that directory, or choose another"
            ) from error
        try:
            os.lockf(descriptor, os.F_TLOCK, 0)
        except (AttributeError, OSError) as error:
            if getattr(error, "errno", None) in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                raise _in_use(path) from None
            return descriptor  # there are no locks here, and writes are atomic without them
        with suppress(FileNotFoundError):  # the last owner may have just removed the file
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                container.remove_drafts(path)
                return descriptor
        os.close(descriptor)


def _stored(
    path: Path,
    layout: Layout,
    seed: int | None,
    first_index: int,
    keep: bool,
    kind: type,
    draws: Draws,
    simulation: Any = None,
) -> tuple[Any, dict[int, Sample], Layout, Packed | None] | None:
    """What an earlier call of this same run left at `path`, and the layout that matched it."""
    if not path.exists() or path.stat().st_size == 0:
        return None
    cure = "It is left untouched: choose another path, or delete it to start afresh"
    try:
        stored = files.read(path)
    except ValueError as error:
        raise ValueError(f"checkpoint {error}. {cure}") from error
    tally = stored.tally
    if stored.single or (isinstance(tally, Tally) and len(tally.members) > 1):
        raise ValueError(f"checkpoint {path} does not hold one unbroken run of solve. {cure}")
    if not isinstance(tally, kind):
        has = "without" if kind is Multilevel else "with"
        raise ValueError(f"checkpoint {path} is of a run {has} target_error. {cure}")
    differences = layout.differences(tally.layout)
    is_old = older_files.is_of_first_release(tally.layout) and bool(layout.fingerprint.sketches)
    if is_old and "model" in differences:
        refitted = with_old_fits(simulation)
        layout = Layout(layout.times, layout.quantities, layout.settings, refitted, layout.prior)
        differences = layout.differences(tally.layout)
    first = tally.members[0]
    if seed not in (None, first.seed):
        differences.append(f"seed (it has {first.seed})")
    if first_index != first.start:
        differences.append(f"first_index (it has {first.start})")
    if keep and isinstance(tally, Tally) and tally.kept is None:
        differences.append("keep_trajectories")
    if is_old and differences == ["state"] and may_have_same_start(path, tally, simulation, cure):
        differences = []
    differences = differences or _differing_draws(draws, tally, stored.waiting)
    if differences:
        cure += older_files.advice(layout, tally.layout)
        raise ValueError(
            f"checkpoint {path} is of a run that differs in {', '.join(differences)}. {cure}"
        )
    return tally, stored.waiting, layout, stored.midway


def _differing_draws(draws: Draws, run: Tally | Multilevel, waiting: Iterable[int]) -> list[str]:
    """Whether this model would have drawn other values in the stored trajectories."""
    stored, mine = run.layout.fingerprint, draws.sketches(run, waiting)
    if mine and DRAWN not in stored.sketches and mine[SAMPLE].digest == DISCRETE:
        older_files.warn_of_unrecorded_draws()
    parts = {DRAWN, WAITING} if waiting else {DRAWN}
    known = parts & mine.keys() & stored.sketches.keys()
    if not all(mine[part].matches(stored.sketches[part]) for part in known):
        return ["the values of a Disorder"]
    return stored.differences(stored.with_draws(mine)) if mine else []


def resume_levels(
    path: Path, layout: Layout, seed: int | None, draws: Draws
) -> tuple[Multilevel, dict[int, Sample], Packed | None] | None:
    if (stored := _stored(path, layout, seed, 0, False, Multilevel, draws)) is None:
        return None
    run, waiting, _, midway = stored
    if run.layout.settings["target_error"] != layout.settings["target_error"]:
        run = run._replace(levels=tuple(x._replace(goal=x.ntraj) for x in run.levels))
    # A file may know a `Derived` only by its tangent, so each level needs the request's layout.
    levels = tuple(x._replace(tally=x.tally._replace(layout=layout)) for x in run.levels)
    return run._replace(layout=layout, levels=levels), waiting, midway


def resume(
    path: Path,
    layout: Layout,
    seed: int | None,
    first_index: int,
    keep: bool,
    draws: Draws,
    simulation: Any = None,
) -> tuple[Tally, dict[int, Sample], Packed | None] | None:
    stored = _stored(path, layout, seed, first_index, keep, Tally, draws, simulation)
    if stored is None:
        return None
    tally, waiting, layout, midway = stored
    if tally.versions != (__version__,):
        warn(
            f"checkpoint {path} was begun by nuhops_tn {', '.join(tally.versions)}, and this is "
            f"{__version__}: the result may differ from an unbroken run of either",
            UserWarning,
        )
    return tally._replace(layout=layout.joined(tally.layout)), waiting, midway


class Writer:
    """Saves a ledger from a thread, so that a long trajectory cannot delay saving earlier ones."""

    def __init__(
        self,
        path: Path,
        ledger: Ledger | Rounds,
        resumed: int,
        draws: Draws,
        midway: Midway | None = None,
    ) -> None:
        import h5netcdf  # noqa: F401  (a broken install must show before the work)

        self._path, self._ledger, self._draws = path, ledger, draws
        self._saved = resumed, ledger.finished - ledger.tally.ntraj
        self._midway, self._saved_state = midway, midway and midway.latest
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._thread.start()

    def _keep_saving(self) -> None:
        averaged, last, warned = self._ledger.tally.ntraj, time.monotonic(), False
        first = True
        while not self._stop.wait(_POLL_SECONDS):
            first_news = first and self._ledger.tally.ntraj > averaged
            is_due = time.monotonic() - last > INTERVAL_SECONDS
            if first_news or is_due or (self._state() is not self._saved_state and not warned):
                first, last = first and not first_news, time.monotonic()
                if (problem := self._save()) and not warned:
                    warned = True
                    with suppress(RuntimeWarning):  # as an error it would only end this thread
                        warn(f"{problem}. The run goes on, and keeps trying", RuntimeWarning)

    def _state(self) -> Packed | None:
        """That of the run under way. It may be the last run's, which then matches none to come."""
        return self._midway.latest if self._midway and self._ledger.remaining else None

    def _save(self) -> str | None:
        state, began = self._state(), time.monotonic()
        tally, waiting = self._ledger.snapshot()
        if (tally.ntraj, len(waiting)) != self._saved or state is not self._saved_state:
            try:
                # The news may be only a waiting trajectory, which the tally has not seen.
                run = self._draws.recorded_in(tally.credited(__version__), waiting)
                files.write(self._path, Estimates(run), waiting, midway=state)
            except Exception as error:
                return f"checkpoint {self._path} could not be written ({error})"
            self._saved, self._saved_state = (tally.ntraj, len(waiting)), state
            if self._midway:
                slowest = (time.monotonic() - began) / _SHARE_OF_SAVING
                self._midway.seconds = max(INTERVAL_SECONDS, slowest)
        return None

    def close(self) -> str | None:
        """Save for the last time. Returns what went wrong, if anything did."""
        self._stop.set()
        self._thread.join()
        return self._save()
