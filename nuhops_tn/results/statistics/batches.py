"""Sums over interleaved batches of whole trajectories.

They give the error of any linear function of a sample that is chosen after the run, such as a
spectrum. The covariance of all delays would do so too, but its size is their number squared.
"""

from typing import NamedTuple

import numpy as np

BATCHES = 64  # an error bar is then uncertain by 9%. Files hold so many


class Batches(NamedTuple):
    """A trajectory belongs to the batch of its index, modulo their number."""

    counts: np.ndarray
    sums: np.ndarray  # [batch, entry]

    @classmethod
    def empty(cls, entries: int) -> "Batches":
        return cls(np.zeros(BATCHES), np.zeros((BATCHES, entries)))

    def plus(self, seed: int, index: int, values: np.ndarray) -> "Batches":
        """The seed counts too, or many short jobs would all fill the same few."""
        counts, sums, batch = self.counts.copy(), self.sums.copy(), (seed + index) % BATCHES
        counts[batch] += 1
        sums[batch] += values
        return Batches(counts, sums)

    def joined(self, other: "Batches") -> "Batches":
        return Batches(self.counts + other.counts, self.sums + other.sums)

    def deviations(self, ntraj: int) -> np.ndarray:
        """Rows, whose squares add up to the variance of a mean of `ntraj`. NaN if too few."""
        counts, sums = self.counts[self.counts > 0, None], self.sums[self.counts > 0]
        if len(counts) < 2 or counts.sum() < min(ntraj, BATCHES):
            return np.full((1, sums.shape[1]), np.nan)
        means = sums / counts - sums.sum(axis=0) / counts.sum()
        return means * np.sqrt(counts / ((len(counts) - 1) * ntraj))
