"""The joint Fock states of the oscillators that a dense state keeps.

Any set of them will do, so several oscillators do not cost the product of their dimensions.
A tier's *estimated weight* follows from how fast the tiers below feed it, and bounds the error of
leaving it out.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.factors import (
    SPARE_TIERS,
    TIERS_DROPPED,
    TIERS_IGNORED,
    TIERS_LEFT_MISSING,
    TIERS_MISSING_BEFORE_REVISION,
)
from nuhops_tn.support.jit import compiled, inlined

_MISSING, _CAPPED = -1, -2
_TILE = 256  # tiers whose links are grouped together, so that they stay in the cache


class TierTables(NamedTuple):
    rates: np.ndarray  # [tier]: Σ_j n_j · damping_j
    groups: np.ndarray  # [group, (operator of `Bands`, first link, end)]
    links: np.ndarray  # [link, (target tier, source tier)]; the vacuum's to itself is left out
    roots: np.ndarray  # [link]: √n of the upper tier, or 1 within a tier
    above: np.ndarray  # [tier, oscillator]: the tier with one more quantum, or a negative number
    gains: np.ndarray  # [tier, oscillator]: the error of leaving that out, over its squared feed


class Tiers:
    """A set of occupation tuples, the vacuum first. They are found by a key, an additive hash."""

    def __init__(self, occupations: np.ndarray, damping: np.ndarray, budget: Budget) -> None:
        self._damping, self._budget = damping, budget
        self._sorted_keys, first = np.unique(keys_of(occupations), return_index=True)
        self._places = np.arange(len(first))
        order = _neighbourly_order(occupations[first]) if len(first) > _TILE else self._places
        self._places[order] = np.arange(len(first))
        self.keys, self.occupations = self._sorted_keys[order], occupations[first[order]]
        n = self.occupations
        above = _find_above(self._sorted_keys, self._places, _strides(n.shape[1]))
        self.tables = TierTables(*_connect(n, above, damping, budget.fock_cap, budget.duration))
        self.fock_dim = int(n.max(initial=0)) + 1

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the tiers with these keys are, and whether they are kept at all."""
        places = self._places.take(self._sorted_keys.searchsorted(keys), mode="clip")
        return places, self.keys[places] == keys

    def with_occupations(self, occupations: np.ndarray) -> "Tiers":
        return Tiers(occupations, self._damping, self._budget)

    def beyond_cap(self, estimated: np.ndarray) -> float:
        return float(estimated[self.tables.above == _CAPPED].sum())

    def revised(
        self, weights: np.ndarray, estimated: np.ndarray, required: np.ndarray, budget: float
    ) -> "Tiers":
        """The set that suits these squared norms, and the `estimated` weights [tier, oscillator].

        The latter are those of the tiers with one more quantum. `budget` is how much of them may be
        missing.
        """
        floor = budget / (TIERS_IGNORED * max(1, estimated.size))
        kept, missing, lower, oscillator = _assess(self.tables.above, weights, estimated, floor)
        spare = _least(kept, budget / TIERS_DROPPED)
        is_enough = missing <= budget / TIERS_MISSING_BEFORE_REVISION
        if is_enough and len(spare) <= max(2, len(self) // SPARE_TIERS):
            return self
        keys = self.keys[lower] + _strides(estimated.shape[1])[oscillator]
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        totals = np.bincount(inverse, estimated[lower, oscillator])
        chosen = np.delete(first, _least(totals, budget / TIERS_LEFT_MISSING))
        added = self.occupations[lower[chosen]]
        added[np.arange(len(chosen)), oscillator[chosen]] += 1
        if added.shape[1] == 1:  # one more costs little, and saves a revision
            added = np.minimum(np.vstack([added, added + 1]), self._budget.fock_cap - 1)
        return self.with_occupations(
            np.vstack([required, np.delete(self.occupations, spare, 0), added])
        )


@inlined
def is_missing(tiers: TierTables, tier: int, oscillator: int) -> bool:
    """Whether the tier above this one could be added."""
    return tiers.above[tier, oscillator] == _MISSING


def _neighbourly_order(occupations: np.ndarray) -> np.ndarray:
    """Like numbers whose last digits are the busiest oscillators, which keeps most links short."""
    busiest = np.argsort(-occupations.sum(axis=0), kind="stable")
    bases = occupations.max(axis=0)[busiest[:-1]] + 1
    values = np.ones(len(busiest), np.uint64)  # they may wrap around, which does no harm
    values[busiest[1:]] = np.cumprod(bases, dtype=np.uint64)
    return np.argsort(occupations.view(np.uint64) @ values, kind="stable")


@compiled
def _find_above(keys: np.ndarray, places: np.ndarray, strides: np.ndarray) -> np.ndarray:
    """Adding a stride keeps the order of the sorted `keys`, but for one wrap, so one pass does."""
    above = np.empty((len(keys), len(strides)), np.int32)
    cursors = np.zeros(len(strides), np.int64)
    for i in range(len(keys)):
        for j in range(len(strides)):
            key, at = keys[i] + strides[j], cursors[j]
            if i and key < keys[i - 1] + strides[j]:
                at = 0
            while at + 1 < len(keys) and keys[at] < key:
                at += 1
            cursors[j], above[places[i], j] = at, places[at] if keys[at] == key else _MISSING
    return above


@compiled
def _connect(
    n: np.ndarray, above: np.ndarray, damping: np.ndarray, cap: int, duration: float
) -> tuple[np.ndarray, ...]:
    """The fields of `TierTables`."""
    size, count = n.shape
    rates, below = np.zeros(size, np.complex128), np.full((size, count), _MISSING, np.int32)
    gains, pairs = np.empty((size, count)), 0
    for tier in range(size):
        for j in range(count):
            rates[tier] += n[tier, j] * damping[j]
        for j in range(count):
            if above[tier, j] >= 0:
                below[above[tier, j], j], pairs = tier, pairs + 1
            elif n[tier, j] + 1 >= cap:
                above[tier, j] = _CAPPED
            # A tier fed at the rate f returns f² τ per unit time to the one below, where τ is how
            # long it remembers. Times the duration, that is the error of leaving it out.
            decay = max(-(rates[tier] + damping[j]).real, 1 / duration)
            gains[tier, j] = (n[tier, j] + 1) * duration / decay

    links, roots = np.empty((size + 2 * pairs, 2), np.uint32), np.empty(size + 2 * pairs)
    groups = np.empty(((size // _TILE + 1) * (2 * count + 1), 3), np.uint32)
    link = group = 0
    for tile in range(0, size, _TILE):
        for operator in range(2 * count + 1):
            first, j = link, (operator - 1) // 2
            for tier in range(tile, min(tile + _TILE, size)):
                if not operator:
                    source, quanta = tier if tier else _MISSING, 1
                elif operator % 2:
                    source, quanta = below[tier, j], n[tier, j]
                else:
                    source, quanta = above[tier, j], n[tier, j] + 1
                if source >= 0:
                    links[link, 0], links[link, 1], roots[link] = tier, source, np.sqrt(quanta)
                    link += 1
            if link > first:
                groups[group, 0], groups[group, 1], groups[group, 2] = operator, first, link
                group += 1
    return rates, groups[:group], links, roots, above, gains


@compiled
def _assess(
    above: np.ndarray, weights: np.ndarray, estimated: np.ndarray, floor: float
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """The estimated weight of each kept tier, and of all missing ones together.

    Also the tier and the oscillator that lead to each missing one above `floor`.
    """
    kept, missing, found = weights.copy(), 0.0, 0
    lower, oscillator = np.empty(estimated.size, np.int64), np.empty(estimated.size, np.int64)
    for tier in range(len(above)):
        for j in range(above.shape[1]):
            if above[tier, j] >= 0:
                kept[above[tier, j]] += estimated[tier, j]
            elif above[tier, j] == _MISSING:
                missing += estimated[tier, j]
                if estimated[tier, j] > floor:
                    lower[found], oscillator[found] = tier, j
                    found += 1
    return kept, missing, lower[:found], oscillator[:found]


def keys_of(occupations: np.ndarray) -> np.ndarray:
    return occupations.astype(np.int64, copy=False).view(np.uint64) @ _strides(occupations.shape[1])


def raised(occupations: np.ndarray) -> np.ndarray:
    """These tuples, and those with one more quantum."""
    count = occupations.shape[1]
    steps = np.eye(count + 1, count, -1, dtype=np.int64)
    return (
        np.unique((occupations[:, None] + steps).reshape(-1, count), axis=0)
        if count
        else occupations
    )


def _least(values: np.ndarray, total: float) -> np.ndarray:
    """The places of the smallest values that add up to less than `total`."""
    order = np.argsort(values)
    return order[: np.searchsorted(np.cumsum(values[order]), total)]


@cache
def _strides(count: int) -> np.ndarray:
    """Random 64-bit numbers: two of a million tuples share a key with probability 3e-8."""
    return np.random.default_rng(count).integers(1, 2**64, count, np.uint64)
