"""A run of nh.HEOM in the middle of its times, as plain data for a checkpoint."""

import time
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from nuhops_tn._version import __version__
from nuhops_tn.planning.plan import Attempt
from nuhops_tn.propagators.base import Resumable
from nuhops_tn.support.errors import warn
from nuhops_tn.support.plain_data import Packed, pack, unpack

if TYPE_CHECKING:
    from nuhops_tn.simulation.simulation import Run

_SAME_FIT = 1e-9


class Midway:
    """Keeps the `latest` state of the present run, at most every so many `seconds`.

    If an earlier call has `stored` a state, the run with the same index and tol goes on from it.
    """

    def __init__(self, stored: Packed | None, seconds: float) -> None:
        self.latest, self.seconds = stored, seconds
        self._stored: dict[str, Any] | None = stored and unpack(stored)
        self._run: Run | None = None
        self._name: list[Any] = []
        self._last = time.monotonic()

    def first_attempt(self, index: int, tol: float) -> Attempt:
        """How the run with this index and tol begins: as it was stored, or else afresh."""
        self._name = [index, tol]
        if self._stored is None or self._stored["run"] != self._name:
            return Attempt()
        if self._stored["version"] != __version__:
            self._discard(f"it was begun by nuhops_tn {self._stored['version']}")
            return Attempt()
        return Attempt(**self._stored["attempt"])

    def join(self, run: "Run") -> None:
        """Follow this new run, and move it to where it was if it is the stored one."""
        self._run, stored = run, self._stored
        if stored is None or stored["run"] != self._name:
            return
        old, new = stored["oscillators"], _oscillators(run)
        if old.shape != new.shape or not np.allclose(old, new, rtol=_SAME_FIT, atol=0):
            return self._discard("a bath's fit has come out differently")
        self._stored = None
        cast(Resumable, run.propagator).restore(stored["state"])
        run.tape.restore(stored["readings"])

    def _discard(self, reason: str) -> None:
        self._stored = None
        warn(f"the checkpoint's unfinished run starts again, since {reason}", UserWarning)

    def watch(self, run: "Run") -> None:
        """To be called between steps. A fork is not kept: it is repeated from its origin."""
        if run is not self._run or time.monotonic() - self._last < self.seconds:
            return
        attempt = run.attempt._asdict()
        del attempt["at_rest"]  # no frame moves
        self.latest = pack(
            {
                "version": __version__,
                "run": self._name,
                "time": run.propagator.t,
                "attempt": attempt,
                "oscillators": _oscillators(run),
                "state": cast(Resumable, run.propagator).saved(),
                "readings": run.tape.saved(),
            }
        )
        self._last = time.monotonic()


def _oscillators(run: "Run") -> np.ndarray:
    """A state means something only with the very fit for which it was computed."""
    return np.array([(o.W, o.root) for o in run.setup.problem.equation.oscillators], complex)
