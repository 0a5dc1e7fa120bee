"""Checks of the options that say how many trajectories run, and where."""

import numbers
import secrets
from typing import Any

import numpy as np

from nuhops_tn.accuracy.multilevel import LADDER
from nuhops_tn.propagators.methods import Method


class _DefaultCount(int):
    pass


class _DefaultTol(float):
    pass


# Told by identity from the same numbers given on purpose, which `target_error` treats otherwise.
NTRAJ, TOL = _DefaultCount(100), _DefaultTol(1e-3)


def first_tol(tol: Any, method: Any, target_error: Any) -> Any:
    """The `tol` to build a simulation with. `target_error` leaves no accuracy to the user."""
    if target_error is None:
        return float(tol) if tol is TOL else tol
    if tol is not TOL:
        raise ValueError("give tol or target_error, not both: target_error chooses its own tol")
    if isinstance(method, Method) and (fixed := sorted(method.limits)):
        raise ValueError(
            f"target_error cannot measure the error of a fixed {' or '.join(fixed)}: leave that "
            "out of method, or use tol with target_stderr"
        )
    return LADDER[0].tol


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
