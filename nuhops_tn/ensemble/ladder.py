"""One request at every accuracy, as the workers run it."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from nuhops_tn.accuracy.multilevel import LADDER, Rung, capped
from nuhops_tn.ensemble.workers.batches import Runnable
from nuhops_tn.results.statistics.levels import Rungs
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.simulation.midway import Midway
from nuhops_tn.support.errors import TrajectoryError

_RUNGS_TRIED = 4


class Refinable(Runnable, Protocol):
    def at(self, tol: float, max_bond: int | None) -> "Refinable":
        """The same request at another accuracy. It caps the bond on purpose, so must not warn."""

    def followed(self, watch: Callable[..., None], midway: Midway | None) -> "Refinable":
        """The same, showing its steps to `watch`, and keeping its state in `midway`."""

    def scales(self) -> dict[str | int, float]:
        """Roughly the scale of each observable's operator, where it has one."""


class Ladder:
    """A `Runnable` whose indices say at which rungs a trajectory, or a pair, runs."""

    def __init__(self, simulation: Refinable, target_error: Any) -> None:
        self._request, self._simulations = simulation, dict[Rung, Refinable]()
        self.times, self.quantities = simulation.times, simulation.quantities
        self.fingerprint = simulation.fingerprint
        self._followers: tuple[Callable[..., None], Midway | None] | None = None
        self.settings = {"target_error": target_error, **simulation.settings}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_simulations": {}}

    def _at(self, rung: Rung) -> Refinable:
        if rung not in self._simulations:
            simulation = self._request.at(*rung)
            if self._followers:
                watch, midway = self._followers
                simulation = simulation.followed(partial(watch, title=f"{rung}: "), midway)
                self._simulations.clear()  # each runs once, and its tables may be large
            self._simulations[rung] = simulation
        return self._simulations[rung]

    def followed(self, watch: Callable[..., None], midway: Midway | None) -> "Ladder":
        other = copy(self)
        other._followers = watch, midway
        return other

    def method(self, rung: Rung) -> str:
        return self._at(rung).settings["method"]

    def warm_up(self) -> None:
        if self.settings.get("sampled", True):  # else nothing is timed, or shared among workers
            self._at(LADDER[0]).warm_up()

    def run(self, seed: int, index: int) -> Record:
        rungs = Rungs.of_index(index)
        record = self._path(rungs.fine, rungs.cap, seed, index)
        if rungs.coarse is None:
            return record
        return replace(record, coarser=self._path(rungs.coarse, rungs.coarse_cap, seed, index))

    def _path(self, rung: int, cap: int | None, seed: int, index: int) -> Record:
        """A path that a loose rung cannot finish is that of the next, in whichever level."""
        last = min(rung + _RUNGS_TRIED, len(LADDER)) - 1
        while True:
            try:
                return self._at(capped(rung, cap)).run(seed, index)
            except TrajectoryError as error:
                if rung == last:
                    error.add_note(f"It ran at {capped(rung, cap)}, which target_error chose.")
                    raise
                rung, cap = rung + 1, None
