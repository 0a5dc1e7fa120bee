"""The equation's system operators as banded matrices on the product of the sites' windows."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.accuracy.factors import FIRST_TIER_DEPTH
from nuhops_tn.accuracy.heom import margins
from nuhops_tn.algebra.sites import Elements, product_elements
from nuhops_tn.equation.oscillators import VACUUM
from nuhops_tn.equation.polynomials import Polynomials, polynomials
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import PlacedWords
from nuhops_tn.propagators.costs import DenseCost
from nuhops_tn.propagators.dense.tiers import Tiers, keys_of, raised
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.support.lanes import WIDTH
from nuhops_tn.support.tables import Tables, Value

_LARGEST_CACHED = 1024


class Bands(NamedTuple):
    """Operator 0 acts within a tier; 1 + 2j comes with b_j†, and 2 + 2j with b_j.

    Rows come in blocks of `WIDTH`, and a piece is the part of one diagonal within a block.
    """

    first_piece: np.ndarray  # [operator + 1]
    corners: np.ndarray  # [piece, (row, column)], by row; a column may be just outside the matrix
    steady: np.ndarray  # [piece, lane], flat: the values, as far as they are constant
    varying: np.ndarray  # [entry, (place in the values, coefficient)]
    elements: np.ndarray  # [entry, lane]
    coefficients: Polynomials
    coefficient_count: int


class Sparse(NamedTuple):
    """The system parts of some products."""

    places: np.ndarray  # [entry, (product, row, column)]
    elements: np.ndarray


class DensePlan:
    """The part of a dense run that its trajectories share."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._axes = {position: axis for axis, position in enumerate(problem.site_positions)}
        self.numbers = {position: j for j, position in enumerate(problem.oscillator_positions)}
        self.tables, self.cost = Tables(256), DenseCost(problem)
        self._sort_terms()
        count, budget = len(self.numbers), problem.budget
        numbers = {bath: k for k, bath in enumerate(problem.equation.sources.baths)}
        baths = np.array([numbers[o.bath] for o in problem.equation.oscillators], int)
        self.memories = -self.damping, baths  # each oscillator's W, and its bath's number
        quanta = problem.resonant_quanta() if budget.of_density else np.zeros(count)
        self.margins = margins(quanta, budget.tol)
        # A moment reads Fock states whatever their weight, and the next ones keep those right.
        read = np.array([self._occupation(levels) for levels in [{}, *problem.observed_levels]])
        below = [np.indices(n + 1).reshape(count, -1).T for n in np.unique(read, axis=0) if n.any()]
        required = raised(np.vstack([read, *below]))
        if problem.closing_depth is not None:
            self.margins, required = np.zeros(count), np.zeros((1, count), np.int64)
            for _ in range(problem.closing_depth):
                required = raised(required)
        first = required
        if base := budget.fock_states:
            first = np.arange(base**count)[:, None] // base ** np.arange(count) % base
        elif problem.closing_depth is None:
            for _ in range(FIRST_TIER_DEPTH // max(count, 1)):
                first = np.unique(np.minimum(raised(first), budget.fock_cap - 1), axis=0)
        self.required = np.minimum(required, budget.fock_cap - 1)
        self.first_tiers = Tiers(np.minimum(first, budget.fock_cap - 1), self.damping, budget)

    def _sort_terms(self) -> None:
        """Group the generator's terms by what they do to the oscillators."""
        equation = self.problem.equation
        template, steady = equation.new_variables(), equation.steady_slots()
        self.damping = np.zeros(len(self.numbers), complex)
        self._steady: dict[tuple[int, PlacedWords], complex] = {}
        self._varying: dict[tuple[int, PlacedWords], int] = {}
        monomials = []
        for value, variables, factors in equation.generator:
            value *= math.prod(template[i] for i in variables if i in steady)
            variables = tuple(i for i in variables if i not in steady)
            ladder = [(self.numbers[p], word) for p, word in factors if p in self.numbers]
            is_decay = [word for _, word in ladder] == [("k",)] and len(factors) == 1
            if not (is_decay and not variables) and (
                len(ladder) > 1 or any(word not in (("a",), ("a†",)) for _, word in ladder)
            ):
                raise NotImplementedError(
                    "Dense holds only terms with one b or b† at most, and constant multiples of "
                    f"b†b alone; the equation has a term in {factors}"
                )
            if is_decay:
                self.damping[ladder[0][0]] += value
                continue
            operator = 2 * ladder[0][0] + (1 if ladder[0][1] == ("a†",) else 2) if ladder else 0
            key = operator, factors if not ladder else self.system_part(factors)
            if variables:
                monomials.append(
                    (self._varying.setdefault(key, len(self._varying)), value, variables)
                )
            else:
                self._steady[key] = self._steady.get(key, 0) + value
        self._coefficients = polynomials(monomials)

    def system_part(self, factors: PlacedWords) -> PlacedWords:
        return tuple(factor for factor in factors if factor[0] in self._axes)

    def bands(self, levels: Sequence[np.ndarray]) -> Bands:
        return self._cached("bands", levels, lambda: self._build_bands(levels))

    def sparse(self, products: Products, levels: Sequence[np.ndarray]) -> Sparse:
        def build() -> Sparse:
            parts = [self.system_part(factors) for factors in products.factors]
            owners, rows, columns, elements = self._stack(parts, levels)
            return Sparse(np.column_stack([owners, rows, columns]).astype(np.uint32), elements)

        return self._cached(products, levels, build)

    def covectors(self, products: Products, levels: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For density operators, the row that takes each product's trace, and last that of ρ.

        They are listed as product, column and value. Each product has at least one entry.
        """

        def row(factors: PlacedWords) -> tuple[np.ndarray, np.ndarray]:
            words, columns, values = dict(factors), np.zeros(1, int), np.ones(1, complex)
            for position, kept in zip(self._axes, levels, strict=True):
                own = spaces[position].covector(words.get(position, ()), kept)
                used = np.flatnonzero(own) if own.any() else np.zeros(1, int)
                columns = np.add.outer(columns * len(kept), used).ravel()
                values = np.multiply.outer(values, own[used]).ravel()
            return columns, values

        def build() -> list[np.ndarray]:
            columns, values = zip(*map(row, [*products.factors, ()]), strict=True)
            owners = np.repeat(np.arange(len(columns)), [*map(len, columns)])
            return [owners, np.concatenate(columns), np.concatenate(values)]

        spaces: Sequence[Any] = self.problem.equation.spaces
        return self._cached(("covectors", products), levels, build)

    def fock_pairs(self, products: Products) -> tuple[np.ndarray, np.ndarray]:
        """The keys [product, (bra, ket)] of the tiers that each product reads, and its factor."""

        def build() -> tuple[np.ndarray, np.ndarray]:
            read = np.array([self._occupation(levels) for levels in products.fock_levels()], int)
            keys = keys_of(read.reshape(2 * len(products.factors), len(self.numbers)))
            words = [
                [word for _, word in factors if VACUUM in word] for factors in products.factors
            ]
            squares = [
                math.prod(math.factorial(w.count(x)) for w in ladders for x in ("a", "a†"))
                for ladders in words
            ]
            return keys.reshape(-1, 2), np.sqrt(np.array(squares, float))

        return self.tables.get(products, build)

    def _cached(
        self, name: Hashable, levels: Sequence[np.ndarray], build: Callable[[], Value]
    ) -> Value:
        # Large windows seldom recur, but whole sites do, in every trajectory.
        sites = self.problem.equation.sites
        is_whole = all(len(kept) == site.dim for kept, site in zip(levels, sites, strict=True))
        if math.prod(map(len, levels)) > _LARGEST_CACHED and not is_whole:
            return build()
        return self.tables.get((name, *(kept.tobytes() for kept in levels)), build)

    def _occupation(self, levels: dict[int, int]) -> np.ndarray:
        occupation = np.zeros(len(self.numbers), np.int64)
        occupation[[self.numbers[position] for position in levels]] = list(levels.values())
        return occupation

    def elements(self, factors: PlacedWords, levels: Sequence[np.ndarray]) -> Elements:
        """A product's matrix on the windows."""
        words = {self._axes[position]: word for position, word in factors}
        listed = [words.get(axis, ()) for axis in range(len(levels))]
        return product_elements(self.problem.equation.sites, listed, levels)

    def _stack(
        self, parts: Sequence[PlacedWords], levels: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """The elements of several products: which product, row, column and value."""
        distinct = {factors: self.elements(factors, levels) for factors in dict.fromkeys(parts)}
        empty = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, complex)
        columns = [np.concatenate(x) for x in zip(empty, *map(distinct.get, parts), strict=True)]
        counts = np.array([len(distinct[factors][0]) for factors in parts], int)
        return [np.repeat(np.arange(len(parts)), counts), *columns]

    def _build_bands(self, levels: Sequence[np.ndarray]) -> Bands:
        dim, keys = math.prod(map(len, levels)), [*self._varying, *self._steady]
        owners, rows, columns, elements = self._stack([factors for _, factors in keys], levels)
        operators = np.array([operator for operator, _ in keys], np.int64)[owners]
        blocks, span = -(-dim // WIDTH), dim + WIDTH
        block, lane = np.divmod(rows, WIDTH)
        labels, piece = np.unique(
            (operators * blocks + block) * span + columns - lane + WIDTH, return_inverse=True
        )

        count = len(self._varying)
        varies, constants = owners < count, np.array(list(self._steady.values()), complex)
        steady = np.zeros((len(labels), WIDTH), complex)
        scaled = elements[~varies] * constants[owners[~varies] - count]
        np.add.at(steady, (piece[~varies], lane[~varies]), scaled)
        pairs, entry = np.unique(piece[varies] * count + owners[varies], return_inverse=True)
        lanes = np.zeros((len(pairs), WIDTH), complex)
        np.add.at(lanes, (entry, lane[varies]), elements[varies])
        starts = np.arange(2 * len(self.numbers) + 2) * blocks * span
        corners = labels // span % blocks * WIDTH, labels % span - WIDTH
        return Bands(
            np.searchsorted(labels, starts).astype(np.uint32),
            np.column_stack(corners).astype(np.int32),
            steady.ravel(),
            np.column_stack([pairs // count * WIDTH, pairs % count]).astype(np.uint32),
            lanes,
            self._coefficients,
            count,
        )
