"""How `target_error` is spent, and when an error bar is believed.

The benchmark `coverage` measures what these factors do to the true error, and `time_to_answer`
what they cost.
"""

from typing import NamedTuple


class Rung(NamedTuple):
    """An accuracy at which trajectories run."""

    tol: float
    max_bond: int | None = None

    def __str__(self) -> str:
        return f"tol={self.tol:g}" + (f", bonds to {self.max_bond}" if self.max_bond else "")


# Files number their rungs by this list, so it must not change. Below bond 8 the cost of a step no
# longer falls, and clumps leave their path.
_TOLS = [float(f"{digit}e-{exponent}") for exponent in range(1, 13) for digit in (3, 1)]
LADDER = (Rung(_TOLS[0], max_bond=8), *map(Rung, _TOLS[1:]))
CAPS = tuple(size << shift for shift in range(12) for size in (16, 24))  # files number these too

# Fewer trajectories than this say too little about their own spread.
FEWEST_TRAJECTORIES, FEWEST_PAIRS = 32, 8
MOST_TRAJECTORIES = 1e9  # a run that would need more is given up
CHECKING_SHARE = 0.1  # of the work, for each level of pairs: their differences may be rare events

# Shares of the target. With the first, all times together stay within twice the target.
MOST_SAMPLING, MOST_BIAS = 0.8, 0.4
SIGNIFICANT = 2.0  # standard errors by which a difference must show before a rung is added
# Among many times and rounds, a difference of parted pairs passes that by chance. So it needs more,
# and FEWEST_TRAJECTORIES pairs. Cost only: the bias counts in full either way.
SIGNIFICANT_IF_PARTED = 3.0

# Two loose runs can agree and both be wrong, so the finest tol is at most this times the target
# over the observable's size.
LOOSEST_FINEST_TOL = 5.0
LONGEST_CLIMB = 2  # rungs between the two paths of a pair

# The bias falls as this power of tol, where the aim is 1. It may hardly fall between the loosest
# rungs, so no less than this share of the last difference is taken to remain.
_BIAS_EXPONENT, _LEAST_REMAINDER = 0.8, 0.3

# Pairs have parted if their difference scatters by more than the target, and has this share of one
# path's variance. If many more are needed, caps are tried, up to a share of the largest bond that
# was seen without one. Cost only.
PARTED, MANY_MORE_PAIRS, CAP_WORTH_TRYING = 0.25, 4.0, 0.5
# A capped rung must reach a tol this many times below that of the coarser, where 3 is usual. The
# first eight paths give its excess to about a quarter, and a cap that fails later wastes its pairs.
LEAST_GAIN_WITH_CAP, MARGIN_OF_A_NEW_CAP = 2.0, 1.25
WORST_TOL = 1.0  # a path cannot be more wrong than this, whatever a cap has taken
_LEAST_GAIN = 1.05  # keeps the bias finite for a run that ends on a cap that has just failed

# A round goes only part of the way, since its forecast is rough. Cost only.
MOST_GROWTH, LEAST_GROWTH, PART_OF_THE_WAY, SHORT_WAY = 4.0, 1.04, 0.7, 1.25

# With this skewness of a mean, ±2 standard errors miss on one side about twice as often as they
# should. Error bars below this share of an observable's largest are not worth a mark.
SKEW_TO_DISTRUST, NEGLIGIBLE_ERROR_BAR, FEWEST_TO_TRUST = 0.3, 1e-3, 10

# The long arm of an interval grows by this times the cubed skewness, up to a factor. Without it,
# dimers and lognormal samples were covered 10 to 25% too seldom, and runs on them stopped early.
LONG_TAIL, MOST_STRETCH = 40.0, 12.0
# Paths part in either direction, and by the full size of the observable, so no longer tail hides
# behind a pair that parted. The skew of differences counts by this share.
SKEW_OF_DIFFERENCES = 0.4


def capped(rung: int, cap: int | None) -> Rung:
    return LADDER[rung]._replace(max_bond=cap) if cap else LADDER[rung]


def remainder(gain: float) -> float:
    """The bias left at a tol, over the change of the mean from one `gain` times as loose."""
    return max(_LEAST_REMAINDER, 1 / (max(gain, _LEAST_GAIN) ** _BIAS_EXPONENT - 1))
