"""Worker processes on this machine.

loky starts them, so a script needs no `__main__` guard. Its executor is not used: when one worker
dies it kills all the others, and with them hours of work. Here each has a pipe of its own.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, Literal

import cloudpickle

from nuhops_tn.ensemble.workers.batches import Guest, Outcome, portable
from nuhops_tn.support.job import allowed_cores
from nuhops_tn.support.memory import Sharing, shared
from nuhops_tn.support.threads import SINGLE_THREAD_ENVIRONMENT

# Workers outlive a run by this long, so that a sweep over parameters starts them once.
_IDLE_SECONDS = 120.0
_FAILED_STARTS_PER_WORKER = 3


def usable_cores() -> int:
    """The cores that CPU affinity, cgroups and Slurm leave to this process."""
    import loky

    return int(min(loky.cpu_count(), allowed_cores()))


def may_start_workers() -> bool:
    """Not inside a worker of Dask or of `multiprocessing.Pool`."""
    return not multiprocessing.current_process().daemon


def has_idle_workers() -> bool:
    return any(worker.process.is_alive() for worker in _idle)


def _serve(connection: Any, parent: int) -> None:
    """A worker's life."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    guest = None
    with suppress(EOFError, ConnectionError):
        connection.send(None)
        while connection.poll(None if guest else _IDLE_SECONDS):
            match connection.recv():
                case "load", directory, search_path, payload:
                    try:
                        os.chdir(directory)
                        sys.path[:] = search_path
                        guest = Guest(payload)
                        connection.send(None)
                    except Exception as error:
                        connection.send_bytes(cloudpickle.dumps(portable(error)))
                case "run", seed, indices, sharing if guest:
                    with shared(sharing):
                        connection.send_bytes(guest.run(seed, indices))
                case _:
                    guest = None


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


class _Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        self.connection, theirs = multiprocessing.Pipe()
        self.process = get_context("loky").Process(
            target=_serve, args=(theirs, os.getpid()), env=SINGLE_THREAD_ENVIRONMENT, daemon=True
        )
        self.process.start()
        theirs.close()
        self.state: Literal["starting", "idle", "loading", "ready", "busy"] = "starting"
        self.indices = range(0)

    def send(self, *message: Any) -> None:
        with suppress(OSError):  # if it has died, the next read says so
            self.connection.send(message)

    def kill(self) -> None:
        if self.process.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self.process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self.process.join()
        self.connection.close()


_idle: list[_Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


class LocalPool:
    """`grow` starts workers at once, but they get the simulation only when first fed."""

    def __init__(self, payload: bytes, seed: int, sharing: Sharing) -> None:
        self._payload, self._seed, self._sharing = payload, seed, sharing
        self._workers: list[_Worker] = []
        self._failed_starts = 0

    @property
    def size(self) -> int:
        return len(self._workers)

    def grow(self, size: int) -> None:
        while self.size < size:
            try:
                worker = _idle.pop()
            except IndexError:
                self._workers.append(_Worker())
                continue
            if worker.process.is_alive():
                self._workers.append(worker)
            else:
                worker.kill()

    def shrink(self, sharing: Sharing) -> list[range]:
        """End the workers for which `sharing` has no room, and return their unfinished batches."""
        self._sharing, unfinished = sharing, []
        self._workers.sort(key=lambda worker: (worker.state != "busy", worker.indices.start))
        while self.size > sharing.workers:
            worker = self._workers.pop()
            if worker.state == "busy":
                unfinished.append(worker.indices)
            worker.kill()
        return unfinished

    def feed(self, claim: Callable[[], range]) -> None:
        for worker in self._workers:
            if worker.state == "idle":
                worker.state = "loading"
                worker.send("load", os.getcwd(), sys.path, self._payload)
            elif worker.state == "ready" and (indices := claim()):
                worker.state, worker.indices = "busy", indices
                worker.send("run", self._seed, indices, self._sharing)

    def collect(self, timeout: float) -> list[Outcome]:
        readable = set(wait([worker.connection for worker in self._workers], timeout))
        speaking = [worker for worker in self._workers if worker.connection in readable]
        return [outcome for worker in speaking if (outcome := self._hear(worker))]

    def _hear(self, worker: _Worker) -> Outcome | None:
        # Should Ctrl-C strike while it is read, the worker counts as busy and is not reused.
        state, worker.state = worker.state, "busy"
        try:
            raw = worker.connection.recv_bytes()
        except (EOFError, OSError):
            self._replace(worker, failed_to_start=state != "busy")
            return Outcome(worker.indices, [], worker_died=True) if state == "busy" else None
        message = pickle.loads(raw)
        if isinstance(message, Exception):
            message.add_note("A worker could not load the model. workers=1 runs it here.")
            raise message
        if state == "starting":
            worker.state = "idle"
        else:
            worker.state, self._failed_starts = "ready", 0
        return message

    def _replace(self, worker: _Worker, failed_to_start: bool) -> None:
        worker.kill()
        size = self.size
        self._workers.remove(worker)
        self._failed_starts += failed_to_start
        if self._failed_starts > _FAILED_STARTS_PER_WORKER * size:
            raise RuntimeError(
                f"workers keep dying as they start (exit code {worker.process.exitcode}): "
                "there may be too little memory for so many. Pass fewer workers, or workers=1"
            )
        self.grow(size)

    def close(self) -> None:
        """Stop the workers that are still computing, and keep the others for the next run."""
        while self._workers:
            worker = self._workers.pop()
            if worker.state == "ready":
                worker.state = "idle"
                worker.send("rest")
            if worker.state in ("starting", "idle"):
                _idle.append(worker)
            else:
                worker.kill()
