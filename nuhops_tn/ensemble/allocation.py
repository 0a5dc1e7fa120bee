"""`target_error`: what to run next, from the finished rounds alone.

A run is done when, at every entry, the standard error and the bias add up to the bound or less.
Until then a round adds a finer rung, if the bias shows and is too large, or else the samples that
lower the error most for their counted work, on the base from which that is cheapest. Where that
takes many pairs whose paths part, `caps.py` first makes them cheaper.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy import multilevel as tuned
from nuhops_tn.accuracy.multilevel import LADDER
from nuhops_tn.accuracy.refinement import UNMEASURED
from nuhops_tn.ensemble import caps
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.levels import Multilevel, Rungs, Sum
from nuhops_tn.results.statistics.tally import Arrays
from nuhops_tn.results.summary import largest

_STEP = 1.15  # of a count, in the search for the cheapest
_SOFT_MAXIMUM = 12  # the norm in which the search compares errors
_ENTRIES_SEARCHED = 64  # the worst by each measure


class Bounds(NamedTuple):
    """By name, the error allowed, and the scale of the operator where that is known."""

    errors: Mapping[Name, float]
    scales: Mapping[Name, float]

    def share_of(self, seen: Arrays) -> float:
        """The least bound, as a share of its observable's size."""
        sizes = []
        for name, bound in self.errors.items():
            size = max(bound, largest(seen[name]))
            # A faint signal may be missing at every loose rung. Its amplitude must be resolved.
            sizes.append(max(size, math.sqrt(size * self.scales.get(name, 0))) / bound)
        return 1 / max(sizes)


class Round(NamedTuple):
    """The run with its next goals, and the work and the samples that are forecast in all."""

    run: Multilevel
    work: float
    ntraj: float


class _Plan(NamedTuple):
    base: int
    counts: dict[Rungs, float]
    work: float  # still to do


def next_round(run: Multilevel, bounds: Bounds) -> Round | None:
    """None if the bounds are met, or out of reach."""
    goals = {x.rungs: tuned.FEWEST_PAIRS for x in run.levels if x.differences}
    goals[Rungs(0)] = tuned.FEWEST_TRAJECTORIES
    if any(run.level(rungs).ntraj < goal for rungs, goal in goals.items()):
        return Round(_aiming(run, goals), math.nan, run.ntraj + sum(goals.values()))
    errors = _Errors(run, bounds)
    if errors.is_out_of_reach():
        return None
    if errors.cap_has_failed() and (changed := caps.with_next_cap(run, errors.loosest_tol())):
        return Round(changed, math.nan, run.ntraj + tuned.FEWEST_PAIRS)
    if finer := errors.finer_rung():
        if run.finest == len(LADDER) - 1:
            return None
        finer = min(finer, run.finest + tuned.LONGEST_CLIMB, len(LADDER) - 1)
        run = caps.with_first_cap(run, finer)
        rungs = run.rungs(finer, run.finest)
        likely = max(errors.plain_count(), run.ntraj + tuned.FEWEST_PAIRS)
        return Round(_aiming(run, {rungs: tuned.FEWEST_PAIRS}), math.nan, likely)
    if errors.are_met():
        return None
    bases = [0, *(level.rungs.fine for level in run.pairs)]
    plan = min(map(errors.plan, bases), key=lambda plan: plan.work)
    if errors.calls_for_a_cap(plan) and (changed := caps.with_next_cap(run, errors.loosest_tol())):
        return Round(changed, math.nan, run.ntraj + tuned.FEWEST_PAIRS)
    goals, added = {}, 0.0
    for rungs, count in plan.counts.items():
        done = run.level(rungs).ntraj
        if count > done:
            goals[rungs] = done + _stride(max(done, tuned.FEWEST_PAIRS), count - done)
            added += count - done
    run = _aiming(run._replace(base=plan.base), goals)
    return Round(run, run.work + plan.work, run.ntraj + added)


def _aiming(run: Multilevel, goals: Mapping[Rungs, int]) -> Multilevel:
    for rungs, goal in goals.items():
        run = run.with_level(run.level(rungs)._replace(goal=goal))
    return run


def _stride(done: int, wanted: float) -> int:
    if wanted > (tuned.SHORT_WAY - 1) * done:
        wanted = min(tuned.PART_OF_THE_WAY * wanted, (tuned.MOST_GROWTH - 1) * done)
    return math.ceil(max(wanted, (tuned.LEAST_GROWTH - 1) * done))


def complaint(run: Multilevel, bounds: Bounds) -> str | None:
    """What to tell the user if the run ends here."""
    coming = next_round(run, bounds)
    cause = f"ntraj={run.ntraj} ran out before target_error was reached"
    if not run.pairs and coming is not None:
        return f"{cause}, and before any bias was measured. Raise ntraj, or leave it out"
    errors, total = _Errors(run, bounds), Sum(run)
    if coming is None and run.pairs and errors.are_met() and not errors.finer_rung():
        return None
    bias, allowed = total.bias(), bounds.errors
    found = {name: largest(total.stderr[name] + np.nan_to_num(bias[name])) for name in allowed}
    name = max(allowed, key=lambda name: np.nan_to_num(found[name] / allowed[name]))
    state = f"{name!r} has an error of {found[name]:.3g}, and its bound is {allowed[name]:.3g}"
    if coming is not None:
        state += ", which is not yet confirmed" * (found[name] <= allowed[name])
        return f"{cause}: {state}. Raise ntraj to about {coming.ntraj:.2g}, or leave it out"
    need = f"a tol below {LADDER[-1].tol:g}"
    if errors.is_out_of_reach():
        need = f"about {errors.plain_count():.1g} trajectories"
    return f"target_error is out of reach, since it needs {need}: {state}. Raise target_error"


class _Errors:
    """A run's errors, as flat vectors in units of their bounds. An undefined value has none."""

    def __init__(self, run: Multilevel, wanted: Bounds) -> None:
        self._run, self._wanted, self._bounds = run, wanted, wanted.errors
        bounds = wanted.errors
        self._sum = total = Sum(run)
        self._base = run.pool(run.base)
        self._variance = self._flat(total.variances(self._base), 2)
        if not run.pairs:
            return
        self._of_pairs = {x.rungs: self._flat(total.variances(x), 2) for x in run.pairs}
        sizes, errors = map(self._flat, total.last_difference())
        last = run.pairs[-1]
        widest = self._of_pairs[last.rungs].argmax()
        scatter = self._of_pairs[last.rungs][widest]
        self._have_parted = bool(scatter > max(1, tuned.PARTED * self._variance[widest]))
        # The part of the bias that more pairs would confirm, and the part that they may remove.
        significant = tuned.SIGNIFICANT_IF_PARTED if self._have_parted else tuned.SIGNIFICANT
        self._sure = np.maximum(sizes - significant * errors, 0)
        if self._have_parted and last.ntraj < tuned.FEWEST_TRAJECTORIES:
            self._sure[:] = 0
        self._unsure = np.maximum(sizes, errors) - self._sure
        spreads = total.spreads()
        self._now = self._flat({name: spreads[name].variance.sum(0) for name in bounds}, 2)
        widened = self._flat(
            {name: total.stderr[name] * spreads[name].widening() for name in bounds}
        )
        self._widening = np.sqrt(widened**2 / np.where(self._now > 0, self._now, np.inf)).clip(1)

    def _flat(self, arrays: Arrays, power: int = 1) -> np.ndarray:
        parts = []
        with np.errstate(over="ignore"):
            for name, bound in self._bounds.items():
                parts.append((arrays[name].ravel() ** (1 / power) / bound) ** power)
        return np.nan_to_num(np.concatenate(parts))

    def plain_count(self) -> float:
        """The trajectories that the base alone would need."""
        return float(self._variance.max()) / tuned.MOST_SAMPLING**2

    def is_out_of_reach(self) -> bool:
        return self.plain_count() > tuned.MOST_TRAJECTORIES

    def loosest_tol(self) -> float:
        """At which the finest rung can be believed, whatever the pairs show."""
        expect, variances = self._sum.expect, self._sum.variances(self._base)
        seen = {name: np.hypot(abs(expect[name]), np.sqrt(variances[name])) for name in expect}
        # Without noise, a pair may agree only because it shares a depth or a step.
        is_quiet = self._run.layout.settings.get("method") == "HEOM"
        loosest = tuned.MOST_BIAS / UNMEASURED if is_quiet else tuned.LOOSEST_FINEST_TOL
        return loosest * self._wanted.share_of(seen)

    def cap_has_failed(self) -> bool:
        pairs = self._run.pairs
        return bool(pairs and pairs[-1].rungs.cap) and not caps.holds(pairs[-1], self.loosest_tol())

    def calls_for_a_cap(self, plan: _Plan) -> bool:
        """Whether the finest pairs have none, and many more are needed because they part."""
        last = self._run.pairs[-1]
        are_many = plan.counts[last.rungs] > tuned.MANY_MORE_PAIRS * last.ntraj
        return self._have_parted and are_many and not last.rungs.cap

    def finer_rung(self) -> int | None:
        """The rung that is needed, if it is above the finest."""
        finest, tol = self._run.finest, self.loosest_tol()
        needed = next((k for k, rung in enumerate(LADDER) if rung.tol <= tol), len(LADDER))
        if not self._run.pairs:
            return max(needed, 1)
        if (excess := self._sure.max() / tuned.MOST_BIAS) > 1:
            # The loosest rungs may be far off, and their differences then overstate the need.
            far = finest > tuned.LONGEST_CLIMB and excess > LADDER[0].tol / LADDER[1].tol
            needed = max(needed, finest + (tuned.LONGEST_CLIMB if far else 1))
        return needed if needed > finest else None

    def are_met(self) -> bool:
        search = self._search(self._run.base, self._variance, everywhere=True)
        enough = self._base.ntraj >= tuned.FEWEST_TRAJECTORIES
        return enough and bool(search.errors(search.counts[None]).max() <= 1)

    def plan(self, base: int) -> _Plan:
        """The cheapest counts that are forecast to meet the bounds from this base."""
        # A base must not be preferred because its few samples missed a rare event.
        variance = self._flat(self._sum.variances(self._run.pool(base)), 2)
        search = self._search(base, np.maximum(variance, self._variance), everywhere=False)
        counts = search.cheapest()
        work = float((counts - search.counts) @ search.costs)
        return _Plan(base, dict(zip(search.rungs, counts.tolist(), strict=True)), work)

    def _search(self, base: int, variance: np.ndarray, everywhere: bool) -> "_Search":
        run = self._run
        pairs = [level for level in run.pairs if level.rungs.fine >= base]
        pooled = [level for level in run.current if level.rungs.fine == base]
        single_cost = sum(level.work for level in pooled) / sum(level.ntraj for level in pooled)
        corrections = [level.rungs for level in pairs if level.rungs.fine > base]
        rungs = [run.rungs(base), *(level.rungs for level in pairs)]
        feeds = [[r.fine == base for r in rungs], *([r == c for r in rungs] for c in corrections)]
        variances = np.array([variance, *(self._of_pairs[r] for r in corrections)])
        entries: np.ndarray | slice = slice(None)
        if not everywhere:
            present = np.sqrt(self._now) * self._widening
            measures = [*variances, present, present + self._sure + self._unsure, self._sure]
            entries = np.unique(np.argsort(measures, kind="stable")[:, -_ENTRIES_SEARCHED:])
        return _Search(
            rungs,
            np.array([run.level(r).ntraj for r in rungs], float),
            np.array([single_cost, *(level.all_work / level.ntraj for level in pairs)]),
            np.array(feeds, float),
            variances[:, entries],
            *(x[entries] for x in (self._now, self._widening, self._sure, self._unsure)),
        )


class _Search(NamedTuple):
    """The error as a function of the counts: of single trajectories, and of each kind of pair."""

    rungs: list[Rungs]
    counts: np.ndarray
    costs: np.ndarray
    feeds: np.ndarray  # (term, level): whether the level's samples count in that term of the sum
    variances: np.ndarray  # (term, entry), of one sample
    now: np.ndarray  # the present variance of the estimate
    widening: np.ndarray
    sure: np.ndarray
    unsure: np.ndarray

    def errors(self, counts: np.ndarray) -> np.ndarray:
        """(choice, entry), for counts (choice, level). A bound is met at 1."""
        samples = counts @ self.feeds.T
        # A variance is itself uncertain by √(2/n), and a run must not end on a lucky one.
        variance = ((1 + np.sqrt(2 / samples)) / samples) @ self.variances
        fading = np.sqrt(np.minimum(variance, self.now) / np.where(self.now > 0, self.now, 1))
        sampling = np.sqrt(variance) * (1 + (self.widening - 1) * fading)
        bias = self.sure + self.unsure * np.sqrt(self.counts[-1] / counts[:, -1:])
        return np.maximum(sampling / tuned.MOST_SAMPLING, sampling + bias)

    def cheapest(self) -> np.ndarray:
        counts = self.counts.copy()
        counts[0] += max(0, tuned.FEWEST_TRAJECTORIES - self.feeds[0] @ counts)
        while counts.sum() < 10 * tuned.MOST_TRAJECTORIES:
            steps = np.ceil((_STEP - 1) * np.maximum(counts, tuned.FEWEST_PAIRS))
            steps[0] = math.ceil((_STEP - 1) * self.feeds[0] @ counts)
            errors = self.errors(np.vstack([counts, counts + np.diag(steps)]))
            if errors[0].max() <= 1 and (counts > self.counts).any():
                break
            norms = np.linalg.norm(errors, _SOFT_MAXIMUM, axis=1)
            best = np.argmax((norms[0] - norms[1:]) / (steps * self.costs))
            counts[best] += steps[best]
        checks = tuned.CHECKING_SHARE * (counts @ self.costs) / self.costs
        counts[1:] = np.maximum(counts, np.floor(checks))[1:]
        return counts
