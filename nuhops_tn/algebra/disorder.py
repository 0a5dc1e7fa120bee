"""Coefficients that are drawn once in each trajectory."""

import cmath
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Drive, Operator, Product

_TRIALS = 512  # files know a distribution by so many draws, so this must not change


class Disorder(Operator):
    """A number that `draw(rng)` gives once in each trajectory, from a NumPy generator.

    Use it like a number in `H`, a bath's `L`, `c_ops` or `e_ops`, as in `(1 + 0.1 * d) * spin.z`.
    The ensemble then averages over static disorder too. One object has one value in a trajectory,
    wherever it stands, and different objects are independent. The seed and the index fix them.
    """

    def __init__(self, draw: Callable[[np.random.Generator], complex]) -> None:
        super().__init__({Product((Drive(Distribution(draw)),), ()): 1 + 0j})


class Distribution:
    """What a `Disorder` holds in place of a function of time."""

    __name__ = "disorder"

    def __init__(self, draw: Callable[[np.random.Generator], complex]) -> None:
        if not callable(draw):
            raise TypeError(
                f"draw must be a function such as lambda rng: rng.normal(), got {draw!r:.80}"
            )
        self._draw = draw
        self.identity = uuid.uuid4().hex  # by which a later stage knows it, in any process
        rng, again = np.random.default_rng(0), np.random.default_rng(0)
        self.trials = np.array([self._number(rng) for _ in range(_TRIALS)])
        self.is_real = self.trials.dtype.kind != "c"
        if any(self._number(again) != value for value in self.trials[: _TRIALS // 8]):
            raise ValueError(
                "draw must take all its random numbers from rng, so that seed fixes it"
            )

    def __call__(self, t: Any) -> Any:
        """The constant that holds its place in the table of functions."""
        return np.ones_like(t, float)

    def value(self, rng: np.random.Generator) -> complex:
        value = self._number(rng)
        if self.is_real and value.imag:
            raise ValueError(
                f"draw of a Disorder returned {value}, after real numbers at first; "
                "make it complex throughout by adding 0j"
            )
        return value

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Many draws that no trajectory uses. One that fails counts as zero, and stops nothing."""
        values = np.zeros(size, complex)
        for k in range(size):
            try:
                values[k] = self._draw(rng)
            except Exception:
                continue
        return np.where(np.isfinite(values), values, 0)

    def _number(self, rng: np.random.Generator) -> complex:
        try:
            returned = self._draw(rng)
        except Exception as error:
            error.add_note("This was raised by draw(rng) of a Disorder.")
            raise
        value = np.asarray(returned)
        if value.ndim or value.dtype.kind not in "biufc":
            raise TypeError(
                f"draw must return one number, but returned {returned!r:.80}; "
                "make one Disorder for each number"
            )
        if not cmath.isfinite(value.item()):
            raise ValueError(f"draw must return a finite number, but returned {returned}")
        return complex(value) if value.dtype.kind == "c" else float(value)


def distributions_in(operator: Operator) -> list[Distribution]:
    """In the order of the sites' names, so it is no matter in which order terms were added."""

    def reading(product: Product) -> list[tuple[str, list[str]]]:
        return sorted((site.name, [*map(str, word)]) for site, word in product.factors)

    products = sorted((product for product in operator.terms if product.drives), key=reading)
    functions = (drive.function for product in products for drive in product.drives)
    return [function for function in functions if isinstance(function, Distribution)]
