"""Multilevel Monte Carlo: many cheap trajectories, corrected by a few pairs of accurate ones.

    E[x at the finest rung] = E[x at the base] + Σ E[x at a rung − x at the rung below]

Both paths of a pair have one noise, so their difference scatters little, and each level has noises
of its own, so the terms are independent. Here x is the whole packed sample: quantities that are no
plain averages are formed from the combined moments. The last difference measures the bias.

Where the paths of a pair part, the base moves up to their finer rung. Those pairs then give their
finer paths to the base, and their differences only measure the bias.

A rung may have a cap on its bonds. Levels that ran with another cap than the present are left out.
"""

from collections import Counter
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from nuhops_tn._version import __version__
from nuhops_tn.accuracy.multilevel import (
    CAPS,
    LADDER,
    SKEW_OF_DIFFERENCES,
    WORST_TOL,
    Rung,
    capped,
    remainder,
)
from nuhops_tn.observables.running import RunningMean
from nuhops_tn.results.statistics.batches import Batches
from nuhops_tn.results.statistics.layout import Layout, Name, Sample
from nuhops_tn.results.statistics.spread import Spread, spreads_of
from nuhops_tn.results.statistics.tally import (
    Arrays,
    Blocks,
    Loss,
    Members,
    Tally,
    added_losses,
    estimates_of,
    in_order_of_age,
    largest_diagnostics,
)

_INDICES_PER_LEVEL, _RUNGS = 10**10, 100
_CAPS = (None, *CAPS)


class Rungs(NamedTuple):
    """The places in `LADDER` of a level's paths. Single trajectories have no `coarse`."""

    fine: int
    coarse: int | None = None
    cap: int | None = None  # on the bonds, if it is not that of `LADDER`
    coarse_cap: int | None = None

    @property
    def accuracies(self) -> tuple[Rung, Rung | None]:
        coarse = None if self.coarse is None else capped(self.coarse, self.coarse_cap)
        return capped(self.fine, self.cap), coarse

    @property
    def first_index(self) -> int:
        """Each level has its own indices, so an index tells a worker what to run."""
        below = 0 if self.coarse is None else self.coarse + 1
        caps = _RUNGS * _CAPS.index(self.coarse_cap) + _CAPS.index(self.cap)
        return ((_RUNGS * caps + self.fine) * _RUNGS + below) * _INDICES_PER_LEVEL

    @classmethod
    def of_index(cls, index: int) -> "Rungs":
        number = index // _INDICES_PER_LEVEL
        below, fine, cap, coarse_cap = (number // _RUNGS**digit % _RUNGS for digit in range(4))
        return cls(fine, below - 1 if below else None, _CAPS[cap], _CAPS[coarse_cap])


class Level(NamedTuple):
    """Single trajectories, or pairs. `tally` is of the finer paths, and `goal` ends the round."""

    tally: Tally
    differences: Blocks  # fine minus coarse, about the tally's origins; empty without pairs
    goal: int = 0
    work: float = 0.0
    coarse_work: float = 0.0
    method: str = ""
    batches: Batches | None = None  # of the differences
    # Sums over the pairs, of what a cap has added to tol.
    excess_tol: float = 0.0
    coarse_excess_tol: float = 0.0

    @classmethod
    def empty(cls, layout: Layout, seed: int, rungs: Rungs) -> "Level":
        tally = Tally.empty(layout, seed, rungs.first_index)
        if rungs.coarse is None:
            return cls(tally, ())
        return cls(tally, tally.blocks, batches=tally.batches)

    @property
    def rungs(self) -> Rungs:
        return Rungs.of_index(self.members[0].start)

    @property
    def layout(self) -> Layout:
        return self.tally.layout

    @property
    def members(self) -> tuple[Members, ...]:
        return self.tally.members

    @property
    def ntraj(self) -> int:
        return self.tally.ntraj

    @property
    def all_work(self) -> float:
        return self.work + self.coarse_work

    def reached(self) -> tuple[float, float]:
        """The tols that the pairs' coarser and finer paths reached on average."""
        fine, coarse = self.rungs.accuracies
        assert coarse is not None
        return (
            coarse.tol + self.coarse_excess_tol / self.ntraj,
            fine.tol + self.excess_tol / self.ntraj,
        )

    def gain(self) -> float:
        """The least factor by which the pairs' finer paths are more accurate: in steps or bonds."""
        (fine, coarse), reached = self.rungs.accuracies, self.reached()
        assert coarse is not None
        return min(coarse.tol / fine.tol, reached[0] / reached[1])

    def plus(self, sample: Sample) -> "Level":
        level = self._replace(tally=self.tally.plus(sample), work=self.work + sample.work)
        if sample.coarser is None:
            return level
        fine, coarse = (level.tally.components(x.values) for x in (sample, sample.coarser))
        differences = tuple(
            block._replace(origin=own.origin).plus(self.ntraj, x - y)
            for block, own, x, y in zip(
                self.differences, level.tally.blocks, fine, coarse, strict=True
            )
        )
        seed, _, index = self.members[0]
        own, below = self.rungs.accuracies
        assert below is not None
        excess = min(sample.excess_tol, WORST_TOL - own.tol)
        coarse_excess = min(sample.coarser.excess_tol, WORST_TOL - below.tol)
        return level._replace(
            differences=differences,
            excess_tol=self.excess_tol + excess,
            coarse_excess_tol=self.coarse_excess_tol + coarse_excess,
            coarse_work=self.coarse_work + sample.coarser.work,
            batches=self.batches and self.batches.plus(seed, index, (fine[0] - coarse[0])[0]),
        )


class Multilevel(NamedTuple):
    """All levels of a run, in the order of their indices. It is read like a `Tally`."""

    layout: Layout
    seed: int
    levels: tuple[Level, ...]
    base: int = 0
    versions: tuple[str, ...] = ()
    caps: Mapping[int, int] = {}  # by rung; never changed in place

    @classmethod
    def empty(cls, layout: Layout, seed: int) -> "Multilevel":
        return cls(layout, seed, (Level.empty(layout, seed, Rungs(0)),), 0, (__version__,))

    @property
    def members(self) -> tuple[Members, ...]:
        return tuple(level.members[0] for level in self.levels)

    @property
    def ntraj(self) -> int:
        return sum(level.ntraj for level in self.levels)

    @property
    def work(self) -> float:
        return sum(level.all_work for level in self.levels)

    @property
    def current(self) -> list[Level]:
        """The levels that run with the present caps, from coarse to fine."""
        found = (x for x in self.levels if x.rungs == self.rungs(x.rungs.fine, x.rungs.coarse))
        return sorted(found, key=lambda level: level.rungs.fine)

    @property
    def pairs(self) -> list[Level]:
        """The levels of pairs that have a spread, from coarse to fine."""
        return [level for level in self.current if level.differences and level.ntraj > 1]

    @property
    def finest(self) -> int:
        return max((level.rungs.fine for level in self.pairs), default=0)

    @property
    def used(self) -> list[Level]:
        """The levels that enter the estimate."""
        return [x for x in self.current if self.base <= x.rungs.fine <= self.finest and x.ntraj]

    @property
    def diagnostics(self) -> dict[str, np.ndarray]:
        return reduce(largest_diagnostics, (level.tally.diagnostics for level in self.used), {})

    @property
    def losses(self) -> dict[str, Loss]:
        return reduce(added_losses, (level.tally.losses for level in self.used), {})

    @property
    def methods(self) -> Counter[str]:
        """A pair counts once, for the method of its finer path."""
        return sum((level.tally.methods for level in self.levels), Counter())

    @property
    def settings(self) -> dict[str, object]:
        methods = "+".join(sorted({level.method for level in self.used}))
        return self.layout.settings | {"tol": LADDER[self.finest].tol, "method": methods or None}

    def credited(self, *versions: str) -> "Multilevel":
        return self._replace(versions=in_order_of_age(*self.versions, *versions))

    def rungs(self, fine: int, coarse: int | None = None) -> Rungs:
        """With the present caps."""
        below = None if coarse is None else self.caps.get(coarse)
        return Rungs(fine, coarse, self.caps.get(fine), below)

    def with_cap(self, rung: int, cap: int | None) -> "Multilevel":
        return self._replace(caps={k: x for k, x in {**self.caps, rung: cap}.items() if x})

    def level(self, rungs: Rungs) -> Level:
        found = (level for level in self.levels if level.rungs == rungs)
        return next(found, None) or Level.empty(self.layout, self.seed, rungs)

    def with_level(self, new: Level) -> "Multilevel":
        others = (level for level in self.levels if level.rungs != new.rungs)
        return self._replace(levels=tuple(sorted([*others, new], key=lambda x: x.members)))

    def pool(self, rung: int) -> Tally:
        """The single trajectories of this rung, and the finer paths of its pairs."""
        tallies = [x.tally for x in self.current if x.rungs.fine == rung and x.ntraj]
        return reduce(Tally.joined, tallies) if tallies else self.levels[0].tally

    def estimates(self) -> tuple[Arrays, Arrays]:
        total = Sum(self)
        return total.expect, total.stderr

    def spreads(self) -> dict[Name, Spread]:
        return Sum(self).spreads()

    def bias(self) -> Arrays:
        return Sum(self).bias()

    def of_mean(self) -> Blocks:
        return Sum(self)._blocks

    def deviations(self) -> np.ndarray:
        corrections = [x for x in self.pairs if x.rungs.fine > self.base]
        rows = [x.batches.deviations(x.ntraj) for x in corrections if x.batches]
        return np.concatenate([self.pool(self.base).deviations(), *rows])


class Sum:
    """The terms of the estimate, about common origins, and what follows from them."""

    def __init__(self, run: Multilevel) -> None:
        self._run, self._layout = run, run.layout
        self._base = base = run.pool(run.base)
        self._terms = [(base.blocks, base.ntraj)] + [
            (self._aligned(level.differences, are_differences=True), level.ntraj)
            for level in run.pairs
            if level.rungs.fine > run.base
        ]
        # The scatter of these blocks is the covariance of their mean.
        self._blocks = tuple(
            RunningMean(
                np.sum([term[k].mean for term, _ in self._terms], axis=0),
                np.sum([term[k].scatter / (n * (n - 1) or np.nan) for term, n in self._terms], 0),
                block.origin,
                None,
            )
            for k, block in enumerate(base.blocks)
        )
        self.expect, self.stderr = (
            estimates_of(self._layout, self._blocks, 1.0) if base.ntraj else base.estimates()
        )

    def _aligned(self, blocks: Blocks, are_differences: bool) -> Blocks:
        parts = zip(self._layout.nonlinear, blocks[1:], self._base.blocks[1:], strict=True)
        moved = (q.moved(block, own.origin, are_differences) for q, block, own in parts)
        return (blocks[0], *moved)

    def spreads(self) -> dict[Name, Spread]:
        total, *others = (spreads_of(self._layout, x, n, self._blocks) for x, n in self._terms)
        for term in others:
            for name, own in term.items():
                total[name] = total[name].plus(own._replace(third=SKEW_OF_DIFFERENCES * own.third))
        return total

    def variances(self, source: Tally | Level) -> Arrays:
        """Of one trajectory of a tally, or of one difference of a level of pairs."""
        if isinstance(source, Level):
            blocks = self._aligned(source.differences, are_differences=True)
        else:
            blocks = self._aligned(source.blocks, are_differences=False)
        spreads = spreads_of(self._layout, blocks, source.ntraj, self._blocks)
        return {name: source.ntraj * spread.variance.sum(0) for name, spread in spreads.items()}

    def last_difference(self) -> tuple[Arrays, Arrays]:
        """The bias that the finest pairs indicate, and its standard error."""
        last = self._run.pairs[-1]
        share, layout = remainder(last.gain()), self._layout
        step = self._aligned(last.differences, are_differences=True)
        # Towards the coarser rung: beyond the finest, a quantity such as g2 may be undefined.
        back = [
            block._replace(mean=block.mean - share * own.mean)
            for block, own in zip(self._blocks, step, strict=True)
        ]
        shifted, variances = estimates_of(layout, back, 1.0)[0], self.variances(last)
        return (
            {name: abs(shifted[name] - values) for name, values in self.expect.items()},
            {name: share * np.sqrt(variances[name] / last.ntraj) for name in self.expect},
        )

    def bias(self) -> Arrays:
        """Never less than the pairs can resolve. NaN until there are pairs."""
        if not self._run.pairs:
            return self._base.bias()
        sizes, errors = self.last_difference()
        return {name: np.fmax(size, errors[name]) for name, size in sizes.items()}
