"""All that is random in one trajectory's equation: its noises and its static disorder."""

from collections.abc import Mapping, Sequence

import numpy as np

from nuhops_tn.algebra.disorder import Distribution
from nuhops_tn.signals.paths import Cells, Paths, seed_of
from nuhops_tn.signals.sources import DISORDER_STREAM, Sources


def drawn_values(
    disorder: Sequence[Distribution], streams: Mapping[str, int], seed: int, index: int
) -> list[complex]:
    seeds = (seed_of(seed, index, DISORDER_STREAM, streams[d.identity]) for d in disorder)
    return [d.value(np.random.default_rng(own)) for d, own in zip(disorder, seeds, strict=True)]


class Realisation(Paths):
    """`table` holds the functions of time, and each drawn number as a constant one.

    The noise follows `noise_seed`, which differs between the stages of a run. The disorder follows
    `seed` and its number in `streams`, so a later stage meets the same.
    """

    def __init__(
        self,
        sources: Sources,
        streams: Mapping[str, int],
        seed: int,
        noise_seed: int,
        index: int,
        cells_per_step: float,
    ) -> None:
        sources = sources.with_disorder(drawn_values(sources.disorder, streams, seed, index))
        super().__init__(sources, noise_seed, index, cells_per_step)
        self.table = sources.table

    def redraw(self, t: float, step: float) -> Cells:
        """As `cover`, for a caller that has its own rule for when the cells no longer serve."""
        self._start = np.inf
        return self.cover(t, step)
