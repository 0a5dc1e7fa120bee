"""The generator as gates on pairs of sites, and the swaps that bring each pair together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.algebra.operators import Word
from nuhops_tn.algebra.sites import product_elements
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.polynomials import evaluate, polynomials
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.chain.mpo import ChainOperator, SiteIndex, SiteOperator
from nuhops_tn.support.memory import require_memory
from nuhops_tn.support.tables import Tables

Support = tuple[int, ...]

_PAIR_COPIES = 8  # of two joined sites, in a gate's exponential and the cut after it
_PER_JOINT_LEVEL = 110  # numbers in the gate's table


def require_pair_room(joint_levels: int, bonds: int = 1) -> None:
    numbers = (_PAIR_COPIES * bonds + _PER_JOINT_LEVEL) * joint_levels
    require_memory(numbers, "a gate on two sites", "use method=nh.TDVP()")


class Move(NamedTuple):
    """At `slot` and the next: the gate on `sites`, in their present order, and then a swap."""

    slot: int
    sites: Support  # empty for a bare swap; one site if it has no partner
    swap: bool


class Gates:
    """One-site terms are shared among the site's gates, where large parts of both cancel."""

    def __init__(self, equation: Equation) -> None:
        self._spaces = equation.spaces
        grouped: dict[Support, list[Term]] = defaultdict(list)
        for term in equation.generator:
            grouped[tuple(position for position, _ in term.factors)].append(term)
        pairs = sorted(support for support in grouped if len(support) == 2)
        partners = np.bincount(np.array(pairs, int).ravel(), minlength=len(self._spaces))
        alone = [Move(i, (i,), False) for i in np.flatnonzero(partners == 0).tolist()]
        self.moves = alone + swap_network(len(self._spaces), pairs)
        self.has_swaps = any(move.swap for move in self.moves)
        self.many_site = [
            (
                support[0],
                support[-1] + 1,
                ChainOperator(
                    terms, self._spaces[support[0] : support[-1] + 1], equation, support[0]
                ),
            )
            for support, terms in sorted(grouped.items())
            if len(support) > 2
        ]

        self._words: dict[Support, dict[tuple[Word, ...], int]] = {}
        self._count, monomials = 0, []
        for sites in (move.sites for move in self.moves if move.sites):
            shares = [(term, 1.0) for term in grouped[tuple(sorted(sites))]]
            if len(sites) == 2:
                shares += [(term, 1 / partners[i]) for i in sites for term in grouped[(i,)]]
            known = self._words[sites] = {((),) * len(sites): self._count}
            for term, share in shares:
                words = tuple(dict(term.factors).get(i, ()) for i in sites)
                owner = known.setdefault(words, self._count + len(known))
                monomials.append((owner, share * term.constant, term.variables))
            self._count += len(known)
        self._polynomials = polynomials(monomials)
        self._tables = Tables(4 * len(self.moves) + 64)

    def schedule(self, backwards: bool) -> list[tuple[Move, bool]]:
        """Each move, and whether the next lies to its right."""
        moves = self.moves[::-1] if backwards else self.moves
        return [(a, b.slot > a.slot) for a, b in zip(moves, [*moves[1:], moves[-1]], strict=True)]

    def passes(self, mirrored: bool) -> tuple[bool, bool]:
        """Whether each half of a step runs backwards. Without swaps it may begin at either end."""
        backwards_first = mirrored and not self.has_swaps
        return backwards_first, not backwards_first

    def coefficients(self, variables: np.ndarray) -> np.ndarray:
        return evaluate(self._polynomials, variables, self._count)

    def generator(self, sites: Support, levels: Sequence[np.ndarray]) -> SiteOperator:
        """The gate's generator, as the operator of one site that joins them."""
        key = sites, *(levels[i].tobytes() for i in sites)
        return self._tables.get(key, lambda: self._build(sites, levels))

    def _build(self, sites: Support, levels: Sequence[np.ndarray]) -> SiteOperator:
        known = {words: owner for words, owner in self._words[sites].items() if any(words)}
        spaces: list[Any] = [SiteIndex(self._spaces[i]) for i in sites]
        kept = [levels[i] for i in sites]
        known = known or self._words[sites]
        parts = [product_elements(spaces, words, kept) for words in known]
        rows, columns, elements = map(np.concatenate, zip(*parts, strict=True))
        places = np.column_stack([0 * rows, 0 * rows, rows, columns])
        owners = np.repeat(list(known.values()), [len(part[0]) for part in parts])
        return SiteOperator(places, owners, elements)


def swap_network(length: int, pairs: Iterable[Support]) -> list[Move]:
    """Moves in which every pair meets once. Run backwards, they restore the order."""
    pending: list[set[int]] = [set() for _ in range(length)]
    for a, b in pairs:
        pending[a].add(b)
        pending[b].add(a)
    order, slots = list(range(length)), list(range(length))
    moves: list[Move] = []

    def meet(slot: int, swap: bool) -> None:
        a, b = order[slot : slot + 2]
        sites: tuple[int, ...] = (a, b) if b in pending[a] else ()
        pending[a].discard(b)
        pending[b].discard(a)
        if not sites and moves and moves[-1].slot == slot and not moves[-1].swap:
            sites = moves.pop().sites
        moves.append(Move(slot, sites, swap))
        if swap:
            order[slot : slot + 2], slots[a], slots[b] = (b, a), slot + 1, slot

    while (site := next((i for i in order if pending[i]), None)) is not None:
        partner = min(pending[site], key=slots.__getitem__)
        # A mode shared by many travels to its partners, rather than each of them to it.
        partner_travels = len(pending[partner]) > len(pending[site]) + 3
        while slots[partner] > slots[site] + 1:
            meet(slots[partner] - 1 if partner_travels else slots[site], swap=True)
        meet(slots[site], swap=False)
    return moves
