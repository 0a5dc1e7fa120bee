"""Checks of the options that say how many trajectories run, and where."""

import numbers
import secrets
from typing import Any

import numpy as np


def whole_number(name: str, value: Any, least: int) -> int:
    """An integer option. 1e4 is accepted, since people type it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def resolve_seed(seed: Any) -> int:
    """The given seed, or for None a fresh one."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be a non-negative integer or None, not {seed!r}")
    return whole_number("seed", seed, 0)


def check_executor(executor: Any) -> None:
    if executor is None:
        return
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a dask.distributed.Client or an instance of "
            f"concurrent.futures.Executor, not {executor!r}. Wrap a Dask cluster as Client(cluster)"
        )
