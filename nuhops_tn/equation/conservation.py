"""Excitation numbers that a model conserves, and the energy that they carry.

D = Σ_sites d(level) is such a number if [D, H] = 0 at all times, and if each channel's L lowers it
by a definite amount q. Those are linear conditions on the d and the q. Among their solutions, the
one nearest to the diagonal of H and to the baths' frequencies is the energy to remove.
"""

from collections import defaultdict
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.algebra.operators import Letter, Matrix, Operator, one_site, substitute
from nuhops_tn.algebra.sites import Space
from nuhops_tn.baths.baths import Bath, can_be_detuned
from nuhops_tn.equation.terms import Term, flatten
from nuhops_tn.system.model import Model

_MOST_SPLIT_LETTERS = 4  # of one product; each may triple its terms
_ROUNDING = 1e-14

Form = dict[int, float]  # a linear form in the unknowns


class Energies(NamedTuple):
    """d is one number times the level, or one number for each level of a site without letters."""

    sites: dict[Space, np.ndarray]
    baths: dict[Bath, float]


def conserved_energies(model: Model, duration: float) -> Energies | None:
    """What is worth removing, if anything. It depends on neither the method nor the tolerance."""
    diagonals = _diagonals(model, _terms(model, model.H))
    baths = [bath for bath in model.baths if can_be_detuned(bath)]
    centres = [float(np.average(b.W.imag, weights=abs(b.G) + 1e-300)) for b in baths]
    fastest = _fastest(model, diagonals, centres)
    if fastest * duration < tuned.CARRIER_PHASE:
        return None
    numbers = {bath: i for i, bath in enumerate(baths)}
    channels = [(bath.L, numbers.get(bath)) for bath in model.baths]
    channels += [(C, len(baths) + i) for i, C in enumerate(model.c_ops)]
    H = [t for t in _terms(model, _split(model.H)) if not _is_rounding(model, t, diagonals)]
    unknowns = _Unknowns(model, H, len(baths) + len(model.c_ops))
    if unknowns.size > tuned.MOST_CARRIER_UNKNOWNS:
        return None
    for term in H:
        unknowns.require(term, None)
    for L, charge in channels:
        for term in _terms(model, L):
            unknowns.require(term, charge)
    levels, charges = unknowns.nearest(diagonals, centres)
    left = [diagonal - removed for diagonal, removed in zip(diagonals, levels, strict=True)]
    if _fastest(model, left, list(centres - charges)) * tuned.CARRIER_GAIN > fastest:
        return None
    sites = {site: d for site, d in zip(model.sites, levels, strict=True) if d.any()}
    return Energies(sites, {b: float(q) for b, q in zip(baths, charges, strict=True) if q})


def _terms(model: Model, operator: Operator) -> list[Term]:
    positions = {site: i for i, site in enumerate(model.sites)}
    return flatten(operator, positions, defaultdict(count(1).__next__))


def _split(H: Operator) -> Operator:
    """H in raising and lowering parts, so that those of x x + y y that do both cancel."""

    @cache
    def parts(site: Space, letter: Letter) -> Operator:
        if isinstance(letter, Matrix):
            matrix = letter.elements
            upper, lower = scipy.sparse.triu(matrix, 1), scipy.sparse.tril(matrix, -1)
            pieces = [Matrix(x) for x in (upper, lower, matrix - upper - lower)]
            return sum((one_site(site, x) for x in pieces if x.elements.nnz), Operator())
        return sum((c * one_site(site, part) for part, c in site.ladder_parts(letter)), Operator())

    whole, split = {}, {}
    for product, value in H.terms.items():
        words = [word for _, word in product.factors]
        letters = [letter for word in words for letter in word]
        # `flatten` itself splits a lone x or y, and multiplies out the matrices of one site.
        has_matrix = any(isinstance(letter, Matrix) for letter in letters)
        hides_parts = len(words) > 1 if has_matrix else len(letters) > len(words)
        if hides_parts and len(letters) <= _MOST_SPLIT_LETTERS:
            split[product] = value
        else:
            whole[product] = value
    return Operator(whole) + substitute(Operator(split), set(H.sites), parts)


def _is_rounding(model: Model, term: Term, diagonals: list[np.ndarray]) -> bool:
    """Whether it is the a a or a† a† that rounding leaves of p²/2m + mω²x²/2."""
    match term:
        case value, (), ((i, ("a", "a") | ("a†", "a†")),) if model.sites[i].is_harmonic:
            return bool(abs(value) < _ROUNDING * abs(diagonals[i][0]))
    return False


def _diagonals(model: Model, H: list[Term]) -> list[np.ndarray]:
    """The constant one-site energies, in the form of `Energies`."""
    found = [np.zeros(1 if site.has_letters else site.dim or 0) for site in model.sites]
    for value, drives, factors in H:
        if drives or len(factors) != 1:
            continue
        ((i, word),) = factors
        if isinstance(word[0], Matrix) and len(word) == 1:
            diagonal = (value * word[0].elements.diagonal()).real
            found[i] += np.diff(diagonal[:2]).sum() if model.sites[i].has_letters else diagonal
        else:
            found[i] += value.real * model.sites[i].number_words.get(word, 0)
    return found


def _fastest(model: Model, diagonals: list[np.ndarray], centres: list[float]) -> float:
    pairs = zip(model.sites, diagonals, strict=True)
    spreads = [d[0] if site.has_letters else np.ptp(d) for site, d in pairs]
    return float(np.abs(spreads + centres).max())


class _Unknowns:
    """Each channel's q, then the sites' d. Levels that H links on one site share an unknown."""

    def __init__(self, model: Model, H: list[Term], channels: int) -> None:
        self._sites, self.size = model.sites, channels
        self._places: list[np.ndarray] = []
        self._conditions: set[tuple[tuple[int, float], ...]] = set()
        links: dict[int, list[Letter]] = defaultdict(list)
        for term in H:
            if len(term.factors) == 1:
                links[term.factors[0][0]] += term.factors[0][1]
        for i, site in enumerate(model.sites):
            labels = np.zeros(1, int)
            if not site.has_letters:
                matrices = [abs(x.elements) for x in links[i] if isinstance(x, Matrix)]
                graph = sum(matrices, scipy.sparse.csc_array((site.dim, site.dim)))
                labels = connected_components(graph, directed=False)[1]
            self._places.append(self.size + labels)
            self.size += int(labels.max()) + 1

    def require(self, term: Term, charge: int | None) -> None:
        """That the term lowers D by the q of that number, or by nothing."""
        total: Form = {} if charge is None else {charge: 1.0}
        for i, word in term.factors:
            for letter in word:
                first, *others = self._changes(i, letter)
                total = _sum(total, first, 1)
                self._conditions |= {tuple(_sum(first, other, -1).items()) for other in others}
        self._conditions.add(tuple(total.items()))

    def _changes(self, i: int, letter: Letter) -> list[Form]:
        """By how much each of the letter's elements raises D."""
        site, places = self._sites[i], self._places[i]
        if not isinstance(letter, Matrix):
            return [{int(places[0]): step} for step in site.level_steps(letter)]
        rows, columns = letter.elements.nonzero()
        if site.has_letters:
            return [{int(places[0]): step} for step in np.unique(rows - columns).tolist()] or [{}]
        pairs = np.unique(np.column_stack([places[rows], places[columns]]), axis=0).tolist()
        return [_sum({row: 1}, {column: 1}, -1) for row, column in pairs]

    def nearest(
        self, diagonals: list[np.ndarray], centres: list[float]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The solution nearest to these energies and bath frequencies."""
        gram = np.zeros((self.size, self.size))
        for condition in filter(None, self._conditions):
            places, values = zip(*condition, strict=True)
            gram[np.ix_(places, places)] += np.outer(values, values)
        sizes, vectors = np.linalg.eigh(gram)
        solutions = vectors[:, sizes < 1e-10]
        targets = np.concatenate([centres, *diagonals])
        fitted = np.concatenate([np.arange(len(centres)), *self._places])
        design, weights = solutions[fitted], np.linalg.lstsq(solutions[fitted], targets, 1e-8)[0]
        # Clear the rounding errors, so that what must stay put is not given a phase of its own.
        found = design @ weights
        found[abs(found) < 1e-11 * abs(targets).max()] = 0
        charges, *levels = np.split(found, np.cumsum([len(centres), *map(len, diagonals)])[:-1])
        return levels, charges


def _sum(first: Form, second: Form, sign: float) -> Form:
    total = {k: first.get(k, 0) + sign * second.get(k, 0) for k in sorted(first | second)}
    return {k: value for k, value in total.items() if value}
