"""The ground state of an operator, with as many Fock states as its bosons need."""

from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import factors
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Space
from nuhops_tn.propagators.ground.algebra import overlap
from nuhops_tn.propagators.ground.products import boundaries, mean_field_minima
from nuhops_tn.propagators.ground.search import Found, lowest_state
from nuhops_tn.propagators.ground.sweeps import Tensors, mirrored_mpo
from nuhops_tn.propagators.quimb_io import to_mpo

_CURE = "check that H is bounded below, or displace them"


def with_enough_fock_states(H: Operator, sites: list[Space], tol: float, max_bond: int) -> Found:
    bosons = [i for i, site in enumerate(sites) if site.dim is None]
    if not bosons:
        return lowest_state(_mpo_tensors(H, sites, 1), tol, max_bond)
    survey = Survey(H, sites, bosons)
    # Each cutoff starts afresh: a padded state would stay trapped at its number of quanta.
    for fock_states in (n for n in factors.GROUND_FOCK_STATES if n >= survey.fewest):
        found = lowest_state(_mpo_tensors(H, sites, fock_states), tol, max_bond)
        edges = {i: edge_levels(H, sites[i], fock_states, tol) for i in bosons}
        full = [sites[i].name for i in bosons if _weight(found.state, i, edges[i]) > tol**2]
        if not full:
            break
    else:
        complaint = f"the bosons {full} fill all {fock_states} Fock states; {_CURE}"
        return found._replace(complaint=complaint)
    if survey.beyond < found.energy - tol:
        complaint = f"there are lower states in which the bosons hold many more quanta; {_CURE}"
        return found._replace(complaint=complaint)
    return found


class Survey:
    """A look in mean field for minima at many quanta, of which a low cutoff shows no trace.

    `fewest` Fock states hold all low minima. `beyond` is the least energy of those that run into
    the survey's own cutoff. `reached` is that cutoff if the lowest minimum does so, or else 0.
    """

    def __init__(self, H: Operator, sites: list[Space], bosons: list[int]) -> None:
        cutoff = max(factors.GROUND_FOCK_STATES[-1] // len(bosons), factors.FEWEST_SURVEYED)
        channels = _mpo_tensors(H, sites, 1)
        entries = sum(channels[i].size for i in bosons)
        cutoff = min(cutoff, int((factors.MOST_SURVEYED_ENTRIES / entries) ** 0.5))
        self._mpo = _mpo_tensors(H, sites, cutoff)
        energies, kets = mean_field_minima(self._mpo, np.random.default_rng(0))
        occupied = np.any([abs(kets[i]) ** 2 > factors.SURVEYED_WEIGHT for i in bosons], axis=0)
        needed = cutoff + 2 - occupied[:, ::-1].argmax(axis=1)
        inside = needed <= cutoff
        low = energies <= energies[inside].min(initial=np.inf) + len(sites)
        self.fewest = needed[inside & low].max(initial=0)
        self.beyond = energies[~inside].min(initial=np.inf)
        self.reached = 0 if inside[energies.argmin()] else cutoff
        self._minima = [ket[inside] for ket in kets]

    def warm_populations(self, i: int, temperature: float) -> np.ndarray:
        """For each Fock state of site i, its largest Gibbs weight in the field of any minimum.

        So a well that is not the lowest counts too, if the temperature fills it.
        """
        mpo, kets = self._mpo, self._minima
        if not len(kets[i]):
            return np.zeros(0)
        left, right = boundaries(mpo, kets)[i], boundaries(mirrored_mpo(mpo), kets[::-1])[-1 - i]
        channels = np.unique((left[:, :, None] * right[:, None, ::-1]).round(12), axis=0)
        energies, vectors = np.linalg.eigh(np.tensordot(channels, mpo[i]))
        weights = np.exp((energies.min() - energies) / temperature)
        populations = np.einsum("mnk,mk->mn", abs(vectors) ** 2, weights)
        return populations.max(axis=0) / weights.sum(axis=1).max()


def edge_levels(H: Operator, boson: Space, fock_states: int, tol: float) -> np.ndarray:
    """The levels that must be empty if `fock_states` are enough.

    Those are the last two, and all from which H leads beyond the last. A term such as a⁴ fills
    every fourth level, so the last two alone may be empty at any cutoff.
    """
    levels = np.arange(fock_states)
    is_edge = levels >= fock_states - 2
    for word in {word for product in H.terms for site, word in product.factors if site is boson}:
        rows, columns, values = boson.elements(word, levels)
        matters = abs(values) > tol**2 * abs(values).max(initial=0)
        is_edge[columns[matters & (rows >= fock_states)]] = True
    return levels[is_edge]


def _weight(state: Tensors, i: int, levels: np.ndarray) -> float:
    """The probability that site i is in one of these levels."""
    part = [*state[:i], state[i][:, levels], *state[i + 1 :]]
    return abs(overlap(part, part))


def _mpo_tensors(H: Operator, sites: Sequence[Space], fock_states: int) -> Tensors:
    mpo = to_mpo(H, sites, boson_dim=fock_states)
    mpo.permute_arrays("lrud")
    tensors = [np.asarray(mpo[i].data) for i in range(len(sites))]
    tensors[0] = tensors[0][None]
    tensors[-1] = tensors[-1][:, None]
    return tensors if any(x.imag.any() for x in tensors) else [x.real.copy() for x in tensors]
