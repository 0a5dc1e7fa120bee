"""Keeping a run's checkpoint up to date."""

import threading
import time
from contextlib import suppress
from pathlib import Path

from nuhops_tn._version import __version__
from nuhops_tn.ensemble.ledger import Ledger
from nuhops_tn.ensemble.rounds import Rounds
from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.storage import files
from nuhops_tn.simulation.draws import Draws
from nuhops_tn.simulation.midway import Midway
from nuhops_tn.support.errors import warn
from nuhops_tn.support.plain_data import Packed

INTERVAL_SECONDS = 10.0
_POLL_SECONDS = 0.05
_SHARE_OF_SAVING = 0.05  # of the time at most, for the large state of a run under way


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
        """The state of the run under way. If that run has just ended, resuming ignores it."""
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
