"""A cavity as a site of the system, with its loss as a Lindblad operator.

The ensemble is the same, but not its members: a nuHOPS trajectory is conditioned on the field
inside the cavity too, and this one only on the light that has left.
"""

import math
from collections.abc import Sequence

from nuhops_tn.algebra.operators import Operator, one_site, substitute
from nuhops_tn.algebra.sites import Boson, Space
from nuhops_tn.baths.baths import Cavity
from nuhops_tn.system.model import Model


class ExplicitMode(Boson):
    def __init__(self, cavity: Cavity, name: str) -> None:
        super().__init__(name)
        self.cavity = cavity


def with_explicit_modes(model: Model, cavities: Sequence[Cavity]) -> Model:
    """The same model, with a site after its own for each of these cold cavities."""
    longest = max((site.name for site in model.sites), key=len)
    modes = [ExplicitMode(cavity, f"mode {k} of {longest}") for k, cavity in enumerate(cavities)]
    H, losses = model.H, []
    for mode, cavity in zip(modes, cavities, strict=True):
        emission = cavity.g * cavity.L * mode.a.dag()
        H += cavity.omega * mode.n + emission + emission.dag()
        if cavity.kappa:
            losses.append(math.sqrt(cavity.linewidth) * mode.a)
    baths = [bath for bath in model.baths if bath not in cavities]
    return Model(H, baths, c_ops=[*model.c_ops, *losses], order=[*model.sites, *modes])


def on_explicit_modes(operator: Operator, sites: Sequence[Space]) -> Operator:
    """`operator`, with the a of each cavity that is among `sites` acting on that site."""
    if not any(site.field_of for site in operator.sites):
        return operator
    modes = {site.cavity.mode: site for site in sites if isinstance(site, ExplicitMode)}
    return substitute(operator, modes, lambda mode, letter: one_site(modes[mode], letter))
