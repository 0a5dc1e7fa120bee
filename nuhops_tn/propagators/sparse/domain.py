"""Which problems the sparse state can hold, for which it is the faster, and in which form."""

import math
from functools import reduce

import numpy as np

from nuhops_tn.accuracy import sparse_entries as tuned
from nuhops_tn.algebra.operators import Matrix, Word
from nuhops_tn.algebra.sites import Space, lossy
from nuhops_tn.baths.baths import Bath
from nuhops_tn.baths.correlated.parts import Part
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.restating import merged, unshifted
from nuhops_tn.propagators.problem import Problem

_ROUNDING = 1e-14


def obstacle(problem: Problem) -> str | None:
    """Why the sparse state cannot hold this problem, if it cannot."""
    equation, budget = problem.equation, problem.budget
    if budget.max_dim or budget.fock_states:
        return "max_dim and fock_states ask for whole tiers"
    if problem.visits_oscillators or any(problem.observed_levels):
        return "an observable or the optimal shift reads an oscillator"
    if lossy(equation.sites):
        return "a site's j jumps"
    dims = [site.dim or math.inf for site in equation.sites if site.has_letters]
    if equation.frames or max(dims, default=0) > tuned.LARGEST_SPIN:
        return "a site is a large spin or a boson"
    dim = _dim(equation)
    if dim > tuned.MOST_LEVELS or dim * len(equation.oscillators) > tuned.LARGEST_TABLE:
        return "the system has too many levels"
    for bath in equation.sources.baths:
        if isinstance(bath, Part):
            return "a bath is correlated"
        for drives, factors in bath.L.terms:
            if drives or not all(_is_diagonal(site, word) for site, word in factors):
                return "a bath's L is not constant and diagonal"
    return None


def suits(problem: Problem) -> bool:
    """Whether a tier needs few of the levels, or holds quanta in few of the oscillators."""
    equation = problem.equation
    count, baths = len(equation.oscillators), len(equation.sources.baths)
    is_plain = count < tuned.FEWEST_OSCILLATORS and baths < tuned.FEWEST_BATHS
    if (is_plain and baths != 2) or obstacle(problem):
        return False
    is_structured = count >= tuned.FEWEST_OSCILLATORS and _dim(equation) <= tuned.FEW_LEVELS
    return is_structured or _is_aggregate(equation) or _is_strong_dimer(problem)


def beats_a_chain(problem: Problem) -> bool:
    """For a problem that it suits, whatever the sizes: a chain pays for every level and bond."""
    return (
        _is_aggregate(problem.equation)
        or _is_strong_dimer(problem)
        or (problem.typical_displacements() ** 2).sum() <= tuned.WEAK_BATHS
    )


def sparsest_form(problem: Problem) -> Problem:
    """The same problem, with the equation whose Φ has the fewest entries."""
    equation, baths = problem.equation, problem.equation.sources.baths
    if not equation.flow.shifted:
        return problem
    if len(baths) == 2:
        if (ratio := _ratio_of_couplings(equation)) is not None:
            return problem.restated(merged(equation, baths[0], baths[1], ratio))
    elif _is_aggregate(equation) and all(
        _occupation(problem, bath) <= tuned.MOST_UNSHIFTED_QUANTA for bath in baths
    ):
        return problem.restated(unshifted(equation))
    return problem


def _ratio_of_couplings(equation: Equation) -> float | None:
    """Of the second bath's L − <L> to the first's, if they are proportional, as in a dimer."""
    first, second = (_diagonal(equation, bath) for bath in equation.sources.baths)
    first, second = first - first[0], second - second[0]
    ratio = np.vdot(first, second).real / (np.vdot(first, first).real or 1)
    return ratio if abs(second - ratio * first).max() <= _ROUNDING * abs(second).max() else None


def _is_strong_dimer(problem: Problem) -> bool:
    """Whether two baths merge into one, and one of their oscillators holds most of many quanta."""
    equation, baths = problem.equation, problem.equation.sources.baths
    if len(baths) != 2 or not equation.flow.shifted or _dim(equation) > tuned.FEW_LEVELS:
        return False
    if not np.array_equal(equation.sources.rates(baths[0]), equation.sources.rates(baths[1])):
        return False
    *others, strongest = np.sort((problem.typical_displacements() ** 2).reshape(2, -1).sum(axis=0))
    is_strong = strongest >= max(tuned.STRONG_DIMER, sum(others))
    return bool(is_strong) and _ratio_of_couplings(equation) is not None


def _is_aggregate(equation: Equation) -> bool:
    """Whether many baths, and most, act on a small share of the levels each."""
    shares = [
        sum(
            math.prod(len(_elements(site, word)[0]) / (site.dim or 1) for site, word in factors)
            for _, factors in bath.L.terms
        )
        for bath in equation.sources.baths
    ]
    local = sum(share * tuned.FEWEST_BATHS <= 1 + _ROUNDING for share in shares)
    return local >= max(tuned.FEWEST_BATHS, len(shares) / 2)


def _occupation(problem: Problem, bath: Bath) -> float:
    """Of its unshifted oscillators together, if the system stayed where L is largest."""
    equation = problem.equation
    rates = np.maximum(abs(equation.sources.rates(bath)), 1 / problem.budget.duration)
    return float(abs(_diagonal(equation, bath)).max() ** 2 * (abs(bath.G) / rates**2).sum())


def _dim(equation: Equation) -> int:
    return math.prod(site.dim or 0 for site in equation.sites)


def _diagonal(equation: Equation, bath: Bath) -> np.ndarray:
    """Of L, over the levels of all sites together."""
    total = np.zeros(_dim(equation), complex)
    for (_, factors), constant in bath.L.terms.items():
        parts = {site: np.ones(site.dim or 0, complex) for site in equation.sites}
        for site, word in factors:
            rows, _, values = _elements(site, word)
            parts[site][:] = 0
            parts[site][rows] = values
        total += constant * reduce(np.multiply.outer, parts.values()).ravel()
    return total


def _elements(site: Space, word: Word) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if len(word) == 1 and isinstance(word[0], Matrix):
        return word[0].entries
    return site.elements(word, np.arange(site.dim or 0))


def _is_diagonal(site: Space, word: Word) -> bool:
    return np.array_equal(*_elements(site, word)[:2])
