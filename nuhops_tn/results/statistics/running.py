"""Running means and covariances, and the estimates that follow from them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nuhops_tn.results.statistics import cumulants, derived
from nuhops_tn.results.statistics.records import C3_PARTS, Quantity

# Below this photon number the square in g2's denominator underflows.
_NO_PHOTONS = 1e-150
# Third moments take the cube of this many numbers. It admits C3, and any three operators.
MOST_SKEWED_COMPONENTS = 16
REAL_ROWS = ("g2", "derived")  # the kinds whose samples are averaged as they come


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


def _as_real(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


def _as_complex(values: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(values, 2)
    return real + 1j * imaginary


class _Part(NamedTuple):
    """One cumulant of a quantity, and its rows among the origins and among the moments."""

    labels: tuple[int, ...]
    operators: slice
    moments: slice


@cache
def _parts(kind: str, labels: tuple[int, ...]) -> list[_Part]:
    parts, operator, moment = [], 0, 0
    for word in C3_PARTS if kind == "c3" else [labels]:
        operators = slice(operator, operator := operator + max(word) + 1)
        moments = slice(moment, moment := moment + len(cumulants.words(word)))
        parts.append(_Part(word, operators, moments))
    return parts


def sample_rows(quantity: Quantity) -> int:
    """How many rows a trajectory's sample of a function of averages has."""
    if quantity.kind in REAL_ROWS:
        return 2 if quantity.kind == "g2" else derived.components_of(quantity)
    last = _parts(quantity.kind, quantity.labels)[-1]
    return last.operators.stop + last.moments.stop


def start(quantity: Quantity, entries: int) -> RunningMean:
    """The block of a function of averages before any trajectory."""
    if quantity.kind in REAL_ROWS:
        return RunningMean.empty(sample_rows(quantity), entries)
    last = _parts(quantity.kind, quantity.labels)[-1]
    return RunningMean.empty(2 * last.moments.stop, entries, last.operators.stop)


def _rows_of(quantity: Quantity, sample: np.ndarray) -> list[tuple[_Part, np.ndarray, np.ndarray]]:
    """For each cumulant in a sample, its offsets and its moments about them."""
    found = []
    for part in _parts(quantity.kind, quantity.labels):
        _, operators, rows = part
        offsets = sample[rows.start + operators.start : rows.start + operators.stop]
        own = sample[operators.stop + rows.start : operators.stop + rows.stop]
        found.append((part, offsets, own))
    return found


def components(quantity: Quantity, origin: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """A trajectory's sample as the real vector that is averaged."""
    if quantity.kind in REAL_ROWS:
        return sample
    centred = [
        cumulants.shifted(part.labels, own, offsets - origin[part.operators])
        for part, offsets, own in _rows_of(quantity, sample)
    ]
    return _as_real(np.concatenate(centred))


def add(quantity: Quantity, block: RunningMean, count: int, sample: np.ndarray) -> RunningMean:
    """Add a trajectory's sample. The first one's means become the origin."""
    if not count and len(block.origin):
        means = [offsets + own[: len(offsets)] for _, offsets, own in _rows_of(quantity, sample)]
        block = block._replace(origin=np.concatenate(means))
    return block.plus(count, components(quantity, block.origin, sample))


def moved(
    quantity: Quantity, block: RunningMean, origin: np.ndarray, of_differences: bool = False
) -> RunningMean:
    """The same statistics about another origin. From differences the map's constant drops out."""
    if not len(origin):
        return block
    constant = np.zeros_like(_as_complex(block.mean))
    matrix = np.zeros((len(constant), *constant.shape), complex)
    for labels, operators, rows in _parts(quantity.kind, quantity.labels):
        shift = (block.origin - origin)[operators]
        matrix[rows, rows], constant[rows] = cumulants.shift_map(labels, shift)
    real_map = np.concatenate([_as_real(matrix), _as_real(1j * matrix)], axis=1)
    mean = np.einsum("abt,bt->at", real_map, block.mean)
    if not of_differences:
        mean += _as_real(constant)
    half, third = np.einsum("abt,bct->act", real_map, block.scatter), block.third
    if third is not None:
        for _ in range(3):  # each maps the first axis, and moves it last
            third = np.einsum("dat,abct->bcdt", real_map, third)
    return RunningMean(mean, np.einsum("act,dct->adt", half, real_map), origin, third)


def linearised(quantity: Quantity, block: RunningMean) -> tuple[np.ndarray, list[np.ndarray]]:
    """The quantity at the mean moments, and the gradients of its real and any imaginary part.

    Error bars, intervals and multilevel sums all follow from these two. The scatter of `block`
    is the covariance of its mean.
    """
    if quantity.kind == "derived":
        _, parts, gradients = derived.tangent(quantity, block.mean, block.scatter)
        return parts[0] if quantity.real else parts[0] + 1j * parts[1], list(gradients)
    if quantity.kind == "g2":
        photons, coincidences = block.mean
        photons = np.where(photons > _NO_PHOTONS, photons, np.nan)
        value = coincidences / photons**2
        return value, [np.stack([-2 * value, 1 / photons]) / photons]
    found = [_cumulant(part, block) for part in _parts(quantity.kind, quantity.labels)]
    if quantity.kind == "c3":
        slopes = [(gradient * np.exp(-1j * np.angle(value))).real for value, gradient in found]
        return np.sum([np.abs(value) for value, _ in found], axis=0), [np.sum(slopes, axis=0)]
    ((value, gradient),) = found
    if quantity.real:
        return value.real.copy(), [gradient.real]
    return value, [gradient.real, gradient.imag]


def estimate(quantity: Quantity, block: RunningMean, pairs: float) -> tuple[np.ndarray, np.ndarray]:
    """The quantity at the mean moments, and its variance, for `pairs` = n (n − 1)."""

    def variance(*gradients: np.ndarray) -> np.ndarray:
        """That of linear functions of the mean moments (the delta method)."""
        return np.sum([block.squares_along(gradient) for gradient in gradients], axis=0) / pairs

    total, gradients = linearised(quantity, block.of_mean(pairs))
    if quantity.kind != "c3":
        return total, variance(*gradients)

    # Noise of variance v lifts a modulus by about v / |value|, and by √v where the value vanishes.
    # No linearisation sees that, so it is added to the error bar.
    lift = 0.0
    for part in _parts(quantity.kind, quantity.labels):
        value, gradient = _cumulant(part, block)
        noise = variance(gradient.real, gradient.imag)
        lift += noise / np.maximum(np.hypot(np.sqrt(noise), np.abs(value)), np.finfo(float).tiny)
    return total, variance(*gradients) + lift**2


def _cumulant(part: _Part, block: RunningMean) -> tuple[np.ndarray, np.ndarray]:
    """The cumulant, and its derivative by each real component of the mean."""
    means = _as_complex(block.mean)
    slope = np.zeros_like(means)
    value, slope[part.moments] = cumulants.cumulant(
        part.labels, block.origin[part.operators], means[part.moments]
    )
    return value, np.concatenate([slope, 1j * slope])
