"""Whether single precision, which is twice as fast, is enough for the products of a TDVP step.

Only K Φ is rounded, and the state keeps double precision. A step thus errs by ε ‖K‖ dt, which is
held below the error that its series may make anyway.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from nuhops_tn.accuracy.chain_steps import LARGEST_SINGLE, SINGLE_ROUNDING, SMALLEST_SINGLE_BOND
from nuhops_tn.propagators.chain.mpo import SiteOperator
from nuhops_tn.support.jit import compiled


def sufficient_precision(
    tensors: Sequence[np.ndarray],
    operators: Sequence[SiteOperator],
    early: np.ndarray,
    late: np.ndarray,
    dt: float,
    allowed: float,
) -> DTypeLike:
    """For the environments, given the coefficients of the step's two halves."""
    if allowed < SINGLE_ROUNDING or max(map(len, tensors)) < SMALLEST_SINGLE_BOND:
        return np.complex128
    coefficients, sizes, largest = np.maximum(abs(early), abs(late)), np.ones(1), abs(dt)
    for operator in operators:
        sizes, entry = _sizes_beyond(sizes, operator.places, operator.values(coefficients))
        largest = max(largest, entry, sizes.max())
    # The first term stands for the rounding of the isometries, which are one only to ε.
    error = SINGLE_ROUNDING * (1 + sizes[-1] * abs(dt))
    return np.complex64 if error <= allowed and largest < LARGEST_SINGLE else np.complex128


@compiled
def _sizes_beyond(
    sizes: np.ndarray, index: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, float]:
    """How large each channel's operator can be one site on, and the site's largest entry."""
    largest = np.zeros((index[:, 0].max() + 1, index[:, 1].max() + 1))
    for e in range(len(values)):
        left, right = index[e, 0], index[e, 1]
        largest[left, right] = max(largest[left, right], abs(values[e]))
    beyond = np.zeros(largest.shape[1])
    for left in range(min(len(sizes), len(largest))):
        for right in range(len(beyond)):
            beyond[right] += sizes[left] * largest[left, right]
    return beyond, largest.max()
