"""Choosing the entries that suit a state."""

import numpy as np

from nuhops_tn.accuracy import sparse_entries as tuned
from nuhops_tn.propagators.sparse import entries as kernels
from nuhops_tn.propagators.sparse.entries import Entries, FirstQuanta, Landscape, Links, Ways
from nuhops_tn.propagators.sparse.tables import Hops, SparsePlan
from nuhops_tn.support.memory import require_memory

_NUMBERS_PER_WAY = 3
SMALLER = "use method=nh.TDVP(), a larger tol, or a smaller model"


class Selector:
    """It remembers the last threshold, and the couplings for which that was chosen."""

    def __init__(self, plan: SparsePlan, hops: Hops) -> None:
        self._plan, self._budget = plan, plan.problem.budget
        self._largest = self._threshold = (
            tuned.largest_threshold(self._budget) / self._budget.duration
        )
        self._couplings: np.ndarray | None = None
        self._ways = _room_for(1024)
        count = len(plan.damping)
        # Two of a million tiers share a key with probability 3e-8.
        self.strides = np.random.PCG64(count).random_raw(count).view(np.int64)
        self._land = Landscape(
            hops,
            plan.couplings,
            np.zeros((0, 2)),
            plan.damping,
            self.strides,
            plan.forgetting,
            min(self._budget.fock_cap, kernels.COUNT_MASK),
        )

    def allowed(self, entries: Entries) -> float:
        """The estimated weight that may be missing, per unit of the duration."""
        return tuned.allowed_missing(self._budget, len(entries.levels)) / self._budget.duration

    def look_ahead(self, values: np.ndarray) -> None:
        """Expect the couplings to change by as much again as since the last look."""
        plan = self._plan
        now = values[plan.coefficients.first_coupling :].reshape(-1, 2).copy()
        change = 0 if self._couplings is None else abs(now - self._couplings)
        squares = abs(now) ** 2 + change**2 + plan.coupling_floors[:, None] ** 2
        squares[:, 0] = np.maximum(squares[:, 0], tuned.RETURN_SHARE * squares[:, 1])
        self._couplings, self._land = now, self._land._replace(squares=squares)

    def revised(
        self, entries: Entries, weights: np.ndarray, kept: np.ndarray | None = None
    ) -> tuple[Entries, np.ndarray]:
        """The entries for these weights relative to ψ, and which old one each is, or -1.

        Those that are `kept` stay, whatever their weight.
        """
        total, first = self.allowed(entries), self._first_quanta(entries)
        floor = self._threshold / tuned.LISTED_BELOW
        while True:
            count, rest = kernels.list_ways(entries, weights, self._land, first, floor, self._ways)
            if rest > total:
                floor /= tuned.LISTED_BELOW
            elif count > len(self._ways.estimates):
                self._ways = _room_for(2 * count)
            else:
                break
        ways = Ways(self._ways.ends[:count], self._ways.estimates[:count])
        self._threshold = min(self._largest, kernels.threshold_for(ways.estimates, total - rest))
        if kept is not None:
            stays = ways_to(tiers_of(entries)[kept], entries.levels[kept])
            ways = Ways(
                np.vstack([ways.ends, stays.ends]), np.append(ways.estimates, stays.estimates)
            )
        return self.follow(entries, ways)

    def follow(self, entries: Entries, ways: Ways) -> tuple[Entries, np.ndarray]:
        new, sources = kernels.follow(entries, ways, self._threshold, self.strides, self._plan.dim)
        width = new.quanta.shape[1]
        while width > 1 and not new.quanta[:, width - 1].any():
            width -= 1
        return new._replace(quanta=np.ascontiguousarray(new.quanta[:, :width])), sources

    def connect(self, entries: Entries, in_use: np.ndarray) -> Links:
        totals = np.zeros(self._plan.dim)
        totals[in_use] = self._first_estimates()[self._plan.couplings[in_use]].sum(axis=1)
        return kernels.connect(entries, self._land, totals)

    def _first_estimates(self) -> np.ndarray:
        """[coupling]: the estimate of the way into its empty oscillator."""
        plan = self._plan
        return self._land.squares[:, 0] / (plan.forgetting - plan.damping.real[plan.oscillator_of])

    def _first_quanta(self, entries: Entries) -> FirstQuanta:
        in_use = levels_in_use(entries, self._plan.dim)
        estimates = self._first_estimates()[self._plan.couplings[in_use]]
        awake = np.flatnonzero(estimates.any(axis=0))
        order = np.argsort(-estimates[:, awake], axis=1, kind="stable")
        oscillators = np.ascontiguousarray(awake[order])
        estimates = np.ascontiguousarray(np.take_along_axis(estimates, oscillators, axis=1))
        tails = np.ascontiguousarray(np.cumsum(estimates[:, ::-1], axis=1)[:, ::-1])
        return FirstQuanta(np.cumsum(in_use) - 1, oscillators, estimates, tails)


def levels_in_use(entries: Entries, dim: int) -> np.ndarray:
    in_use = np.zeros(dim, bool)
    in_use[entries.levels] = True
    return in_use


def tiers_of(entries: Entries) -> np.ndarray:
    return np.repeat(np.arange(len(entries.keys)), np.diff(entries.starts))


def ways_to(tiers: np.ndarray, levels: np.ndarray) -> Ways:
    """Ways that no threshold leaves out, to these levels of kept tiers."""
    ends = np.column_stack([tiers, np.zeros_like(tiers), levels]).astype(np.int32)
    return Ways(ends, np.full(len(tiers), np.inf))


def _room_for(count: int) -> Ways:
    require_memory(_NUMBERS_PER_WAY * count, f"a choice among {count:.3g} amplitudes", SMALLER)
    return Ways(np.empty((count, 3), np.int32), np.empty(count))
