"""The one place that says how functions are compiled."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with numba, cached on disk wherever a cache can be written."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """The same for a function that neither makes nor returns an array.

    It needs no reference counts, which in a short inner loop cost more than the arithmetic.
    """
    return _compile(function, _nrt=False, forceinline=True)


def specialised(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The compiled function for the types of these arguments, which no longer looks at types.

    For arguments that are tuples of many arrays, looking takes most of a short call.
    """
    return cast(Any, function).compile(tuple(map(numba.typeof, arguments)))


def _compile(function: Function, **options: Any) -> Function:
    # Fused multiply-adds only: with reordering, fresh and cached code differ in the last bits.
    options |= {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the home directory is writable
        return cast(Function, numba.njit(**options)(function))
    # numba checks only the function's own file, and would keep stale code of those it calls.
    index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _sources_digest(function.__module__)
    return cast(Function, dispatcher)


def _is_compiled(value: Any) -> bool:
    return is_jitted(value) or type(value).__name__ == "_Intrinsic"


@cache
def _sources_digest(module: str) -> str:
    """A digest of the module, and of those whose compiled functions it has imported."""
    namespace = vars(sys.modules[module])
    callees = {x.__module__ for x in namespace.values() if _is_compiled(x)} - {module}
    digest = hashlib.sha256(Path(namespace["__file__"]).read_bytes() + Path(__file__).read_bytes())
    for callee in sorted(callees):
        digest.update(_sources_digest(callee).encode())
    return digest.hexdigest()
