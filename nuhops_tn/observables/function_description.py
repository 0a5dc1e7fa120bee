"""How a saved file knows a user's function: by what it returns for fixed trial arguments.

That follows its globals, closures and helpers, and is the same in any process and any Python. Where
the values say nothing, because they are random, constant or missing, its code stands in.
"""

import hashlib
from collections.abc import Callable
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

from nuhops_tn.support.sketching import probes, relative

_TRIALS = 8
_VALUE = 1e-7


def describe_by_trials(
    function: Callable[..., Any], trial: Callable[[float, int], np.ndarray | None]
) -> list[Any]:
    """A function of the state. `trial` gives its value, from a fraction of the run and a number."""
    first, again = ([trial(k / (_TRIALS - 1), k) for k in range(_TRIALS)] for _ in range(2))
    values, repeated = _flat(first), _flat(again)
    size = abs(values).max(initial=0)
    if values.shape != repeated.shape or (abs(values - repeated) > _VALUE / 10 * size).any():
        return ["random", _code(function)]
    numbers = relative(probes(values), _VALUE)
    given = [_flat([value]) for value in first if value is not None]
    if len(given) == _TRIALS and not all(np.array_equal(x, given[0]) for x in given):
        return ["values", numbers]
    return ["code", _code(function), numbers]


def describe_by_values(function: Callable[..., Any], values: np.ndarray) -> list[Any]:
    """A function of means, from its `values` at trial means."""
    values = _flat([values])
    numbers = [relative(value, _VALUE) for value in values]
    return ["values", numbers] if len(set(values)) > 2 else ["code", _code(function)]


def _flat(values: list[np.ndarray | None]) -> np.ndarray:
    flat = np.concatenate([np.zeros(0), *(value.ravel() for value in values if value is not None)])
    return np.where(np.isfinite(flat), flat, 0)


def _code(value: Any, depth: int = 4) -> Any:
    """A function's bytecode, and the plain values and functions that it refers to."""
    if isinstance(value, str | None):
        return value
    if isinstance(value, int | float | complex | np.number | np.ndarray):
        is_numbers = np.asarray(value).dtype.kind in "biufc"
        return relative(probes(_flat([np.asarray(value)]))) if is_numbers else None
    if not depth:
        return None
    if isinstance(value, CodeType):
        constants = [_code(constant, depth) for constant in value.co_consts]
        return [hashlib.sha256(value.co_code).hexdigest(), value.co_names, constants]
    if isinstance(value, tuple):  # a list or a dict may be a log or a cache, which grows
        parts = list(value)
    elif isinstance(value, partial):
        parts = [
            value.func,
            *value.args,
            *(x for pair in sorted(value.keywords.items()) for x in pair),
        ]
    elif isinstance(code := getattr(value, "__code__", None), CodeType):
        parts = [code, *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        parts += [cell.cell_contents for cell in value.__closure__ or () if _is_filled(cell)]
        parts += [value.__globals__.get(name) for name in _names(code) if _is_own(value, name)]
    elif callable(value) and not isinstance(value, type):
        parts = [type(value).__name__, getattr(type(value).__call__, "__code__", None)]
    else:
        return type(value).__name__
    return [_code(part, depth - 1) for part in parts]


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for constant in inner for name in _names(constant))]


def _is_own(function: Any, name: str) -> bool:
    """A library's functions change with its version, and are known by their names."""
    value = function.__globals__.get(name)
    return not callable(value) or getattr(value, "__module__", None) == function.__module__


def _is_filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
