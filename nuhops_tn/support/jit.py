"""The one place that says how functions are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from nuhops_tn.support.code_cache import CodeCache, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: with reordering, fresh and cached code differ in the last bits.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_INLINE: dict[str, Any] = {"_nrt": False, "forceinline": True}


def compiled(function: Function) -> Function:
    """Compile with numba, cached on disk wherever a cache can be written."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """The same for a function that neither makes nor returns an array.

    It needs no reference counts, which in a short inner loop cost more than the arithmetic.
    """
    return _compile(function, **_INLINE)


def shared(function: Function) -> Function:
    """A function of numbers that stays plain Python, and that compiled code may call too."""
    register_jitable(**_OPTIONS, **_INLINE)(function)
    source_digest(function.__module__)
    cast(Any, function).is_shared = True
    return function


def pasted(function: Function) -> Function:
    """For a function that takes compiled functions as arguments.

    Numba pastes it into each caller before compiling that, with the caller's options. The functions
    passed in are then ordinary calls, which it can inline and cache on disk. It could do neither
    with a function as a value.
    """
    source_digest(function.__module__)
    return cast(Function, numba.njit(inline="always")(function))


def specialised(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The compiled function for the types of these arguments, which no longer looks at types.

    For arguments that are tuples of many arrays, looking takes most of a short call.
    """
    return cast(Any, function).compile(tuple(map(numba.typeof, arguments)))


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    # Without a source file, or with nowhere to write, it is compiled in every process.
    with suppress(RuntimeError, OSError, KeyError):
        source_digest(function.__module__)
        dispatcher._cache = CodeCache(function)
    return cast(Function, dispatcher)
