"""A cavity as a site of the system, with its loss as a Lindblad operator.

The ensemble is the same, but not its members: a nuHOPS trajectory is conditioned on the field
inside the cavity too, and this one only on the light that has left.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from nuhops_tn.algebra.kets import Ket
from nuhops_tn.algebra.operators import Operator, one_site, substitute
from nuhops_tn.algebra.sites import Boson, Space
from nuhops_tn.baths.baths import Cavity
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import Mixture

_NEGLIGIBLE = 1e-13  # a probability


class ExplicitMode(Boson):
    def __init__(self, cavity: Cavity, name: str) -> None:
        super().__init__(name)
        self.cavity = cavity

    def first_state(self) -> Mixture:
        """Fock states with thermal probabilities, each displaced by the cavity's `initial`."""
        alpha, n = self.cavity.initial, self.cavity.initial_thermal
        if not n:
            return Mixture(np.ones(1), [self.coherent(alpha)])
        ratio = n / (n + 1)
        count = math.ceil(math.log(_NEGLIGIBLE) / math.log(ratio))
        levels = np.arange(math.ceil((math.sqrt(count) + abs(alpha) + 3) ** 2))
        a = np.diag(np.sqrt(levels[1:]), 1)
        kets = expm(alpha * a.T - alpha.conjugate() * a).T[:count]
        weights = ratio ** np.arange(count)
        kept = weights @ abs(kets) ** 2 > _NEGLIGIBLE
        return Mixture(weights / weights.sum(), [Ket(None, levels[kept], x[kept]) for x in kets])


def with_explicit_modes(model: Model, cavities: Sequence[Cavity]) -> Model:
    """The same model, with a site after its own for each of these cavities."""
    longest = max((site.name for site in model.sites), key=len)
    modes = [ExplicitMode(cavity, f"mode {k} of {longest}") for k, cavity in enumerate(cavities)]
    H, losses = model.H, []
    for mode, cavity in zip(modes, cavities, strict=True):
        emission = cavity.g * cavity.L * mode.a.dag()
        H += cavity.omega * mode.n + emission + emission.dag()
        if cavity.kappa:
            losses.append(math.sqrt(cavity.linewidth * (1 + cavity.n_thermal)) * mode.a)
        if cavity.kappa and cavity.n_thermal:
            losses.append(math.sqrt(cavity.linewidth * cavity.n_thermal) * mode.a.dag())
    baths = [bath for bath in model.baths if bath not in cavities]
    return Model(H, baths, c_ops=[*model.c_ops, *losses], order=[*model.sites, *modes])


def on_explicit_modes(operator: Operator, sites: Sequence[Space]) -> Operator:
    """`operator`, with the a of each cavity that is among `sites` acting on that site."""
    if not any(site.field_of for site in operator.sites):
        return operator
    modes = {site.cavity.mode: site for site in sites if isinstance(site, ExplicitMode)}
    return substitute(operator, modes, lambda mode, letter: one_site(modes[mode], letter))
