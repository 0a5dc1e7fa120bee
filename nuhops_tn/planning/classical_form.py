"""The ensemble as points in phase space, in place of an unravelling."""

from collections.abc import Callable, Mapping

import numpy as np

from nuhops_tn.accuracy.semiclassical import LARGEST_CANCELLATION
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Spin
from nuhops_tn.algebra.symbols import has_symbol
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.baths.correlated.parts import Part
from nuhops_tn.equation.carrier import Carrier
from nuhops_tn.equation.classical import ClassicalEquation, ClassicalSources
from nuhops_tn.equation.wigner_start import WignerStart
from nuhops_tn.observables.base import Observable
from nuhops_tn.observables.observing import Observables
from nuhops_tn.planning.unravelling import Unravelling
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import Mixture


class ClassicalForm(Unravelling):
    """For `Semiclassical`. It refuses all that has no classical counterpart."""

    starts: WignerStart  # type: ignore[assignment]
    sources: ClassicalSources

    def __init__(
        self,
        model: Model,
        mixtures: list[Mixture],
        observables: Observables,
        noise: Mapping[Bath, Callable[[float], complex]],
        times: np.ndarray,
    ) -> None:
        for site in model.sites:
            if not (site.spin_length or site.is_harmonic):
                raise _refusal(f"{site!r}, which is not a Spin, Emitters or a Boson")
        if any(isinstance(bath, Part) for bath in model.baths):
            raise _refusal("a correlated bath whose eigenvectors depend on the frequency")
        for name, operator in model.operators.items():
            _require_polynomial(name, operator)
        for entry in observables.entries:
            _require_moments(entry)
        observed = observables.operators
        self.model, self.mixtures, self.origins_must_move = model, mixtures, False
        self.starts = WignerStart(model, mixtures)
        self.carrier = carrier = Carrier(model, observed, float(np.ptp(times)))
        self.sources = ClassicalSources(
            model, observed, noise, times, carrier.detunings, carrier.frequencies
        )

    def equation(
        self, shifted: bool, frames: Mapping[Spin, bool], keeps_phase: bool, tol: float
    ) -> ClassicalEquation:
        return ClassicalEquation(self.model, self.carrier, self.sources, self.starts)

    def narrow_cavities(self, problem: Problem) -> list[Cavity]:
        return []


def _refusal(what: str) -> ValueError:
    return ValueError(f"nh.Semiclassical cannot take {what}; leave method out")


def _require_polynomial(name: str, operator: Operator) -> None:
    for site, word in (factor for product in operator.terms for factor in product.factors):
        if not has_symbol(site, word):
            raise _refusal(f"{name}: on {site.name!r} it is no polynomial in x, y, z or a")


def _require_moments(entry: Observable) -> None:
    if entry.needs.state_for or entry.needs.oscillator_states or entry.outputs:
        raise _refusal(f"{entry.label}, {entry!r}, which needs a quantum state")
    if any(part.heated for part in entry.parts):
        raise _refusal(f"the Heat in {entry.label}")
    for operator in entry.observed:
        _require_polynomial(entry.label, operator)
    j = max((site.spin_length for A in entry.observed for site in A.sites), default=0)
    order = entry.needs.highest_cumulant
    if j > 1 and order / 2 * np.log(j) > np.log(LARGEST_CANCELLATION):
        raise _refusal(f"{entry.label}: rounding would drown order {order} for a spin of j={j:g}")
