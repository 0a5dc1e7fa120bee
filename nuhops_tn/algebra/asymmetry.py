"""Say where an operator or a matrix fails to be Hermitian."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

from nuhops_tn.algebra.operators import Drive, Matrix, Operator, Product, Word
from nuhops_tn.algebra.sites import Space

_LARGEST_MATRIX = 2**16


def asymmetric_entry(matrix: Any) -> str:
    """The entry that differs most from the conjugate of its mirror image."""
    matrix = scipy.sparse.csr_array(matrix)
    excess = scipy.sparse.coo_array(scipy.sparse.triu(abs(matrix - matrix.conj().T)))
    row, column = (int(axis[excess.data.argmax()]) for axis in excess.coords)
    value, mirrored = _number(matrix[row, column]), _number(matrix[column, row])
    if row == column:
        return f"entry [{row}, {row}] is {value}, which is not real"
    return f"entry [{row}, {column}] is {value}, but entry [{column}, {row}] is {mirrored}"


def asymmetric_part(
    operator: Operator, drive_values: Callable[[Drive], np.ndarray] | None = None
) -> str:
    """An entry, or else a few terms, that keep `operator` from being Hermitian."""
    groups: dict[tuple[Space, ...], dict[Product, complex]] = {}
    for product, coefficient in operator.terms.items():
        if coefficient:
            sites = tuple(site for site, _ in product.factors)
            groups.setdefault(sites, {})[product] = coefficient
    for sites in sorted(groups, key=len):
        if Operator(groups[sites]).is_hermitian(drive_values):
            continue
        static = Operator({p: c for p, c in groups[sites].items() if not p.drives})
        part = Operator({p: c for p, c in groups[sites].items() if p.drives})
        if not static.is_hermitian():
            part, sites = static, tuple(sorted(sites, key=lambda site: site.rank[1]))
            matrix = _matrix(static, sites)
            if matrix is not None and (matrix != matrix.conj().T).nnz:
                names = " ⊗ ".join(repr(site.name) for site in sites)
                return f"in its matrix on {names}, {asymmetric_entry(matrix)}"
        return f"its part {part!r} differs from its conjugate"
    return "it differs from its conjugate"


def _matrix(operator: Operator, sites: Sequence[Space]) -> Any:
    """The operator's matrix, if the user gave any of it as one and it is not too large."""
    given = {
        site: letter.elements.shape[0]
        for product in operator.terms
        for site, word in product.factors
        for letter in word
        if isinstance(letter, Matrix)
    }
    dims = {site: site.dim or given.get(site, 2) for site in sites}
    if not given or math.prod(dims.values()) > max(_LARGEST_MATRIX, *given.values()):
        return None

    def factor(site: Space, word: Word) -> Any:
        rows, columns, values = site.elements_within(word, np.arange(dims[site]))
        return scipy.sparse.csr_array((values, (rows, columns)), (dims[site], dims[site]))

    return sum(
        c * reduce(scipy.sparse.kron, [factor(site, dict(p.factors)[site]) for site in sites])
        for p, c in operator.terms.items()
    )


def _number(value: complex) -> str:
    return f"{value:.13g}" if value.imag else f"{value.real:.13g}"
