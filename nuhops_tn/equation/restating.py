"""Other forms of one equation. They give the same ψ for the same noise, but another Φ."""

import cmath
from collections.abc import Iterator
from copy import copy

from nuhops_tn.baths.baths import Bath
from nuhops_tn.equation import slots
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.terms import Term


def unshifted(equation: Equation) -> Equation:
    """With L b† for (L − <L>) b†: an oscillator then gains quanta only where its L acts."""
    means = {equation.channel_slot(c, slots.MEAN) for c in range(len(equation.sources.baths))}
    other = copy(equation)
    other.flow = equation.flow._replace(shifted=False)
    other.generator = [term for term in equation.generator if means.isdisjoint(term.variables)]
    return other


def merged(equation: Equation, bath: Bath, twin: Bath, ratio: float) -> Equation:
    """For a shifted equation in which L − <L> of the `twin` is `ratio` times that of the `bath`.

    Two of their oscillators with one rate then act as one, of the weight G + ratio² G_twin. The
    other combination of the two stays in its vacuum. Noises and shifts remain those of two baths.
    """
    scales: dict[int, complex] = {}
    for j, k in _pairs_of_one_rate(equation, bath, twin):
        relative = ratio * equation.oscillators[k].root / equation.oscillators[j].root
        scales[equation.oscillator_slot(j, slots.COUPLING)] = cmath.sqrt(1 + relative**2)
        scales[equation.oscillator_slot(k, slots.COUPLING)] = 0

    def scaled(term: Term) -> Term:
        scale = next((scales[i] for i in term.variables if i in scales), 1)
        return term._replace(constant=term.constant * scale)

    other = copy(equation)
    other.generator = [term for term in map(scaled, equation.generator) if term.constant]
    return other


def _pairs_of_one_rate(equation: Equation, bath: Bath, twin: Bath) -> Iterator[tuple[int, int]]:
    first, second = equation.oscillator_number(bath), equation.oscillator_number(twin)
    for i in range(min(len(bath.G), len(twin.G))):
        one, other = equation.oscillators[first + i], equation.oscillators[second + i]
        if one.W == other.W and one.root:
            yield first + i, second + i
