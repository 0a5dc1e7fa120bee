"""Which propagator to use, from the model's sizes alone, so that a seed fixes the result."""

import math

import numpy as np

from ..hierarchy.problem import Problem
from ..model.states import Chain
from .methods import TDVP, TEBD, Dense, Method

_DENSE_PER_SITE = 8000  # amplitudes that cost as much as one site of a chain of small sites
_TIER_OVERHEAD = 8  # in amplitudes
_FEWEST_LIKELY_LEVELS = 16


def fastest_method(problem: Problem, start: Chain) -> Method:
    equation = problem.equation
    dims = [
        min(site.dim or 2**30, max(_FEWEST_LIKELY_LEVELS, len(window.levels)))
        for window, site in zip(problem.windows(start), equation.sites, strict=True)
    ]
    log_dense = np.logaddexp(sum(map(math.log, dims)), math.log(_TIER_OVERHEAD)) + _log_tiers(
        problem
    )
    # Large sites make large bonds.
    chain = _DENSE_PER_SITE * len(equation.spaces) * (max(dims) / 2) ** 1.5
    if len(equation.spaces) <= 2 or log_dense < math.log(chain):
        return Dense()
    return TEBD() if _needs_few_swaps(problem) else TDVP()


def _needs_few_swaps(problem: Problem) -> bool:
    """Whether only neighbours couple. Gates then beat TDVP's sweeps; past one site they do not."""
    supports = [[position for position, _ in t.factors] for t in problem.equation.generator]
    return not problem.equation.frames and all(s[-1] - s[0] <= 1 for s in supports)


def _log_tiers(problem: Problem) -> float:
    """The logarithm of how many joint Fock states matter, if the oscillators were coherent."""
    sizes = problem.typical_displacements() ** 2
    total = sizes.sum()
    if not total:
        return 0.0
    depth, log_weight = 0, 0.0
    while depth < 1000 and (
        log_weight > math.log(problem.budget.fock_weight / 100) or depth < total
    ):
        depth += 1
        log_weight += math.log(total / depth)
    count = np.sqrt(sizes).sum() ** 2 / total
    return math.lgamma(count + depth + 1) - math.lgamma(count + 1) - math.lgamma(depth + 1)
