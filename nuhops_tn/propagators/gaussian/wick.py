"""Tables that bring products of linear forms to normal order, and apply them with no waste.

In the frame each letter is a linear form ℓ = p·∂ + q·y + r. By Wick's theorem a product of forms is
a sum of normal-ordered ones, :ℓ...ℓ: without their r, whose coefficients are polynomials in the
offsets r and the contractions p·q'. Such a product lowers by some of its forms and then raises by
the rest, so it never passes through more quanta than are kept. Products share those steps: they are
the nodes of one tree.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.equation.polynomials import Polynomials, polynomials
from nuhops_tn.propagators.gaussian.basis import size_of
from nuhops_tn.propagators.gaussian.bosons import Letters

Pair = tuple[int, int]


class Parameters:
    """Numbers the arguments of Wick's polynomials: 1, then the others as they are asked for."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, object], int] = {}
        self._monomials: list[tuple[int, complex, tuple[int, ...]]] = []

    def number(self, kind: str, key: object) -> int:
        return self._numbers.setdefault((kind, key), 1 + len(self._numbers))

    def normal_ordered(self, forms: Letters) -> Iterator[tuple[Letters, int, tuple[int, ...]]]:
        """The terms of a product: the sorted forms that remain, a multiplicity, and parameters."""
        distinct = sorted(set(forms))
        for (kept, offsets, pairs), ways in _wick(tuple(map(distinct.index, forms))).items():
            numbers = [self.number("offset", distinct[f]) for f in offsets]
            numbers += [self.number("pair", (distinct[f], distinct[g])) for f, g in pairs]
            yield tuple(distinct[f] for f in kept), ways, tuple(numbers)

    def add(self, output: int, constant: complex, numbers: tuple[int, ...]) -> None:
        self._monomials.append((output, constant, numbers))

    def listed(self, kind: str) -> list[tuple[int, Any]]:
        return [(number, key) for (own, key), number in self._numbers.items() if own == kind]

    def packed(self) -> "Wick":
        return Wick(
            1 + len(self._numbers),
            table(self.listed("offset"), 2),
            table(((number, *pair) for number, pair in self.listed("pair")), 3),
            polynomials(self._monomials),
        )


class Wick(NamedTuple):
    size: int  # of the parameters
    offsets: np.ndarray  # [entry, (parameter, form)]
    pairs: np.ndarray  # [entry, (parameter, left form, right form)]
    polynomials: Polynomials


class Tree(NamedTuple):
    """Vectors end to end: the state, one for each of the `letters`, and one for each node."""

    letters: np.ndarray  # the forms that act on the whole state, all in one matrix product
    nodes: np.ndarray  # [node, (its parent's start, form, start, length)], parents first
    size: int
    splits: np.ndarray  # [entry, (raised start, lowered start, length, product, multiplicity)]


def tree_of(
    products: Iterable[tuple[int, Letters]],
    modes: int,
    degree: int,
    raised_as: Callable[[int], int] = int,
) -> Tree:
    """For numbered normal-ordered products. `raised_as` renames the forms that raise."""
    splits = [
        (tuple(sorted(map(raised_as, raised))), lowered, number, ways)
        for number, forms in products
        for raised, lowered, ways in _splits(forms)
        if max(len(raised), len(lowered)) <= degree
    ]
    nodes = {node[:k] for split in splits for node in split[:2] for k in range(1, len(node) + 1)}
    letters = sorted(node for node in nodes if len(node) == 1 and node[0] < 2 * modes)
    starts: dict[Letters, int] = {(): 0}
    lengths: dict[Letters, int] = {(): size_of(modes, degree)}
    size, rows = lengths[()], []
    for node in [*letters, *sorted(nodes.difference(letters), key=lambda node: (len(node), node))]:
        is_letter = len(node) == 1 and node[0] < 2 * modes
        # A sum of letters is always beside two others, so its highest degree is never read.
        starts[node] = size
        lengths[node] = size_of(modes, degree - max(len(node), 1 if is_letter else 2))
        size += lengths[node]
        if not is_letter:
            rows.append((starts[node[:-1]], node[-1], starts[node], lengths[node]))
    entries = ((starts[a], starts[b], min(lengths[a], lengths[b]), *rest) for a, b, *rest in splits)
    return Tree(table(letters, 1).ravel(), table(rows, 4), size, table(entries, 5))


def table(rows: Iterable[object], columns: int) -> np.ndarray:
    return np.array(list(rows), np.int64).reshape(-1, columns)


def _splits(forms: Letters) -> Iterator[tuple[Letters, Letters, int]]:
    """Every way to let some of the sorted forms raise and the others lower."""
    counts = Counter(forms)
    for taken in product(*(range(n + 1) for n in counts.values())):
        raised = tuple(f for f, k in zip(counts, taken, strict=True) for _ in range(k))
        lowered = tuple(f for f, k in zip(counts, taken, strict=True) for _ in range(counts[f] - k))
        yield raised, lowered, math.prod(map(math.comb, counts.values(), taken))


@cache
def _wick(forms: Letters) -> dict[tuple[Letters, Letters, tuple[Pair, ...]], int]:
    """ℓ :rest: = :ℓ rest: + r :rest: + Σ (p·q') :rest without ℓ':"""
    if not forms:
        return {((), (), ()): 1}
    first = forms[0]
    total: dict[tuple[Letters, Letters, tuple[Pair, ...]], int] = defaultdict(int)
    for (kept, offsets, pairs), ways in _wick(forms[1:]).items():
        total[tuple(sorted((first, *kept))), offsets, pairs] += ways
        total[kept, tuple(sorted((first, *offsets))), pairs] += ways
        for i, other in enumerate(kept):
            total[kept[:i] + kept[i + 1 :], offsets, tuple(sorted(((first, other), *pairs)))] += (
                ways
            )
    return total
