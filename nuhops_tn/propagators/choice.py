"""Which propagator to use, from the model's sizes alone, so that a seed fixes the result."""

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.algebra.sites import Site, Spin
from nuhops_tn.propagators.costs import DenseCost
from nuhops_tn.propagators.gaussian.domain import obstacle
from nuhops_tn.propagators.methods import TDVP, TEBD, Dense, Gaussian, Method
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.propagators.sparse.domain import beats_a_chain
from nuhops_tn.system.states import MatrixProduct


def methods_in_turn(problem: Problem, start: MatrixProduct, means_only: bool) -> list[Method]:
    """The one expected to be fastest, and then any to which a trajectory goes that outgrows it."""
    chain = TEBD() if _needs_few_swaps(problem) else TDVP()
    is_dense = beats_a_chain(problem) or DenseCost(problem).looks_cheaper(start)
    methods: list[Method] = [Dense(), chain] if is_dense else [chain]
    if means_only and _looks_gaussian(problem) and not obstacle(problem, start):
        methods.insert(0, Gaussian())
    return methods


def _looks_gaussian(problem: Problem) -> bool:
    equation = problem.equation
    large = [site for site in equation.sites if not isinstance(site, Site)]
    is_small = len(large) == 1 and len(equation.oscillators) <= 1
    shortest = tuned.GAUSSIAN_LONE_SPIN if is_small else tuned.GAUSSIAN_SPIN
    return all(site.j >= shortest for site in large if isinstance(site, Spin))


def _needs_few_swaps(problem: Problem) -> bool:
    """Whether only neighbours couple. Gates then beat TDVP's sweeps; past one site they do not."""
    supports = [[position for position, _ in t.factors] for t in problem.equation.generator]
    return not problem.equation.frames and all(s[-1] - s[0] <= 1 for s in supports)
