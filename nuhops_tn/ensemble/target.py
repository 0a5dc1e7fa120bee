"""When the standard errors are small enough."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from nuhops_tn.accuracy.multilevel import FEWEST_TRAJECTORIES as FEWEST
from nuhops_tn.ensemble.rare_events import RareEvents
from nuhops_tn.results.statistics.layout import Description, Layout, Name
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.results.summary import largest


def bounds_by_name(argument: str, given: Any, simulation: Description) -> dict[Name, float]:
    """From one bound for every observable, or bounds by name."""
    names = [quantity.name for quantity in simulation.quantities]
    if not isinstance(given, Mapping):
        given = dict.fromkeys(names, given)
    if not given or any(name not in names for name in given):
        raise ValueError(f"{argument} must name some of {names}, not {list(given)}")
    for bound in given.values():
        if isinstance(bound, bool) or not isinstance(bound, numbers.Real):
            raise TypeError(
                f"{argument} must be a number or a dict of numbers by name, not {bound!r}"
            )
        if not 0 < float(bound) < math.inf:
            raise ValueError(f"{argument} must be positive and finite, not {bound!r}")
    return {name: float(given[name]) for name in names if name in given}


class Target:
    """`target_stderr`."""

    def __init__(self, target_stderr: Any, layout: Layout) -> None:
        self._bounds = bounds_by_name("target_stderr", target_stderr, layout)

    def reached(self, tally: Tally) -> bool:
        """Whether to stop. This depends on the tally alone, so the count is reproducible.

        It is judged at counts 3 to 6% apart. A sample's standard error is itself uncertain, by a
        share 1/√(2n), and must be below the bound by twice that: stopping as soon as it dips under
        would select ensembles whose error bars are too small. So would ignoring skew, and each
        error is widened for it as `Result.interval` is.
        """
        count = tally.ntraj
        if count < FEWEST or count % (1 << (count.bit_length() - 5)):
            return False
        is_small = self._worst(tally)[0] * (1 + math.sqrt(2 / count)) <= 1
        return is_small and RareEvents(tally, self._bounds).are_bounded()

    def likely_count(self, tally: Tally) -> float:
        """About how many trajectories it will take in all."""
        excess = self._worst(tally)[0]
        rare = RareEvents(tally, self._bounds).count_needed() if excess <= 1 else 0
        return max(FEWEST, tally.ntraj * excess * excess, rare)

    def complaint(self, tally: Tally) -> str | None:
        """What to tell the user if the run ends with this tally."""
        count = tally.ntraj
        excess, name = self._worst(tally)
        if excess > 1:
            bound = self._bounds[name]
            return (
                f"ntraj={count} ran out before target_stderr was reached: {name!r} has a standard "
                f"error of {excess * bound:.3g}, allowing for skew, and not {bound:.3g}. "
                f"Raise ntraj to about {self.likely_count(tally):.2g}"
            )
        if count < FEWEST:
            return f"ntraj={count} is too few to judge target_stderr: raise it to {FEWEST} or more"
        return RareEvents(tally, self._bounds).complaint("target_stderr")

    def _worst(self, tally: Tally) -> tuple[float, Name]:
        """The largest error over its bound. An undefined value (a dark g2) has no error to meet."""
        stderr, spreads = tally.estimates()[1], tally.spreads()
        errors = {name: stderr[name] * spreads[name].widening() for name in self._bounds}
        ratios = [(largest(errors[name]) / bound, name) for name, bound in self._bounds.items()]
        return max(((0.0 if math.isnan(r) else r, name) for r, name in ratios), key=lambda p: p[0])
