"""Coefficients that change in time, as polynomials in one vector of variables."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nuhops_tn.support.jit import inlined


class Polynomials(NamedTuple):
    """Monomial i is constants[i] · Π variables[table[i, 1:]], and adds to output table[i, 0].

    Short rows are padded with variable 0, which is always one.
    """

    constants: np.ndarray
    table: np.ndarray


def polynomials(monomials: Iterable[tuple[int, complex, tuple[int, ...]]]) -> Polynomials:
    """Pack (output, constant, variables) triples."""
    listed = list(monomials)
    degree = max((len(variables) for _, _, variables in listed), default=0)
    rows = [(out, *variables, *[0] * (degree - len(variables))) for out, _, variables in listed]
    return Polynomials(
        np.array([constant for _, constant, _ in listed], complex),
        np.array(rows, np.uint32).reshape(len(listed), degree + 1),
    )


@inlined
def accumulate(packed: Polynomials, variables: np.ndarray, out: np.ndarray) -> None:
    constants, table = packed
    for i in range(len(constants)):
        value = constants[i]
        for k in range(1, table.shape[1]):
            value *= variables[table[i, k]]
        out[table[i, 0]] += value


def evaluate(packed: Polynomials, variables: np.ndarray, outputs: int) -> np.ndarray:
    out = np.zeros(outputs, complex)
    accumulate(packed, variables, out)
    return out
