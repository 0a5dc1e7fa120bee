"""Which propagator to use, from the model's sizes alone, so that a seed fixes the result."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.algebra.operators import Matrix
from nuhops_tn.algebra.sites import Space
from nuhops_tn.baths.baths import Bath
from nuhops_tn.propagators.methods import TDVP, TEBD, Dense, Method
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.states import MatrixProduct


def fastest_method(problem: Problem, start: MatrixProduct) -> Method:
    equation = problem.equation
    dims = [
        min(site.dim or 2**30, max(tuned.FEWEST_LIKELY_LEVELS, len(window.levels)))
        for window, site in zip(problem.windows(start), equation.sites, strict=True)
    ]
    log_levels = np.logaddexp(sum(map(math.log, dims)), math.log(tuned.TIER_OVERHEAD))
    # A large site makes large bonds, and so do baths that tell its levels apart.
    idle = _idle_baths(equation.sources.baths)
    bonds = max(1, max(dims) / tuned.FEWEST_LIKELY_LEVELS) * (max(dims) if idle else 1)
    log_dense = log_levels + tuned.TIER_EXPONENT * _log_tiers(problem, idle)
    if len(equation.spaces) <= 2 or log_dense < math.log(
        tuned.MOST_DENSE_AMPLITUDES * bonds**tuned.BOND_COST_EXPONENT
    ):
        return Dense()
    return TEBD() if _needs_few_swaps(problem) else TDVP()


def _idle_baths(baths: Sequence[Bath]) -> set[Bath]:
    """Of baths on separate levels of one site, as in an aggregate, few act at any one time."""
    touched: dict[Space, dict[Bath, np.ndarray]] = defaultdict(dict)
    for bath in baths:
        factors = [factor for product in bath.L.terms for factor in product.factors]
        if len(factors) == 1 and isinstance(matrix := factors[0][1][-1], Matrix):
            touched[factors[0][0]][bath] = np.unique(matrix.elements.nonzero())
    idle: set[Bath] = set()
    for levels in touched.values():
        sharing = np.bincount(np.concatenate([*levels.values()])).max(initial=1)
        idle.update(list(levels)[tuned.LEVELS_AT_ONCE * sharing :])
    return idle


def _needs_few_swaps(problem: Problem) -> bool:
    """Whether only neighbours couple. Gates then beat TDVP's sweeps; past one site they do not."""
    supports = [[position for position, _ in t.factors] for t in problem.equation.generator]
    return not problem.equation.frames and all(s[-1] - s[0] <= 1 for s in supports)


def _log_tiers(problem: Problem, idle: set[Bath]) -> float:
    """The logarithm of how many joint Fock states matter, if the oscillators were coherent."""
    active = [o.bath not in idle for o in problem.equation.oscillators]
    sizes = problem.typical_displacements()[active] ** 2
    total = sizes.sum()
    if not total:
        return 0.0
    depth, log_weight = 0, 0.0
    while depth < 1000 and (
        log_weight > math.log(problem.budget.fock_weight / tuned.TIER_DEPTH_MARGIN) or depth < total
    ):
        depth += 1
        log_weight += math.log(total / depth)
    count = np.sqrt(sizes).sum() ** 2 / total
    return math.lgamma(count + depth + 1) - math.lgamma(count + 1) - math.lgamma(depth + 1)
