"""Batches on the user's executor, or on a Dask cluster."""

import math
import pickle
import queue
import secrets
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import suppress
from typing import Any

from nuhops_tn.ensemble.workers.batches import Guest, Outcome
from nuhops_tn.ensemble.workers.local_pool import usable_cores

_TASKS_PER_WORKER = 2  # one runs while the next travels
_GUESTS_PER_THREAD = 4  # runs that share an executor do not evict each other
_RECOUNT_SECONDS = 2.0

_worker_state = threading.local()


def nuhops_batch(token: str, payload: bytes | None, seed: int, indices: range) -> bytes | None:
    """Run a batch, or return None to ask for the simulation, which the thread then keeps."""
    guests = vars(_worker_state).setdefault("guests", {})
    if token not in guests:
        if payload is None:
            return None
        if len(guests) >= _GUESTS_PER_THREAD:
            del guests[next(iter(guests))]
        guests[token] = Guest(payload)
    return guests[token].run(seed, indices)


class ExecutorPool:
    """`size` is how many workers the executor has, for one that does not tell."""

    def __init__(self, payload: bytes, seed: int, executor: Any, size: int | None) -> None:
        distributed = sys.modules.get("distributed")
        is_dask = distributed is not None and isinstance(executor, distributed.Client)
        self._client = executor if is_dask else None
        # Not through Client.get_executor, whose futures stay pending if the cluster goes away.
        self._executor, self._options = executor, {"pure": False} if is_dask else {}
        self._payload, self._seed, self._token = payload, seed, secrets.token_hex(16)
        self._given_size, self._size, self._counted_at = size, 1, -float("inf")
        self._running: dict[Future[Any], range] = {}
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._payloads_sent = 0
        self.most_tasks: float = math.inf  # at once, where memory is short

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:  # clusters grow and shrink
            self._size = self._given_size or self._count_workers()
            self._counted_at = time.monotonic()
        return self._size

    def _count_workers(self) -> int:
        if self._client is not None:
            self._check_connection()
            return max(1, sum(self._client.nthreads().values()))
        for name in ("_max_workers", "num_workers"):  # the standard library and loky; mpi4py
            if isinstance(count := getattr(self._executor, name, None), int) and count > 0:
                return count
        return usable_cores()

    def _check_connection(self) -> None:
        if self._client is not None and self._client.status in ("closing", "closed"):
            raise ConnectionError("executor: the Dask client is closed, or has lost its scheduler")

    def feed(self, claim: Callable[[], range]) -> None:
        most = min(_TASKS_PER_WORKER * self.size, self.most_tasks)
        while len(self._running) < most and (indices := claim()):
            self._submit(indices, with_payload=self._payloads_sent < self.size)

    def _submit(self, indices: range, with_payload: bool) -> None:
        self._check_connection()
        payload = self._payload if with_payload else None
        arguments = self._token, payload, self._seed, indices
        future = self._executor.submit(nuhops_batch, *arguments, **self._options)
        self._payloads_sent += with_payload
        self._running[future] = indices
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[Outcome]:
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            self._check_connection()
            return []
        indices = self._running.pop(future)
        try:
            raw = future.result()
        except BrokenExecutor:
            raise
        except Exception as error:
            # Batches return their errors. These two are Dask's ways to report a lost task.
            if isinstance(error, CancelledError) or type(error).__name__ == "KilledWorker":
                return [Outcome(indices, [], worker_died=True)]
            raise
        if raw is None:
            self._submit(indices, with_payload=True)
            return []
        return [pickle.loads(raw)]

    def close(self) -> None:
        """Withdraw what has not started. The executor stays the user's to shut down."""
        for future in self._running:
            with suppress(Exception):
                future.cancel()
        self._running.clear()
