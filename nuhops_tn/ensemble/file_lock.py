"""Keeping a checkpoint for one run at a time."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nuhops_tn.results.storage import container

# POSIX locks do not tell the threads of one process apart.
_held_here: dict[Path, object] = {}


@contextmanager
def reserved(checkpoint: Any) -> Iterator[Path]:
    """The checkpoint's path, for this run alone. The system frees it if the process is killed."""
    path = container.as_path("checkpoint", checkpoint)
    if path.is_dir():
        raise ValueError(f"checkpoint must name a file, but {path} is a directory")
    ticket = object()
    if _held_here.setdefault(path, ticket) is not ticket:
        raise _in_use(path)
    try:
        lock = path.with_name(f".{path.name}.lock")
        descriptor = _acquire(lock, path)
        try:
            yield path
        finally:
            with suppress(OSError):
                lock.unlink()
            os.close(descriptor)
    finally:
        del _held_here[path]


def _in_use(path: Path) -> ValueError:
    return ValueError(f"checkpoint {path} is in use by another run: wait, or choose another path")


def _acquire(lock: Path, path: Path) -> int:
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise ValueError(
                f"checkpoint cannot be written in {path.parent} ({error.strerror}): "
                "create that directory, or choose another"
            ) from error
        try:
            os.lockf(descriptor, os.F_TLOCK, 0)
        except (AttributeError, OSError) as error:
            if getattr(error, "errno", None) in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                raise _in_use(path) from None
            return descriptor  # there are no locks here, and writes are atomic without them
        with suppress(FileNotFoundError):  # the last owner may have just removed the file
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                container.remove_drafts(path)
                return descriptor
        os.close(descriptor)
