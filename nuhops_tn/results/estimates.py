"""The numbers of a result, for the modules that print, draw and store them."""

from typing import Any

import numpy as np

from nuhops_tn._version import __version__
from nuhops_tn.results.statistics.levels import Multilevel
from nuhops_tn.results.statistics.records import UNRECORDED
from nuhops_tn.results.statistics.refinements import Refinements
from nuhops_tn.results.statistics.tally import Arrays, Loss, Members, Tally
from nuhops_tn.results.statistics.unseen import Unseen


class Estimates:
    """The attributes of a `Result`, which describes them."""

    def __init__(self, tally: Tally | Multilevel) -> None:
        self.trajectories: Arrays | None = None
        if isinstance(tally, Tally) and tally.kept is not None:
            self.trajectories = tally.kept.stacked()
            tally = tally._replace(kept=tally.kept._replace(values=self.trajectories, earlier=None))
        self._tally = tally
        self.times: np.ndarray = tally.layout.times.copy()
        self.expect, scatter = tally.estimates()
        unseen = Unseen(tally, self.expect)
        self.stderr = {name: np.maximum(x, unseen.error(name)) for name, x in scatter.items()}
        self.bias = tally.bias()
        self.ntraj: int = tally.ntraj
        methods = tally.methods
        if not tally.layout.is_sampled:
            self.stderr = {name: 0 * abs(x) for name, x in self.expect.items()}
        if isinstance(tally, Refinements):
            self.ntraj, methods = min(1, tally.ntraj), tally.pool(tally.finest).methods
        self.members: tuple[Members, ...] = tally.members
        seeds = {part.seed for part in tally.members}
        self.seed: int | None = seeds.pop() if len(seeds) == 1 else None
        self.coords = {q.name: dict(q.coords) for q in tally.layout.quantities if q.coords}
        self.diagnostics = {name: values.copy() for name, values in tally.diagnostics.items()}
        self.losses: dict[str, Loss] = dict(tally.losses)
        self.settings: dict[str, Any] = dict(tally.settings)
        self.methods: dict[str, int] = dict(sorted(methods.items(), key=_most_first))
        if self.methods and UNRECORDED not in self.methods:
            self.settings["method"] = "+".join(sorted(self.methods))
        self.versions: tuple[str, ...] = tally.versions or (__version__,)
        self.version: str = ", ".join(self.versions)

    @property
    def method(self) -> str | None:
        first = next(iter(self.methods), UNRECORDED)
        return self.settings.get("method") if first == UNRECORDED else first

    def _title(self) -> str:
        if not self._tally.layout.is_sampled:
            return "Result for the whole ensemble, without sampling"
        seed = "several seeds" if self.seed is None else f"seed={self.seed}"
        return f"Result of {self.ntraj} trajector{'y' if self.ntraj == 1 else 'ies'}, {seed}"


def _most_first(count: tuple[str, int]) -> tuple[int, str]:
    return -count[1], count[0]
