"""The means of operators: what a bare operator, or a list of them, stands for in `e_ops`."""

import math
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.observables.base import Describer, DriveValues, Observable, Readings
from nuhops_tn.observables.faint_light import FaintLight
from nuhops_tn.observables.quantity import Quantity, Values


class Mean(Observable):
    """<A> for an operator, a list of them, or a list of such lists."""

    def __init__(self, A: Any) -> None:
        self.A = A

    def prepare(self) -> None:
        if not is_listing(self.A):
            self.observed = [as_operator(self.A, self.label)]
            return
        table = np.array(self.A, object)
        if table.ndim > 2 or not table.size or not all(isinstance(x, Operator) for x in table.flat):
            raise TypeError(
                f"{self.label} must be a list of operators, or a list of such lists of equal "
                "length; put a matrix on its site with site.op(matrix)"
            )
        self.observed, self.shape = [as_operator(x, self.label) for x in table.flat], table.shape

    def quantity(self, drive_values: DriveValues) -> Quantity:
        dims = (*("row", "column")[: len(self.shape)], "time")
        real = all(operator.is_hermitian(drive_values) for operator in self.observed)
        return Values(self.name, dims, (*self.shape, len(self.times)), real)

    def sample(self, readings: Readings) -> np.ndarray:
        return readings.means[self].reshape(*self.shape, -1)

    def describe(self, describer: Describer) -> list[Any]:
        return ["value", self.shape, [*map(describer.operator, self.observed)]]

    def scale(self) -> float | None:
        return self.typical_size()

    def typical_size(self) -> float:
        """How much the largest term of any operator typically fluctuates."""
        sizes = (
            abs(value) * math.prod(site.typical_size(word) for site, word in product.factors)
            for operator in self.observed
            for product, value in operator.terms.items()
        )
        return max(sizes, default=0.0)

    @property
    def degree(self) -> int:
        """The most letters in any product."""
        products = (product for operator in self.observed for product in operator.terms)
        return max((sum(len(word) for _, word in p.factors) for p in products), default=0)

    def report_light(self, sample: np.ndarray, light: FaintLight) -> None:
        light.resolve_brightest(self.photon_moments(sample, light))

    def photon_moments(self, sample: np.ndarray, light: FaintLight) -> np.ndarray:
        """The values of `sample` that are not dark, or none if it does not count photons."""
        counts = [
            any(site.field_of and {"a", "a†"} <= set(word) for site, word in factors)
            for operator in self.observed
            for _, factors in operator.terms
        ]
        if not self._counts_photons(counts):
            return np.zeros(0)
        return light.moments(sample, self.observed, self.degree)

    def _counts_photons(self, terms: list[bool]) -> bool:
        """`terms` says of each term whether it holds both a cavity's a† and its a."""
        return all(terms) and all(operator.terms for operator in self.observed)


def is_listing(value: Any) -> bool:
    """An array of numbers is not one: it is a matrix that lacks its site."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim > 0
    return isinstance(value, list | tuple)
