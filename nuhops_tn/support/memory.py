"""Refusing what cannot fit in memory, before it is allocated.

The limits differ between machines, so they may stop a run or slow it, and never change its numbers.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from nuhops_tn.support import job
from nuhops_tn.support.errors import Breakdown

_USABLE = 0.7  # of a limit; the estimates leave out small arrays, and the rest of the program
_INTERPRETER_BYTES = 150e6  # what a worker holds for itself before its first trajectory
_NEGLIGIBLE_BYTES = 2**24  # not worth reading the limits for


class TooLarge(Breakdown, ValueError):
    """Something does not fit in memory, even with no other worker."""


class Crowded(Exception):
    """Something fits in memory only if at most `room_for` workers run."""

    def __init__(self, reason: str, room_for: int) -> None:
        super().__init__(reason, room_for)
        self.reason, self.room_for = reason, room_for


class Sharing(NamedTuple):
    """So many `workers` run at once on this machine, and each holds `held` complex numbers."""

    workers: int = 1
    held: float = 0.0
    as_threads: bool = False


class Limit(NamedTuple):
    size: float  # bytes
    source: str
    taken: float = 0.0
    per_process: bool = False

    @property
    def room(self) -> float:
        return max(0.0, min(_USABLE * self.size, self.size - self.taken))

    def workers_that_fit(self, each: float, as_threads: bool) -> float:
        if as_threads:
            return self.room / max(each, 1)
        if self.per_process:
            return math.inf
        return (self.size - _INTERPRETER_BYTES) / (_INTERPRETER_BYTES + each / _USABLE)


_sharing: ContextVar[Sharing | None] = ContextVar("sharing", default=None)


@contextmanager
def shared(sharing: Sharing) -> Iterator[None]:
    """Within this, `require_memory` allows one worker's share, and raises `Crowded` beyond it."""
    token = _sharing.set(sharing)
    try:
        yield
    finally:
        _sharing.reset(token)


def require_memory(numbers: float, what: str, cure: str) -> None:
    """Refuse before allocating that many complex numbers, if they cannot fit."""
    if 16 * numbers < _NEGLIGIBLE_BYTES:
        return
    needed = 16.0 * numbers if numbers < 1e300 else math.inf
    tightest = min(limits(), key=lambda limit: limit.room)
    if needed > tightest.room:
        raise TooLarge(
            f"{what} would need {1e-9 * needed:.3g} GB, and there is room for "
            f"{1e-9 * tightest.room:.3g} GB of the {1e-9 * tightest.size:.3g} GB "
            f"{tightest.source}; {cure}"
        )
    if sharing := _sharing.get():
        require_share(sharing, numbers)


def require_share(sharing: Sharing, numbers: float = 0.0) -> None:
    """Raise `Crowded` unless every worker can allocate that many complex numbers."""
    each, threads = 16.0 * (sharing.held + numbers), sharing.as_threads
    fit, limit = min((limit.workers_that_fit(each, threads), limit) for limit in limits())
    if sharing.workers > (room_for := max(1, int(fit))):
        each += 0 if threads else _INTERPRETER_BYTES
        raise Crowded(
            f"{sharing.workers} workers would need {1e-9 * each:.3g} GB each, and the "
            f"{1e-9 * limit.size:.3g} GB {limit.source} have room for {room_for}",
            room_for,
        )


def limits() -> list[Limit]:
    of_job = (Limit(*limit) for limit in job.allowed_memory())
    return [Limit(_installed(), "of this machine"), *of_job, *_resource_limits()]


def _installed() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 2.0**34


def _resource_limits() -> Iterator[Limit]:
    """These count address space, of which the libraries alone take most of a gigabyte."""
    if sys.platform == "win32":
        return
    import resource

    for kind, flag, field in (
        (resource.RLIMIT_AS, "-v", "VmSize"),
        (resource.RLIMIT_DATA, "-d", "VmData"),
    ):
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Limit(size, f"that ulimit {flag} allows", job.bytes_in_status(field), True)
