"""The ledger of a run with `target_error`: a `Ledger` for each level, driven in rounds.

The next round is chosen only when the last is complete, so timing changes nothing.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from nuhops_tn._version import __version__
from nuhops_tn.accuracy.multilevel import Rung
from nuhops_tn.ensemble import refining
from nuhops_tn.ensemble.allocation import Bounds, Round, complaint, next_round
from nuhops_tn.ensemble.ledger import Ledger
from nuhops_tn.ensemble.rare_events import RareEvents
from nuhops_tn.ensemble.workers.batches import Outcome
from nuhops_tn.results.statistics.layout import Sample
from nuhops_tn.results.statistics.levels import Level, Multilevel, Rungs
from nuhops_tn.results.statistics.refinements import Refinements

UNLIMITED = 2**62


class _State(NamedTuple):
    """Replaced as a whole, so that another thread can save it."""

    run: Multilevel
    ledgers: dict[Rungs, Ledger[Level]]


class Rounds:
    """The state of a run that ends at its `bounds`, or after `most` samples."""

    def __init__(
        self,
        run: Multilevel,
        waiting: dict[int, Sample],
        most: int,
        bounds: Bounds,
        method_at: Callable[[Rung], str],
    ) -> None:
        self.seed, self._most, self._bounds, self._method_at = run.seed, most, bounds, method_at
        self._likely_work, self._likely_ntraj = math.nan, 0.0
        self._is_over = False
        self._open(run, waiting)
        self._move_on()

    def _open(self, run: Multilevel, waiting: Mapping[int, Sample]) -> None:
        room, ledgers = max(0, self._most - run.ntraj), {}
        for level in reversed(run.levels):  # the slowest first, so that all finish together
            rungs, added = level.rungs, min(room, max(0, level.goal - level.ntraj))
            room -= added
            own = {index: x for index, x in waiting.items() if Rungs.of_index(index) == rungs}
            if level.goal or run.layout.is_sampled:
                level = level._replace(method=level.method or self._method_at(rungs.accuracies[0]))
            ledgers[rungs] = Ledger(level, own, level.members[0].stop + added, None)
        if any(ledger.remaining for ledger in ledgers.values()):
            run = run.credited(__version__)
        self._state = _State(run, ledgers)

    def _move_on(self) -> None:
        while not (self._is_over or self._unfinished()):
            run, waiting = self.snapshot()
            coming = None
            if self.error is None and run.ntraj < self._most:
                coming = self._next_round(run)
            if coming is None:
                self._is_over = True
            else:
                self._likely_work, self._likely_ntraj = coming.work, coming.ntraj
                self._open(coming.run, waiting)

    def _next_round(self, run: Multilevel) -> Round | None:
        if isinstance(run, Refinements):
            return refining.next_round(run, self._bounds)
        return next_round(run, self._bounds) or self._round_for_rare_events(run)

    def _round_for_rare_events(self, run: Multilevel) -> Round | None:
        rare = RareEvents(run, self._bounds.errors)
        if (longer := rare.extended()) is None or complaint(run, self._bounds):
            return None
        return Round(longer, math.nan, rare.count_needed())

    def _unfinished(self) -> list[Ledger[Level]]:
        """Up to the first that has failed, where a serial run would end."""
        found = []
        for ledger in self._state.ledgers.values():
            if ledger.error is not None:
                break
            found += [ledger] if ledger.remaining else []
        return found

    @property
    def tally(self) -> Multilevel:
        run, ledgers = self._state
        return run._replace(levels=tuple(x.tally for x in reversed(ledgers.values())))

    @property
    def remaining(self) -> int:
        """The most samples that may still be needed."""
        return 0 if self._is_over else max(1, self._most - self.tally.ntraj)

    @property
    def finished(self) -> int:
        return sum(ledger.finished for ledger in self._state.ledgers.values())

    @property
    def error(self) -> Exception | None:
        return next((x.error for x in self._state.ledgers.values() if x.error is not None), None)

    @property
    def numbers_per_worker(self) -> float:
        return 2 * self._state.ledgers[Rungs(0)].numbers_per_worker

    def likely_remaining(self) -> int:
        in_round = sum(ledger.remaining for ledger in self._unfinished())
        return int(min(self.remaining, max(in_round, self._likely_ntraj - self.finished)))

    def work(self) -> tuple[float, float]:
        """The work done, and that forecast in all: NaN while the rungs are being chosen."""
        done = self.tally.work
        return done, done if self._is_over or done > self._likely_work else self._likely_work

    def complaints(self) -> list[str]:
        run = self.tally
        if isinstance(run, Refinements):
            found = [refining.complaint(run, self._bounds)]
        else:
            rare = RareEvents(run, self._bounds.errors)
            found = [complaint(run, self._bounds) or rare.complaint("target_error")]
        if len(run.versions) > 1:
            found.append(
                f"this run holds levels of nuhops_tn {', '.join(run.versions)}. If those differ at "
                "a loose tol, pairs of one do not correct trajectories of another, and result.bias "
                "misses that: to be sure, start afresh with another checkpoint"
            )
        return [message for message in found if message]

    def snapshot(self) -> tuple[Multilevel, dict[int, Sample]]:
        run, ledgers = self._state
        parts = [ledger.snapshot() for ledger in reversed(ledgers.values())]
        waiting = {index: sample for _, own in parts for index, sample in own.items()}
        return run._replace(levels=tuple(level for level, _ in parts)), waiting

    def claim_one(self) -> range:
        return next(filter(None, (x.claim_one() for x in self._unfinished())), range(0))

    def claim(self, workers: int) -> range:
        return next(filter(None, (x.claim(workers) for x in self._unfinished())), range(0))

    def release_claims(self) -> None:
        for ledger in self._state.ledgers.values():
            ledger.release_claims()

    def accept(self, outcome: Outcome) -> None:
        self._state.ledgers[Rungs.of_index(outcome.indices.start)].accept(outcome)
        self._move_on()
