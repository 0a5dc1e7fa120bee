"""What all step controllers share. An `excess` is an error over its allowance."""

import math

from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.support.errors import Breakdown
from nuhops_tn.support.jit import shared

INSTANT = 1e-13  # of the run's duration: times this close differ by rounding alone
ROUNDING = 2e-15  # of a phase or a rotation, relative to its size: no shorter step would mend that
_STRETCH = 1e-9  # rounding must not add a step
_MOST_SHRINKING = 0.2  # the usual bound: Hairer, Nørsett and Wanner, Solving ODEs I, Sec. II.4
# Levels are added once their edge holds the threshold. At this multiple, it is too late.
_OVERFLOW = 100
_RECENTRING = 0.1  # the share of a frame's tilt that one step removes; more would be stiff


@shared
def equal_steps(remaining: float, wanted: float) -> tuple[float, bool]:
    """The longest step up to `wanted` that divides `remaining`, and whether it is the last."""
    count = math.ceil(remaining / wanted * (1 - _STRETCH))
    return remaining / count, count == 1


@shared
def resized(step: float, excess: float, order: int, safety: float, growth: float) -> float:
    """The step at which an error of this order meets its allowance, within bounds."""
    return step * min(growth, max(_MOST_SHRINKING, safety * max(excess, 1e-12) ** (-1 / order)))


@shared
def has_stalled(step: float, duration: float) -> bool:
    return step < INSTANT * duration


def stall(budget: Budget) -> Breakdown:
    """What to raise when no step will do."""
    cure = "lower dt, or leave it out" if budget.dt else "look for a diverging coefficient"
    return Breakdown(f"the state is not finite for any usable step; {cure}")


@shared
def overflows(weight: float, threshold: float) -> bool:
    """Whether a step took so much weight to the last kept levels that it must be repeated."""
    return weight > _OVERFLOW * threshold


@shared
def recentring_rate(step: float, t: float, steps_taken: float) -> float:
    """How fast a frame turns back to its mean spin.

    If this grew as the step shrinks, no shorter step would turn the frame any less.
    """
    return _RECENTRING / max(step, t / (1 + steps_taken))
