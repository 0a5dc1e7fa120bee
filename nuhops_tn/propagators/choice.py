"""Which propagator to use, from the model's sizes alone, so that a seed fixes the result."""

from nuhops_tn.propagators.costs import DenseCost
from nuhops_tn.propagators.methods import TDVP, TEBD, Dense, Method
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.states import MatrixProduct


def methods_in_turn(problem: Problem, start: MatrixProduct) -> list[Method]:
    """The one expected to be fastest, and then any to which a trajectory goes that outgrows it."""
    chain = TEBD() if _needs_few_swaps(problem) else TDVP()
    return [Dense(), chain] if DenseCost(problem).looks_cheaper(start) else [chain]


def _needs_few_swaps(problem: Problem) -> bool:
    """Whether only neighbours couple. Gates then beat TDVP's sweeps; past one site they do not."""
    supports = [[position for position, _ in t.factors] for t in problem.equation.generator]
    return not problem.equation.frames and all(s[-1] - s[0] <= 1 for s in supports)
