"""A user's function of means, in forms that take arrays over the times.

Files hold no code. So the function is called once on symbols, which write down the arithmetic done
to them. That `Formula` can be saved, and merges exactly. A function that does anything else stays
`Opaque`, and a file keeps only its `Tangent`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Files name these, so none may be removed.
_NAMES = """absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt conjugate cos
    cosh divide exp exp2 expm1 hypot imag log log10 log1p log2 maximum minimum multiply negative
    positive power real reciprocal sin sinh sqrt square subtract tan tanh"""
_OPERATIONS = {name: getattr(np, name) for name in _NAMES.split()}
_MOST_STEPS = 10_000

Steps = list[list[Any]]


class Formula(NamedTuple):
    """Each step is ["mean", k], ["number", real, any imaginary part], or an operation's name and
    the numbers of earlier steps. The last gives the value."""

    steps: Steps

    def __call__(self, *means: np.ndarray) -> np.ndarray:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for name, *given in self.steps:
                if name == "mean":
                    values.append(means[given[0]])
                elif name == "number":
                    values.append(complex(*given) if len(given) > 1 else given[0])
                else:
                    values.append(_OPERATIONS[name](*(values[k] for k in given)))
        return values[-1]


class Opaque(NamedTuple):
    """It is given one time after another, since on arrays it might silently mix them."""

    function: Callable[..., Any]

    def __call__(self, *means: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array([self._value(point) for point in zip(*means, strict=True)])

    def _value(self, point: Sequence[Any]) -> Any:
        try:
            return self.function(*point)
        except (ArithmeticError, ValueError):  # as `math` says that it is undefined there
            return np.nan


class Tangent(NamedTuple):
    """Real arrays: [component, time], [part, time] and [part, component, time]."""

    mean: np.ndarray
    value: np.ndarray
    gradients: np.ndarray


class _Symbol(NDArrayOperatorsMixin):
    def __init__(self, steps: Steps, step: list[Any]) -> None:
        if len(steps) >= _MOST_STEPS:
            raise TypeError("too long for a formula")
        self.steps, self.number = steps, len(steps)
        steps.append(step)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # x += y, which rebinds x as it does for a number
        name = ufunc.__name__
        if method != "__call__" or options or _OPERATIONS.get(name) is not ufunc:
            return NotImplemented
        return self.applied(name, *inputs)

    def applied(self, name: str, *inputs: Any) -> "_Symbol":
        return _Symbol(self.steps, [name, *[self._number_of(x) for x in inputs]])

    def _number_of(self, value: Any) -> int:
        if isinstance(value, _Symbol):
            return value.number
        if np.ndim(value) or not np.isfinite(value):
            raise TypeError("a formula holds only single, finite numbers")
        parts = [value.real, value.imag] if np.iscomplexobj(value) else [value]
        return _Symbol(self.steps, ["number", *map(float, parts)]).number

    def conjugate(self) -> "_Symbol":
        return self.applied("conjugate", self)

    conj = conjugate
    real = property(lambda self: self.applied("real", self))
    imag = property(lambda self: self.applied("imag", self))

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch")

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        raise TypeError("a formula holds no arrays")


def formula_of(function: Callable[..., Any], trials: Sequence[np.ndarray]) -> Formula | Opaque:
    """A `Formula` only if it gives what the function gives at the `trials`, one for each mean."""
    steps: Steps = []
    opaque = Opaque(function)
    try:
        value = function(*[_Symbol(steps, ["mean", k]) for k in range(len(trials))])
        formula = Formula(steps[: value.number + 1])
        if np.allclose(formula(*trials), opaque(*trials), rtol=1e-9, atol=0, equal_nan=True):
            return formula
    except Exception:  # whatever it needs, symbols lack it
        pass
    return opaque
