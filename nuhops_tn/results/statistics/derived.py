"""The value and the gradient of a function of means, by differences.

Huge means scatter together, and the function may feel only a tiny combination of them. So the
differences are taken along the principal axes of their covariance, each over a part of its own
standard error. No step then leaves the region in which the error bar takes the function as linear.
"""

import numpy as np

from nuhops_tn.results.statistics.formulas import Tangent
from nuhops_tn.results.statistics.records import Quantity

_STEP = 0.03  # of a standard error
_LEAST_STEP = 1e-11  # of a mean, so that rounding errors stay far below the differences
_FLATTEST = 1e-15  # rounding leaves no smaller eigenvalue of a correlation matrix


def components_of(quantity: Quantity) -> int:
    """The real part of each mean, and then the imaginary part of each that has one."""
    return len(quantity.labels) + sum(quantity.labels)


def value_of(quantity: Quantity, mean: np.ndarray) -> np.ndarray:
    """[part, time], from `mean` [component, time]. NaN where it is undefined."""
    function, count = quantity.function, len(quantity.labels)
    if isinstance(function, Tangent):
        return function.value + np.nansum(function.gradients * (mean - function.mean), axis=1)
    imaginary = iter(mean[count:])
    pairs = zip(mean, quantity.labels, strict=False)
    value = function(*(x + 1j * next(imaginary) if is_complex else x for x, is_complex in pairs))
    parts = np.stack([value.real] if quantity.real else [value.real, value.imag]).astype(float)
    is_defined = np.isfinite(value)
    if quantity.real:
        is_defined &= abs(value.imag) <= _LEAST_STEP * abs(value)
    return np.where(is_defined, parts, np.nan)


def tangent(quantity: Quantity, mean: np.ndarray, covariance: np.ndarray) -> Tangent:
    value = value_of(quantity, mean)
    if isinstance(quantity.function, Tangent):
        return Tangent(mean, value, quantity.function.gradients)
    if np.isnan(covariance).all():  # fewer than two trajectories
        return Tangent(mean, value, np.full((len(value), *mean.shape), np.nan))
    spread = _STEP**2 * np.moveaxis(covariance, -1, 0)  # [time, component, component]
    diagonal = np.arange(len(mean))
    is_sharp = ~covariance.any(axis=1)
    spread[:, diagonal, diagonal] += (_LEAST_STEP * mean.T) ** 2 + np.finfo(float).tiny
    units = np.sqrt(spread[:, diagonal, diagonal])
    sizes, axes = np.linalg.eigh(spread / units[:, :, None] / units[:, None])
    lengths = np.sqrt(sizes.clip(_FLATTEST))

    gradients = np.zeros((len(value), *mean.shape))
    for axis, length in zip(axes.T, lengths.T, strict=True):
        step = units.T * axis * length
        up, down = value_of(quantity, mean + step) - value, value - value_of(quantity, mean - step)
        change = np.where(np.isnan(up), down, np.where(np.isnan(down), up, (up + down) / 2))
        gradients += change[:, None] * (axis / length / units.T)
    # A mean that does not scatter adds no error, even where the function has no slope.
    return Tangent(mean, value, np.where(is_sharp, 0 * value[:, None], gradients))
