"""The ground state of an operator, with as many Fock states as its bosons need."""

from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import factors
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Space
from nuhops_tn.propagators.ground.algebra import overlap
from nuhops_tn.propagators.ground.products import mean_field_minima
from nuhops_tn.propagators.ground.search import Found, lowest_state
from nuhops_tn.propagators.ground.sweeps import Tensors
from nuhops_tn.propagators.quimb_io import to_mpo

_CURE = "check that H is bounded below, or displace them"


def with_enough_fock_states(H: Operator, sites: list[Space], tol: float, max_bond: int) -> Found:
    bosons = [i for i, site in enumerate(sites) if site.dim is None]
    if not bosons:
        return lowest_state(_mpo_tensors(H, sites, 1), tol, max_bond)
    fewest, beyond, _ = survey_minima(H, sites, bosons)
    # Each cutoff starts afresh: a padded state would stay trapped at its number of quanta.
    for fock_states in (n for n in factors.GROUND_FOCK_STATES if n >= fewest):
        found = lowest_state(_mpo_tensors(H, sites, fock_states), tol, max_bond)
        edges = {i: edge_levels(H, sites[i], fock_states, tol) for i in bosons}
        full = [sites[i].name for i in bosons if _weight(found.state, i, edges[i]) > tol**2]
        if not full:
            break
    else:
        complaint = f"the bosons {full} fill all {fock_states} Fock states; {_CURE}"
        return found._replace(complaint=complaint)
    if beyond < found.energy - tol:
        complaint = f"there are lower states in which the bosons hold many more quanta; {_CURE}"
        return found._replace(complaint=complaint)
    return found


def survey_minima(H: Operator, sites: list[Space], bosons: list[int]) -> tuple[int, float, int]:
    """Look in mean field for minima at many quanta, of which a low cutoff shows no trace.

    Returns the Fock states that hold all low minima, the least energy of those that run into the
    survey's own cutoff, and that cutoff if the lowest minimum is among them, or else 0.
    """
    cutoff = max(factors.GROUND_FOCK_STATES[-1] // len(bosons), factors.FEWEST_SURVEYED)
    channels = _mpo_tensors(H, sites, 1)
    entries = sum(channels[i].size for i in bosons)
    cutoff = min(cutoff, int((factors.MOST_SURVEYED_ENTRIES / entries) ** 0.5))
    energies, kets = mean_field_minima(_mpo_tensors(H, sites, cutoff), np.random.default_rng(0))
    occupied = np.any([abs(kets[i]) ** 2 > factors.SURVEYED_WEIGHT for i in bosons], axis=0)
    needed = cutoff + 2 - occupied[:, ::-1].argmax(axis=1)
    inside = needed <= cutoff
    low = energies <= energies[inside].min(initial=np.inf) + len(sites)
    reached = 0 if inside[energies.argmin()] else cutoff
    return needed[inside & low].max(initial=0), energies[~inside].min(initial=np.inf), reached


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
