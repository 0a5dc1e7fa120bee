"""The joint Fock states of the oscillators that a dense state keeps.

Any set of them will do, so several oscillators do not cost the product of their dimensions.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...hierarchy.budget import Budget


class TierTables(NamedTuple):
    rates: np.ndarray  # [tier]: Σ_j n_j · damping_j
    links: np.ndarray  # [link, (upper tier, lower tier, oscillator)]
    roots: np.ndarray  # [link]: √n of the upper tier
    open_gains: np.ndarray  # `Tiers.gains`, where the tier above is missing and allowed
    occupations: np.ndarray


class Tiers:
    """A set of occupation tuples, sorted by a hash that is 0 for the vacuum and additive."""

    def __init__(self, occupations: np.ndarray, damping: np.ndarray, budget: Budget) -> None:
        self._damping, self._budget = damping, budget
        self.keys, first = np.unique(keys_of(occupations), return_index=True)
        self.occupations = n = occupations[first]
        self._above = self.keys[:, None] + _strides(n.shape[1])
        self._places, self._present = self.find(self._above)
        self._capped = n + 1 >= budget.fock_cap
        rates = n @ damping
        # A tier fed at the rate f returns f² τ per unit time to the one below, where τ is how long
        # it remembers. Times the duration, that is the error of leaving it out.
        memory = 1 / np.maximum(-(rates[:, None] + damping).real, 1 / budget.duration)
        self.gains = (n + 1) * memory * budget.duration
        lower, oscillator = np.nonzero(self._present)
        self.tables = TierTables(
            rates,
            np.column_stack([self._places[lower, oscillator], lower, oscillator]).astype(np.uint32),
            np.sqrt(n[lower, oscillator] + 1.0),
            np.where(self._present | self._capped, 0.0, self.gains),
            n,
        )
        self.fock_dim = int(n.max(initial=0)) + 1

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the tiers with these keys are, and whether they are kept at all."""
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return places, self.keys[places] == keys

    def with_occupations(self, occupations: np.ndarray) -> "Tiers":
        return Tiers(occupations, self._damping, self._budget)

    def beyond_cap(self, feeds: np.ndarray) -> float:
        return float(np.vdot(feeds * self._capped, self.gains))

    def revised(self, weights: np.ndarray, feeds: np.ndarray, required: np.ndarray) -> "Tiers":
        """The set that suits these squared norms, and squared rates into each tier above."""
        budget = self._budget.fock_weight
        worth = feeds * self.gains
        missing = np.where(self._present | self._capped, 0.0, worth)
        kept_worth = weights + np.bincount(
            self._places[self._present], worth[self._present], len(self)
        )
        spare = _least(kept_worth, budget / 30)
        if missing.sum() <= budget / 2 and len(spare) <= max(2, len(self) // 5):
            return self
        lower, oscillator = np.nonzero(missing > budget / (100 * missing.size))
        _, first, inverse = np.unique(
            self._above[lower, oscillator], return_index=True, return_inverse=True
        )
        totals = np.bincount(inverse, missing[lower, oscillator])
        chosen = np.delete(first, _least(totals, budget / 8))
        added = self.occupations[lower[chosen]]
        added[np.arange(len(chosen)), oscillator[chosen]] += 1
        if added.shape[1] == 1:  # one more costs little, and saves a revision
            added = np.minimum(np.vstack([added, added + 1]), self._budget.fock_cap - 1)
        return self.with_occupations(
            np.vstack([required, np.delete(self.occupations, spare, 0), added])
        )


def keys_of(occupations: np.ndarray) -> np.ndarray:
    return occupations.astype(np.uint64) @ _strides(occupations.shape[1])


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
