"""`target_error` without sampling: which rung runs next, from the finished ones alone."""

import math

import numpy as np

from nuhops_tn.accuracy import refinement as tuned
from nuhops_tn.accuracy.multilevel import LADDER, LONGEST_CLIMB
from nuhops_tn.ensemble.allocation import Bounds, Round
from nuhops_tn.ensemble.rare_events import never_defined
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.levels import Rungs
from nuhops_tn.results.statistics.refinements import Refinements, tol_of
from nuhops_tn.results.summary import largest


def next_round(run: Refinements, bounds: Bounds) -> Round | None:
    """None if the bounds are met, or out of reach."""
    rung = _next_rung(run, bounds)
    if rung is None or rung >= len(LADDER):
        return None
    return Round(run.with_level(run.level(Rungs(rung))._replace(goal=1)), math.nan, run.ntraj + 1)


def complaint(run: Refinements, bounds: Bounds) -> str | None:
    """What to tell the user if the run ends here."""
    if _next_rung(run, bounds) is None:
        return never_defined(run, bounds.errors, "target_error")
    excess, name = _worst(run, bounds)
    bound = bounds.errors[name]
    return (
        f"target_error is out of reach, since it needs a tol below {LADDER[-1].tol:g}: {name!r} "
        f"has a bias of {excess * bound:.3g}, and its bound is {bound:.3g}. Raise target_error"
    )


def _next_rung(run: Refinements, bounds: Bounds) -> int | None:
    """Beyond the ladder if the bounds are out of reach."""
    schedule = tuned.CHAIN_SCHEDULE if run.is_on_chain else tuned.DENSE_SCHEDULE
    if not run.finished:
        share = min(bound / (bounds.scales.get(name) or 1) for name, bound in bounds.errors.items())
        second = min(_rung_of(schedule.loosest * share), len(LADDER) - 1)
        return max(schedule.first_rung, second - schedule.climb)
    last, climb = run.finished[-1].tally, schedule.climb
    share = bounds.share_of({name: abs(x) for name, x in last.estimates()[0].items()})
    reached, needed = _rung_of(tol_of(last)), _rung_of(schedule.loosest * share)
    if len(run.finished) > 1:
        if (excess := _worst(run, bounds)[0]) <= 1 and reached >= needed:
            return None
        climb = LONGEST_CLIMB if excess > tuned.FAR_OFF else climb
    return max(reached + 1, min(max(reached + climb, needed), len(LADDER) - 1))


def _rung_of(tol: float) -> int:
    """The first rung whose tol is at most this."""
    return next((k for k, rung in enumerate(LADDER) if rung.tol <= 1.001 * tol), len(LADDER))


def _worst(run: Refinements, bounds: Bounds) -> tuple[float, Name]:
    bias = run.bias()
    excess = {name: np.nan_to_num(largest(bias[name])) / x for name, x in bounds.errors.items()}
    name = max(excess, key=lambda name: excess[name])
    return float(excess[name]), name
