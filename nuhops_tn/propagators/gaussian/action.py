"""A sum of the equation's terms as an operator on Φ'."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nuhops_tn.equation.polynomials import Polynomials, accumulate, polynomials
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.gaussian.basis import Basis, basis_of
from nuhops_tn.propagators.gaussian.bosons import Letters, Modes
from nuhops_tn.propagators.gaussian.frame import Frame, linear_forms, wick_sums
from nuhops_tn.propagators.gaussian.ladders import add_products, add_quadratic, derivatives
from nuhops_tn.propagators.gaussian.wick import Parameters, Tree, Wick, table, tree_of
from nuhops_tn.support.blas import PLAIN, TRANSPOSED, gemm
from nuhops_tn.support.jit import compiled


class Action(NamedTuple):
    basis: Basis
    tree: Tree  # of the products of three forms and more
    wick: Wick
    products: np.ndarray  # [normal-ordered product, (length, its forms...)]
    direct: Polynomials  # the parameters that are terms' coefficients
    mixing: Polynomials  # the matrix [sum, letter], flat
    is_open: np.ndarray  # [form]: whether it is of oscillators. The sums follow the letters


class InFrame(NamedTuple):
    """An action at one time: constant + linear·X + ½ :X·matrix X: + the tree's products."""

    forms: np.ndarray
    coefficients: np.ndarray  # of the normal-ordered products
    constant: complex
    linear: np.ndarray
    matrix: np.ndarray


class Expansion:
    """The terms in normal order, which suits every degree.

    Terms that differ only in one mode's one letter are joined, with a sum of letters in its place.
    So M clumps in K modes make a few products for each clump, and not for each pair.
    """

    def __init__(self, modes: Modes, terms: Sequence[Term], order: int) -> None:
        self._count = D = modes.count
        parameters = Parameters()
        sums: dict[tuple[Letters, bool], int] = {}
        direct, mixing = [], []
        for constant, variables, factors in terms:
            for letters, value in modes.monomials(factors, order, D).items():
                if (i := _lone_letter(letters, D)) is None:
                    direct.append((parameters.number("term", letters), constant * value, variables))
                else:
                    rest, is_open = letters[:i] + letters[i + 1 :], letters[i] % D >= modes.system
                    row = sums.setdefault((rest, is_open), len(sums))
                    mixing.append((2 * D * row + letters[i], constant * value, variables))
        summands: list[tuple[Letters, Letters]] = [
            (letters, (number,)) for number, letters in parameters.listed("term")
        ]
        summands += [((*rest, 2 * D + row), ()) for (rest, _), row in sums.items()]
        self._products: dict[Letters, int] = {}
        for forms, own in summands:
            for kept, ways, numbers in parameters.normal_ordered(forms):
                output = self._products.setdefault(kept, len(self._products))
                parameters.add(output, ways, own + numbers)
        self.degree = max(map(len, self._products), default=0)
        width = max(self.degree, 2)
        rows = ((len(forms), *forms, *[0] * (width - len(forms))) for forms in self._products)
        self._rest = (
            parameters.packed(),
            table(rows, 1 + width),
            polynomials(direct),
            polynomials(mixing),
            np.array([m % D >= modes.system for m in range(2 * D)] + [flag for _, flag in sums]),
        )

    def action(self, degree: int) -> Action:
        higher = [(number, forms) for forms, number in self._products.items() if len(forms) > 2]
        return Action(
            basis_of(self._count, degree), tree_of(higher, self._count, degree), *self._rest
        )


def _lone_letter(letters: Letters, D: int) -> int | None:
    """The place of the last mode's letter that is alone on its mode, and so commutes with all."""
    counts = Counter(letter % D for letter in letters)
    lone = [i for i, letter in enumerate(letters) if counts[letter % D] == 1]
    return max(lone, key=lambda i: letters[i] % D) if lone and len(letters) > 1 else None


@compiled
def in_frame(action: Action, frame: Frame, v: np.ndarray) -> InFrame:
    """T⁻¹ operator T, for the variables v."""
    D, products = action.basis.above.shape[1], action.products
    forms, sums = linear_forms(frame, D, len(action.is_open), False), len(action.is_open) - 2 * D
    mixing = np.zeros(sums * 2 * D, np.complex128)
    accumulate(action.mixing, v, mixing)
    gemm(mixing.reshape(sums, 2 * D), PLAIN, forms[: 2 * D], PLAIN, forms[2 * D :], 1.0, 0.0)
    parameters = np.zeros(action.wick.size, np.complex128)
    coefficients = np.zeros(len(products), np.complex128)
    accumulate(action.direct, v, parameters)
    wick_sums(action.wick, forms, parameters, False, coefficients)

    constant, linear = 0j, np.zeros(2 * D + 1, np.complex128)
    partners = np.zeros((2 * D, 2 * D + 1), np.complex128)  # what each letter is multiplied by
    for e in range(len(products)):
        length, value = products[e, 0], coefficients[e]
        if length == 0:
            constant += value
        elif length <= 2:
            target = linear if length == 1 else partners[products[e, 1]]
            form = forms[products[e, length]]
            for m in range(2 * D):
                target[m] += value * form[m]
    matrix = np.empty((2 * D + 1, 2 * D + 1), np.complex128)
    gemm(forms[: 2 * D], TRANSPOSED, partners, PLAIN, matrix, 1.0, 0.0)
    for m in range(2 * D):
        for n in range(m + 1):
            matrix[m, n] = matrix[n, m] = matrix[m, n] + matrix[n, m]
    return InFrame(forms, coefficients, constant, linear, matrix)


@compiled
def add_image(action: Action, operator: InFrame, x: np.ndarray, out: np.ndarray) -> None:
    """Add the operator times x, apart from its constant."""
    low = derivatives(action.basis, x)
    add_products(action.basis, action.tree, operator.forms, operator.coefficients, x, low, out)
    add_quadratic(action.basis, operator.matrix, operator.linear, x, low, out)
