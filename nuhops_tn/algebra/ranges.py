"""Bounds on the real part of an operator's mean, which hold in every state.

Terms on the same few levels are diagonalised together. Any other term is bounded by the product of
its factors' bounds, so no large matrix is ever built.
"""

import math
from collections import defaultdict
from functools import reduce
from typing import NamedTuple

import numpy as np

from nuhops_tn.algebra.operators import Letter, Matrix, Operator, Product, Word
from nuhops_tn.algebra.sites import Space, lossy, product_elements

_MOST_DIAGONALISED, _MOST_LISTED = 64, 4096  # levels


class Range(NamedTuple):
    """`reach` is the most that the terms on any one site can change, or a guess if unbounded."""

    low: float
    high: float
    reach: float


class _Bound(NamedTuple):
    """Of the spectrum. If that is not real, of its modulus."""

    low: float
    high: float
    is_real: bool


def range_of(operator: Operator, tops: dict[Space, float]) -> Range:
    """`tops` holds the level up to which a site without end is likely to be filled."""
    groups: dict[tuple[Space, ...], dict[Product, complex]] = defaultdict(dict)
    for product, value in operator.terms.items():
        if value:
            groups[tuple(site for site, _ in product.factors)][product] = value
    low = high = 0.0
    reaches: dict[Space | None, float] = defaultdict(float)
    for sites, terms in groups.items():
        least, most = _of_group(sites, terms)
        low, high, width = low + least, high + most, most - least
        if math.isinf(width):
            width = sum(abs(value) * _likely_size(x, tops) for x, value in terms.items())
        for site in sites or [None]:
            reaches[site] += width
    return Range(low, high, max(reaches.values(), default=0.0))


def _of_group(sites: tuple[Space, ...], terms: dict[Product, complex]) -> tuple[float, float]:
    if any(product.drives for product in terms):
        return -math.inf, math.inf
    size = math.prod(site.dim or math.inf for site in sites)
    if size <= _MOST_DIAGONALISED and not lossy(sites):
        matrix = np.zeros((int(size), int(size)), complex)
        levels = [np.arange(site.dim or 0) for site in sites]
        for product, value in terms.items():
            words = [word for _, word in product.factors]
            rows, columns, elements = product_elements(sites, words, levels)
            np.add.at(matrix, (rows, columns), value * elements)
        spectrum = np.linalg.eigvalsh(matrix + matrix.conj().T) / 2
        return float(spectrum[0]), float(spectrum[-1])
    low = high = 0.0
    for product, value in terms.items():
        bound = reduce(_times, (_of_word(*factor) for factor in product.factors))
        weight = value.real if bound.is_real else abs(value)
        bound = _times(bound, _Bound(weight, weight, True))
        low, high = low + bound.low, high + bound.high
    return low, high


def _times(first: _Bound, second: _Bound) -> _Bound:
    corners = [x * y if x and y else 0.0 for x in first[:2] for y in second[:2]]
    return _Bound(min(corners), max(corners), first.is_real and second.is_real)


def _of_word(site: Space, word: Word) -> _Bound:
    adjoint = tuple(
        x.adjoint if isinstance(x, Matrix) else site.adjoint_letter(x) for x in reversed(word)
    )
    is_real = word == adjoint
    if is_real and len(word) == 1 and isinstance(word[0], Matrix):  # Gershgorin's discs
        rows, columns, values = word[0].entries
        size, inside = word[0].elements.shape[0] + (site.dim is None), rows == columns
        centres = np.bincount(rows[inside], values.real[inside], size)
        radii = np.bincount(rows[~inside], abs(values[~inside]), size)
        return _Bound(float((centres - radii).min()), float((centres + radii).max()), True)
    norm = math.prod(_norm(site, letter) for letter in word)
    is_positive = is_real and (len(word) % 2 == 0 or word[len(word) // 2] == "k")  # as W†W is
    return _Bound(0.0 if is_positive else -norm, norm, is_real)


def _norm(site: Space, letter: Letter) -> float:
    """At least the letter's norm, also among the lower j of `Emitters`."""
    if isinstance(letter, Matrix):
        rows, columns, values = letter.entries
    elif j := site.spin_length:
        return 2 * j if letter == "k" else j if letter in ("x", "y", "z") else j + 0.5
    elif site.dim and site.dim <= _MOST_LISTED:
        rows, columns, values = site.elements((letter,), np.arange(site.dim))
    else:
        return math.inf
    sums = (np.bincount(places, abs(values)).max(initial=0) for places in (rows, columns))
    return math.sqrt(math.prod(sums))


def _likely_size(product: Product, tops: dict[Space, float]) -> float:
    size = 1.0
    for site, word in product.factors:
        for letter in word:
            norm = _norm(site, letter)
            if math.isinf(norm) and isinstance(letter, str):
                norm = site.size_and_inertia(letter, 1 + tops.get(site, 0.0))[0]
            size *= norm
    return size
