"""Which sites of a chain carry their own oscillators."""

import math

from nuhops_tn.accuracy import density_chains
from nuhops_tn.accuracy.dressing import LARGEST_DRESSED_SITE, LIKELY_JOINT_STATES
from nuhops_tn.propagators.chain.joint_states import count_states
from nuhops_tn.propagators.costs import likely_depth
from nuhops_tn.propagators.methods import OnChain
from nuhops_tn.propagators.problem import Problem


def layouts(problem: Problem, method: OnChain) -> list[tuple[int, ...]]:
    """The places of the dressed sites, for each layout that a trajectory tries in turn."""
    sites, local = problem.equation.sites, problem.local_oscillators
    candidates = [(place, site) for place, site in enumerate(sites) if site in local]
    if method.dressed is not None:
        return [tuple(place for place, _ in candidates if method.dressed)]
    # A lone site that carried all would be a dense state, and the caps count single oscillators.
    if len(sites) == 1 or method.fock_states or method.max_dim:
        return [()]
    quanta = problem.typical_displacements() ** 2
    is_density, largest = problem.equation.of_density, LARGEST_DRESSED_SITE
    if is_density:
        largest = density_chains.LARGEST_DRESSED_SITE

    def pays(numbers: list[int]) -> bool:
        depth = likely_depth(quanta[numbers].sum(), problem.budget)
        if is_density:
            depth = math.ceil(density_chains.SHARE_OF_DEPTH * depth)
        return count_states(len(numbers), depth) <= LIKELY_JOINT_STATES

    places = tuple(
        place
        for place, site in candidates
        if site.dim and site.dim <= largest and pays(local[site])
    )
    return [places, ()] if places else [()]
