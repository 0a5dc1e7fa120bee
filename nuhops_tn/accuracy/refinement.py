"""How `target_error` refines a hierarchy of density operators. The benchmark `heom` measures it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Schedule(NamedTuple):
    first_rung: int  # the loosest that is tried
    climb: int  # rungs from one run to the next
    loosest: float  # the last tol is at most this times the target over the observable's size


# Tiers come in groups, so a dense state's error can stand still over one rung, and two cost little.
# A last tol of three times the target left the Ohmic spin of the benchmark just outside it.
DENSE_SCHEDULE = Schedule(0, 2, 1.0)
# On the two loosest rungs a chain is so far off that its change would overstate the next one's
# bias. Its error is about tol, so a last run much looser than the target cannot meet it.
CHAIN_SCHEDULE = Schedule(2, 1, 2.0)
# A run is followed by one two rungs up if its bias is this many times the target. Cost only.
FAR_OFF = 5.0

# The diagnostics that say how finely a run was resolved. Each is zero where it limits nothing.
_SIZES = "steps", "tiers", "summed_bonds", "adapted_levels", "fitted_oscillators"
_LEAST_GROWTH = 1.05
# A loose run may be accurate by luck, and the next then changes little though it is hardly better.
# So no bias is below these, times tol and the observable's size. A dense state's error has reached
# its tol while two runs differed by a third of that. Its runs are cheap, so it can afford nearly
# the whole of tol.
LEAST_DENSE_BIAS, LEAST_CHAIN_BIAS = 0.99, 0.3
# Two runs that share one of the `_SIZES` cannot measure its error, which is then taken to be this,
# in the same units. It is just below one, so that a tol equal to the target is enough. It applies
# on a chain, and to the pairs of a `Disorder`: a single dense run's least bias is larger anyway.
UNMEASURED = 0.9

_LEAST_REMAINDER, _MOST_REMAINDER = 0.5, 2.0
# Two curves cross by chance, so each time takes the largest difference within this share of them.
NEIGHBOURING_TIMES = 0.1


def shared_sizes(coarse: Mapping[str, np.ndarray], fine: Mapping[str, np.ndarray]) -> list[str]:
    """From the diagnostics of two runs, what the finer has hardly resolved better."""
    totals = {name: (coarse[name][1:].sum(), fine[name][1:].sum()) for name in _SIZES}
    return [name for name, (old, new) in totals.items() if 0 < new < _LEAST_GROWTH * old]


def remainder(gain: float, slowing: float = 0.0) -> float:
    """The bias left at a tol, over the change from one `gain` times as loose.

    `slowing` is that change over the one before it. The bonds of a chain can converge far more
    slowly than tol falls, and the changes to come then add up as a geometric series.
    """
    usual = max(_LEAST_REMAINDER, 2 / (max(gain, 2.0) - 1))
    return max(usual, min(_MOST_REMAINDER, slowing / max(1 - slowing, 1e-9)))
