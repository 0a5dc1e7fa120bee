"""Checks of the options that say how many trajectories run, and where."""

import numbers
import secrets
from typing import Any

import numpy as np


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
    if seed < 0:
        raise ValueError(f"seed must be a non-negative integer or None, not {seed!r}")
    return int(seed)


def check_executor(executor: Any) -> None:
    if executor is None:
        return
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a dask.distributed.Client or an instance of "
            f"concurrent.futures.Executor, not {executor!r}. Wrap a Dask cluster as Client(cluster)"
        )
