"""Running means and covariances."""

from typing import NamedTuple

import numpy as np

# Third moments take the cube of this many numbers. It admits C3, and any three operators.
MOST_SKEWED_COMPONENTS = 16


class RunningMean(NamedTuple):
    """The mean (component, entry) of real vectors, and their scatter (component, component, entry).

    The scatter is the sum of products of deviations from the mean. For a cumulant the components
    are the real and then the imaginary parts of moments about `origin` (operator, entry), which is
    near the operators' means, so that large means never have to cancel.

    `third` sums products of three deviations, and only its symmetric part has a meaning. It is None
    where it is not known.
    """

    mean: np.ndarray
    scatter: np.ndarray
    origin: np.ndarray
    third: np.ndarray | None

    @classmethod
    def empty(cls, components: int, entries: int, operators: int = 0) -> "RunningMean":
        return cls(
            np.zeros((components, entries)),
            np.zeros((components, components, entries)),
            np.zeros((operators, entries), complex),
            np.zeros((*[components] * 3, entries))
            if components <= MOST_SKEWED_COMPONENTS
            else None,
        )

    def plus(self, count: int, vector: np.ndarray) -> "RunningMean":
        """Welford's update: one more vector after `count` of them."""
        step = vector - self.mean
        scatter = step[:, None] * (step * (count / (count + 1)))
        third = self.third
        if third is not None:
            change = ((count - 1) * scatter - 3 * self.scatter) / (count + 1)
            third = third + step[:, None, None] * change
        scatter += self.scatter
        return RunningMean(self.mean + step / (count + 1), scatter, self.origin, third)

    def joined(self, count: int, other: "RunningMean", other_count: int) -> "RunningMean":
        """Chan's formula for two sets of vectors about the same origin."""
        step, share = other.mean - self.mean, other_count / (count + other_count)
        between, third = step[:, None] * step * (count * share), None
        if self.third is not None and other.third is not None:
            within = (1 - share) * other.scatter - share * self.scatter
            change = (1 - 2 * share) * between + 3 * within
            third = self.third + other.third + step[:, None, None] * change
        scatter = self.scatter + other.scatter + between
        return RunningMean(self.mean + share * step, scatter, self.origin, third)

    def of_mean(self, pairs: float) -> "RunningMean":
        """With the covariance of the mean as its scatter, for `pairs` = n (n − 1)."""
        return RunningMean(self.mean, self.scatter / pairs, self.origin, None)

    def squares_along(self, gradient: np.ndarray) -> np.ndarray:
        """The sum of the squared deviations of a linear function of the vectors."""
        return np.maximum((gradient * (self.scatter * gradient).sum(axis=1)).sum(axis=0), 0)

    def cubes_along(self, gradient: np.ndarray) -> np.ndarray:
        if self.third is None:
            return np.full(self.mean.shape[1], np.nan)
        return (((self.third * gradient).sum(axis=2) * gradient).sum(axis=1) * gradient).sum(axis=0)
