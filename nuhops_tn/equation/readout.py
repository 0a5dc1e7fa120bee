"""Observables as polynomials in the variables and in means of product operators.

A cavity's a acts on Φ as b + β + ξ/g. In normal order,

    <a†ᵖ O aᑫ> = E[ (<0|(b + ...)ᵖ Φ)† O (<0|(b + ...)ᑫ Φ) / ψ†ψ ],

so each product has the vacuum projector on every oscillator, between its b† and its b.

For density operators the readout is linear. The mean of a product P is Tr <0|P R> / Tr <0|R>, so
no product holds a b†.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

import numpy as np

from nuhops_tn.accuracy.factors import LONGEST_CORRELATED_SUM
from nuhops_tn.algebra.operators import (
    Letter,
    Operator,
    Product,
    Word,
    constant,
    one_site,
    substitute,
)
from nuhops_tn.baths.baths import Cavity, CavityMode
from nuhops_tn.equation import slots
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.explicit_modes import on_explicit_modes
from nuhops_tn.equation.flow import Flow, fill_variables
from nuhops_tn.equation.oscillators import VACUUM, Oscillator
from nuhops_tn.equation.polynomials import Polynomials, accumulate, polynomials
from nuhops_tn.equation.terms import PlacedWords, Term, variable
from nuhops_tn.support.jit import compiled

_MOST_FIELDS = 170  # the last number whose factorial is a float


class Products:
    """Product operators whose means, in ψ or in ρ, a propagator is asked for."""

    def __init__(self, factors: Sequence[PlacedWords]) -> None:
        self.factors = list(factors)

    def fock_levels(self) -> list[dict[int, int]]:
        """The Fock states that these read, each as {oscillator's position: level}."""
        return [
            {position: word.count(letter) for position, word in factors if VACUUM in word}
            for factors in self.factors
            for letter in ("a†", "a")
        ]


class Readout:
    """The means of `rows`, which are operators on Φ as `on_hierarchy` gives them."""

    def __init__(self, equation: Equation, rows: Sequence[Operator]) -> None:
        self._flow, self._rows = equation.flow, len(rows)
        self._variables = equation.new_variables()
        numbers: dict[PlacedWords, int] = {}
        monomials = []
        for row, operator in enumerate(rows):
            for value, variables, factors in _normal_ordered(equation, equation.terms_of(operator)):
                if factors:
                    variables += (len(self._variables) + numbers.setdefault(factors, len(numbers)),)
                monomials.append((row, value, variables))
        self.products, self._polynomials = Products(list(numbers)), polynomials(monomials)

    def evaluate(self, signals: np.ndarray, classical: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The rows' values as [row, time], from arrays [time, ...]."""
        out = np.zeros((len(means), self._rows), complex)
        v = np.concatenate([self._variables, means[0]])
        _evaluate(self._flow, self._polynomials, signals, classical, means, v, out)
        return out.T


@compiled
def _evaluate(
    flow: Flow,
    packed: Polynomials,
    signals: np.ndarray,
    classical: np.ndarray,
    means: np.ndarray,
    v: np.ndarray,
    out: np.ndarray,
) -> None:
    for t in range(len(out)):
        for i in range(signals.shape[1]):
            v[slots.signal_at(i)] = signals[t, i]
        for i in range(means.shape[1]):
            v[len(v) - means.shape[1] + i] = means[t, i]
        fill_variables(flow, classical[t], 0.0, v)
        accumulate(packed, v, out[t])


def on_hierarchy(equation: Equation, operator: Operator) -> Operator:
    """A laboratory observable, in the frames' operators and the oscillators' b."""

    def field(cavity: Cavity, j: int, letter: Letter) -> Operator:
        slot = slots.FIELD if letter == "a" else slots.FIELD_CONJUGATE
        return variable(equation.oscillator_slot(j, slot))

    return _with_fields(equation, operator, field)


def acting_on_ket(equation: Equation, operator: Operator) -> Operator:
    """The same for an operator that is applied to Φ, and so has no bra for a† to act on.

    There, a† is whatever multiplies −i g L in the equation: b† + i (z* + m* − iξ*) / g.
    """

    def field(cavity: Cavity, j: int, letter: Letter) -> Operator:
        if letter == "a":
            return variable(equation.oscillator_slot(j, slots.FIELD))
        return equation.channel(equation.sources.baths.index(cavity), slots.PUSH) * (1j / cavity.g)

    return _with_fields(equation, operator, field)


def branching(equation: Equation, branches: Sequence[Operator], has_bra: bool) -> Operator:
    """What a correlation adds to the state. Each of the `branches` acts on Φ.

    On R the first acts as the ket's, and if the correlation `has_bra`, the last as the bra's.
    """
    if not isinstance(equation, DensityEquation):
        return acting_on_ket(equation, sum(branches, Operator()))
    ket = on_hierarchy(equation, branches[0])
    bra = on_explicit_modes(branches[-1].dag(), equation.model_sites)
    return ket * equation.from_right(equation.with_phases(bra)) if has_bra else ket


def _with_fields(
    equation: Equation, operator: Operator, field: Callable[[Cavity, int, Letter], Operator]
) -> Operator:
    def replacement(mode: CavityMode, letter: Letter) -> Operator:
        j = equation.oscillator_number(mode.cavity)
        return one_site(equation.oscillators[j], letter) + field(mode.cavity, j, letter)

    operator = on_explicit_modes(operator, equation.model_sites)
    modes = [site for site in operator.sites if site.field_of]
    words = (word for _, factors in operator.terms for site, word in factors if site in modes)
    if max(map(len, words), default=0) > _MOST_FIELDS:
        raise ValueError(f"an observable may have at most {_MOST_FIELDS} factors of one cavity")
    if isinstance(equation, DensityEquation):
        return equation.from_left(equation.with_phases(operator))
    return equation.in_frames(substitute(equation.with_phases(operator), modes, replacement))


def separate(operator: Operator) -> tuple[Operator, Operator]:
    """The multiple of the identity, which may be huge, and the rest."""
    parts: tuple[dict[Product, complex], dict[Product, complex]] = {}, {}
    for key, coefficient in operator.terms.items():
        parts[bool(key.factors)][key] = coefficient
    return Operator(parts[0]), Operator(parts[1])


def fluctuation_rows(equation: Equation) -> list[Operator]:
    """For each channel, L and (L†L + LL†)/2 without their classical parts."""
    rows = []
    for L in equation.channel_operators:
        # A long sum counts as uncorrelated pieces, or the cost would grow as its length squared.
        is_long = len(L.terms) > LONGEST_CORRELATED_SUM
        pieces: dict[object, Operator] = {}
        for key, coefficient in L.terms.items():
            support = tuple(site for site, _ in key.factors) if is_long else None
            pieces[support] = pieces.get(support, constant(0)) + Operator({key: coefficient})
        square = Operator()
        for piece in pieces.values():
            A, B = (separate(equation.in_frames(x))[1] for x in (piece, piece.dag()))
            square += (A * B + B * A) / 2
        rows += [separate(equation.in_frames(L))[1] if len(pieces) == 1 else Operator(), square]
    return rows


def _normal_ordered(equation: Equation, terms: list[Term]) -> list[Term]:
    ordered = []
    for value, variables, factors in terms:
        options = [
            _reorder(word) if isinstance(equation.spaces[position], Oscillator) else ((word, 1),)
            for position, word in factors
        ]
        for choice in product(*options):
            words = zip(factors, choice, strict=True)
            kept = tuple((position, word) for (position, _), (word, _) in words if word)
            if equation.of_density and any("a†" in word for _, word in kept):
                continue
            ordered.append(Term(value * np.prod([n for _, n in choice]), variables, kept))
    return ordered


@cache
def _reorder(word: Word) -> tuple[tuple[Word, int], ...]:
    """A word in b and b† as a sum of b†ᵖ |0><0| bᑫ."""
    powers = Counter({(0, 0): 1})
    for letter in word:
        earlier, powers = powers, Counter()
        for (p, q), count in earlier.items():
            if letter == "a":
                powers[p, q + 1] += count
            else:  # bᑫ b† = b† bᑫ + q bᑫ⁻¹
                powers[p + 1, q] += count
                powers[p, q - 1] += q * count
        powers = +powers
    return tuple(
        (("a†",) * p + (VACUUM,) + ("a",) * q if p or q else (), count)
        for (p, q), count in powers.items()
    )
