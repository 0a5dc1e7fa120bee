"""Running means and covariances, and the estimates that follow from them."""

from typing import NamedTuple

import numpy as np

from ..records import Quantity
from . import cumulants

# Below this photon number the square in g2's denominator underflows.
_NO_PHOTONS = 1e-150


class Moments(NamedTuple):
    """The mean (component, entry) of real vectors, and their scatter (component, component, entry).

    The scatter is the sum of products of deviations from the mean. For a cumulant the components
    are the real and then the imaginary parts of moments about `origin` (operator, entry), which is
    near the operators' means, so that large means never have to cancel.
    """

    mean: np.ndarray
    scatter: np.ndarray
    origin: np.ndarray

    @classmethod
    def empty(cls, components: int, entries: int, operators: int = 0) -> "Moments":
        return cls(
            np.zeros((components, entries)),
            np.zeros((components, components, entries)),
            np.zeros((operators, entries), complex),
        )

    def plus(self, count: int, vector: np.ndarray) -> "Moments":
        """Welford's update: one more vector after `count` of them."""
        step = vector - self.mean
        scatter = step[:, None] * (step * (count / (count + 1)))
        scatter += self.scatter
        return Moments(self.mean + step / (count + 1), scatter, self.origin)

    def joined(self, count: int, other: "Moments", other_count: int) -> "Moments":
        """Chan's formula for two sets of vectors about the same origin."""
        step, share = other.mean - self.mean, other_count / (count + other_count)
        scatter = self.scatter + other.scatter + step[:, None] * step * (count * share)
        return Moments(self.mean + share * step, scatter, self.origin)


def _as_real(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


def _as_complex(values: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(values, 2)
    return real + 1j * imaginary


def start(quantity: Quantity, entries: int) -> Moments:
    """The moments of a cumulant or g2 before any trajectory."""
    if quantity.kind == "g2":
        return Moments.empty(2, entries)
    labels = quantity.labels
    return Moments.empty(2 * len(cumulants.words(labels)), entries, max(labels) + 1)


def add(quantity: Quantity, moments: Moments, count: int, sample: np.ndarray) -> Moments:
    """Add a trajectory's sample of a cumulant or g2. The first one's means become the origin."""
    if quantity.kind == "g2":
        return moments.plus(count, sample)
    operators = len(moments.origin)
    offsets, own = sample[:operators], sample[operators:]
    if count == 0:
        moments = moments._replace(origin=offsets + own[:operators])
    centred = cumulants.shifted(quantity.labels, own, offsets - moments.origin)
    return moments.plus(count, _as_real(centred))


def moved(quantity: Quantity, moments: Moments, origin: np.ndarray) -> Moments:
    """The same statistics about another origin."""
    if quantity.kind == "g2":
        return moments
    matrix, constant = cumulants.shift_map(quantity.labels, moments.origin - origin)
    real_map = np.concatenate([_as_real(matrix), _as_real(1j * matrix)], axis=1)
    mean = np.einsum("abt,bt->at", real_map, moments.mean) + _as_real(constant)
    half = np.einsum("abt,bct->act", real_map, moments.scatter)
    return Moments(mean, np.einsum("act,dct->adt", half, real_map), origin)


def estimate(quantity: Quantity, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    """A cumulant or g2 of the mean moments, and the scatter of its linearisation (delta method)."""
    if quantity.kind == "g2":
        photons, pairs = moments.mean
        photons = np.where(photons > _NO_PHOTONS, photons, np.nan)
        value = pairs / photons**2
        gradients = [np.stack([-2 * value / photons, 1 / photons**2])]
    else:
        value, slope = cumulants.cumulant(
            quantity.labels, moments.origin, _as_complex(moments.mean)
        )
        gradient = np.concatenate([slope, 1j * slope])
        gradients = [gradient.real] if quantity.real else [gradient.real, gradient.imag]
        value = value.real.copy() if quantity.real else value
    scatter = sum((g * (moments.scatter * g).sum(axis=1)).sum(axis=0) for g in gradients)
    return value, np.maximum(scatter, 0)
