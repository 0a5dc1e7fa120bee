"""The unit of work: a few consecutive trajectories, here or in another process."""

import time
import traceback
from collections.abc import Callable
from typing import NamedTuple, Protocol

import cloudpickle

from nuhops_tn.results.statistics.layout import Description, Layout, Sample
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.support.errors import TrajectoryError
from nuhops_tn.support.interrupts import interruptible, raise_if_interrupted
from nuhops_tn.support.threads import single_threaded

# A batch that proves slower than expected returns early, so that its work reaches the checkpoint.
_LONGEST_BATCH_SECONDS = 10.0


class Runnable(Description, Protocol):
    """What the runner needs of a simulation."""

    def run(self, seed: int, index: int) -> Record: ...
    def warm_up(self) -> None: ...


class Outcome(NamedTuple):
    """The samples of the first few `indices`. `error` is that of the index after them."""

    indices: range
    samples: list[Sample]
    seconds: float = 0.0
    error: Exception | None = None
    worker_died: bool = False


class Pool(Protocol):
    """Somewhere to run batches."""

    @property
    def size(self) -> int:
        """How many batches run at once."""

    def feed(self, claim: Callable[[], range]) -> None:
        """Start batches from `claim`, until there is no room or it gives an empty one."""

    def collect(self, timeout: float) -> list[Outcome]: ...
    def close(self) -> None: ...


def run_batch(simulation: Runnable, layout: Layout, seed: int, indices: range) -> Outcome:
    samples, start = [], time.perf_counter()
    for index in indices:
        try:
            samples.append(layout.pack(simulation.run(seed, index), seed, index))
        except Exception as error:
            raise_if_interrupted(error)
            if not isinstance(error, TrajectoryError):
                error.add_note(f"Raised in the trajectory with seed={seed}, index={index}.")
            return Outcome(indices, samples, time.perf_counter() - start, error)
        raise_if_interrupted()
        if time.perf_counter() - start > _LONGEST_BATCH_SECONDS:
            break
    return Outcome(indices, samples, time.perf_counter() - start)


class Guest:
    """A simulation in a worker. Outcomes leave as bytes, which every transport can carry."""

    @interruptible
    def __init__(self, payload: bytes) -> None:
        self._simulation = cloudpickle.loads(payload)
        self._layout = Layout.of(self._simulation)
        self._simulation.warm_up()

    @interruptible
    def run(self, seed: int, indices: range) -> bytes:
        with single_threaded():
            outcome = run_batch(self._simulation, self._layout, seed, indices)
        if outcome.error is not None:
            outcome = outcome._replace(error=portable(outcome.error))
        return cloudpickle.dumps(outcome)


def portable(error: Exception) -> Exception:
    """The error with its traceback as a note, or a stand-in if it would not survive pickling."""
    note = "In the worker:\n" + "".join(traceback.format_exception(error)).rstrip()
    try:
        copy = cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, TrajectoryError):
        copy.add_note(note)
    return copy
