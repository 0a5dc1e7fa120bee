"""`Entropy`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nuhops_tn.algebra.sites import Space, system_sites
from nuhops_tn.observables.base import Describer, Snapshot
from nuhops_tn.observables.laboratory import Instant
from nuhops_tn.observables.partial_traces import State, as_matrix, reduced_state
from nuhops_tn.propagators.chain import network
from nuhops_tn.system.states import StateVector


class Entropy(Snapshot):
    """The entanglement entropy −tr ρ ln ρ of `sites` with the rest of the system, per trajectory.

    Without sites, it is an array [cut, time] over the cuts between neighbours in `model.sites`.
    Its ensemble mean depends on the unravelling; it is not a function of the mean state.
    """

    needs_trajectories = True

    def __init__(self, *sites: Space) -> None:
        self.sites = system_sites(sites, "the arguments of Entropy")

    def __repr__(self) -> str:
        return f"Entropy({', '.join(site.name for site in self.sites)})"

    def prepare(self) -> None:
        self._places = self.places_of(self.sites or self.model.sites)
        self.shape = () if self.sites else (len(self._places) - 1,)
        if self.shape == (0,):
            raise ValueError(
                f"{self.label} asks for entanglement, but the system has only one site"
            )

    def read(self, now: Instant) -> np.ndarray:
        state = now.propagator.physical()
        return np.array(entropy(state, self._places) if self.sites else cut_entropies(state))

    def describe(self, describer: Describer) -> list[Any]:
        return ["Entropy", [site.name for site in self.sites]]


def cut_entropies(state: State) -> np.ndarray:
    cuts = range(1, len(state.levels))
    if isinstance(state, StateVector):
        return np.array([entropy(state, range(cut)) for cut in cuts])
    mps, entropies = network.canonical(network.mps_of(state.tensors), 0), []
    for cut in cuts:
        network.move_centre(mps, cut - 1, cut)
        entropies.append(_entropy(mps[cut].singular_values([network.bond(cut - 1, cut)]) ** 2))
    return np.array(entropies)


def entropy(state: State, places: Sequence[int]) -> float:
    others = [i for i in range(len(state.levels)) if i not in places]
    if not others:
        return 0.0
    if isinstance(state, StateVector):
        return _entropy(np.linalg.svdvals(as_matrix(state, places)) ** 2)
    for part in (places, others):
        if max(part) == len(part) - 1:
            return float(cut_entropies(state)[max(part)])
    smaller = min(
        places, others, key=lambda part: sum(np.log([len(state.levels[i]) for i in part]))
    )
    rho = reduced_state(state, smaller)
    return _entropy(np.linalg.eigvalsh(rho.reshape(-1, np.prod(rho.shape[: len(smaller)]))))


def _entropy(weights: np.ndarray) -> float:
    weights = weights[weights > 0]
    return max(0.0, float(-weights @ np.log(weights)))
