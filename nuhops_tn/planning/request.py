"""What the user asked for, checked. No choice is made here."""

import numbers
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np

from nuhops_tn.accuracy.budget import LOOSEST_TOL, TIGHTEST_TOL, Budget
from nuhops_tn.accuracy.factors import SMALLEST_MOVING_SPIN
from nuhops_tn.baths.baths import Bath, Cavity, require_single
from nuhops_tn.observables.observing import Observables
from nuhops_tn.planning.classical_form import ClassicalForm
from nuhops_tn.planning.density_form import density_form
from nuhops_tn.planning.unravelling import Unravelling
from nuhops_tn.propagators.methods import HEOM, Gaussian, Method, Semiclassical
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import increasing_times, real_number
from nuhops_tn.system.model import Model, initial_mixtures, require_hermitian, require_model
from nuhops_tn.system.states import disorder_streams_of, stage_of

SHIFTS = ("mean-field", "optimal", "none")
Noise = Mapping[Bath, Callable[[float], complex]]


class Request:
    """The arguments of `solve` that decide what a trajectory is. `method` may be None."""

    def __init__(
        self,
        model: Model,
        state: Any,
        times: Any,
        e_ops: Any,
        *,
        tol: float = 1e-3,
        method: Method | None = None,
        shift: str = "mean-field",
        noise: Noise | None = None,
    ) -> None:
        require_model(model)
        if isinstance(times, numbers.Real):
            raise TypeError(f"times must begin with the start, as in [0, {times}]; got one number")
        self.model, self.times = model, increasing_times(times, "times")
        self.duration = float(np.ptp(self.times))
        self.tol, self.shift = _checked_tol(tol), _checked_shift(shift)
        self.method = _checked_method(method)
        self.mixtures = initial_mixtures(model, state)
        self.observables = Observables(e_ops, model, self.times)
        noise = _checked_noise(noise, model)
        self._require_readable_cavities(noise)
        self.as_given = self._form(noise)
        self.sources, self._has_prescribed_noise = self.as_given.sources, bool(noise)
        self.continue_from(state)
        if any(product.drives for product in model.H.terms):
            require_hermitian(model.H, self.sources.drive_values())
        self._warn_of_short_fits()

    @property
    def explicit_cavities(self) -> list[Cavity]:
        """Those that must become sites, whatever the plan chooses for the others."""
        return self.observables.cavities

    def _require_readable_cavities(self, noise: Noise) -> None:
        """A cavity whose state is read becomes a site, and has no noise or oscillator any more."""
        entries, cavities = self.observables.entries, self.observables.cavities
        if not cavities or isinstance(self.method, HEOM):
            return
        rivals = ["the noise prescribed for it" for cavity in cavities if cavity in noise]
        for entry in entries:
            is_warm = any(x.heated is c and c.n_thermal for x in entry.parts for c in cavities)
            rivals += [f"{entry.label}, {entry!r}"] * (entry.needs_trajectories or is_warm)
        if rivals:
            reader = next(entry for entry in entries if entry.cavities)
            raise ValueError(
                f"{reader.label} reads a cavity's own state, which needs other trajectories than "
                f"{rivals[0]}; use two runs"
            )

    def _form(self, noise: Noise) -> Unravelling:
        model, mixtures, method = self.model, self.mixtures, self.method
        if isinstance(method, Gaussian) and mixtures[0].thermal:
            raise ValueError(
                "nh.Gaussian cannot start from an nh.thermal_state, whose draws are no Gaussian "
                "states; leave method out"
            )
        if not isinstance(method, HEOM | Semiclassical):
            must_move = bool(method and method.needs_moving_origins)
            observed = self.observables.operators
            return Unravelling(model, mixtures, observed, noise, self.times, must_move)
        if self.shift != SHIFTS[0]:
            raise ValueError(
                f"shift belongs to single trajectories of nuHOPS; "
                f"with nh.{method.name}, leave it out"
            )
        if isinstance(method, Semiclassical):
            return ClassicalForm(model, mixtures, self.observables, noise, self.times)
        return density_form(model, mixtures, self.observables, self.times)

    def continue_from(self, state: Any) -> None:
        """After a `final_state` the noise is new, but each `Disorder` keeps its random stream."""
        self.stage, earlier = stage_of(state), disorder_streams_of(state)
        present = [distribution.identity for distribution in self.sources.disorder]
        new = [identity for identity in present if identity not in earlier]
        first = max(earlier.values(), default=-1) + 1
        self.disorder_streams = earlier | {x: k for k, x in enumerate(new, start=first)}
        if new and earlier.keys() - set(present):
            warn(
                "the state comes from a run with a Disorder that this one lacks, and this one has "
                "a new one, whose values are independent; to keep a value, use the same object",
                UserWarning,
            )

    def at(self, tol: float, method: Method | None) -> "Request":
        """The same request at another accuracy."""
        other = copy(self)
        other.tol, other.method = tol, method
        return other

    def by(self, method: Method) -> "Request":
        """The same request with another method, which may need another form of the equation."""
        other = self.at(self.tol, method)
        other.as_given = other._form({})
        other.sources = other.as_given.sources
        return other

    def budget(self) -> Budget:
        needs = self.observables.needs
        large_spins = sum(site.spin_length >= SMALLEST_MOVING_SPIN for site in self.model.sites)
        return Budget(
            self.tol,
            self.duration or 1.0,
            is_steered=self._has_prescribed_noise and large_spins > 1,
            highest_cumulant=needs.highest_cumulant,
            resolve_fluctuations=needs.fluctuations,
            of_density=isinstance(self.method, HEOM),
            **(self.method.limits if self.method else {}),
        )

    def _warn_of_short_fits(self) -> None:
        t_max = min((bath.t_max for bath in self.model.baths), default=np.inf)
        if self.duration > t_max * (1 + 1e-6):
            warn(
                f"the run lasts {self.duration:g}, but a bath was fitted only up to "
                f"t_max={t_max:g}; fit it again with a larger t_max",
                AccuracyWarning,
            )


def _checked_tol(tol: Any) -> float:
    tol = real_number(tol, "tol", above=0)
    if not TIGHTEST_TOL <= tol <= LOOSEST_TOL:
        raise ValueError(f"tol must lie between {TIGHTEST_TOL:g} and {LOOSEST_TOL:g}, got {tol:g}")
    return tol


def _checked_method(method: Any) -> Method | None:
    if not isinstance(method, Method | None):
        raise TypeError(
            "method must be nh.TDVP(), nh.TEBD(), nh.Dense(), nh.Gaussian(), nh.HEOM(), "
            f"nh.Semiclassical() or None, got {method!r}"
        )
    return method


def _checked_shift(shift: Any) -> str:
    if not isinstance(shift, str) or shift not in SHIFTS:
        raise ValueError(f"shift must be one of {SHIFTS}, got {shift!r}")
    return shift


def _checked_noise(noise: Any, model: Model) -> Noise:
    if not isinstance(noise, Mapping | None):
        raise TypeError(f"noise must be a dict such as {{bath: z}}, got {type(noise).__name__}")
    for bath, function in (noise or {}).items():
        require_single(bath, "noise")
        if bath not in model.baths:
            raise ValueError(f"noise has the key {bath!r}, which is not one of the model's baths")
        if not callable(function):
            raise TypeError(f"each value of noise must be a function z(t), got {function!r}")
    return noise or {}
