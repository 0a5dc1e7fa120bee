"""Entries of `e_ops` that are functions f(t, psi) of the system's state, as a quimb MPS."""

import inspect
import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nuhops_tn.accuracy.factors import EXPECTED_BOND
from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.algebra.sites import require_fixed_j
from nuhops_tn.equation.start import Start
from nuhops_tn.observables.base import Describer, DriveValues, Needs, Snapshot
from nuhops_tn.observables.function_description import describe_by_trials
from nuhops_tn.observables.laboratory import Instant, View
from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.signals.sources import OBSERVER_STREAM
from nuhops_tn.support.inputs import is_qobj
from nuhops_tn.support.memory import require_memory
from nuhops_tn.support.sketching import weights
from nuhops_tn.system.states import MatrixProduct

_COPIES = 8  # of the state, while it is made and measured
_ROUNDING = 1e-9  # of an imaginary part, beside the largest value or 1

# Files know a function by its values in the trial states, so these must not change.
_TRIAL_FOCK_STATES, _TRIAL_LEVELS = 8, 1024


def is_state_function(entry: Any) -> bool:
    """A class or a QuTiP object can be called too, but is given by mistake."""
    from_qutip = is_qobj(entry) or type(entry).__module__.startswith("qutip")
    return callable(entry) and not isinstance(entry, type) and not from_qutip


class StateFunction(Snapshot):
    needs, needs_trajectories = Needs(phase=True), True

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __repr__(self) -> str:
        return "a function of the state"

    def prepare(self) -> None:
        require_fixed_j(self.model.sites, f"{self.label}, {self!r},")
        self._takes_rng = self._checked_signature()
        self._require_room()

    def _checked_signature(self) -> bool:
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):  # compiled, and so only a call can tell
            return False
        rng = signature.parameters.get("rng")
        takes_rng = rng is not None and rng.default in (rng.empty, None)
        try:
            signature.bind(0.0, None, **({"rng": None} if takes_rng else {}))
        except TypeError:
            raise TypeError(
                f"{self.label} must be a function f(t, psi) or f(t, psi, rng), but it takes "
                f"{signature}; write a time-dependent operator as op * f"
            ) from None
        return takes_rng

    def _require_room(self) -> None:
        """The run keeps few of a large spin's levels, but psi has all, for each pair of bonds."""
        dims = [site.dim or _TRIAL_FOCK_STATES for site in self.model.sites]
        before = np.cumsum(np.log([1.0, *map(float, dims)]))
        bonds = np.exp(np.minimum(np.minimum(before, before[-1] - before), math.log(EXPECTED_BOND)))
        require_memory(
            _COPIES * (bonds[:-1] * np.array(dims, float)) @ bonds[1:],
            f"the state for {self.label}, with all {max(dims)} levels of a site,",
            "measure operators or nh.SpinQ instead",
        )

    def try_on(self, start: Start, problem: Problem) -> None:
        """Find the values' shape in the initial state, and whether they are real.

        quimb returns a real number whenever the imaginary part happens to vanish, as it often does
        at the start. So a state without any symmetry is tried too.
        """
        state = MatrixProduct(list(start.state.levels), list(start.state.tensors))
        for i, window in enumerate(problem.windows(state)):
            if not self.model.sites[i].dim:
                state.tensors[i] = relevel(state.tensors[i], 1, state.levels[i], window.levels)
                state.levels[i] = window.levels
        seen = View(state, {spin: frame.rotation for spin, frame in start.frames.items()})
        first = self._called(self.times[0], seen, np.random.default_rng(0))
        self.shape = first.shape
        self._real = all(x is None or x.dtype.kind != "c" for x in (first, self.trial(0.6, 0)))

    def quantity(self, drive_values: DriveValues) -> Quantity:
        return replace(super().quantity(drive_values), real=self._real)

    def describe(self, describer: Describer) -> list[Any]:
        return ["function", describe_by_trials(self.function, self.trial)]

    def trial(self, fraction: float, number: int) -> np.ndarray | None:
        """The value in a fixed, irregular state, so far through the times. None if it fails."""
        levels, tensors, last = [], [], len(self.model.sites) - 1
        for i, site in enumerate(self.model.sites):
            dim = site.dim or _TRIAL_FOCK_STATES
            levels.append(np.arange(min(dim, _TRIAL_LEVELS)) * max(1, dim // _TRIAL_LEVELS))
            shape = 2 if i else 1, len(levels[i]), 2 if i < last else 1
            phases = weights(number * (last + 1) + i, np.arange(math.prod(shape)))
            tensors.append((phases[0] + phases[1]).reshape(shape))
        t = self.times[int(fraction * (len(self.times) - 1) + 0.5)]
        try:
            with np.errstate(all="ignore"):
                seen = View(MatrixProduct(levels, tensors), {})
                return self._called(t, seen, np.random.default_rng(number))
        except Exception:  # a function may count on what holds in every state of the run
            return None

    def read(self, now: Instant) -> np.ndarray:
        t, name = self.times[now.output], zlib.crc32(ascii(self.name).encode())
        rng = now.paths.generator(OBSERVER_STREAM, name, now.output) if self._takes_rng else None
        value = self._called(t, now.view(), rng)
        if value.shape != self.shape:
            raise ValueError(
                f"{self.label} returned the shape {value.shape} at t={t:g}, after {self.shape} "
                "at the start; return one shape throughout, though a boson's dimension changes"
            )
        if self._real and abs(value.imag).max() > _ROUNDING * max(1.0, abs(value).max()):
            raise ValueError(
                f"{self.label} returned a complex value at t={t:g}, after real ones at the start; "
                "make it complex throughout by adding 0j, or return its real part"
            )
        return value

    def _called(self, t: float, seen: View, rng: np.random.Generator | None) -> np.ndarray:
        psi = seen.as_mps(self.model.sites)
        try:
            returned = self.function(float(t), psi, **({"rng": rng} if self._takes_rng else {}))
        except Exception as error:
            error.add_note(f"This was raised by {self.label} at t={t:g}.")
            raise
        try:
            value = np.asarray(None if hasattr(returned, "tensors") else returned)
        except (TypeError, ValueError):
            value = np.asarray(None)
        if value.dtype.kind not in "biufc" or not value.size:
            raise TypeError(
                f"{self.label} must return a number or a non-empty array of numbers, but returned "
                f"{type(returned).__name__}"
            )
        return value.astype(complex if value.dtype.kind == "c" else float)
