"""Confidence intervals, from the samples' spread, the observable's range and the events unseen.

The allowance for skew assumes the worst of a tail that it cannot see. A range ends that tail.
Samples that lie at most D above their mean are most skewed if all their variance comes from events
of that size, k = (n stderr / D)² of them. So no arm need be longer than that of a Poisson count k.
"""

import math

import numpy as np

from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.spread import Spread
from nuhops_tn.results.statistics.unseen import Unseen


def interval_of(
    name: Name,
    values: np.ndarray,
    stderr: np.ndarray,
    bias: np.ndarray,
    spread: Spread,
    unseen: Unseen,
    confidence: float,
) -> tuple[np.ndarray, np.ndarray]:
    """`stderr` is that of the samples alone."""
    parts = np.stack([values.real, values.imag][: len(spread.variance)])
    limits, tail = unseen.limits(name), (1 - confidence) / 2
    ends = (-np.inf, np.inf) if limits is None or limits.of_means else (limits.low, limits.high)
    errors = spread.of_parts(stderr)
    student = spread.quantile(confidence) * errors
    found = []
    for sign, end, arm, hidden in zip(
        (-1, 1),
        ends,
        spread.arms(confidence, stderr),
        unseen.arms(name, -math.log(tail)),
        strict=True,
    ):
        room = np.maximum(sign * (end - parts), 0)
        longest = np.maximum(student, _poisson_arm(errors, room / max(unseen.count, 1), tail))
        arm = np.where(longest < arm, longest, arm)
        arm = np.maximum(arm, student + hidden) + np.nan_to_num(bias)
        bound = parts + sign * np.minimum(arm, room)
        found.append(bound[0] if len(bound) == 1 else bound[0] + 1j * bound[1])
    return found[0], found[1]


def _poisson_arm(errors: np.ndarray, step: np.ndarray, tail: float) -> np.ndarray:
    """For events that each move the mean by `step`. NaN if that is zero or has no bound."""
    from scipy.special import gammainccinv

    with np.errstate(all="ignore"):
        events = (errors / step) ** 2
        return step * (gammainccinv(events + 1, tail) - events)
