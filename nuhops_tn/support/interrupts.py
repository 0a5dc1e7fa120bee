"""Ctrl-C stays a `KeyboardInterrupt`, wherever it strikes.

Compiled code calls Python to hand back an array. If the interrupt is raised there, it comes out as
a `SystemError` or another error, which some fallback may then swallow. So the signal is noted too.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_noted = threading.local()  # handlers run in the main thread, and no other is interrupted


def _note(number: int, frame: Any) -> None:
    _noted.pending = True
    raise KeyboardInterrupt


def raise_if_interrupted(error: BaseException | None = None) -> None:
    """If Ctrl-C has struck and not come out as itself. Under a foreign handler `error` tells."""
    while isinstance(error, SystemError):
        error = error.__cause__ or error.__context__
    if getattr(_noted, "pending", False) or isinstance(error, KeyboardInterrupt):
        raise KeyboardInterrupt from None


@contextmanager
def interrupts_unmasked() -> Iterator[None]:
    """A handler that the program has set for SIGINT is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    listens = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        if listens:
            signal.signal(signal.SIGINT, _note)
        yield
    except Exception as error:
        raise_if_interrupted(error)
        raise
    else:
        raise_if_interrupted()
    finally:
        _noted.pending = False
        if listens and signal.getsignal(signal.SIGINT) is _note:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def interruptible(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For a public function. `warn` skips this frame, but would blame one of `contextlib`."""

    @wraps(function)
    def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        with interrupts_unmasked():
            return function(*arguments, **options)

    return guarded
