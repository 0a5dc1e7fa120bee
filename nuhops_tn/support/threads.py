"""One BLAS thread per trajectory.

The matrices are too small to gain from more, and the number of threads can change the last bits.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

SINGLE_THREAD_ENVIRONMENT = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)

_lock = threading.Lock()
_users = 0
_process_wide: dict[str, bool] = {}  # by a library's file
_originals: dict[str, tuple[Any, int]] = {}  # of the process-wide libraries that are limited now


@lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> list[Any]:
    """Finding the libraries takes milliseconds, and only an import brings a new one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().lib_controllers


def _set_threads(library: Any, count: int) -> None:
    """From any thread, and without keeping others from doing the same.

    Since 3.8, threadpoolctl gives OpenBLAS to the first thread that sets it, and ignores the rest.
    """
    release = getattr(library, "clear_controlling_thread", lambda force=False: None)
    release(force=True)
    library.set_num_threads(count)
    release()


def _is_process_wide(library: Any) -> bool:
    """Whether a limit set by another thread holds here too. OpenMP's and MKL's need not."""
    if library.filepath not in _process_wide:
        other = threading.Thread(target=_set_threads, args=(library, 1))
        other.start()
        other.join()
        _process_wide[library.filepath] = library.num_threads == 1
    return _process_wide[library.filepath]


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS to one thread. A process-wide limit stays until the last thread has left."""
    import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, which must be loaded by now)

    global _users
    own: list[tuple[Any, int]] = []
    with _lock:
        _users += 1
    try:
        with _lock:
            for library in _libraries(len(sys.modules)):
                if (count := library.num_threads or 1) > 1:
                    if _is_process_wide(library):
                        _originals.setdefault(library.filepath, (library, count))
                    else:
                        own.append((library, count))
                    _set_threads(library, 1)
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                own += _originals.values()
                _originals.clear()
            for library, count in own:
                _set_threads(library, count)
