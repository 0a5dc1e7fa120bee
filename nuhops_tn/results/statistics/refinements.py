"""The levels of an ensemble that needs no sampling: one run at each rung.

The finest is the estimate, and its distance from the earlier ones measures the bias.
"""

import numpy as np

from nuhops_tn.accuracy import refinement as tuned
from nuhops_tn.results.statistics.layout import Layout
from nuhops_tn.results.statistics.levels import Level, Multilevel
from nuhops_tn.results.statistics.tally import Arrays, Tally


class Refinements(Multilevel):
    """Its `ntraj` counts the runs."""

    @property
    def finished(self) -> list[Level]:
        """From coarse to fine."""
        return [level for level in self.current if level.ntraj]

    @property
    def used(self) -> list[Level]:
        return self.finished[-1:]

    @property
    def finest(self) -> int:
        return max((level.rungs.fine for level in self.finished), default=0)

    @property
    def is_on_chain(self) -> bool:
        """The plan's choice, until the finest run shows otherwise: it may have outgrown Dense."""
        if not self.finished:
            return bool(self.layout.settings["propagator"] != "Dense")
        return bool(self.diagnostics["summed_bonds"].any())

    @property
    def settings(self) -> dict[str, object]:
        settings = super().settings
        if self.is_on_chain and settings["propagator"] == "Dense":
            settings["propagator"] = "chain"
        return settings

    def pool(self, rung: int) -> Tally:
        return (self.used or self.levels)[0].tally

    def bias(self) -> Arrays:
        *earlier, last = [level.tally for level in self.finished] or [self.levels[0].tally]
        if not earlier:
            return last.bias()
        found, values = _remaining([*earlier[-2:], last]), last.estimates()[0]
        least = tuned.LEAST_CHAIN_BIAS if self.is_on_chain else tuned.LEAST_DENSE_BIAS
        # A size that the last two runs share is measured by the latest run that does not, if any.
        apart = [x for x in earlier if not tuned.shared_sizes(x.diagnostics, last.diagnostics)]
        is_shared = not apart or apart[-1] is not earlier[-1]
        measured = _remaining([apart[-1], last]) if apart and is_shared else {}
        for name, own in found.items():
            aim = tol_of(last) * _largest(abs(values[name]))
            shared = np.minimum(tuned.UNMEASURED * aim * is_shared, measured.get(name, np.inf))
            found[name] = np.maximum(own, np.maximum(shared, least * aim))
        return found


def kind_of_levels(layout: Layout) -> type[Multilevel]:
    return Multilevel if layout.is_sampled else Refinements


def tol_of(run: Tally) -> float:
    """It is below the rung's if faint light or an unstable hierarchy has lowered it."""
    return float(run.diagnostics["tol"].min())


def _remaining(runs: list[Tally]) -> Arrays:
    """The bias of the last of two or three runs."""
    from scipy.ndimage import maximum_filter1d

    values, found = [run.estimates()[0] for run in runs], {}
    gain = tol_of(runs[-2]) / tol_of(runs[-1])
    is_trend = len(runs) == 3 and not tuned.shared_sizes(runs[0].diagnostics, runs[1].diagnostics)
    for quantity in runs[-1].layout.quantities:
        *earlier, own = (x[quantity.name] for x in values)
        change = np.nan_to_num(abs(own - np.nan_to_num(earlier[-1])))
        before = _largest(abs(earlier[-1] - earlier[0])) if is_trend else 0.0
        if "time" in quantity.dims:
            axis = quantity.dims.index("time")
            reach = max(1, round(tuned.NEIGHBOURING_TIMES * change.shape[axis]))
            change = maximum_filter1d(change, 2 * reach + 1, axis)
        share = tuned.remainder(gain, change.max() / before if before else 0.0)
        found[quantity.name] = np.where(np.isnan(own), np.nan, share * change)
    return found


def _largest(sizes: np.ndarray) -> float:
    return float(np.nan_to_num(sizes).max())
