"""Where the equation's spaces lie on the chain.

An oscillator either has a site of its own, or is *carried* by the one site that it acts on, which
is then *dressed*. A dressed site's index runs over (level, k), where k numbers a few vectors in the
space of its oscillators' joint Fock states:

    ─── A ───
       │ │ k
       │ basis
       │ │
    level joint Fock state

The generator splits in two. Its *on-site* part moves a dressed site with its oscillators, after
which the basis is chosen anew: local basis optimisation, Zhang, Jeckelmann and White, Phys. Rev.
Lett. 80, 2661 (1998). The rest, *between* sites, leaves k alone, and is left to TEBD or TDVP.
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from nuhops_tn.algebra.operators import Word
from nuhops_tn.algebra.sites import Space
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.polynomials import evaluate, polynomials
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.chain.joint_states import JointStates, joint_states
from nuhops_tn.propagators.chain.stretching import oscillator_shrinks, stretched_sites
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.support.tables import Tables

Carried = Mapping[Space, Sequence[int]]  # for each dressed site, the numbers of its oscillators
Words = tuple[Word, tuple[tuple[int, Word], ...]]  # on a site, and on some of its oscillators


def left_to_sweeps(equation: Equation, carried: Carried) -> tuple[list[Space], list[Term]]:
    """The spaces that have a slot on the chain, and on those slots the terms between sites."""
    aboard = {equation.oscillators[j] for numbers in carried.values() for j in numbers}
    spaces = [space for space in equation.spaces if space not in aboard]
    slots = {equation.positions[space]: slot for slot, space in enumerate(spaces)}
    owners = _owners(equation, carried)
    terms = [
        term._replace(factors=tuple((slots[position], word) for position, word in term.factors))
        for term in equation.generator
        if _acts_within(term, owners) is None
    ]
    return spaces, terms


def _owners(equation: Equation, carried: Carried) -> dict[int, Space]:
    """By position, the dressed site that a space is, or that carries it."""
    return {
        equation.positions[space]: site
        for site, numbers in carried.items()
        for space in (site, *(equation.oscillators[j] for j in numbers))
    }


def _acts_within(term: Term, owners: Mapping[int, Space]) -> Space | None:
    """The dressed site to whose on-site part the term belongs, if any."""
    touched = {owners.get(position) for position, _ in term.factors}
    return touched.pop() if len(touched) == 1 else None


class OnSite(NamedTuple):
    """The on-site generator on the rows (joint Fock state, level), in compressed rows.

    Its values are the diagonal, and then the other entries. Each `elements * coefficients[owners]`
    adds to the value at `targets`.
    """

    starts: np.ndarray
    columns: np.ndarray
    targets: np.ndarray
    owners: np.ndarray
    elements: np.ndarray


class DressedSite:
    """Each quantum of an oscillator is stored too small by its entry in `shrinks`."""

    def __init__(
        self, equation: Equation, site: Space, oscillators: Sequence[int], shrinks: np.ndarray
    ) -> None:
        self.site, self.numbers = site, list(oscillators)
        self.oscillators = [equation.oscillators[j] for j in oscillators]
        self.shrinks = shrinks[self.numbers]
        self._log_weights = 2 * np.log(self.shrinks)
        self.owners: dict[Words, int] = {}  # where each product finds its coefficient
        self._tables = Tables(8)

    def states(self, depth: int) -> JointStates:
        return joint_states(len(self.numbers), depth)

    def gain(self, words: Sequence[tuple[int, Word]]) -> float:
        """The factor that `shrinks` put on a product with these words on the oscillators."""
        return math.prod(self.shrinks[n] ** (w.count("a") - w.count("a†")) for n, w in words)

    def tier_weights(self, populations: np.ndarray, depth: int) -> np.ndarray:
        """Those of the true state, given the stored `populations` of the joint Fock states."""
        states = self.states(depth)
        return np.bincount(states.tiers, populations * np.exp(states.quanta @ self._log_weights))

    def generator(self, levels: np.ndarray, depth: int) -> OnSite:
        return self._tables.get((levels.tobytes(), depth), lambda: self._build(levels, depth))

    def _build(self, levels: np.ndarray, depth: int) -> OnSite:
        states, dim, parts = self.states(depth), len(levels), []
        size = dim * len(states)
        on_site = {w: self.site.elements_within(w, levels) for w in {w for w, _ in self.owners}}
        for (word, words), owner in self.owners.items():
            rows, columns, values = on_site[word]
            bras, kets, factors = (x[:, None] for x in states.elements(self.oscillators[0], words))
            keys = ((bras * dim + rows) * size + kets * dim + columns).ravel()
            parts.append((keys, np.full(len(keys), owner), (factors * values).ravel()))
        keys, owners, elements = map(np.concatenate, zip(*parts, strict=True))
        targets, is_off = keys // size, keys // size != keys % size
        entries, places = np.unique(keys[is_off], return_inverse=True)
        targets[is_off] = size + places
        starts = np.searchsorted(entries, size * np.arange(size + 1))
        return OnSite(starts, entries % size, targets, owners, elements)


class Layout:
    """Places on the chain are *slots*. `between` is the problem that the sweeps see."""

    def __init__(self, problem: Problem, carried: Carried) -> None:
        equation = problem.equation
        spaces, terms = left_to_sweeps(equation, carried)
        slots = {space: slot for slot, space in enumerate(spaces)}
        self.stretched = {slots[s]: stored for s, stored in stretched_sites(problem).items()}
        self.spaces = [self.stretched.get(slot, space) for space, slot in slots.items()]
        self.sites = [slots[site] for site in equation.sites]
        # The slot of each oscillator that has its own, by its number.
        self.oscillators = {j: slots[o] for j, o in enumerate(equation.oscillators) if o in slots}
        shrinks = oscillator_shrinks(problem)
        self.dressed = {
            slots[site]: DressedSite(equation, self.spaces[slots[site]], numbers, shrinks)
            for site, numbers in carried.items()
        }
        # For each of the equation's positions, its slot, and which carried oscillator it is if any.
        self.homes: dict[int, tuple[int, int | None]] = {
            equation.positions[space]: (slot, None) for space, slot in slots.items()
        }
        for slot, dressed in self.dressed.items():
            for n, oscillator in enumerate(dressed.oscillators):
                self.homes[equation.positions[oscillator]] = slot, n

        between = copy(equation)
        between.spaces, between.positions, between.generator = self.spaces, slots, terms
        self._count, monomials, owners = 0, [], _owners(equation, carried)
        for term in equation.generator:
            if (within := _acts_within(term, owners)) is None:
                continue
            site = self.dressed[slots[within]]
            words = self.words_on_site(term.factors)
            owner = site.owners.setdefault(words, self._count)
            self._count = max(self._count, owner + 1)
            monomials.append((owner, term.constant * site.gain(words[1]), term.variables))
        self.between, self._polynomials = problem.restated(between), polynomials(monomials)

    def on_slots(self, term: Term) -> Term:
        """A term that acts on no carried oscillator, with slots for its positions."""
        assert all(self.homes[position][1] is None for position, _ in term.factors)
        return term._replace(factors=tuple((self.homes[p][0], word) for p, word in term.factors))

    def words_on_site(self, factors: Sequence[tuple[int, Word]]) -> Words:
        """Factors that share a slot, as the word on the site and those on its oscillators."""
        words = {self.homes[position][1]: word for position, word in factors}
        own = words.pop(None, ())
        return own, tuple(sorted((n, word) for n, word in words.items() if n is not None))

    def coefficients(self, variables: np.ndarray) -> np.ndarray:
        """Those of all on-site generators."""
        return evaluate(self._polynomials, variables, self._count)
