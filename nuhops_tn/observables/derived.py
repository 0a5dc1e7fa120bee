"""`Derived`: a user's function of means."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from nuhops_tn.algebra.operators import as_operator
from nuhops_tn.observables.base import Describer, DriveValues, Needs, Observable, Readings
from nuhops_tn.observables.faint_light import FaintLight
from nuhops_tn.observables.formulas import Formula, Opaque, Tangent, formula_of
from nuhops_tn.observables.function_description import describe_by_values
from nuhops_tn.observables.means import Mean
from nuhops_tn.observables.quantity import FunctionOfMeans, Quantity
from nuhops_tn.observables.running import RunningMean
from nuhops_tn.support.sketching import relative, weights

_TRIALS = 32  # files know a function by its values at these, so they must not change
_PAIR = 4  # the letters of a†a†aa

_STEP = 0.03  # of a standard error
_LEAST_STEP = 1e-11  # of a mean, so that rounding errors stay far below the differences
_FLATTEST = 1e-15  # rounding leaves no smaller eigenvalue of a correlation matrix


class Derived(Observable):
    """A smooth function of the ensemble's means, f(<A>, <B>, ...), at each time.

    Each argument is an operator, a `Heat` or a `TimeAverage`. `function` takes one number for
    each, which is real if the operator is Hermitian, and returns one. The error bar follows from
    the means' covariance, to first order. Where the function is undefined the result is NaN.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        if not callable(function) or not arguments:
            raise TypeError(
                "Derived takes a function and then its operators, as in "
                "Derived(lambda x, y: x / y, A, B)"
            )
        what = "each argument of Derived but a Heat or a TimeAverage"
        self.function = function
        self.arguments = tuple(
            A if isinstance(A, Mean) else as_operator(A, what) for A in arguments
        )

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "f")
        return f"Derived({name}, {', '.join(map(repr, self.arguments))})"

    def prepare(self) -> None:
        means = (A if isinstance(A, Mean) else Mean(A) for A in self.arguments)
        self._means = [mean.bound(self.name, self.model, self.times) for mean in means]
        if any(mean.shape for mean in self._means):
            raise TypeError(f"{self.label} has a list in a TimeAverage; give each mean its own")
        self.observed = [operator for mean in self._means for operator in mean.observed]
        self.shape = (len(self._means),)
        # The function may subtract lower moments, and leave a cumulant.
        self.needs = Needs(fluctuations=True, highest_cumulant=max(x.degree for x in self._means))

    @property
    def parts(self) -> Sequence[Observable]:
        return self._means

    def quantity(self, drive_values: DriveValues) -> Quantity:
        own = [mean.quantity(drive_values) for mean in self._means]
        labels = tuple(int(not quantity.real) for quantity in own)
        trials = _trial_means(labels)
        values = self._tried(trials)
        is_complex = np.iscomplexobj(values) if np.isfinite(values).any() else any(labels)
        self._quantity = DerivedValues(
            self.name,
            ("time",),
            self.times.shape,
            not is_complex,
            labels=labels,
            averaged=any(quantity.averaged for quantity in own),
            undefined=max(quantity.undefined for quantity in own),
            function=formula_of(self.function, trials),
        )
        return self._quantity

    def sample(self, readings: Readings) -> np.ndarray:
        quantity = self._quantity
        rows = np.zeros((len(self._means), quantity.entries), complex)
        for row, mean in zip(rows, self._means, strict=True):
            own = mean.sample(readings)
            row[: len(own)] = own  # only a time average has entries for its drift
        if quantity.averaged:
            rows[:, -1] *= 1 + 1j  # the size counts for both the real and the imaginary part
        return np.concatenate([rows.real, rows.imag[np.flatnonzero(quantity.labels)]])

    def describe(self, describer: Describer) -> list[Any]:
        means = [[self.name, *mean.describe(describer)] for mean in self._means]
        function = self._quantity.function
        if isinstance(function, Formula):
            steps = function.steps
            return [means, [["number", relative(x[1:])] if x[0] == "number" else x for x in steps]]
        values = function(*_trial_means(self._quantity.labels))
        return [means, describe_by_values(self.function, values)]

    def report_light(self, sample: np.ndarray, light: FaintLight) -> None:
        for mean, row in zip(self._means, sample, strict=False):
            moments = mean.photon_moments(row, light)
            light.resolve_brightest(moments)
            if mean.degree >= _PAIR:  # it may be divided as in g²
                light.resolve_pairs(np.sqrt(moments))

    def _tried(self, trials: list[np.ndarray]) -> np.ndarray:
        label = f"the function of {self.label}"
        try:
            inspect.signature(self.function).bind(*trials)
        except ValueError:  # compiled, and so only a call can tell
            pass
        except TypeError:
            raise TypeError(
                f"{label} must take {len(trials)} means, one for each further argument of Derived"
            ) from None
        try:
            values = Opaque(self.function)(*trials)
        except ValueError:  # some trials gave arrays
            values = np.zeros(0)
        except Exception as error:
            error.add_note(f"This was raised by {label}, on trial numbers.")
            raise
        if values.shape != (_TRIALS,) or values.dtype.kind not in "iufc":
            raise TypeError(f"{label} must return one number; give each its own Derived")
        return values


def _trial_means(labels: Sequence[int]) -> list[np.ndarray]:
    """Irregular numbers between 1/50 and 50 in size, which are complex where a label is 1."""
    phases = [weights(k, np.arange(_TRIALS)) for k in range(len(labels))]
    return [
        np.exp(4 * own[0].real) * (own[1] if is_complex else np.sign(own[1].real + 0.8))
        for own, is_complex in zip(phases, labels, strict=True)
    ]


@dataclass(frozen=True)
class DerivedValues(FunctionOfMeans):
    """`function` of means, in one of the forms of `formulas.py`.

    The rows are the real part of each mean, and then the imaginary part of each whose label is 1.
    """

    kind = "derived"
    first_format = 2
    function: Any = field(default=None, compare=False)

    @property
    def rows(self) -> int:
        return len(self.labels) + sum(self.labels)

    def linearised(self, block: RunningMean) -> tuple[np.ndarray, list[np.ndarray]]:
        _, parts, gradients = self._tangent(block.mean, block.scatter)
        return parts[0] if self.real else parts[0] + 1j * parts[1], list(gradients)

    def file_entry(self) -> dict[str, Any]:
        return {"formula": self.function.steps} if isinstance(self.function, Formula) else {}

    def file_arrays(self, block: RunningMean) -> list[np.ndarray]:
        return [] if self.file_entry() else list(self._tangent(block.mean, block.scatter))

    def restored(self, entry: Mapping[str, Any], take: Callable[[np.ndarray], np.ndarray]) -> Self:
        if "formula" in entry:
            return replace(self, function=Formula(entry["formula"]))
        parts = 1 if self.real else 2
        shapes = (self.rows,), (parts,), (parts, self.rows)
        return replace(
            self, function=Tangent(*(take(np.empty((*x, self.entries))) for x in shapes))
        )

    def joined(self, other: Self) -> Self:
        return other if isinstance(self.function, Tangent) else self

    def require_mergeable(self) -> None:
        if isinstance(self.function, Tangent):
            raise ValueError(
                f"files do not hold the function of {self.name!r}, which does more than "
                "arithmetic and NumPy's elementary functions. Let one of the results come from "
                "solve in this process, as by calling it again on a finished job's checkpoint"
            )

    def _value(self, mean: np.ndarray) -> np.ndarray:
        """[part, time], from `mean` [component, time]. NaN where it is undefined."""
        function, count = self.function, len(self.labels)
        if isinstance(function, Tangent):
            return function.value + np.nansum(function.gradients * (mean - function.mean), axis=1)
        imaginary = iter(mean[count:])
        pairs = zip(mean, self.labels, strict=False)
        value = function(
            *(x + 1j * next(imaginary) if is_complex else x for x, is_complex in pairs)
        )
        parts = np.stack([value.real] if self.real else [value.real, value.imag]).astype(float)
        is_defined = np.isfinite(value)
        if self.real:
            is_defined &= abs(value.imag) <= _LEAST_STEP * abs(value)
        return np.where(is_defined, parts, np.nan)

    def _tangent(self, mean: np.ndarray, covariance: np.ndarray) -> Tangent:
        """The gradients come from differences along the principal axes of the covariance.

        Huge means scatter together, and the function may feel only a tiny combination of them.
        Each step is a part of its axis's standard error, so it stays within the region in which
        the error bar takes the function as linear.
        """
        value = self._value(mean)
        if isinstance(self.function, Tangent):
            return Tangent(mean, value, self.function.gradients)
        if np.isnan(covariance).all():  # fewer than two trajectories
            return Tangent(mean, value, np.full((len(value), *mean.shape), np.nan))
        spread = _STEP**2 * np.moveaxis(covariance, -1, 0)  # [time, component, component]
        diagonal = np.arange(len(mean))
        is_sharp = ~covariance.any(axis=1)
        spread[:, diagonal, diagonal] += (_LEAST_STEP * mean.T) ** 2 + np.finfo(float).tiny
        units = np.sqrt(spread[:, diagonal, diagonal])
        sizes, axes = np.linalg.eigh(spread / units[:, :, None] / units[:, None])
        lengths = np.sqrt(sizes.clip(_FLATTEST))

        gradients = np.zeros((len(value), *mean.shape))
        for axis, length in zip(axes.T, lengths.T, strict=True):
            step = units.T * axis * length
            up, down = self._value(mean + step) - value, value - self._value(mean - step)
            change = np.where(np.isnan(up), down, np.where(np.isnan(down), up, (up + down) / 2))
            gradients += change[:, None] * (axis / length / units.T)
        # A mean that does not scatter adds no error, even where the function has no slope.
        return Tangent(mean, value, np.where(is_sharp, 0 * value[:, None], gradients))
