"""Which trajectories are done, which are out, and which come next.

Trajectories are averaged strictly in the order of their indices. That makes the result independent
of timing, to the last bit. It also keeps an unfinished run unbiased: trajectories that finish
early are not typical ones.
"""

import heapq
import math
from collections import Counter
from typing import Any, Generic, TypeVar

from nuhops_tn.ensemble.target import Target
from nuhops_tn.ensemble.workers.batches import Outcome
from nuhops_tn.results.statistics.layout import Sample
from nuhops_tn.results.statistics.levels import Level
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.support.errors import TrajectoryError

_ATTEMPTS = 3
_BATCH_BYTES = 2**18
_SAMPLE_OVERHEAD_BYTES = 1500
# How far workers may run ahead of the slowest trajectory. This bounds the memory.
_FEWEST_BATCHES_AHEAD, _MOST_BATCHES_AHEAD, _BYTES_AHEAD = 2, 16, 2**26  # for each worker
_COPIES_IN_A_WORKER = 5  # of a sample: as taken, stacked, packed, pickled, and waiting here

Averaged = TypeVar("Averaged", Tally, Level)


class Ledger(Generic[Averaged]):
    """The state of a run that ends before index `stop`, or at the `target`."""

    def __init__(
        self, tally: Averaged, waiting: dict[int, Sample], stop: int, target: Target | None
    ) -> None:
        self.tally: Averaged = tally
        self._target: Any = target  # only with a Tally
        self.stop, self._waiting = stop, waiting
        self.seed = tally.members[0].seed
        self._unclaimed = self.next_index
        self._returned: list[int] = []
        self._deaths: Counter[int] = Counter()
        self._failure: tuple[int, Exception] | None = None
        self._seconds_each: float | None = None
        self._on_target = target is not None and self._target.reached(tally)
        self._fold()

    @property
    def next_index(self) -> int:
        """The first trajectory that is not yet averaged in."""
        return self.tally.members[0].stop

    @property
    def remaining(self) -> int:
        return 0 if self._on_target else max(0, self._end - self.next_index)

    @property
    def finished(self) -> int:
        """How many trajectories have finished, in order or not."""
        return self.tally.ntraj + len(self._waiting)

    @property
    def error(self) -> Exception | None:
        """The error that a serial run would have met."""
        reached = self._failure and self._failure[0] == self.next_index and not self._on_target
        return self._failure[1] if self._failure and reached else None

    @property
    def numbers_per_worker(self) -> float:
        """How many complex numbers each worker's samples hold."""
        return _COPIES_IN_A_WORKER * self.tally.layout.size / 2

    @property
    def _end(self) -> int:
        return self._failure[0] if self._failure else self.stop

    def likely_remaining(self) -> int:
        """Fewer than `remaining`, if the target looks near."""
        if self._target is None:
            return self.remaining
        return int(min(self.remaining, self._target.likely_count(self.tally) - self.tally.ntraj))

    def snapshot(self) -> tuple[Averaged, dict[int, Sample]]:
        """A consistent state, also when taken from another thread."""
        waiting, tally = self._waiting.copy(), self.tally
        return tally, {i: waiting[i] for i in sorted(waiting) if i >= tally.members[0].stop}

    def claim_one(self) -> range:
        return self._claim(1, self._end)

    def claim(self, workers: int) -> range:
        """The next batch for one of so many workers. Empty if there is none for now."""
        layout = self.tally.layout
        sample_bytes = 8 * (layout.size + 5 * len(layout.times)) + _SAMPLE_OVERHEAD_BYTES
        size = 1
        if self._seconds_each:
            # Long enough to hide the messages, of which more workers send more.
            seconds = min(max(0.1, 0.005 * workers), 5.0)
            size = max(1, min(int(seconds / self._seconds_each), _BATCH_BYTES // sample_bytes))
        ahead = max(_FEWEST_BATCHES_AHEAD, min(_MOST_BATCHES_AHEAD, _BYTES_AHEAD // sample_bytes))
        horizon = self.next_index + ahead * workers * size
        share = max(1, (self._end - self._unclaimed) // (2 * workers))  # all finish together
        return self._claim(min(size, share), min(self._end, horizon))

    def _claim(self, size: int, limit: int) -> range:
        if self._returned and self._returned[0] < self._end:
            index = heapq.heappop(self._returned)  # alone, so that a fatal one can be told
            return range(index, index + 1)
        start = max(self._unclaimed, self.next_index)
        while start in self._waiting:
            start += 1
        stop = start
        while stop < min(start + size, limit) and stop not in self._waiting:
            stop += 1
        self._unclaimed = stop
        return range(start, stop)

    def release_claims(self) -> None:
        """Every batch that is out has been lost."""
        self._unclaimed = self.next_index
        self._returned.clear()

    def accept(self, outcome: Outcome) -> None:
        indices, done = outcome.indices, len(outcome.samples)
        self._waiting.update(zip(indices, outcome.samples, strict=False))
        if done:
            latest = outcome.seconds / done
            self._seconds_each = 0.7 * (self._seconds_each or latest) + 0.3 * latest
        error = outcome.error
        if outcome.worker_died and len(indices) == 1:
            error = self._count_death(indices[0])
        if error is None:
            for index in indices[done:]:
                heapq.heappush(self._returned, index)
        elif indices[done] < self._end:
            self._failure = indices[done], error
        self._fold()

    def _count_death(self, index: int) -> TrajectoryError | None:
        self._deaths[index] += 1
        if self._deaths[index] < _ATTEMPTS:
            return None
        reason = (
            f"its worker died {_ATTEMPTS} times, most likely for lack of memory or of time. "
            "Use fewer workers, or give each more"
        )
        return TrajectoryError(self.seed, index, math.nan, reason)

    def _fold(self) -> None:
        while self.remaining and (index := self.next_index) in self._waiting:
            self.tally = self.tally.plus(self._waiting[index])
            del self._waiting[index]
            self._on_target = self._target is not None and self._target.reached(self.tally)
