"""Running means and covariances, and the estimates that follow from them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nuhops_tn.results.statistics import cumulants
from nuhops_tn.results.statistics.records import C3_PARTS, Quantity

# Below this photon number the square in g2's denominator underflows.
_NO_PHOTONS = 1e-150


class RunningMean(NamedTuple):
    """The mean (component, entry) of real vectors, and their scatter (component, component, entry).

    The scatter is the sum of products of deviations from the mean. For a cumulant the components
    are the real and then the imaginary parts of moments about `origin` (operator, entry), which is
    near the operators' means, so that large means never have to cancel.
    """

    mean: np.ndarray
    scatter: np.ndarray
    origin: np.ndarray

    @classmethod
    def empty(cls, components: int, entries: int, operators: int = 0) -> "RunningMean":
        return cls(
            np.zeros((components, entries)),
            np.zeros((components, components, entries)),
            np.zeros((operators, entries), complex),
        )

    def plus(self, count: int, vector: np.ndarray) -> "RunningMean":
        """Welford's update: one more vector after `count` of them."""
        step = vector - self.mean
        scatter = step[:, None] * (step * (count / (count + 1)))
        scatter += self.scatter
        return RunningMean(self.mean + step / (count + 1), scatter, self.origin)

    def joined(self, count: int, other: "RunningMean", other_count: int) -> "RunningMean":
        """Chan's formula for two sets of vectors about the same origin."""
        step, share = other.mean - self.mean, other_count / (count + other_count)
        scatter = self.scatter + other.scatter + step[:, None] * step * (count * share)
        return RunningMean(self.mean + share * step, scatter, self.origin)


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
    """How many rows a trajectory's sample of a cumulant, C3 or g2 has."""
    if quantity.kind == "g2":
        return 2
    last = _parts(quantity.kind, quantity.labels)[-1]
    return last.operators.stop + last.moments.stop


def start(quantity: Quantity, entries: int) -> RunningMean:
    """The block of a cumulant, C3 or g2 before any trajectory."""
    if quantity.kind == "g2":
        return RunningMean.empty(2, entries)
    last = _parts(quantity.kind, quantity.labels)[-1]
    return RunningMean.empty(2 * last.moments.stop, entries, last.operators.stop)


def add(quantity: Quantity, block: RunningMean, count: int, sample: np.ndarray) -> RunningMean:
    """Add a trajectory's sample. The first one's means become the origin."""
    if quantity.kind == "g2":
        return block.plus(count, sample)
    origins, centred = [], []
    for labels, operators, rows in _parts(quantity.kind, quantity.labels):
        offsets = sample[rows.start + operators.start : rows.start + operators.stop]
        own = sample[operators.stop + rows.start : operators.stop + rows.stop]
        origins.append(block.origin[operators] if count else offsets + own[: len(offsets)])
        centred.append(cumulants.shifted(labels, own, offsets - origins[-1]))
    block = block._replace(origin=np.concatenate(origins))
    return block.plus(count, _as_real(np.concatenate(centred)))


def moved(quantity: Quantity, block: RunningMean, origin: np.ndarray) -> RunningMean:
    """The same statistics about another origin."""
    if quantity.kind == "g2":
        return block
    constant = np.zeros_like(_as_complex(block.mean))
    matrix = np.zeros((len(constant), *constant.shape), complex)
    for labels, operators, rows in _parts(quantity.kind, quantity.labels):
        shift = (block.origin - origin)[operators]
        matrix[rows, rows], constant[rows] = cumulants.shift_map(labels, shift)
    real_map = np.concatenate([_as_real(matrix), _as_real(1j * matrix)], axis=1)
    mean = np.einsum("abt,bt->at", real_map, block.mean) + _as_real(constant)
    half = np.einsum("abt,bct->act", real_map, block.scatter)
    return RunningMean(mean, np.einsum("act,dct->adt", half, real_map), origin)


def estimate(quantity: Quantity, block: RunningMean, pairs: float) -> tuple[np.ndarray, np.ndarray]:
    """The quantity at the mean moments, and its variance, for `pairs` = n (n − 1)."""

    def variance(*gradients: np.ndarray) -> np.ndarray:
        """That of linear functions of the mean moments (the delta method)."""
        scatter = sum((g * (block.scatter * g).sum(axis=1)).sum(axis=0) for g in gradients)
        return np.maximum(scatter, 0) / pairs

    if quantity.kind == "g2":
        photons, coincidences = block.mean
        photons = np.where(photons > _NO_PHOTONS, photons, np.nan)
        value = coincidences / photons**2
        return value, variance(np.stack([-2 * value, 1 / photons])) / photons**2

    found = [_cumulant(part, block) for part in _parts(quantity.kind, quantity.labels)]
    if quantity.kind == "cumulant":
        ((value, gradient),) = found
        if quantity.real:
            return value.real.copy(), variance(gradient.real)
        return value, variance(gradient.real, gradient.imag)

    # Noise of variance v lifts a modulus by about v / |value|, and by √v where the value vanishes.
    # No linearisation sees that, so it is added to the error bar.
    total, slope, lift = np.zeros(block.mean.shape[1]), np.zeros_like(block.mean), 0.0
    for value, gradient in found:
        noise = variance(gradient.real, gradient.imag)
        total += np.abs(value)
        slope += (gradient * np.exp(-1j * np.angle(value))).real
        lift += noise / np.maximum(np.hypot(np.sqrt(noise), np.abs(value)), np.finfo(float).tiny)
    return total, variance(slope) + lift**2


def _cumulant(part: _Part, block: RunningMean) -> tuple[np.ndarray, np.ndarray]:
    """The cumulant, and its derivative by each real component of the mean."""
    means = _as_complex(block.mean)
    slope = np.zeros_like(means)
    value, slope[part.moments] = cumulants.cumulant(
        part.labels, block.origin[part.operators], means[part.moments]
    )
    return value, np.concatenate([slope, 1j * slope])
