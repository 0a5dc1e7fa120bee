"""The entries of `e_ops`, taken together."""

import math
from collections.abc import Iterator, Mapping, ValuesView
from functools import reduce
from typing import Any

import numpy as np

from nuhops_tn.equation.start import Start
from nuhops_tn.observables.base import Needs, Observable
from nuhops_tn.observables.means import Mean, is_listing
from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.observables.state_functions import StateFunction, is_state_function
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.model import Model

_COPIES = 8  # of each value, from measuring it to its mean and standard error
_NUMBERS_PER_TIME = 60  # the diagnostics and the shifts take as much memory as so many


class Observables:
    def __init__(self, e_ops: Any, model: Model, times: np.ndarray) -> None:
        self._times = times
        self.entries = [_as_observable(x).bound(name, model, times) for name, x in _named(e_ops)]
        self.operators = [operator for entry in self.entries for operator in entry.observed]
        self.cavities = list(dict.fromkeys(x for entry in self.entries for x in entry.cavities))
        self.needs = reduce(Needs.joined, (entry.needs for entry in self.entries), Needs())
        self._require_room()

    def scales(self) -> dict[str | int, float]:
        return {x.name: scale for x in self.entries if (scale := x.scale()) is not None}

    def quantities(self, start: Start, problem: Problem) -> list[Quantity]:
        for entry in self.entries:
            entry.try_on(start, problem)
        self._require_room()  # only now are all shapes known
        drive_values = problem.equation.sources.drive_values()
        return [entry.quantity(drive_values) for entry in self.entries]

    def _require_room(self) -> None:
        count = len(self._times)
        sizes = {x.name: math.prod(x.shape) * (len(x.outputs) or count) for x in self.entries}
        largest = max(sizes, key=sizes.__getitem__, default=None)
        require_memory(
            _COPIES * sum(sizes.values()) + _NUMBERS_PER_TIME * count,
            f"the values at {count} times" + f" (e_ops[{largest!r}] has the most)" * bool(sizes),
            "ask for fewer times, or for fewer or smaller observables",
        )


def _named(e_ops: Any) -> list[tuple[str | int, Any]]:
    if isinstance(e_ops, Mapping):
        if wrong := [name for name in e_ops if not isinstance(name, str | int | np.integer)]:
            raise TypeError(f"the keys of e_ops must be strings, got {wrong[0]!r}")
        return [(name if isinstance(name, str) else int(name), x) for name, x in e_ops.items()]
    if is_listing(e_ops) or isinstance(e_ops, Iterator | ValuesView):
        return list(enumerate(e_ops))
    return [] if e_ops is None else [(0, e_ops)]


def _as_observable(entry: Any) -> Observable:
    if isinstance(entry, Observable):
        return entry
    return StateFunction(entry) if is_state_function(entry) else Mean(entry)
