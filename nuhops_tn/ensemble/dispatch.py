"""Where the trajectories run: in this process, on local workers, or on an executor."""

import math
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from nuhops_tn.ensemble.ledger import Ledger
from nuhops_tn.ensemble.progress import Progress
from nuhops_tn.ensemble.rounds import Rounds
from nuhops_tn.ensemble.workers.batches import Outcome, Pool, Runnable, run_batch
from nuhops_tn.ensemble.workers.executor_pool import ExecutorPool
from nuhops_tn.ensemble.workers.local_pool import (
    LocalPool,
    has_idle_workers,
    may_start_workers,
    usable_cores,
)
from nuhops_tn.ensemble.workers.shipping import pickled
from nuhops_tn.support.errors import warn
from nuhops_tn.support.memory import Crowded, Sharing, require_share, shared
from nuhops_tn.support.threads import single_threaded

# What it costs to start workers, and to wake those left from an earlier run.
START_SECONDS = 2.0
_WAKE_SECONDS = 0.05
_POLL_SECONDS = 0.05


class Dispatcher:
    """Runs trajectories until the ledger wants no more."""

    def __init__(self, simulation: Runnable, ledger: Ledger | Rounds, progress: Progress) -> None:
        self._simulation, self._ledger, self._progress = simulation, ledger, progress
        self._pool: Pool | None = None
        self._sharing = Sharing(held=ledger.numbers_per_worker)
        self._asked_for: int | None = None

    def run(self, workers: int | None, executor: Any) -> None:
        self._asked_for = workers
        if not self._ledger.remaining:
            return
        try:
            if executor is not None:
                self._on_executor(executor, workers)
            elif workers == 1 or self._ledger.remaining == 1 or not may_start_workers():
                self._here()
            elif workers is None:
                self._wherever_is_faster()
            else:
                self._on_local_workers(min(workers, self._ledger.remaining))
        finally:
            if self._pool is not None:
                self._pool.close()

    def _accept(self, outcome: Outcome) -> None:
        if isinstance(outcome.error, Crowded):
            self._make_room(outcome.error)
            outcome = outcome._replace(error=None)  # the ledger hands it out again
        self._ledger.accept(outcome)
        self._progress.show(self._ledger.finished)

    def _make_room(self, crowded: Crowded) -> None:
        """A trajectory has outgrown its share. Halving keeps it from starting over many times."""
        if crowded.room_for >= self._sharing.workers:
            return  # it began before the last halving
        workers = min(crowded.room_for, (self._sharing.workers + 1) // 2)
        self._sharing = self._sharing._replace(workers=workers)
        if self._asked_for is not None:
            warn(f"{crowded.reason}: the run goes on with {workers}", RuntimeWarning)
        if isinstance(self._pool, LocalPool):
            for indices in self._pool.shrink(self._sharing):
                self._ledger.accept(Outcome(indices, []))

    def _warm_up_among(self, workers: int, as_threads: bool = False) -> int:
        """Take a first step, and find how many of these workers have the memory for it."""
        self._sharing = self._sharing._replace(workers=workers, as_threads=as_threads)
        while True:
            try:
                require_share(self._sharing)
                with shared(self._sharing):
                    self._simulation.warm_up()
                return self._sharing.workers
            except Crowded as crowded:
                self._sharing = self._sharing._replace(workers=crowded.room_for)

    def _on_local_workers(self, workers: int) -> None:
        self._sharing = self._sharing._replace(workers=workers)
        try:
            require_share(self._sharing)
            self._grow_local_pool(pickled(self._simulation), workers)
            with shared(self._sharing):
                self._simulation.warm_up()  # compiles once for all, while they start
        except Crowded as crowded:
            raise ValueError(
                f"workers={self._asked_for} is too many: {crowded.reason}; "
                "pass fewer, or leave workers out"
            ) from None
        self._drain()

    def _compute(self, indices: range) -> Outcome:
        return run_batch(self._simulation, self._ledger.tally.layout, self._ledger.seed, indices)

    def _here(self) -> None:
        self._simulation.warm_up()
        with single_threaded():
            while self._ledger.remaining:
                self._accept(self._compute(self._ledger.claim_one()))

    def _grow_local_pool(self, payload: bytes, workers: int) -> None:
        if not isinstance(self._pool, LocalPool):
            self._pool = LocalPool(payload, self._ledger.seed, self._sharing)
        self._pool.grow(min(workers, self._sharing.workers, self._ledger.remaining))

    def _exchange(self) -> None:
        pool = self._pool
        assert pool is not None
        pool.feed(lambda: self._ledger.claim(pool.size))
        for outcome in pool.collect(_POLL_SECONDS):
            self._accept(outcome)

    def _drain(self) -> None:
        while self._ledger.remaining:
            self._exchange()

    def _on_executor(self, executor: Any, workers: int | None) -> None:
        payload = pickled(self._simulation)
        pool = self._pool = ExecutorPool(payload, self._ledger.seed, executor, workers)
        if isinstance(executor, ProcessPoolExecutor | ThreadPoolExecutor):
            wanted = min(pool.size, self._ledger.remaining)
            fitting = self._warm_up_among(wanted, isinstance(executor, ThreadPoolExecutor))
            if fitting < wanted:
                pool.most_tasks = fitting
        else:
            self._simulation.warm_up()  # workers that share our disk then find the kernels compiled
        try:
            self._drain()
        except BrokenProcessPool:
            pool.close()
            warn(
                "a worker of the executor died, which breaks such an executor for good: "
                "the run goes on with local workers",
                RuntimeWarning,
            )
            self._ledger.release_claims()
            self._grow_local_pool(payload, self._warm_up_among(pool.size))
            self._drain()

    def _wherever_is_faster(self) -> None:
        """Begin here, and move to workers once they would repay their start."""
        try:
            payload = pickled(self._simulation)
        except TypeError as error:
            warn(f"running on one core, since {error}", RuntimeWarning)
            return self._here()
        cores = min(usable_cores(), self._ledger.remaining)
        if cores == 1 or (cores := self._warm_up_among(cores)) == 1:
            return self._here()
        cost = _WAKE_SECONDS if has_idle_workers() else START_SECONDS
        with single_threaded():
            self._first_trajectory(payload, cores, patience=cost / 2)
            # The first one is no guide to the rest: it fills caches.
            count, start = 0, time.perf_counter()
            while self._ledger.remaining and self._pool is None:
                self._accept(self._compute(self._ledger.claim_one()))
                count, remaining = count + 1, self._ledger.likely_remaining()
                saved_turns = remaining - math.ceil(remaining / self._sharing.workers)
                elapsed = time.perf_counter() - start
                if saved_turns / count * elapsed > cost:
                    break
        if self._ledger.remaining:
            self._grow_local_pool(payload, cores)
            self._drain()

    def _first_trajectory(self, payload: bytes, cores: int, patience: float) -> None:
        """Run it here. It may take hours, so after `patience` a thread employs the other cores."""
        indices, over = self._ledger.claim_one(), threading.Event()
        errors: list[Exception] = []

        def deputise() -> None:
            try:
                if not over.wait(patience):
                    self._grow_local_pool(payload, min(cores, self._ledger.remaining) - 1)
                while not over.is_set():
                    self._exchange()
            except Exception as error:
                errors.append(error)

        deputy = threading.Thread(target=deputise, daemon=True)
        deputy.start()
        try:
            with shared(self._sharing):
                outcome = self._compute(indices)
        finally:
            over.set()
            deputy.join()
        self._accept(outcome)
        if errors:
            raise errors[0]
