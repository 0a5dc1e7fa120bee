"""What a run has read from its state so far, so that a resumed one can measure as if unbroken.

That run begins its measurements afresh, and is given these readings in place of new ones. So
neither the meter nor an integral has a state of its own to save.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np


class Tape:
    """One that does not `keep` only passes each reading on."""

    def __init__(self, keeps: bool = False) -> None:
        self._keeps, self._readings, self._next = keeps, list[np.ndarray](), 0
        self._losses: dict[str, float] = {}

    def __deepcopy__(self, memo: Any) -> "Tape":
        return self  # the forks of a run read one after another

    @property
    def is_replaying(self) -> bool:
        return self._next < len(self._readings)

    def read(self, measure: Callable[..., Any], *arguments: Any) -> Any:
        if not self._keeps:
            return measure(*arguments)
        if not self.is_replaying:
            self._readings.append(np.array(measure(*arguments)))
        self._next += 1
        return self._readings[self._next - 1]

    def with_earlier(self, losses: dict[str, float]) -> dict[str, float]:
        """These losses of accuracy, and those of forks that have ended."""
        if not self._keeps:
            return losses
        self._losses = losses | self._losses
        return self._losses

    def saved(self) -> dict[str, Any]:
        forms = [n for x in self._readings for n in (np.iscomplexobj(x), x.ndim, *x.shape)]
        values = np.concatenate([np.empty(0, complex), *(x.ravel() for x in self._readings)])
        return {"forms": np.array(forms, int), "values": values, "losses": self._losses}

    def restore(self, saved: dict[str, Any]) -> None:
        forms, values = iter(saved["forms"].tolist()), saved["values"]
        self._losses = saved["losses"]
        for is_complex in forms:
            shape = [next(forms) for _ in range(next(forms))]
            own, values = np.split(values, [math.prod(shape)])
            self._readings.append((own if is_complex else own.real).reshape(shape))
