"""Everything that is remembered of a set of trajectories."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn._version import __version__
from nuhops_tn.observables.running import RunningMean
from nuhops_tn.results.statistics.batches import Batches
from nuhops_tn.results.statistics.layout import Layout, Name, Sample
from nuhops_tn.results.statistics.prior import JumpsDue, added_jumps
from nuhops_tn.results.statistics.spread import Spread, spreads_of

Arrays = dict[Name, np.ndarray]
Blocks = tuple[RunningMean, ...]


class Members(NamedTuple):
    """The trajectories `start <= index < stop` of one seed."""

    seed: int
    start: int
    stop: int


class Loss(NamedTuple):
    """How many trajectories lost accuracy for one cause, the first of them, and when it did."""

    ntraj: int
    seed: int
    first_index: int
    time: float


class Kept(NamedTuple):
    """Single trajectories' values, as a chain that grows without changing its earlier links."""

    values: Arrays  # each with a leading axis over trajectories
    earlier: "Kept | None"

    def stacked(self) -> Arrays:
        links = list(self._links())[::-1]
        return {name: np.concatenate([link[name] for link in links]) for name in self.values}

    def _links(self) -> Iterator[Arrays]:
        link: Kept | None = self
        while link is not None:
            yield link.values
            link = link.earlier

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, (self.stacked(), None)  # pickling link by link would overflow the stack


class Tally(NamedTuple):
    """Sufficient statistics. `blocks` holds all plain averages, then each of the others.

    A tally never changes, so Ctrl-C cannot leave one half updated, and another thread can save it.
    """

    layout: Layout
    members: tuple[Members, ...]
    blocks: Blocks
    diagnostics: dict[str, np.ndarray]
    losses: dict[str, Loss]
    kept: Kept | None
    versions: tuple[str, ...] = ()  # of every release that contributed, oldest first
    batches: Batches | None = None  # of the plain averages; release 0.1.0 filled none
    methods: Counter[str] = Counter()  # noqa: RUF012 (never changed in place)
    jumps_due: JumpsDue | None = None

    @classmethod
    def empty(cls, layout: Layout, seed: int, first_index: int, keep: bool = False) -> "Tally":
        blocks = (
            RunningMean.empty(1, layout.linear_size),
            *(q.empty() for q in layout.nonlinear),
        )
        tally = cls(layout, (Members(seed, first_index, first_index),), blocks, {}, {}, None)
        if layout.has_batches:
            tally = tally._replace(batches=Batches.empty(layout.linear_size))
        if not keep:
            return tally
        nothing = {name: value[None][:0] for name, value in tally.estimates()[0].items()}
        return tally._replace(kept=Kept(nothing, None))

    @property
    def ntraj(self) -> int:
        return sum(part.stop - part.start for part in self.members)

    @property
    def settings(self) -> dict[str, Any]:
        return self.layout.settings

    def components(self, values: np.ndarray) -> list[np.ndarray]:
        """A packed sample as each block averages it."""
        layout = self.layout
        return [values[None, : layout.linear_size]] + [
            quantity.components(block.origin, layout.view(quantity, values))
            for quantity, block in zip(layout.nonlinear, self.blocks[1:], strict=True)
        ]

    def plus(self, sample: Sample) -> "Tally":
        """The tally after the trajectory that follows the last one."""
        layout, count = self.layout, self.ntraj
        seed, start, index = self.members[-1]
        blocks = [self.blocks[0].plus(count, sample.values[None, : layout.linear_size])]
        for quantity, block in zip(layout.nonlinear, self.blocks[1:], strict=True):
            blocks.append(quantity.add(block, count, layout.view(quantity, sample.values)))
        losses = {cause: Loss(1, seed, index, t) for cause, t in sample.losses.items()}
        due = None if sample.jumps_due is None else JumpsDue(1, sample.jumps_due)
        kept = self.kept
        if kept is not None:
            own = Tally.empty(layout, seed, index).plus(sample).estimates()[0]
            kept = Kept({name: value[None] for name, value in own.items()}, kept)
        return Tally(
            layout,
            (*self.members[:-1], Members(seed, start, index + 1)),
            tuple(blocks),
            largest_diagnostics(self.diagnostics, sample.diagnostics),
            added_losses(self.losses, losses),
            kept,
            self.versions,
            self.batches and self.batches.plus(seed, index, sample.values[: layout.linear_size]),
            self.methods + Counter([sample.method]),
            added_jumps(self.jumps_due, due),
        ).credited(__version__)

    def joined(self, other: "Tally") -> "Tally":
        """The tally of two disjoint, non-empty sets of trajectories of the same simulation."""
        theirs = [other.blocks[0]] + [
            quantity.moved(block, own.origin)
            for quantity, own, block in zip(
                self.layout.nonlinear, self.blocks[1:], other.blocks[1:], strict=True
            )
        ]
        blocks = tuple(
            own.joined(self.ntraj, block, other.ntraj)
            for own, block in zip(self.blocks, theirs, strict=True)
        )
        members = list(self.members)
        for part in other.members:
            if (members[-1].seed, members[-1].stop) == (part.seed, part.start):
                members[-1] = members[-1]._replace(stop=part.stop)
            else:
                members.append(part)
        kept = None
        if self.kept is not None and other.kept is not None:
            kept = Kept(other.kept.stacked(), self.kept)
        diagnostics = largest_diagnostics(self.diagnostics, other.diagnostics)
        losses = added_losses(self.losses, other.losses)
        layout = self.layout.joined(other.layout)
        batches = self.batches and other.batches and self.batches.joined(other.batches)
        methods = self.methods + other.methods
        return Tally(
            layout,
            tuple(members),
            blocks,
            diagnostics,
            losses,
            kept,
            self.versions,
            batches,
            methods,
            added_jumps(self.jumps_due, other.jumps_due),
        ).credited(*other.versions)

    def credited(self, *versions: str) -> "Tally":
        """The same tally, with these releases among its contributors."""
        if all(version in self.versions for version in versions):
            return self
        return self._replace(versions=in_order_of_age(*self.versions, *versions))

    def estimates(self) -> tuple[Arrays, Arrays]:
        """Each quantity's estimate and standard error. NaN where there are too few trajectories."""
        count = self.ntraj
        expect, stderr = estimates_of(self.layout, self.blocks, count * (count - 1) or np.nan)
        return expect if count else {name: x * np.nan for name, x in expect.items()}, stderr

    def spreads(self) -> dict[Name, Spread]:
        return spreads_of(self.layout, self.blocks, self.ntraj, self.of_mean())

    def of_mean(self) -> Blocks:
        """Blocks whose scatter is the covariance of their mean."""
        pairs = self.ntraj * (self.ntraj - 1) or np.nan
        return tuple(block.of_mean(pairs) for block in self.blocks)

    def deviations(self) -> np.ndarray:
        """Rows over the plain averages, whose products add up to the covariance of those."""
        assert self.batches is not None
        return self.batches.deviations(self.ntraj)

    def bias(self) -> Arrays:
        """Trajectories of one accuracy cannot measure it."""
        layout = self.layout
        return {q.name: np.broadcast_to(np.nan, q.shape) for q in layout.quantities}


def estimates_of(
    layout: Layout, blocks: Sequence[RunningMean], pairs: float
) -> tuple[Arrays, Arrays]:
    """Estimates and standard errors, if the scatter over `pairs` is the covariance of the means."""
    found = {}
    for quantity in layout.linear:
        scatter = layout.view(quantity, blocks[0].scatter[0, 0])
        mean = layout.view(quantity, blocks[0].mean[0])
        found[quantity.name] = mean.copy(), (scatter.real + scatter.imag) / pairs
    for quantity, block in zip(layout.nonlinear, blocks[1:], strict=True):
        found[quantity.name] = quantity.estimate(block, pairs)
    return (
        {q.name: layout.shown(q, found[q.name][0]) for q in layout.quantities},
        {q.name: layout.shown(q, np.sqrt(found[q.name][1])) for q in layout.quantities},
    )


def in_order_of_age(*versions: str) -> tuple[str, ...]:
    return tuple(sorted(set(versions), key=_age))


def _age(version: str) -> tuple[list[int], str]:
    return [int(number) for number in re.findall(r"\d+", version)], version


def largest_diagnostics(
    first: dict[str, np.ndarray], second: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    return first | {name: np.maximum(first.get(name, new), new) for name, new in second.items()}


def added_losses(first: dict[str, Loss], second: dict[str, Loss]) -> dict[str, Loss]:
    return first | {
        cause: first[cause]._replace(ntraj=first[cause].ntraj + new.ntraj)
        if cause in first
        else new
        for cause, new in second.items()
    }
