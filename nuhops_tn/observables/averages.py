"""Entries of `e_ops` that are made of operators' means."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Drive, Operator
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.readout import on_hierarchy, separate
from nuhops_tn.results.statistics.records import C3_PARTS, Quantity, subsequences


@dataclass
class Averages:
    name: str | int
    kind: Any
    operators: list[Operator]
    shape: tuple[int, ...] = ()
    labels: tuple[int, ...] = ()

    @property
    def leaves(self) -> list["Averages"]:
        """What a trajectory measures for it."""
        return [self]

    @property
    def order(self) -> int:
        """That of the highest cumulant that it may isolate."""
        if self.kind == "derived":
            return self.degree
        return 3 if self.kind == "c3" else len(self.labels)

    @property
    def degree(self) -> int:
        """The most letters in any product."""
        products = (product for operator in self.operators for product in operator.terms)
        return max((sum(len(word) for _, word in p.factors) for p in products), default=0)

    def rows(self, equation: Equation) -> list[Operator]:
        operators = [on_hierarchy(equation, operator) for operator in self.operators]
        if self.kind not in ("cumulant", "c3"):
            return operators
        # Powers of the classical parts would drown the fluctuations in rounding errors.
        offsets, rests = zip(*map(separate, operators), strict=True)
        return [
            row
            for labels in (C3_PARTS if self.kind == "c3" else [self.labels])
            for row in (
                *offsets[: max(labels) + 1],
                *(reduce(mul, (rests[k] for k in part)) for part in subsequences(labels)),
            )
        ]

    def quantity(self, times: np.ndarray, drive_values: Callable[[Drive], np.ndarray]) -> Quantity:
        dims: tuple[str, ...] = ("time",)
        if self.kind == "value":
            dims = ("row", "column")[: len(self.shape)] + dims
            real = all(operator.is_hermitian(drive_values) for operator in self.operators)
        else:
            real = self.kind != "cumulant" or self._is_real_cumulant(drive_values)
        return Quantity(
            self.name, self.kind, dims, (*self.shape, len(times)), real, {}, self.labels
        )

    def scale(self) -> float:
        """How much the largest term of any operator typically fluctuates."""
        sizes = (
            abs(value) * math.prod(site.typical_size(word) for site, word in product.factors)
            for operator in self.operators
            for product, value in operator.terms.items()
        )
        return max(sizes, default=0.0)

    def _is_real_cumulant(self, drive_values: Callable[[Drive], np.ndarray]) -> bool:
        """Whether conjugation only reverses the order, or maps the cumulant to itself."""
        A = self.operators
        if all(operator.is_hermitian(drive_values) for operator in A):
            sites = [site for operator in A for site in operator.sites]
            if len(set(sites)) == len(sites):
                return True
        pairs = zip(self.labels, self.labels[::-1], strict=True)
        return all(not any((A[i].dag() - A[k]).terms.values()) for i, k in pairs)
