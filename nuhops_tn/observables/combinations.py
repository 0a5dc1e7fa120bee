"""Entries of `e_ops` that are functions of means: `Derived`."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Drive
from nuhops_tn.observables.averages import Averages
from nuhops_tn.observables.sketching import weights
from nuhops_tn.results.statistics.formulas import Opaque, formula_of
from nuhops_tn.results.statistics.records import DRIFT_ENTRIES, Quantity

_TRIALS = 32  # files know a function by its values at these, so they must not change


@dataclass
class Combination(Averages):
    """`operators` lists those of all `parts`."""

    parts: list[Averages] = field(default_factory=list)
    function: Any = None

    @property
    def leaves(self) -> list[Averages]:
        return self.parts

    def quantity(self, times: np.ndarray, drive_values: Callable[[Drive], np.ndarray]) -> Quantity:
        own = [part.quantity(times, drive_values) for part in self.parts]
        labels = tuple(int(not quantity.real) for quantity in own)
        trials = trial_means(labels)
        values = self._tried(trials)
        is_complex = np.iscomplexobj(values) if np.isfinite(values).any() else any(labels)
        return Quantity(
            self.name,
            "derived",
            ("time",),
            times.shape,
            not is_complex,
            labels=labels,
            averaged=any(quantity.averaged for quantity in own),
            undefined=max(quantity.undefined for quantity in own),
            function=formula_of(self.function, trials),
        )

    def _tried(self, trials: list[np.ndarray]) -> np.ndarray:
        label = f"the function of e_ops[{self.name!r}]"
        try:
            inspect.signature(self.function).bind(*trials)
        except ValueError:  # compiled, and so only a call can tell
            pass
        except TypeError:
            raise TypeError(
                f"{label} must take {len(trials)} means, one for each further argument of Derived"
            ) from None
        try:
            values = Opaque(self.function)(*trials)
        except ValueError:  # some trials gave arrays
            values = np.zeros(0)
        except Exception as error:
            error.add_note(f"This was raised by {label}, on trial numbers.")
            raise
        if values.shape != (_TRIALS,) or values.dtype.kind not in "iufc":
            raise TypeError(f"{label} must return one number; give each its own Derived")
        return values


def trial_means(labels: Sequence[int]) -> list[np.ndarray]:
    """Irregular numbers between 1/50 and 50 in size, which are complex where a label is 1."""
    phases = [weights(k, np.arange(_TRIALS)) for k in range(len(labels))]
    return [
        np.exp(4 * own[0].real) * (own[1] if is_complex else np.sign(own[1].real + 0.8))
        for own, is_complex in zip(phases, labels, strict=True)
    ]


def stacked(quantity: Quantity, samples: Sequence[np.ndarray]) -> np.ndarray:
    """The parts' samples as rows. Those that are no time averages have no drift."""
    rows = np.zeros((len(samples), quantity.shape[0] + DRIFT_ENTRIES * quantity.averaged), complex)
    for row, sample in zip(rows, samples, strict=True):
        row[: len(sample)] = sample
    if quantity.averaged:
        rows[:, -1] *= 1 + 1j  # the size counts for both parts
    return np.concatenate([rows.real, rows.imag[np.flatnonzero(quantity.labels)]])
