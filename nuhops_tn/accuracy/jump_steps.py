"""How long the atoms' own channels may be kept apart from the rest of the equation.

Over a stretch h, the rest acts for h/2, the channels for all of h, and the rest again. That is of
second order, with the error h³ ([L, [L, D]] / 12 + [D, [D, L]] / 24) however many jumps h holds.
The commutators are bounded by rates per atom. A trajectory's own error is random and far larger
than that of the mean, so it could not steer h.

tests/simulation/test_jump_accuracy.py measures the error on master equations split in this way.
"""

import math

from nuhops_tn.accuracy.budget import Budget

MOST_JUMPS = 1e8  # in one trajectory, which then takes about a quarter of an hour
MOST_JUMPS_AT_ONCE = 1e5  # in one stretch, which cannot be interrupted
# Within the jumps. A level's share of the next jump is as small as 1/N, so a margin is needed.
EMPTY_LEVEL, JUMP_GUARD = 1e-3, 1  # of `Budget.level_weight`; levels
LARGEST_TILT = 0.05  # in quanta; cost only
_SERIES, _FEWEST_SERIES = 0.1, 1000  # in units of tol; stretches and turns have a series too
# In units of tol, for a bound that adds up the moduli of all terms. The Bloch vectors of 400 random
# atoms then err by 0.05 tol in the median, and by 0.45 tol at worst, at tol = 1e-3.
_SPLITTING = 2.0
# A stretch turns an atom by a radian at this tol, and by π at the loosest: at 2π they would
# resonate. Two tolerances must differ in it, or their comparison would not show its error.
_TOL_OF_A_RADIAN, _TURN_EXPONENT = 1e-3, 0.2


def series_error(budget: Budget, jump_rate: float) -> float:
    """For the drift between two jumps. These errors all have one sign, and add up."""
    return _SERIES * budget.tol / (_FEWEST_SERIES + jump_rate * budget.duration)


def longest_stretch(
    budget: Budget, damping: float, fastest_rate: float, cavity: complex, modulation: float
) -> float:
    """For atoms that relax at the rate `damping`, and that the rest moves at `fastest_rate`.

    `cavity` holds the largest κ and ω of any cavity, whose field lags behind the atoms' jumps.
    `modulation` is the highest frequency of a drive.
    """
    lifetimes = damping * budget.duration  # the error of a lifetime ago has mostly decayed
    growth = fastest_rate * (fastest_rate + damping) * min(lifetimes, math.sqrt(lifetimes))
    growth += damping * abs(cavity) / 2
    turning = max(fastest_rate, modulation) * (_TOL_OF_A_RADIAN / budget.tol) ** _TURN_EXPONENT
    turning = max(turning, cavity.imag / math.pi)
    per_time = max(math.sqrt(growth / (12 * _SPLITTING * budget.tol)), turning, 1 / budget.duration)
    return min(1 / per_time, budget.dt or math.inf)
