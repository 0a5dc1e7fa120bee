"""When a dense state is too large to beat a chain, from sizes alone."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.heom import DENSITY_PATIENCE
from nuhops_tn.algebra.operators import Matrix
from nuhops_tn.algebra.sites import Space
from nuhops_tn.baths.baths import Bath
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.states import MatrixProduct

Levels = dict[Bath, np.ndarray]  # of one site, on which each bath acts


class DenseCost:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._touched = problem, _touched_levels(problem.equation.sources.baths)
        self._idle = _idle_baths(self._touched)
        self._oscillator_levels = _levels_of_second_oscillator(problem)

    def looks_cheaper(self, start: MatrixProduct) -> bool:
        """Whether a dense state is likely to beat a chain."""
        problem = self._problem
        if self._is_aggregate():
            return True
        dims = [
            min(site.dim or 2**30, max(tuned.FEWEST_LIKELY_LEVELS, len(window.levels)))
            for window, site in zip(problem.windows(start), problem.equation.sites, strict=True)
        ]
        return self._log_excess(dims, tuned.TIER_EXPONENT * _log_tiers(problem, self._idle)) < 0

    def has_outgrown(self, dims: Sequence[int], tiers: int) -> bool:
        """Whether a state of this size is worth giving up for a chain."""
        is_impurity = len(dims) == 1 and dims[0] <= tuned.LARGEST_IMPURITY and not self._idle
        patience = tuned.DENSE_PATIENCE * (tuned.IMPURITY_PATIENCE if is_impurity else 1)
        patience *= DENSITY_PATIENCE if self._problem.budget.of_density else 1
        return self._log_excess(dims, math.log(tiers)) > math.log(patience)

    def _is_aggregate(self) -> bool:
        """Whether every bath has levels of its own on the only site, so that bonds are large."""
        equation = self._problem.equation
        levels = self._touched.get(equation.sites[0], {})
        is_whole = len(equation.sites) == 1 and len(levels) == len(equation.sources.baths)
        return is_whole and len(levels) >= tuned.FEWEST_MOLECULES and _most_sharing(levels) == 1

    def _log_excess(self, dims: Sequence[int], log_tiers: float) -> float:
        if len(self._problem.equation.spaces) <= 2:
            return -math.inf
        log_levels = np.logaddexp(sum(map(math.log, dims)), math.log(tuned.TIER_OVERHEAD))
        # A large site makes large bonds, and so do baths that tell its levels apart.
        bonds = max(1, max(dims) / tuned.FEWEST_LIKELY_LEVELS) * (max(dims) if self._idle else 1)
        # So do two strong oscillators, which become entangled with each other.
        bonds = max(bonds, self._oscillator_levels / tuned.FEWEST_LIKELY_LEVELS)
        even = tuned.MOST_DENSE_AMPLITUDES * bonds**tuned.BOND_COST_EXPONENT
        return log_levels + log_tiers - math.log(even)


def density_size(problem: Problem, start: MatrixProduct, few_at_once: bool = False) -> float:
    """How many numbers a dense hierarchy of density operators is likely to hold.

    `few_at_once` gives a lower estimate, in which only a few of an aggregate's baths act together.
    """
    idle = _idle_baths(_touched_levels(problem.equation.sources.baths)) if few_at_once else set()
    pairs = zip(problem.windows(start), problem.equation.sites, strict=True)
    likely = tuned.FEWEST_LIKELY_LEVELS**2
    dims = [min(site.dim or likely, max(likely, len(window.levels))) for window, site in pairs]
    exponent = sum(map(math.log, dims)) + tuned.TIER_EXPONENT * _log_tiers(problem, idle)
    return math.exp(min(exponent, 700))


def _touched_levels(baths: Sequence[Bath]) -> dict[Space, Levels]:
    """For the baths whose L is a matrix on one site."""
    touched: dict[Space, Levels] = defaultdict(dict)
    for bath in baths:
        factors = [factor for product in bath.L.terms for factor in product.factors]
        if len(factors) == 1 and isinstance(matrix := factors[0][1][-1], Matrix):
            touched[factors[0][0]][bath] = np.unique(matrix.entries[:2])
    return touched


def _most_sharing(levels: Levels) -> int:
    """The most baths on any one level."""
    return np.bincount(np.concatenate([*levels.values()])).max(initial=1)


def _idle_baths(touched: dict[Space, Levels]) -> set[Bath]:
    """Of baths on separate levels of one site, as in an aggregate, few act at any one time."""
    idle: set[Bath] = set()
    for levels in touched.values():
        idle.update(list(levels)[tuned.LEVELS_AT_ONCE * _most_sharing(levels) :])
    return idle


def _levels_of_second_oscillator(problem: Problem) -> float:
    """Roughly the Fock states of the one that is displaced second most. They bound that bond."""
    quanta = np.sort(np.append([0, 0], problem.typical_displacements()))[-2] ** 2
    return min(float(quanta), tuned.MOST_SHIFTED_LEVELS)


def _log_tiers(problem: Problem, idle: set[Bath]) -> float:
    """The logarithm of how many joint Fock states matter, if the oscillators were coherent."""
    active = [o.bath not in idle for o in problem.equation.oscillators]
    sizes = problem.typical_displacements()[active] ** 2
    if not sizes.any():
        return 0.0
    if len(problem.equation.sources.baths) == 1:
        # A strong bath localises the system, and every hop then moves all oscillators twice as far.
        sizes *= np.clip(sizes.sum(), 1, tuned.LOCALISED_DISPLACEMENT)
    total = sizes.sum()
    depth = likely_depth(total, problem.budget)
    count = np.sqrt(sizes).sum() ** 2 / total
    return math.lgamma(count + depth + 1) - math.lgamma(count + 1) - math.lgamma(depth + 1)


def likely_depth(quanta: float, budget: Budget) -> int:
    """How many tiers matter, for coherent oscillators that hold so many quanta together."""
    depth, log_weight, least = 0, 0.0, math.log(budget.fock_weight / tuned.TIER_DEPTH_MARGIN)
    while quanta and depth < 1000 and (log_weight > least or depth < quanta):
        depth += 1
        log_weight += math.log(quanta / depth)
    return depth
