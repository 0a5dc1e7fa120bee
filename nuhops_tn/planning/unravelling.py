"""Which trajectories stand for the ensemble, and what their equations are built from."""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Spin
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.equation.carrier import Carrier
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.explicit_modes import ExplicitMode, on_explicit_modes, with_explicit_modes
from nuhops_tn.equation.start import Starts
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.signals.sources import Sources
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import Mixture


class Unravelling:
    """Its `model` and `mixtures` are the request's, with any cavities that have become sites."""

    def __init__(
        self,
        model: Model,
        mixtures: list[Mixture],
        observed: list[Operator],
        noise: Mapping[Bath, Callable[[float], complex]],
        times: np.ndarray,
        origins_must_move: bool,
    ) -> None:
        self.model, self.mixtures, self._observed = model, mixtures, observed
        self._noise, self._times, self.origins_must_move = noise, times, origins_must_move
        self.carrier = carrier = Carrier(model, observed, float(np.ptp(times)))
        self.sources = Sources(
            model, observed, noise, times, carrier.detunings, carrier.frequencies
        )
        self.starts = Starts(model, mixtures, observed, origins_must_move)

    @property
    def is_sampled(self) -> bool:
        """False if one run gives the whole ensemble."""
        return True

    def equation(
        self, shifted: bool, frames: Mapping[Spin, bool], keeps_phase: bool, tol: float
    ) -> Equation:
        return Equation(self.model, self.carrier, self.sources, shifted, frames, keeps_phase)

    def narrow_cavities(self, problem: Problem) -> list[Cavity]:
        """The cold cavities that may shear the system's state much faster than they watch it."""
        equation, prescribed = problem.equation, self._noise
        narrow = []
        for oscillator, size in zip(
            equation.oscillators, problem.typical_displacements(), strict=True
        ):
            cavity, W = oscillator.bath, oscillator.W
            if (
                isinstance(cavity, Cavity)
                and not (cavity in prescribed or cavity.n_thermal or cavity.initial_thermal)
                and abs(W) >= tuned.NARROW_CAVITY * W.real
                and size**2 * abs(W) * problem.budget.duration >= tuned.STRONG_SHEAR
            ):
                narrow.append(cavity)
        return narrow

    def with_explicit(self, cavities: Sequence[Cavity]) -> "Unravelling":
        parts = self._made_explicit(cavities)
        return Unravelling(*parts, self._noise, self._times, self.origins_must_move)

    def _made_explicit(
        self, cavities: Sequence[Cavity]
    ) -> tuple[Model, list[Mixture], list[Operator]]:
        model = with_explicit_modes(self.model, cavities)
        modes = cast(Sequence[ExplicitMode], model.sites[len(self.model.sites) :])
        observed = [on_explicit_modes(operator, model.sites) for operator in self._observed]
        return model, [*self.mixtures, *(mode.first_state() for mode in modes)], observed
