"""How many quanta the Gaussian frame keeps, and how far a spin's root is expanded.

The nonlinearity makes quanta in threes and fours, so six can outweigh five. The error of a degree
therefore follows the weight of its three highest numbers of quanta. A term that makes more quanta
than are kept leaves no weight to look at, so the rate at which it would make them is summed.

A high power, of more than four ladder operators, breaks that pattern. In the generator it leaps
over the highest numbers of quanta, so its rate is summed from every kept one. In an observable it
reads the amplitude of k quanta itself, times √k!, and not only their weight.

Above four, an odd degree is no better than the one below, and is skipped.

The benchmark `domain` measures these factors, against `Dense` on random models.
"""

import math
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.factors import SITES_PER_OBSERVABLE
from nuhops_tn.support.errors import Outgrown
from nuhops_tn.support.jit import inlined, shared

HIGHEST_DEGREE, MOST_AMPLITUDES = 14, 400_000
_HIGHEST_ORDER = 3
_PER_WEIGHT_AT_THREE, _PER_WEIGHT_AT_FOUR, _PER_WEIGHT = 10.0, 1.0, 6.0
_PER_MISSING_AMPLITUDE = 2.5  # up to degree 6; higher ones reach ψ only in several steps
_STEEPEST_RATIO = 0.5  # of successive amplitudes, since parity can empty one
_PER_UNKEPT_AMPLITUDE = 1.0, 3.0  # of three quanta, and of four
_FADING = 0.7  # of the same with each further quantum, which measurement must remove first
_PER_UNKEPT = 2.0  # and per quantum
_PER_ROOT = 20.0  # the root's error acts on every one of the system's periods
_WIDENING, _FIRST_WIDENING = 0.6, 0.3  # of tol; errors show later than their signs
_NARROWING = 0.1  # far below that, so that the degree does not flicker
# An instability amplifies early errors, so a basis that costs little more is taken sooner.
_CHEAP_AMPLITUDES, _CHEAP_MARGIN = 130, 0.25
_DIVERGING = 0.05  # a weight beyond which more quanta only make the equation stiff
_FOLDED, _ABSURD = 0.1, 100.0  # quanta over 2j at which so does the root, and at which it stops

LOW_POWER = 4
_MOST_SPARE = 8
_TOP = HIGHEST_DEGREE + _MOST_SPARE  # more quanta count as so many
OPEN, CLOSED = range(2)  # the kinds of term: with an oscillator, which damps it, or without
_LATEST, _LARGEST, _UNKEPT = range(3)  # the entries of `errors`


class Signs(NamedTuple):
    """What a step shows of the errors."""

    weights: np.ndarray  # [number of quanta], relative to the vacuum
    sources: np.ndarray  # [kind, number of quanta]: the squared rate at which terms lead to it
    made: np.ndarray  # the same: the amplitude that they would have made so far
    quanta: np.ndarray  # [site]: its mean number
    errors: np.ndarray


class Guards(NamedTuple):
    """When a step must be repeated with more."""

    degree: int
    crowd: float  # how many independent parts share the weights
    damping: float
    error: float
    weight: float
    quanta: np.ndarray
    longest_term: int  # in ladder operators, without those of a spin's root
    per_amplitude: np.ndarray  # [number of quanta]: the error that an unkept amplitude makes
    per_missing: float  # the same for the first missing one, if high powers are observed


@shared
def note_leap(signs: Signs, kind: int, raised: int, lowered: int, square: float) -> None:
    """Add a bound on what a product of so many creators and annihilators makes of each weight."""
    for start in range(lowered, _TOP + 1):
        if signs.weights[start]:
            rate, between = square * signs.weights[start], start - lowered
            for n in range(lowered):
                rate *= between + n + 1
            for n in range(raised):
                rate *= between + n + 1
            signs.sources[kind, min(between + raised, _TOP)] += rate


@shared
def _made(guards: Guards, signs: Signs, kind: int, quanta: int, step: float) -> float:
    grown = signs.made[kind, quanta] + step * math.sqrt(signs.sources[kind, quanta])
    return grown / (1 + step * guards.damping) if kind == OPEN else grown


@shared
def _unkept(guards: Guards, signs: Signs, step: float) -> float:
    """The error, of second order, that the terms above the degree have made after this step."""
    error = signs.errors[_UNKEPT]
    for kind in (OPEN, CLOSED):
        for quanta in range(guards.degree + 1, _TOP + 1):
            rate = math.sqrt(signs.sources[kind, quanta]) * _made(guards, signs, kind, quanta, step)
            error += _PER_UNKEPT * quanta * step * rate / guards.crowd
    return error


@shared
def _by_weights(signs: Signs, degree: int, crowd: float) -> float:
    """The error of a degree, from the weights that it holds."""
    w, top = signs.weights, 0.0
    for quanta in range(max(3, degree - 2), degree + 1):
        top += w[quanta] / crowd
    if degree < 4:
        return _PER_WEIGHT_AT_THREE * top
    if degree > 6:
        return _PER_WEIGHT * top
    # The first missing amplitude, if they fall geometrically.
    last, before = (w[4], w[3]) if degree < 6 else (w[5] + w[6], w[3] + w[4])
    missing = math.sqrt(last / crowd) * min(_STEEPEST_RATIO, math.sqrt(last / (before + 1e-300)))
    factor = _PER_WEIGHT_AT_FOUR if degree < 6 else _PER_WEIGHT
    return max(factor * top, _PER_MISSING_AMPLITUDE * missing)


@shared
def _first_missing(signs: Signs, degree: int, crowd: float) -> float:
    """Its amplitude, if they fall geometrically in pairs. The first pair follows the vacuum."""
    w = signs.weights
    last = w[degree] + w[degree - 1]
    before = w[degree - 2] + w[degree - 3] if degree > 4 else _STEEPEST_RATIO**2
    return math.sqrt(last / crowd) * min(_STEEPEST_RATIO, math.sqrt(last / (before + 1e-300)))


@inlined
def is_exceeded(guards: Guards, signs: Signs, step: float) -> bool:
    error = _by_weights(signs, guards.degree, guards.crowd) + _unkept(guards, signs, step)
    error += guards.per_missing * _first_missing(signs, guards.degree, guards.crowd)
    for quanta in range(guards.degree + 1, _TOP + 1):
        for kind in (OPEN, CLOSED):
            made = _made(guards, signs, kind, quanta, step) / math.sqrt(guards.crowd)
            error += guards.per_amplitude[quanta] * made
    signs.errors[_LATEST], weight = error, 0.0
    for quanta in range(1, len(signs.weights)):
        weight += signs.weights[quanta]
    for i in range(len(guards.quanta)):
        if signs.quanta[i] > guards.quanta[i]:
            return True
    return error > guards.error or weight > guards.weight


@inlined
def remember(guards: Guards, signs: Signs, step: float) -> None:
    """Note a step that was taken."""
    signs.errors[_LARGEST] = max(signs.errors[_LARGEST], signs.errors[_LATEST])
    signs.errors[_UNKEPT] = _unkept(guards, signs, step)
    for kind in (OPEN, CLOSED):
        for quanta in range(3, _TOP + 1):
            signs.made[kind, quanta] = _made(guards, signs, kind, quanta, step)


class Powers(NamedTuple):
    """The most ladder operators in one product."""

    generator: int
    observed: int


def _as_observed(powers: Powers, quanta: int) -> float:
    """What a high power makes of an amplitude: √k!, and more where the rest of it contracts."""
    if powers.observed <= LOW_POWER:
        return 0.0
    return math.sqrt(math.factorial(min(quanta, powers.observed))) * powers.observed / LOW_POWER


def _per_amplitude(powers: Powers) -> np.ndarray:
    """Measurement turns unkept quanta into two, so they count at first order."""
    factors = np.zeros(_TOP + 1)
    factors[3 : LOW_POWER + 1] = _PER_UNKEPT_AMPLITUDE
    if powers.generator > LOW_POWER:
        factors[LOW_POWER:] = factors[LOW_POWER] * _FADING ** np.arange(_TOP + 1 - LOW_POWER)
    return np.maximum(factors, [_as_observed(powers, quanta) for quanta in range(_TOP + 1)])


class DegreeControl:
    """For sites of these `lengths` j, infinite for a boson, among so many `modes`."""

    def __init__(
        self, budget: Budget, lengths: np.ndarray, modes: int, damping: float, powers: Powers
    ) -> None:
        self._powers, self._per_amplitude = powers, _per_amplitude(powers)
        is_linear = powers.generator <= 2 and np.isinf(lengths).all()
        self._budget, self._lengths, self._modes, self._damping = budget, lengths, modes, damping
        self._crowd = max(1.0, len(lengths) / SITES_PER_OBSERVABLE)
        sources, made = np.zeros((2, 2, _TOP + 1))
        weights = np.zeros(_TOP + 1)
        weights[0] = 1
        self.signs = Signs(weights, sources, made, np.zeros(len(lengths)), np.zeros(3))
        self.loss: str | None = None
        self._spare, self._is_patient = 0, False  # quanta added for a second branch
        self._degree = min(2 if is_linear else max(2, budget.highest_cumulant), self._most)
        self._fewest = max(3, self._degree)  # to which it may narrow
        if not is_linear and self._degree < budget.highest_cumulant:
            self._lose()
        self.order = 0
        while self.order < _HIGHEST_ORDER and (self._most_quanta(self.order) < 1).any():
            self.order += 1
        self._is_ruined = self._root_is_lost = False
        self._set_guards()

    @property
    def degree(self) -> int:
        return self._degree + self._spare

    @property
    def largest_error(self) -> float:
        return float(self.signs.errors[_LARGEST])

    @property
    def _most(self) -> int:
        if self._budget.degree:
            return max(2, self._budget.degree - self._spare)
        fits = (
            d
            for d in range(HIGHEST_DEGREE, 2, -1)
            if math.comb(self._modes + d, d) <= MOST_AMPLITUDES
        )
        return max(2, next(fits, 2) - self._spare)

    def _most_quanta(self, order: int) -> np.ndarray:
        """Where the first term left out of √(1 − n/2j) reaches tol, for a thermal spread of n."""
        share = (self._budget.tol / _PER_ROOT) ** (1 / (order + 1)) / (order + 1)
        return 2 * self._lengths * share - 1

    def widen(self) -> None:
        """Answer a step that has exceeded the guards."""
        signs, guards = self.signs, self.guards
        has_spread = (signs.quanta > guards.quanta).any()
        if self._is_ruined:
            raise Outgrown("a spin has spread beyond the Gaussian frame; leave method out")
        if signs.weights[1:].sum() > guards.weight or (has_spread and self._root_is_lost):
            # The Gaussian trajectory itself is stable, and lets the run end with its warning.
            self._is_ruined, self._degree, self.order = True, 2, 0
            self.loss = losses.NOT_GAUSSIAN
        elif has_spread and self.order < _HIGHEST_ORDER:
            self.order += 1
        elif has_spread:
            self._root_is_lost, self.loss = True, losses.NOT_GAUSSIAN
        elif self._degree < self._most:
            self._degree = self._wider(self._degree)
        elif not self._is_patient:
            self._is_patient = True
        else:
            self._lose()
        self._set_guards()

    def narrow(self) -> bool:
        """Drop a degree that has long been idle, and say whether there was one."""
        if self._degree <= self._fewest or self.loss:
            return False
        lower = max(self._fewest, self._degree - (1 if self._degree <= 4 else 2))
        error = _by_weights(self.signs, lower, self._crowd)
        if max(self._powers) > LOW_POWER:  # then weights need not fall steadily
            dropped = np.sqrt(self.signs.weights[lower + 1 :] / self._crowd)
            error += dropped @ self._per_amplitude[lower + 1 :]
        if error > _NARROWING * self._margin(lower) * self._budget.tol:
            return False
        self._degree, self._is_patient = lower, False
        self._set_guards()
        return True

    def make_room(self, quanta: int) -> None:
        """For a second branch, which has so many quanta more than the first."""
        if quanta > _MOST_SPARE:
            raise Outgrown(f"nh.Gaussian takes a B of at most {_MOST_SPARE} factors")
        self._spare += quanta
        self._degree = min(max(self._degree, self._fewest), self._most)
        self._set_guards()

    def _wider(self, degree: int) -> int:
        return min(self._most, degree + (1 if degree < 4 else 2))

    def _margin(self, degree: int) -> float:
        wider = self._wider(degree)
        is_cheap = math.comb(self._modes + wider, wider) <= _CHEAP_AMPLITUDES
        return _CHEAP_MARGIN if is_cheap and 2 < degree < wider else 1.0

    def _lose(self) -> None:
        self.loss = losses.of_degree(self._budget) if self._budget.degree else losses.NOT_GAUSSIAN

    def _set_guards(self) -> None:
        share = _FIRST_WIDENING if self._degree == 2 else _WIDENING * self._margin(self._degree)
        share = 1.0 if self._is_patient else share
        error = math.inf if self.loss else share * self._budget.tol
        quanta = self._most_quanta(self.order)
        if self._is_ruined or self._root_is_lost:
            quanta = 2 * self._lengths * (_ABSURD if self._is_ruined else _FOLDED)
        self.guards = Guards(
            self._degree,
            self._crowd,
            float(self._damping),
            error,
            _DIVERGING,
            quanta,
            self._powers.generator,
            self._per_amplitude,
            _as_observed(self._powers, self._degree + 2),
        )
