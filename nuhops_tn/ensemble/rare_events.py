"""A run must not end while an event that it may lack could exceed its bounds."""

import math
from collections.abc import Container, Mapping

import numpy as np

from nuhops_tn.accuracy.multilevel import LEAST_GROWTH, MOST_TRAJECTORIES
from nuhops_tn.accuracy.rare_events import EVENTS_MISSED, MOST_WHILE_UNDEFINED
from nuhops_tn.observables.derived import DerivedValues
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.levels import Multilevel
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.results.statistics.unseen import Unseen


class RareEvents:
    """The rule for both `target_stderr` and `target_error`, once their own are satisfied."""

    def __init__(self, run: Tally | Multilevel, bounds: Mapping[Name, float]) -> None:
        self._run, self._bounds = run, bounds
        self._expect, self._bias = run.estimates()[0], run.bias()
        self._unseen = Unseen(run, self._expect)
        self._undefined = [name for name in bounds if np.isnan(self._expect[name]).all()]

    def are_bounded(self) -> bool:
        return self._in_doubt(self._unseen.count) is None

    def _in_doubt(self, count: float) -> Name | None:
        """An observable whose bound so many trajectories would not confirm."""
        unseen = self._unseen
        for name, bound in self._bounds.items():
            if not unseen.share(name, EVENTS_MISSED, count).any():
                continue
            if name in self._undefined and count < MOST_WHILE_UNDEFINED:
                return name
            least = unseen.error(name, 1, count)
            reported = least + np.nan_to_num(self._bias[name]) * (least > 0)
            if np.maximum(unseen.error(name, EVENTS_MISSED, count), reported).max() > bound:
                return name
        return None

    def count_needed(self) -> float:
        """Of the trajectories that give the mean. Infinite if it is out of reach."""
        low = high = max(self._unseen.count, 2)
        while self._in_doubt(high) is not None:
            if high > MOST_TRAJECTORIES:
                return math.inf
            low, high = high, 2 * high
        while high > LEAST_GROWTH * low + 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._in_doubt(middle) is None else (middle, high)
        return high

    def extended(self) -> Multilevel | None:
        """The run with a further goal, if it needs one and can reach it."""
        run, count = self._run, self._unseen.count
        assert isinstance(run, Multilevel)
        if not count < (needed := self.count_needed()) < math.inf:
            return None
        # At most doubling, since the first event changes all forecasts.
        level = run.level(run.rungs(run.base))
        return run.with_level(level._replace(goal=level.ntraj + int(min(needed - count, count))))

    def complaint(self, argument: str) -> str | None:
        """What to tell the user if the run ends here."""
        if message := never_defined(self._run, self._bounds, argument):
            return message
        count = self._run.ntraj
        if (name := self._in_doubt(self._unseen.count)) is None:
            return None
        needed = self.count_needed() + count - self._unseen.count
        cure = f"ntraj to about {needed:.2g}" if needed < math.inf else argument
        return (
            f"{argument} is not confirmed: {count} trajectories may lack a rare start, jump or "
            f"value of a Disorder that moves {name!r} by more than {self._bounds[name]:.3g}. "
            f"Raise {cure}"
        )


def never_defined(run: Tally | Multilevel, names: Container[Name], argument: str) -> str | None:
    """A `Derived` that is NaN at every time has no error, but has not met its bound either."""
    expect = run.estimates()[0]
    after = f" after {run.ntraj} trajectories" * run.layout.is_sampled
    for quantity in run.layout.quantities:
        name = quantity.name
        if name in names and isinstance(quantity, DerivedValues) and np.isnan(expect[name]).all():
            return (
                f"{argument} was not reached: {name!r} is NaN at every time{after}. "
                f"Check its function, or leave it out of {argument}"
            )
    return None
