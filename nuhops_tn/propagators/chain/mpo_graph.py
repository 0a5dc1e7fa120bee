"""The narrowest sparse MPO of a sum of products of abstract operators.

One sweep from the left. At each bond, the terms that have begun and not ended form a matrix:
a row for each (incoming channel, symbol on this site), a column for each distinct remainder.
Rows that span it become the outgoing channels. They are rows of the original coefficients, not
rotations of them, so they pass through a site with a single entry and gather no round-off.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nuhops_tn.support.jit import compiled

IDENTITY = -1

Symbols = tuple[tuple[int, int], ...]

_ROUND_OFF = 4 * float(np.finfo(float).eps)
_SMALLEST_TOLERANCE = 1e-14
# Rows and columns are magnified no further: where an exponential underflows, its rank would grow.
_DEEPEST_SCALE = 1e-60
_ENDED = 0  # the remainder that has no factors


class SiteEntries(NamedTuple):
    """One site's matrix: element [left, right] gains coefficient times symbol, for each entry."""

    left: np.ndarray
    right: np.ndarray
    symbol: np.ndarray
    coefficient: np.ndarray


class MpoGraph(NamedTuple):
    """An operator, as element [0, last] of a product of operator-valued matrices.

    On every bond, channel 0 has only identities to its left and the last channel only identities
    to its right. Entries are sorted by (left, right, symbol), and no such triple repeats.
    """

    widths: tuple[int, ...]
    entries: tuple[SiteEntries, ...]


def compress_terms(
    length: int, terms: Iterable[tuple[complex, Symbols]], tolerance: float = 1e-12
) -> MpoGraph:
    """Compile a sum of terms `(coefficient, ((position, symbol), ...))` on `length` sites.

    At each bond a coefficient changes by at most `tolerance` times the geometric mean of the
    largest in its row and the largest in its column, so unrelated terms never mask a small one.
    """
    if not 0 <= tolerance < 1:
        raise ValueError(f"tolerance must be at least 0 and below 1, got {tolerance!r}")
    tolerance = max(tolerance, _SMALLEST_TOLERANCE)
    summed = _sum_equal_terms(length, terms)
    wholes, next_position, next_symbol, next_remainder = _link_remainders(summed)
    coefficients = np.array(list(summed.values()), dtype=complex)
    first_term = np.searchsorted(next_position[wholes], np.arange(length + 1))
    symbol_count = int(next_symbol.max()) + 2

    # The matrix of unfinished terms, in coordinate form.
    channel, remainder, value = np.empty(0, int), np.empty(0, int), np.empty(0, complex)
    widths, entries = [2], []
    for position in range(length):
        beginning = slice(first_term[position], first_term[position + 1])
        channel = np.concatenate([channel, np.zeros_like(wholes[beginning])])
        remainder = np.concatenate([remainder, wholes[beginning]])
        value = np.concatenate([value, coefficients[beginning]])

        acts_here = next_position[remainder] == position
        symbol = np.where(acts_here, next_symbol[remainder], IDENTITY)
        remainder = np.where(acts_here, next_remainder[remainder], remainder)
        ends = remainder == _ENDED
        goes_on = ~ends

        row_keys, rows = np.unique(
            (channel * symbol_count + symbol + 1)[goes_on], return_inverse=True
        )
        remainders, columns = np.unique(remainder[goes_on], return_inverse=True)
        matrix = np.zeros((len(row_keys), len(remainders)), complex)
        matrix[rows, columns] = value[goes_on]
        kept, weights = _spanning_rows(matrix, tolerance)

        last = len(kept) + 1
        source, target = np.nonzero(weights)
        source_channel, source_symbol = np.divmod(row_keys[source], symbol_count)
        entries.append(
            _sorted_entries(
                ([0, widths[-1] - 1], [0, last], [IDENTITY, IDENTITY], [1, 1]),
                (source_channel, target + 1, source_symbol - 1, weights[source, target]),
                (channel[ends], np.full(np.count_nonzero(ends), last), symbol[ends], value[ends]),
            )
        )
        widths.append(last + 1)

        rows, columns = np.nonzero(matrix[kept])
        channel, remainder, value = rows + 1, remainders[columns], matrix[kept[rows], columns]
    return MpoGraph(tuple(widths), tuple(entries))


def _sum_equal_terms(
    length: int, terms: Iterable[tuple[complex, Symbols]]
) -> dict[Symbols, complex]:
    """Coefficients by factors, sorted, and summed exactly so that their order cannot matter."""
    groups = defaultdict(list)
    for coefficient, factors in terms:
        groups[factors].append(complex(coefficient))
    summed = {}
    for factors in sorted(groups):
        _check_factors(length, factors)
        parts = groups[factors]
        size = sum(map(abs, parts))
        if not math.isfinite(size):
            raise ValueError(f"the coefficient of the term {factors} is not finite")
        total = complex(math.fsum([p.real for p in parts]), math.fsum([p.imag for p in parts]))
        # What is left of 0.1 + 0.2 - 0.3 must not open a channel.
        if abs(total) > _ROUND_OFF / 4 * max(map(abs, parts)):
            summed[factors] = total
    return summed


def _check_factors(length: int, factors: Symbols) -> None:
    if not factors:
        raise ValueError("a term needs at least one factor")
    previous = -1
    for position, symbol in factors:
        if not previous < position < length or symbol < 0:
            raise ValueError(
                f"factors need positions that increase from 0 to at most {length - 1}, "
                f"and symbols that are not negative, got {factors}"
            )
        previous = position


def _link_remainders(
    products: Iterable[Symbols],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Number the distinct tails of the products.

    Returns each whole product's number, then by number: the position and the symbol of the first
    factor, and the number of what follows it.
    """
    numbers = {(-1, IDENTITY, _ENDED): _ENDED}
    wholes = []
    for factors in products:
        number = _ENDED
        for position, symbol in reversed(factors):
            number = numbers.setdefault((position, symbol, number), len(numbers))
        wholes.append(number)
    positions, symbols, followers = np.array(list(numbers), dtype=int).T
    return np.array(wholes, dtype=int), positions, symbols, followers


def _sorted_entries(*groups: tuple) -> SiteEntries:
    left, right, symbol, coefficient = (np.concatenate(part) for part in zip(*groups, strict=True))
    order = np.lexsort((symbol, right, left))
    return SiteEntries(left[order], right[order], symbol[order], coefficient[order])


def _spanning_rows(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest rows `kept`, in order, and `weights` with matrix ≈ weights @ matrix[kept]."""
    if matrix.size == 0:
        return np.empty(0, int), np.empty((0, 0), complex)
    # Scale every row and column to a largest entry of 1, sharing the first step between them.
    size = np.abs(matrix)
    row_scale, column_scale = np.sqrt(size.max(axis=1)), np.sqrt(size.max(axis=0))
    size = size / row_scale[:, None] / column_scale
    floor = _DEEPEST_SCALE * row_scale.max()
    row_largest = np.maximum(size.max(axis=1), np.finfo(float).tiny)
    row_scale *= row_largest
    column_scale *= (size / row_largest[:, None]).max(axis=0)
    row_scale, column_scale = np.maximum(row_scale, floor), np.maximum(column_scale, floor)
    scaled = matrix / row_scale[:, None] / column_scale

    pivots = np.empty(min(matrix.shape), int)
    weights = np.zeros((len(matrix), len(pivots)), complex)
    rank = _eliminate(scaled, row_scale, tolerance, pivots, weights)
    order = np.argsort(pivots[:rank])
    kept = pivots[order]
    weights = weights[:, order] * row_scale[:, None] / row_scale[kept]
    weights[kept, np.arange(rank)] = 1
    return kept, weights


@compiled
def _eliminate(
    residual: np.ndarray,
    row_scale: np.ndarray,
    tolerance: float,
    pivots: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Gaussian elimination with complete pivoting, until no residual exceeds the tolerance.

    Unlike a pivoted QR it keeps zeros exact, so unconnected blocks never mix. Fills `pivots` and
    the other rows' `weights`, and returns the rank.
    """
    rows, columns = residual.shape
    largest = np.empty(rows)  # squared, and zero once a row is a pivot
    largest_at = np.empty(rows, np.int64)
    for row in range(rows):
        largest[row], largest_at[row] = _largest_square(residual[row])

    for rank in range(len(pivots)):
        overall = 0.0
        for row in range(rows):
            overall = max(overall, largest[row])
        if overall <= tolerance * tolerance:
            return rank
        # Of the nearly best pivots take the largest before scaling, which keeps weights small.
        pivot, best = 0, -1.0
        for row in range(rows):
            merit = math.sqrt(largest[row]) * row_scale[row]
            if largest[row] >= overall / 4 and merit > best:
                pivot, best = row, merit
        pivots[rank], column = pivot, largest_at[pivot]
        largest[pivot] = 0.0

        for row in range(rows):
            if largest[row] == 0 or residual[row, column] == 0:
                continue
            multiple = residual[row, column] / residual[pivot, column]
            for k in range(columns):
                residual[row, k] = _difference(residual[row, k], multiple * residual[pivot, k])
            residual[row, column] = 0
            for k in range(rank):
                weights[row, k] = _difference(weights[row, k], multiple * weights[pivot, k])
            weights[row, rank] = multiple
            largest[row], largest_at[row] = _largest_square(residual[row])
        for k in range(rank):
            weights[pivot, k] = 0
    return len(pivots)


@compiled
def _largest_square(row: np.ndarray) -> tuple[float, int]:
    largest, largest_at = 0.0, 0
    for k in range(len(row)):
        square = row[k].real ** 2 + row[k].imag ** 2
        if square > largest:
            largest, largest_at = square, k
    return largest, largest_at


@compiled
def _difference(a: complex, b: complex) -> complex:
    """a - b, but exactly zero where only round-off is left, which would fill the MPO."""
    difference = a - b
    if abs(difference.real) + abs(difference.imag) <= _ROUND_OFF * (abs(a.real) + abs(a.imag)):
        return 0j
    return difference
