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
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import Mixture

_NEGLIGIBLE = 1e-13  # a probability
_COPIES = 10  # of a matrix, in its exponential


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
        size = math.ceil((math.sqrt(count) + abs(alpha) + 3) ** 2)
        what = f"the state of a warm cavity, on {size} Fock states,"
        require_memory(_COPIES * float(size) ** 2, what, "ask for its moments or cumulants")
        levels = np.arange(size)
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


def explicit_modes(sites: Sequence[Space]) -> dict[Space, Space]:
    """For the mode of each cavity that is among `sites`, its site."""
    return {site.cavity.mode: site for site in sites if isinstance(site, ExplicitMode)}


def on_explicit_modes(operator: Operator, sites: Sequence[Space]) -> Operator:
    """`operator`, with the a of each cavity that is among `sites` acting on that site."""
    if not any(site.field_of for site in operator.sites):
        return operator
    modes = explicit_modes(sites)
    return substitute(operator, modes, lambda mode, letter: one_site(modes[mode], letter))
