"""The flat form in which propagators receive operators."""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nuhops_tn.algebra.operators import Drive, Matrix, Operator, Product, Word
from nuhops_tn.algebra.sites import Space, lossy

PlacedWords = tuple[tuple[int, Word], ...]  # (position along the chain, word), by position

_MOST_SUMMANDS = 16


class Term(NamedTuple):
    """constant · Π variables · Π factors"""

    constant: complex
    variables: tuple[int, ...]
    factors: PlacedWords


class Variable(Drive):
    """An entry of the vector of variables, usable as a coefficient in the operator algebra."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variable) and self.index == other.index

    def __hash__(self) -> int:
        return self.index


def variable(index: int) -> Operator:
    return Operator({Product((Variable(index),), ()): 1 + 0j})


def flatten(
    operator: Operator, positions: Mapping[Space, int], drives: Mapping[Drive, int]
) -> list[Term]:
    """The operator's terms, in a form in which equal one-site factors look equal."""
    total: dict[tuple[tuple[int, ...], PlacedWords], complex] = {}
    for (coefficients, factors), constant in operator.terms.items():
        variables = tuple(
            sorted(c.index if isinstance(c, Variable) else drives[c] for c in coefficients)
        )
        ordered = sorted(factors, key=lambda factor: positions[factor[0]])
        sums = [_standard(site, word) for site, word in ordered]
        if math.prod(map(len, sums)) > _MOST_SUMMANDS:  # a long string such as x x x ... x
            sums = [
                summands if len(summands) < 2 else ((word, 1),)
                for summands, (_, word) in zip(sums, ordered, strict=True)
            ]
        for choice in product(*sums):
            value, words = constant, []
            for (site, _), (word, scale) in zip(ordered, choice, strict=True):
                value *= scale
                if word:
                    words.append((positions[site], word))
            key = variables, tuple(words)
            total[key] = total.get(key, 0) + value
    return [Term(value, *key) for key, value in total.items() if value]


@lru_cache(maxsize=4096)
def _standard(site: Space, word: Word) -> tuple[tuple[Word, complex], ...]:
    """`word` as a sum of standard words. The identity is the empty word."""
    if len(word) == 1 and isinstance(word[0], str):
        return tuple(((letter,), scale) for letter, scale in site.ladder_parts(word[0]))
    has_matrix = any(isinstance(letter, Matrix) for letter in word)
    is_small = 0 < site.spin_length < 2 and not lossy([site])
    if site.dim is None or not (has_matrix or is_small):
        return ((word, 1),)
    rows, columns, values = site.elements(word, np.arange(site.dim))
    if not values.size:
        return ()
    if site.spin_length == 0.5:
        m = scipy.sparse.coo_array((values, (rows, columns)), (2, 2)).toarray()
        parts = {(): m.trace() / 2, ("z",): m[0, 0] - m[1, 1], ("+",): m[0, 1], ("-",): m[1, 0]}
        return tuple((part, complex(scale)) for part, scale in parts.items() if scale)
    scale = complex(values[abs(values).argmax()])
    if len(values) == site.dim and (rows == columns).all() and (values == scale).all():
        return (((), scale),)
    entries = rows, columns, values / scale
    if isinstance(word[0], Matrix) and all(map(np.array_equal, word[0].entries, entries)):
        return ((word[:1], scale),)  # as for the powers of a projector
    elements = scipy.sparse.coo_array((values / scale, (rows, columns)), (site.dim, site.dim))
    return (((Matrix(elements),), scale),)
