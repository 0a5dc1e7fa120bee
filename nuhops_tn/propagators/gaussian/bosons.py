"""The equation's products as polynomials in the ladder operators of modes.

In its co-moving frame a spin is a boson c (Holstein and Primakoff):

    S_z = j − c†c,      S⁺ = √(2j) √(1 − c†c/2j) c.

The root is expanded up to a power of 1/2j, its `order`. With D modes, the letter m < D is the
annihilator of mode m, and D + m its creator.
"""

import math
from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
from scipy.special import binom

from nuhops_tn.algebra.operators import Matrix, Word
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.oscillators import VACUUM
from nuhops_tn.equation.terms import PlacedWords

Letters = tuple[int, ...]
Series = dict[tuple[int, int, int], float]  # the coefficient of c†ᵃ cᵇ / (2j)ʰ, by (a, b, h)

_PLAIN: dict[object, Series] = {"a": {(0, 1, 0): 1}, "a†": {(1, 0, 0): 1}, "k": {(1, 1, 0): 1}}


class Modes:
    """The system's spins and bosons, and then the oscillators.

    A `Site` that the generator leaves alone is no mode: its levels are `branches` of Φ.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self.sites = [site for site in equation.sites if site.has_letters]
        self.idle = [site for site in equation.sites if not site.has_letters]
        listed = [*self.sites, *equation.oscillators]
        self._numbers = {equation.positions[space]: m for m, space in enumerate(listed)}
        self.system, self.count = len(self.sites), len(listed)
        self.branches = math.prod(site.dim or 1 for site in self.idle)

    def monomials(self, factors: PlacedWords, order: int, count: int) -> dict[Letters, float]:
        """A product as a sum of b†... c†... c... b..., with letters for the first `count` modes."""
        modes, options = [], []
        for position, word in factors:
            if position in self._numbers:
                modes.append(self._numbers[position])
                options.append(_expanded(word, self._equation.spaces[position].spin_length, order))
        found: dict[Letters, float] = defaultdict(float)
        for choice in product(*options):
            if sum(h for (_, _, h), _ in choice) <= order:
                pairs = sorted(zip(modes, choice, strict=True))
                creators = [count + m for m, ((a, _, _), _) in pairs[::-1] for _ in range(a)]
                annihilators = [m for m, ((_, b, _), _) in pairs for _ in range(b)]
                found[(*creators, *annihilators)] += math.prod(value for _, value in choice)
        return found

    def power(self, factors: PlacedWords) -> int:
        """How many ladder operators a product has. Each component of a spin counts as one."""
        spaces = self._equation.spaces
        return sum(
            2 if letter == "k" and not spaces[position].spin_length else 1
            for position, word in factors
            for letter in word
            if position in self._numbers and letter != VACUUM
        )

    def has_oscillators(self, factors: PlacedWords) -> bool:
        return any(self._numbers.get(position, 0) >= self.system for position, _ in factors)

    def on_branches(self, factors: PlacedWords) -> np.ndarray:
        """The product's matrix between the branches."""
        matrix = np.eye(self.branches, dtype=complex)
        for position, word in factors:
            for letter in word:
                if position not in self._numbers and isinstance(letter, Matrix):
                    matrix = matrix @ letter.elements.toarray()
        return matrix


@cache
def _expanded(word: Word, j: float, order: int) -> list[tuple[tuple[int, int, int], float]]:
    """A word in normal order, with the powers of 2j worked into its coefficients."""
    total: Series = {(0, 0, 0): 1}
    for letter in word:
        if letter != VACUUM:
            total = _times(total, _PLAIN.get(letter) or _spin_letter(str(letter), order), order)
    power = sum(letter not in _PLAIN for letter in word) / 2
    return [(key, x * (2 * j) ** (power - key[2]) if j else x) for key, x in total.items() if x]


@cache
def _spin_letter(letter: str, order: int) -> Series:
    """Over √(2j)."""
    plus: Series = {}
    term: Series = {(0, 1, 0): 1}
    for h in range(order + 1):
        plus |= {key: binom(0.5, h) * x for key, x in term.items()}
        term = _times({(1, 1, 1): -1}, term, order)
    return plus if letter == "+" else {(b, a, h): x for (a, b, h), x in plus.items()}


def _times(left: Series, right: Series, order: int) -> Series:
    total: Series = defaultdict(float)
    for ((a, b, h), x), ((c, d, k), y) in product(left.items(), right.items()):
        if h + k <= order:
            for met in range(min(b, c) + 1):
                ways = math.comb(b, met) * math.perm(c, met)
                total[a + c - met, b + d - met, h + k] += ways * x * y
    return total
