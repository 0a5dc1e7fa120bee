"""The equation's matrix elements, for a system whose levels are those of all its sites together."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nuhops_tn.accuracy.sparse_entries import OWN_COUPLING_FLOOR, slowest_forgetting
from nuhops_tn.algebra.sites import Elements, product_elements
from nuhops_tn.equation import slots
from nuhops_tn.equation.polynomials import Polynomials, evaluate, polynomials
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import PlacedWords, Term
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.propagators.sparse.domain import obstacle, sparsest_form
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.support.tables import Tables

_NO_ELEMENTS = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, complex)


class Coefficients(NamedTuple):
    """The generator's elements, as one vector of *values*: the diagonal, hops, then couplings.

    A coupling has two values, those of b† and of b. Coupling j is that of oscillator j to all the
    levels on which its L vanishes, and later ones are those to its *own* levels.
    """

    steady: np.ndarray
    varying: np.ndarray  # the places in the values to which the polynomials add
    polynomials: Polynomials
    first_coupling: int


class Hops(NamedTuple):
    """The elements that change the level, by their source and then by falling size."""

    starts: np.ndarray  # [level + 1]
    targets: np.ndarray
    places: np.ndarray  # in the values
    squares: np.ndarray  # a bound on the squared element, over the whole run
    tails: np.ndarray  # the sum of the source's squares from this one on


class Stack(NamedTuple):
    """The elements of several products."""

    owners: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    elements: np.ndarray


class SparsePlan:
    """The part of a sparse run that its trajectories share."""

    def __init__(self, problem: Problem) -> None:
        if reason := obstacle(problem):
            raise NotImplementedError(f"the sparse form cannot hold this run, since {reason}")
        self.problem, self.tables = sparsest_form(problem), Tables(16)
        self.levels = [np.arange(site.dim or 0) for site in problem.equation.sites]
        self.dim = math.prod(map(len, self.levels))
        self._numbers = {position: j for j, position in enumerate(problem.oscillator_positions)}
        self._elements: dict[PlacedWords, Elements] = {}
        count = len(self._numbers)
        self.damping = np.zeros(count, complex)
        within, ladders = self._sort_terms()

        system = self._stack([term.factors for term in within])
        moves = system.rows != system.columns
        pairs, hop = np.unique(
            (system.columns * self.dim + system.rows)[moves], return_inverse=True
        )
        own = self._own_couplings(ladders)
        self.forgetting = slowest_forgetting(
            problem.budget, own.rows, abs(own.elements) ** 2, self.damping[own.owners]
        )
        places = system.rows.copy()
        places[moves] = self.dim + hop
        self._pairs, self._push_bounds = pairs, self._bounds_of_pushes()
        self._hop_bounds = polynomials(
            (number, abs(within[owner].constant * element), within[owner].variables)
            for number, owner, element in zip(
                hop.tolist(), system.owners[moves].tolist(), system.elements[moves], strict=True
            )
        )

        # [level, oscillator]: the number of their coupling
        self.couplings = np.tile(np.arange(count, dtype=np.int32), (self.dim, 1))
        self.couplings[own.rows, own.owners] = count + np.arange(len(own.rows))
        self.oscillator_of = np.append(np.arange(count), own.owners)
        self.coupling_floors = np.append(np.zeros(count), OWN_COUPLING_FLOOR * abs(own.elements))
        monomials = [
            (place, within[owner].constant * element, within[owner].variables)
            for owner, place, element in zip(system.owners, places, system.elements, strict=True)
        ]
        first = self.dim + len(pairs)
        monomials += self._coupling_monomials(ladders, first)
        self.coefficients = _coefficients(monomials, first, len(self.oscillator_of))
        self.noise_levels = self._noise_levels()

    def _sort_terms(self) -> tuple[list[Term], list[tuple[int, bool, Term]]]:
        """The terms within a tier, and the others as (oscillator, whether it is b, the rest)."""
        equation = self.problem.equation
        template, steady = equation.new_variables(), equation.steady_slots()
        within, ladders = [], []
        for value, variables, factors in equation.generator:
            rest = Term(
                value * math.prod(template[i] for i in variables if i in steady),
                tuple(i for i in variables if i not in steady),
                tuple(factor for factor in factors if factor[0] not in self._numbers),
            )
            ladder = [(self._numbers[p], word) for p, word in factors if p in self._numbers]
            words = [word for _, word in ladder]
            if not words:
                within.append(rest)
            elif words == [("k",)] and not (rest.variables or rest.factors):
                self.damping[ladder[0][0]] += rest.constant
            elif words in ([("a",)], [("a†",)]) and self._is_diagonal(rest.factors):
                ladders.append((ladder[0][0], words == [("a",)], rest))
            else:
                raise NotImplementedError(
                    "the sparse form holds only one b or b† times a diagonal operator, and "
                    f"constant multiples of b†b; the equation has a term in {factors}"
                )
        return within, ladders

    def _is_diagonal(self, factors: PlacedWords) -> bool:
        return not factors or np.array_equal(*self.elements(factors)[:2])

    def _own_couplings(self, ladders: list[tuple[int, bool, Term]]) -> Stack:
        """Each oscillator's √G L on the levels where L has an element."""
        chosen = [(j, term) for j, lowers, term in ladders if lowers and term.factors]
        parts = self._stack([term.factors for _, term in chosen])
        oscillators = np.array([j for j, _ in chosen], np.int64)[parts.owners]
        constants = np.array([term.constant for _, term in chosen], complex)[parts.owners]
        pairs, inverse = np.unique(oscillators * self.dim + parts.rows, return_inverse=True)
        elements = np.zeros(len(pairs), complex)
        np.add.at(elements, inverse, constants * parts.elements)
        return Stack(pairs // self.dim, pairs % self.dim, pairs % self.dim, elements)

    def _coupling_monomials(
        self, ladders: list[tuple[int, bool, Term]], first: int
    ) -> list[tuple[int, complex, tuple[int, ...]]]:
        monomials, couplings_of = [], defaultdict(list)
        for coupling, j in enumerate(self.oscillator_of.tolist()):
            couplings_of[j].append(coupling)
        for j, lowers, (value, variables, factors) in ladders:
            if factors:
                rows, _, elements = self.elements(factors)
                couplings = self.couplings[rows, j]
            else:
                couplings = np.array(couplings_of[j])
                elements = np.ones(len(couplings))
            monomials += [
                (first + 2 * int(coupling) + lowers, value * element, variables)
                for coupling, element in zip(couplings, elements, strict=True)
            ]
        return monomials

    def _bounds_of_pushes(self) -> Polynomials:
        """Of <C†> in the coefficient of each Lindblad operator C."""
        equation = self.problem.equation
        return polynomials(
            (c, abs(value) * abs(self.elements(factors)[2]).max(initial=0), variables)
            for c, C in enumerate(equation.sources.c_ops)
            for value, variables, factors in equation.terms_of(C)
        )

    def hops(self, table: DriveTable) -> Hops:
        """With the largest sizes that these drives give, so that a pulse finds entries ready."""
        if table is self.problem.equation.sources.table:
            return self.tables.get("hops", lambda: self._hops(table))
        return self._hops(table)

    def _hops(self, table: DriveTable) -> Hops:
        equation, pairs = self.problem.equation, self._pairs
        sources, sizes = equation.sources, np.ones_like(equation.new_variables())
        for i, size in enumerate(abs(table.coefficients).sum(axis=2).max(axis=0, initial=0)):
            sizes[[slots.signal_at(i), slots.conjugate_at(equation.slots, i)]] = size
        means = evaluate(self._push_bounds, sizes, len(sources.c_ops)).real
        # White noise feeds as much as a constant of the square 1/τ.
        pushes = equation.channel_view(sizes, slots.PUSH)
        pushes[len(sources.baths) :] = np.sqrt(self.forgetting + means**2)
        squares = evaluate(self._hop_bounds, sizes, len(pairs)).real ** 2
        order = np.lexsort((-squares, pairs // self.dim))
        starts = np.searchsorted(pairs // self.dim, np.arange(self.dim + 1))
        parts = np.split(squares[order], starts[1:-1])
        tails = np.concatenate([np.cumsum(part[::-1])[::-1] for part in parts])
        targets = (pairs[order] % self.dim).astype(np.int32)
        return Hops(starts, targets, self.dim + order, squares[order], tails)

    def _noise_levels(self) -> scipy.sparse.csr_array:
        """[random noise, level]: whether it acts there."""
        equation = self.problem.equation
        variables = {
            equation.channel_slot(c, slot): c
            for c in range(len(equation.channel_operators))
            for slot in (slots.PUSH, slots.PULL)
        }
        driven = [
            (variables[i], term.factors)
            for term in equation.generator
            for i in term.variables
            if i in variables
        ]
        parts = self._stack([factors for _, factors in driven])
        channels = np.array([c for c, _ in driven], np.int64)[parts.owners]
        shape = len(equation.channel_operators), self.dim
        acts = scipy.sparse.csr_array((np.ones(len(channels)), (channels, parts.columns)), shape)
        return acts[self.problem.noise_channels]

    def stack(self, products: Products) -> Stack:
        return self.tables.get(products, lambda: self._stack(products.factors))

    def elements(self, factors: PlacedWords) -> Elements:
        """The matrix of a product of the sites' operators."""
        if factors not in self._elements:
            if any(position in self._numbers for position, _ in factors):
                raise NotImplementedError("the sparse state has only the system's operators")
            words = [dict(factors).get(position, ()) for position in self.problem.site_positions]
            sites = self.problem.equation.sites
            self._elements[factors] = product_elements(sites, words, self.levels)
        return self._elements[factors]

    def _stack(self, products: Sequence[PlacedWords]) -> Stack:
        parts = [self.elements(factors) for factors in products]
        owners = np.repeat(np.arange(len(parts)), np.array([len(p[0]) for p in parts], int))
        return Stack(owners, *(np.concatenate(x) for x in zip(_NO_ELEMENTS, *parts, strict=True)))


def _coefficients(
    monomials: list[tuple[int, complex, tuple[int, ...]]], first: int, couplings: int
) -> Coefficients:
    steady = np.zeros(first + 2 * couplings, complex)
    for place, value, variables in monomials:
        if not variables:
            steady[place] += value
    packed = polynomials(monomial for monomial in monomials if monomial[2])
    return Coefficients(steady, np.unique(packed.table[:, 0]), packed, first)
