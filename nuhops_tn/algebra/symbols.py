"""Operators as functions on phase space: their symbols in symmetric order.

A spin's coordinates are x, y and z, and a boson's are q and p, with a = (q + ip) / √2. A monomial
in them stands for the mean over all orders of its factors, so a†a has the symbol |a|² − 1/2.
"""

import math
from collections import defaultdict
from fractions import Fraction
from functools import cache, lru_cache

from nuhops_tn.algebra.operators import Word
from nuhops_tn.algebra.sites import Space

Monomial = tuple[int, ...]  # the sorted numbers of its coordinates
Symbol = dict[Monomial, complex]
# A sum of coordinates and of the identity, (), each with a polynomial as its coefficient.
_Combination = dict[tuple[Monomial, Monomial], complex]

_HALF_ROOT = math.sqrt(0.5)
_SPIN_LETTERS: dict[object, Symbol] = {
    "x": {(0,): 1},
    "y": {(1,): 1},
    "z": {(2,): 1},
    "+": {(0,): 1, (1,): 1j},
    "-": {(0,): 1, (1,): -1j},
}
_BOSON_LETTERS: dict[object, Symbol] = {
    "a": {(0,): _HALF_ROOT, (1,): 1j * _HALF_ROOT},
    "a†": {(0,): _HALF_ROOT, (1,): -1j * _HALF_ROOT},
}
# [A, B] for two coordinates, as a coordinate or the identity, and its factor.
_SPIN_COMMUTATORS: dict[Monomial, tuple[Monomial, complex]] = {
    (a, (a + step) % 3): (((a - step) % 3,), 1j * step) for a in range(3) for step in (1, -1)
}
_BOSON_COMMUTATORS: dict[Monomial, tuple[Monomial, complex]] = {(0, 1): ((), 1j), (1, 0): ((), -1j)}


def coordinate_count(site: Space) -> int:
    return 3 if site.spin_length else 2


def has_symbol(site: Space, word: Word) -> bool:
    letters = _SPIN_LETTERS if site.spin_length else _BOSON_LETTERS
    return all(letter == "k" or letter in letters for letter in word)


def symbol(site: Space, word: Word) -> Symbol:
    """Of a product of a spin's or a boson's letters."""
    return _symbol(site.spin_length, word)


@lru_cache(maxsize=4096)
def _symbol(j: float, word: Word) -> Symbol:
    """j is 0 for a boson."""
    if not j:
        word = tuple(x for letter in word for x in (("a†", "a") if letter == "k" else (letter,)))
    level: Symbol = {(): j, (2,): -1}
    letters = _SPIN_LETTERS | {"k": level} if j else _BOSON_LETTERS
    commutators = _SPIN_COMMUTATORS if j else _BOSON_COMMUTATORS
    result: Symbol = {(): 1}
    for letter in reversed(word):
        result = _multiplied(letters[letter], result, commutators)
    return result


def _multiplied(
    letter: Symbol, other: Symbol, commutators: dict[Monomial, tuple[Monomial, complex]]
) -> Symbol:
    """The symbol of the operators' product (Gutt, Lett. Math. Phys. 7, 249 (1983)).

    It is Σ_n (B_n / n!) ∂_1 ... ∂_n other · [X_1, ... [X_n, letter]], with Bernoulli's numbers.
    """
    total: Symbol = defaultdict(complex)
    nested: _Combination = {(A, m): a * c for A, a in letter.items() for m, c in other.items()}
    order = 0
    while nested:
        deeper: _Combination = defaultdict(complex)
        for (A, monomial), value in nested.items():
            total[tuple(sorted(A + monomial))] += float(_bernoulli_weight(order)) * value
            for k, X in enumerate(monomial):
                if commutator := commutators.get((X, *A)):
                    rest = monomial[:k] + monomial[k + 1 :]
                    deeper[commutator[0], rest] += commutator[1] * value
        nested, order = deeper, order + 1
    return {monomial: value for monomial, value in total.items() if value}


@cache
def _bernoulli_weight(n: int) -> Fraction:
    """B_n / n!, the coefficient of xⁿ in x / (eˣ − 1)."""
    earlier = (_bernoulli_weight(k) / math.factorial(n + 1 - k) for k in range(n))
    return -sum(earlier, Fraction(0)) if n else Fraction(1)
