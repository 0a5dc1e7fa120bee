"""The algebra of ordered moments and cumulants.

Moments are complex arrays (moment, time), in the order of `subsequences(labels)`.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import combinations, product

import numpy as np

Word = tuple[int, ...]


def subsequences(labels: Word) -> list[Word]:
    """The distinct non-empty subsequences of `labels`, shortest first."""
    sizes = range(1, len(labels) + 1)
    return [part for size in sizes for part in sorted(set(combinations(labels, size)))]


@cache
def words(labels: Word) -> dict[Word, int]:
    """The row of each moment."""
    return {word: row for row, word in enumerate(subsequences(labels))}


def _splits(word: Word) -> Iterator[tuple[Word, Word]]:
    """Every way to deal the letters into two hands, each keeping their order."""
    for chosen in product((True, False), repeat=len(word)):
        yield (
            tuple(letter for letter, taken in zip(word, chosen, strict=True) if taken),
            tuple(letter for letter, taken in zip(word, chosen, strict=True) if not taken),
        )


@cache
def _shift_terms(labels: Word) -> tuple[np.ndarray, ...]:
    """The binomial expansion of every moment: row, column, multiplicity and powers of the shift."""
    rows = words(labels)
    terms = Counter(
        (row, rows.get(kept, len(rows)), *(rest.count(k) for k in range(max(labels) + 1)))
        for word, row in rows.items()
        for kept, rest in _splits(word)
    )
    table = np.array(list(terms))
    return table[:, 0], table[:, 1], np.array(list(terms.values())), table[:, 2:]


def shift_map(labels: Word, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The affine map from the moments of A[k] to those of A[k] + shift[k].

    Returns its matrix (moment, moment, time) and its constant (moment, time).
    """
    rows, columns, multiplicity, exponents = _shift_terms(labels)
    powers = np.ones((len(labels) + 1, *shift.shape), complex)
    for exponent in range(len(labels)):
        powers[exponent + 1] = powers[exponent] * shift
    weights = powers[exponents, np.arange(len(shift))].prod(axis=1)
    size = len(words(labels))
    table = np.zeros((size, size + 1, shift.shape[1]), complex)
    table[rows, columns] = multiplicity[:, None] * weights
    return table[:, :-1], table[:, -1]


def shifted(labels: Word, moments: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The moments of A[k] + shift[k], from those of A[k]."""
    matrix, constant = shift_map(labels, shift)
    return (matrix * moments).sum(axis=1) + constant


@cache
def _recursion_terms(word: Word) -> Counter[tuple[Word, Word]]:
    return Counter(((word[0], *block), rest) for block, rest in _splits(word[1:]) if rest)


def cumulant(
    labels: Word, offsets: np.ndarray, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The joint cumulant (time,) and its derivative by each moment (moment, time).

    A moment is the sum, over set partitions, of products of cumulants. Singling out the block B
    that holds the first operator gives κ(S) = m(S) − Σ_B κ(B) m(S∖B).
    """
    rows = words(labels)
    known: dict[Word, tuple[np.ndarray, np.ndarray]] = {}
    for word, row in rows.items():
        if word[0] != labels[0]:
            continue
        value, gradient = moments[row].copy(), np.zeros_like(moments)
        gradient[row] = 1
        for (block, rest), multiplicity in _recursion_terms(word).items():
            block_value, block_gradient = known[block]
            factor = multiplicity * moments[rows[rest]]
            value -= factor * block_value
            gradient -= factor * block_gradient
            gradient[rows[rest]] -= multiplicity * block_value
        known[word] = value, gradient
    value, gradient = known[labels]
    # Only the first cumulant depends on the origin.
    return (value + offsets[labels[0]] if len(labels) == 1 else value), gradient
