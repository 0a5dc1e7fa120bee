"""Where the hierarchy of density operators begins: the user's whole mixture, as one vector."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from nuhops_tn.accuracy import heom as tuned
from nuhops_tn.algebra.liouville import LiouvilleSite
from nuhops_tn.algebra.sites import Space, Spin, lossy
from nuhops_tn.equation.density_emitters import LiouvilleEmitters, element_count
from nuhops_tn.equation.start import Start
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import MatrixProduct, Mixture, matrix_product_of

_TRAJECTORIES = "leave method out, so that trajectories follow it"
_COPIES = 6  # of an array, while it is decomposed
_NUMBERS_PER_ELEMENT = 100  # of a site's ρ, in its superoperators


class DensityStart:
    """The `sites` that hold ρ, and its one `Start`."""

    def __init__(self, model: Model, mixtures: Sequence[Mixture]) -> None:
        used = [levels for mixture in mixtures for levels in _levels_in_use(mixture)]
        acted_on = {site for operator in model.operators.values() for site in operator.sites}
        self.sites = [
            _liouville_site(site, int(levels[-1]), site in acted_on)
            for site, levels in zip(model.sites, used, strict=True)
        ]
        state = MatrixProduct([], [])
        for mixture in mixtures:
            first = len(state.levels)
            if isinstance(member := mixture.members[0], MatrixProduct):
                own = slice(first, first + len(member.levels))
                part = _of_several_sites(mixture, self.sites[own], used[own])
            else:
                part = _of_one_site(mixture, self.sites[first], used[first])
            state = MatrixProduct(state.levels + part.levels, state.tensors + part.tensors)
        self._start = Start(state, {})

    def draw(self, seed: int, index: int, at_rest: frozenset[Spin]) -> Start:
        return self._start


def _liouville_site(site: Space, highest: int, is_acted_on: bool) -> LiouvilleSite:
    width = site.dim or max(tuned.FEWEST_FOCK_STATES, tuned.FOCK_MARGIN * highest)
    clumps, whole_up_to = lossy([site]), tuned.WHOLE_ELEMENTS * is_acted_on
    count = float(element_count(clumps[0].N) if clumps else width**2)
    what = f"nh.HEOM, with {count:.3g} elements in the density matrix of {site!r},"
    require_memory(_NUMBERS_PER_ELEMENT * count, what, _TRAJECTORIES)
    if clumps:
        return LiouvilleEmitters(clumps[0], tuned.WHOLE_ELEMENTS)
    return LiouvilleSite(site, width, whole_up_to)


def _levels_in_use(mixture: Mixture) -> list[np.ndarray]:
    """For each of the mixture's sites."""
    listed = [x.levels if isinstance(x, MatrixProduct) else [x.levels] for x in mixture.members]
    return [reduce(np.union1d, levels) for levels in zip(*listed, strict=True)]


def _of_one_site(mixture: Mixture, site: LiouvilleSite, levels: np.ndarray) -> MatrixProduct:
    kets = np.zeros((len(mixture.members), len(levels)), complex)
    for row, ket in zip(kets, mixture.members, strict=True):
        row[np.searchsorted(levels, ket.levels)] = ket.amplitudes
    rho = (kets.T * mixture.probabilities) @ kets.conj()
    return MatrixProduct([site.pairs_of(levels)], [rho.reshape(1, -1, 1)])


def _of_several_sites(
    mixture: Mixture, sites: Sequence[LiouvilleSite], used: Sequence[np.ndarray]
) -> MatrixProduct:
    """Its tensors are isometries to the left, as those of any start."""
    what = "nh.HEOM, with the density matrix of this entangled state,"
    levels = [site.pairs_of(own) for site, own in zip(sites, used, strict=True)]
    if mixture.thermal:
        return MatrixProduct(levels, mixture.thermal.density())
    if len(mixture.members) == 1:
        tensors = mixture.members[0].tensors
        require_memory(_COPIES * sum(float(x.size) ** 2 for x in tensors), what, _TRAJECTORIES)
        return MatrixProduct(levels, [np.kron(x, x.conj()) for x in tensors])
    dims = [len(own) for own in used]
    require_memory(_COPIES * np.prod(dims, dtype=float) ** 2, what, _TRAJECTORIES)
    kets = np.array(
        [reduce(lambda a, b: np.tensordot(a, b, 1), x.tensors).ravel() for x in mixture.members]
    )
    rho = ((kets.T * mixture.probabilities) @ kets.conj()).reshape(dims * 2)
    return matrix_product_of(rho.transpose(np.arange(rho.ndim).reshape(2, -1).T.ravel()), levels)
