"""A sum of terms as an MPO: compiled once, and refilled with the variables of each step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.factors import COUPLING_TOLERANCE
from nuhops_tn.algebra.operators import Word
from nuhops_tn.algebra.sites import Elements, Space
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.oscillators import Oscillator
from nuhops_tn.equation.polynomials import evaluate, polynomials
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.chain.mpo_graph import IDENTITY, MpoGraph, compress_terms
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.support.memory import require_memory
from nuhops_tn.support.tables import Tables

Symbol = tuple[tuple[int, ...], Word]  # variables times a word


class SiteOperator(NamedTuple):
    """One site's sparse tensor, whose values are `elements * coefficients[owners]`."""

    places: np.ndarray  # [entry, (left channel, right channel, bra, ket)]
    owners: np.ndarray
    elements: np.ndarray

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        return self.elements * coefficients.take(self.owners)


class ChainOperator:
    """The MPO of `terms` on the sites `spaces`, the first of which is at position `first`."""

    def __init__(
        self,
        terms: Sequence[Term],
        spaces: Sequence[Space],
        equation: Equation | None = None,
        first: int = 0,
        tolerance: float = 1e-12,
    ) -> None:
        self._spaces = spaces
        self.is_steady = not any(term.variables for term in terms)
        # A drive in a coupling may stand on either side of it. The wrong one multiplies channels.
        choices = [[_symbols(term, equation, side) for term in terms] for side in (False, True)]
        graphs = (
            _graph(terms, symbols, len(spaces), first, tolerance)
            for symbols in choices[: 1 + (choices[0] != choices[1])]
        )
        graph, numbers = min(graphs, key=lambda found: sum(found[0].widths))
        self.widths = graph.widths

        # Entries that differ only in their variables share one coefficient.
        self._entries: list[dict[tuple[int, int, Word], int]] = []
        self._count, monomials = 0, []
        for entries, known in zip(graph.entries, numbers, strict=True):
            symbols: dict[int, Symbol] = dict(enumerate(known)) | {IDENTITY: ((), ())}
            merged: dict[tuple[int, int, Word], int] = {}
            for left, right, symbol, value in zip(*(x.tolist() for x in entries), strict=True):
                variables, word = symbols[symbol]
                owner = merged.setdefault((left, right, word), self._count + len(merged))
                monomials.append((owner, value, variables))
            self._entries.append(merged)
            self._count += len(merged)
        self._polynomials = polynomials(monomials)
        self._tables = Tables(8 * len(spaces) + 64)

    def coefficients(self, variables: np.ndarray) -> np.ndarray:
        return evaluate(self._polynomials, variables, self._count)

    def site(self, i: int, levels: np.ndarray, mirrored: bool = False) -> SiteOperator:
        key = i, mirrored, levels.tobytes()
        return self._tables.get(key, lambda: self._build(i, levels, mirrored))

    def _build(self, i: int, levels: np.ndarray, mirrored: bool) -> SiteOperator:
        if mirrored:
            operator = self.site(i, levels)
            places = operator.places.copy()
            places[:, :2] = (np.array(self.widths[i : i + 2]) - 1 - places[:, :2])[:, ::-1]
            return operator._replace(places=places)
        entries = self._entries[i]
        channels = np.array([key[:2] for key in entries])
        words = [word for _, _, word in entries]
        return site_operator(self._spaces[i], levels, channels, words, list(entries.values()))

    def arrays(self, variables: np.ndarray, levels: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Dense tensors [left, right, bra, ket], with one channel at either end."""
        sizes = (math.prod(self.widths[i : i + 2]) * len(x) ** 2 for i, x in enumerate(levels))
        require_memory(2 * sum(sizes), "an MPO as full arrays", "use sites of fewer levels")
        coefficients, arrays = self.coefficients(variables), []
        for i, kept in enumerate(levels):
            operator = self.site(i, kept)
            arrays.append(np.zeros((*self.widths[i : i + 2], len(kept), len(kept)), complex))
            np.add.at(arrays[i], tuple(operator.places.T), operator.values(coefficients))
        arrays[0] = arrays[0][:1]
        arrays[-1] = arrays[-1][:, -1:]
        return arrays

    def one_plus(
        self, scale: complex, variables: np.ndarray, levels: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """The `arrays` of 1 + scale · operator."""
        arrays = self.arrays(variables, levels)
        arrays[0] = scale * arrays[0]
        arrays[0][0, -1] += np.eye(len(levels[0]))
        return arrays


def generator_of(problem: Problem) -> ChainOperator:
    equation, tolerance = problem.equation, COUPLING_TOLERANCE * problem.budget.tol
    return ChainOperator(equation.generator, equation.spaces, equation, 0, tolerance)


def site_operator(
    space: Space, levels: np.ndarray, channels: np.ndarray, words: list[Word], owners: list[int]
) -> SiteOperator:
    """The tensor with words[e] between the channels [e, (left, right)]."""
    distinct = {
        word: SiteIndex(space).elements_within(word, levels) for word in dict.fromkeys(words)
    }
    rows, columns, elements = map(np.concatenate, zip(*(distinct[w] for w in words), strict=True))
    counts = [len(distinct[word][0]) for word in words]
    places = np.column_stack([np.repeat(channels, counts, axis=0), rows, columns])
    return SiteOperator(np.ascontiguousarray(places, np.int64), np.repeat(owners, counts), elements)


class SiteIndex(NamedTuple):
    """A site's index, which on a dressed site lists each level once for each basis vector."""

    space: Space

    def elements_within(self, word: Word, levels: np.ndarray) -> Elements:
        if (width := int(np.searchsorted(levels, levels[0], "right"))) == 1:
            return self.space.elements_within(word, levels)
        rows, columns, values = self.space.elements_within(word, levels[::width])
        rows, columns = ((x[:, None] * width + np.arange(width)).ravel() for x in (rows, columns))
        return rows, columns, values.repeat(width)


def _graph(
    terms: Sequence[Term],
    symbols: list[list[tuple[int, Symbol]]],
    length: int,
    first: int,
    tolerance: float,
) -> tuple[MpoGraph, list[dict[Symbol, int]]]:
    """The MPO of the terms with these factors, and the number of each symbol on each site."""
    numbers: list[dict[Symbol, int]] = [{} for _ in range(length)]
    abstract = []
    for term, factors in zip(terms, symbols, strict=True):
        placed = ((position - first, s) for position, s in factors)
        numbered = tuple((i, numbers[i].setdefault(s, len(numbers[i]))) for i, s in placed)
        abstract.append((term.constant, numbered))
    return compress_terms(length, abstract, tolerance), numbers


def _symbols(
    term: Term, equation: Equation | None, on_oscillator: bool
) -> list[tuple[int, Symbol]]:
    """Give each variable to one factor, so that the couplings between sites are constant.

    One that belongs to no factor goes to the first, or else to the term's oscillator.
    """
    attached: dict[int, tuple[int, ...]] = {position: () for position, _ in term.factors}
    spaces = equation.spaces if equation and on_oscillator else None
    hosts = [p for p in attached if spaces and isinstance(spaces[p], Oscillator)] or [*attached]
    for index in term.variables:
        home = equation.home(index) if equation else None
        attached[home if home in attached else hosts[0]] += (index,)
    return [(position, (attached[position], word)) for position, word in term.factors]
