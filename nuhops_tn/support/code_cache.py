"""Machine code on disk, which is never stale and never stops a run.

Numba's own cache checks only a function's own file, though callees and constants from other files
are compiled into it. It also saves its index before the code, so after a failed write the index
points at old code. Here a file's name says all that went into it, and there is no index.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import is_jitted

_PACKAGE = __name__.partition(".")[0]


class CodeCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a missing or damaged file only means compiling again
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full quota, say
            super().save_overload(sig, data)


class _Files:
    """One function's files, one for each signature and processor."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._module = folder, function.__module__
        name = function.__qualname__.replace("<", "").replace(">", "")
        self._stem = f"{self._module.rpartition('.')[2]}.{name}.{sys.implementation.cache_tag}"

    def _path(self, key: Any) -> Path:
        variant = _digest(repr(key).encode())
        return self._folder / f"{self._stem}.{_stamp(self._module)}.{variant}.nbc"

    def load(self, key: Any) -> Any:
        stored_key, data = pickle.loads(self._path(key).read_bytes())
        return data if stored_key == key else None

    def save(self, key: Any, data: Any) -> None:
        path = self._path(key)
        for old in self._folder.glob(f"{self._stem}.*.nbc"):
            if _stamp(self._module) not in old.name:
                old.unlink(missing_ok=True)
        draft = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            draft.write_bytes(dumps((key, data)))
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)


@cache
def source_digest(module: str) -> str:
    """First asked for on import, so that a later edit of the file is not taken for this code."""
    return _digest(Path(vars(sys.modules[module])["__file__"]).read_bytes())


@cache
def _stamp(module: str) -> str:
    """A digest of the sources and constants that compiled code in this module can reach."""
    home = module.partition(".")[0]
    parts, pending = {}, [module, f"{_PACKAGE}.support.jit"]
    while pending:
        if (name := pending.pop()) in parts:
            continue
        members = {k: v for k, v in vars(sys.modules[name]).items() if not k.startswith("__")}
        constants = [(key, *_frozen(value)) for key, value in sorted(members.items())]
        parts[name] = source_digest(name), [entry for entry in constants if entry[1:]]
        reached = filter(None, map(_module_of, members.values()))
        pending += [other for other in reached if other.partition(".")[0] in (home, _PACKAGE)]
    return _digest(repr((numba.__version__, sorted(parts.items()))).encode())


def _module_of(value: Any) -> str | None:
    """Where compiled code goes on, if it uses this value."""
    if isinstance(value, ModuleType):
        return None if hasattr(value, "__path__") else value.__name__
    is_compiled = is_jitted(value) or type(value).__name__ == "_Intrinsic"
    return value.__module__ if is_compiled or hasattr(value, "is_shared") else None


def _frozen(value: Any) -> Iterator[Any]:
    """What numba would build into the code: a constant's value, or a named tuple's fields."""
    if isinstance(value, int | float | complex | str):
        yield value
    elif isinstance(value, np.ndarray | np.number):
        yield value.astype(np.complex64).tolist()  # the last bits may differ between processors
    elif isinstance(value, tuple):
        for entry in value:
            yield from _frozen(entry)
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield value._fields
        for kind in value.__annotations__.values():
            yield from _frozen(kind)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
