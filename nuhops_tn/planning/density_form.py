"""The ensemble as one hierarchy of density operators, in place of an unravelling."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy

import numpy as np

from nuhops_tn.accuracy import heom as tuned
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Spin
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.baths.correlated.bath import with_warm_modes
from nuhops_tn.baths.memory import Memory, memories_of
from nuhops_tn.equation.carrier import Carrier
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.equation.density_start import DensityStart
from nuhops_tn.observables.observing import Observables
from nuhops_tn.planning.unravelling import Unravelling
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.signals.sources import Sources
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import Mixture


class DensityForm(Unravelling):
    """Its only random numbers are those of a `Disorder`."""

    starts: DensityStart  # type: ignore[assignment]

    def __init__(
        self,
        model: Model,
        mixtures: list[Mixture],
        observed: list[Operator],
        times: np.ndarray,
        give_heat: Collection[Bath | None],
    ) -> None:
        self.model, self.mixtures, self._observed = model, mixtures, observed
        self._times, self._give_heat, self.origins_must_move = times, give_heat, False
        self.starts = DensityStart(model, mixtures)
        self.carrier = carrier = Carrier(model, observed, float(np.ptp(times)))
        self.sources = sources = Sources(
            model, observed, {}, times, carrier.detunings, carrier.frequencies, has_noise=False
        )
        values = sources.drive_values()
        self._is_hermitian = {bath: bath.L.is_hermitian(values) for bath in sources.baths}
        self._known: dict[float, dict[Bath, list[Memory]]] = {}

    @property
    def is_sampled(self) -> bool:
        return bool(self.sources.disorder)

    def equation(
        self, shifted: bool, frames: Mapping[Spin, bool], keeps_phase: bool, tol: float
    ) -> DensityEquation:
        return DensityEquation(self.starts.sites, self.carrier, self.sources, self._memories(tol))

    def _memories(self, tol: float) -> dict[Bath, list[Memory]]:
        if tol not in self._known:
            self._known[tol] = {
                bath: memories_of(
                    bath,
                    self.sources.rates(bath),
                    is_hermitian,
                    tuned.FIT_SHARE * tol,
                    bath in self._give_heat,
                )
                for bath, is_hermitian in self._is_hermitian.items()
            }
        return self._known[tol]

    def narrow_cavities(self, problem: Problem) -> list[Cavity]:
        """Those whose moments may grow without bound. As sites, they obey a Lindblad equation."""
        quanta, equation = problem.resonant_quanta(), problem.equation
        narrow = [
            cavity
            for cavity in self.sources.cavities
            if quanta[equation.oscillator_number(cavity)] > tuned.NARROW_CAVITY
            and abs(cavity.initial) ** 2 <= tuned.BRIGHTEST_EXPLICIT
            and max(cavity.n_thermal, cavity.initial_thermal) <= tuned.WARMEST_EXPLICIT
        ]
        return narrow if len(narrow) <= tuned.MOST_EXPLICIT else []

    def with_explicit(self, cavities: Sequence[Cavity]) -> "DensityForm":
        return DensityForm(*self._made_explicit(cavities), self._times, self._give_heat)


def density_form(
    model: Model, mixtures: list[Mixture], observables: Observables, times: np.ndarray
) -> DensityForm:
    for entry in observables.entries:
        if entry.needs_trajectories:
            raise ValueError(
                f"{entry.label}, {entry!r}, belongs to single trajectories, which nh.HEOM does "
                "not have; leave method out, or ask for an nh.ReducedState"
            )
    give_heat = {part.heated for entry in observables.entries for part in entry.parts}
    if (baths := with_warm_modes(model.baths)) != list(model.baths):
        model = copy(model)
        model.baths = tuple(baths)
    return DensityForm(model, mixtures, observables.operators, times, give_heat)
