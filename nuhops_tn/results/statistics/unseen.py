"""How far events that a sample lacks could move its means.

An event of probability p that changes a sample by D moves the mean by p D. Once n p is large the
sample holds such events, and its own scatter tells of them. Until then they may be missing, whether
the other samples are equal or scatter. But n trajectories that lack an event also bound its
probability, to a few over n. So the error in question is

    D min(Σ p, events / n),

summed over the kinds of event of which too few were due. For a `Disorder`, p is not known.
"""

from typing import cast

import numpy as np

from nuhops_tn.accuracy.rare_events import ENOUGH_EVENTS, MARGIN
from nuhops_tn.observables.quantity import FunctionOfMeans, Quantity
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.levels import Multilevel
from nuhops_tn.results.statistics.prior import Limits
from nuhops_tn.results.statistics.tally import Arrays, Tally


class Unseen:
    """`count` is the number of trajectories that give the mean `expect`."""

    def __init__(self, run: Tally | Multilevel, expect: Arrays) -> None:
        base = run if isinstance(run, Tally) else run.pool(run.base)
        self._run, self._layout, self._expect = run, run.layout, expect
        self._quantities = {quantity.name: quantity for quantity in run.layout.quantities}
        self.count, self._due = base.ntraj, base.jumps_due

    def limits(self, name: Name) -> Limits | None:
        prior = self._layout.prior
        return prior.limits.get(name) if prior else None

    def share(self, name: Name, events: float, count: float) -> np.ndarray:
        """[time]: the share of its reach by which the mean of `count` trajectories may be off."""
        prior, limits, size = self._layout.prior, self.limits(name), len(self._layout.times)
        if prior is None or limits is None or count < 2:
            return np.zeros(size)
        rare = prior.components[prior.components * count < ENOUGH_EVENTS]
        share = np.full(size, MARGIN * rare.sum())
        if limits.starts_pure:
            share[: size if limits.is_conserved else 1] = 0
        if self._due is not None:
            each, sizes = self._due.total / self._due.ntraj, prior.jump_sizes[:, None]
            each = np.where(each * count < ENOUGH_EVENTS, each, 0)
            most = (sizes * (each > 0)).max(axis=0) * events / count
            share += np.minimum(MARGIN * (sizes * each).sum(axis=0), most)
        if limits.disordered_from is not None:
            share[limits.disordered_from :] = 1
        return np.minimum(share, min(1, events / count))

    def arms(
        self, name: Name, events: float, count: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """How much lower and how much higher each true value may be. Zero where it is undefined."""
        quantity, values, limits = self._quantities[name], self._expect[name], self.limits(name)
        share = self.share(name, events, count or self.count)
        if limits is None or not share.any():
            return np.zeros(values.shape), np.zeros(values.shape)
        if limits.of_means:
            down, up = self._of_function(cast(FunctionOfMeans, quantity), limits, share)
        else:
            share = self._spread_over(quantity, share)
            down, up = (share * x for x in _changes(values, limits))
        if limits.is_conserved:  # then the truth is the first value
            first = np.s_[..., quantity.undefined, None]
            drift = abs(values - values[first])
            down, up = (np.minimum(x, x[first] + drift) for x in (down, up))
        return np.nan_to_num(down), np.nan_to_num(up)

    def error(self, name: Name, events: float = 1.0, count: float | None = None) -> np.ndarray:
        """For one event it is the least standard error that can be claimed."""
        return np.maximum(*self.arms(name, events, count))

    def _spread_over(self, quantity: Quantity, share: np.ndarray) -> np.ndarray:
        if "time" in quantity.dims:
            return share.reshape([-1 if dim == "time" else 1 for dim in quantity.dims])
        share = np.interp(quantity.coords["snapshot"], self._layout.times, share)
        return share.reshape(-1, *[1] * (len(quantity.dims) - 1))

    def _of_function(
        self, quantity: FunctionOfMeans, limits: Limits, share: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move each mean in turn. Means that do not scatter have no gradient to go by."""
        layout = self._layout
        place = [q.name for q in layout.nonlinear].index(quantity.name)
        block = self._run.of_mean()[1 + place]
        block = block._replace(scatter=np.full_like(block.scatter, np.nan))
        share = np.pad(share, (0, quantity.entries - len(share)))
        down, up = (share * x for x in _changes(block.mean, limits))
        moves = []
        for row in np.eye(len(block.mean))[:, :, None]:
            for step in (-down, up):
                moved = quantity.linearised(block._replace(mean=block.mean + row * step))[0]
                moves.append(layout.shown(quantity, moved) - self._expect[quantity.name])
        found = np.nan_to_num(moves)
        if not quantity.real:
            return abs(found).max(axis=0), abs(found).max(axis=0)
        return np.maximum(-found.min(axis=0), 0), np.maximum(found.max(axis=0), 0)


def _changes(values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """How far one event can take a sample below and above the mean."""
    reach = np.where(
        np.isinf(limits.high - limits.low), np.maximum(limits.reach, abs(values)), limits.reach
    )
    if np.iscomplexobj(values):
        return reach + 0 * values.real, reach + 0 * values.real
    return np.clip(values - limits.low, 0, reach), np.clip(limits.high - values, 0, reach)
