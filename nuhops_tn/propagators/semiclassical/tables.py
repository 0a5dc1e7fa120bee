"""The classical equation as arrays, which all trajectories share.

Every operator is a sum over one list of *monomials*: products of signals and coordinates.
Many modes that couple to the same clumps then cost one product of a matrix and a vector.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from nuhops_tn.accuracy import semiclassical as tuned
from nuhops_tn.algebra.sites import lossy
from nuhops_tn.algebra.symbols import coordinate_count
from nuhops_tn.equation import slots
from nuhops_tn.equation.classical import ClassicalEquation
from nuhops_tn.equation.flow import END_OSCILLATOR, FIRST_OSCILLATOR, XI, Z
from nuhops_tn.equation.oscillators import Oscillator
from nuhops_tn.equation.polynomials import Polynomials, polynomials
from nuhops_tn.equation.readout import Products
from nuhops_tn.noise.harmonic import HarmonicNoise
from nuhops_tn.propagators.problem import Problem

# The mean square of the integral of unit white noise on [0, 1], once its nearest cubic is removed.
WHITE_RESIDUE = (1 / 7 + 1 / 9) / 8
_WHITE = 1e30  # over the run's duration, the rate of a line that stands for white noise


class Terms(NamedTuple):
    """The rows are the channels' L, and last H."""

    signal_factors: np.ndarray  # [monomial, :]: its variables, padded with the one that is 1
    factors: np.ndarray  # [monomial, :]: its coordinates, padded with a last one that is 1
    starts: np.ndarray  # [row + 1], of a matrix in compressed rows
    monomials: np.ndarray
    coefficients: np.ndarray
    channels: np.ndarray  # as in `Flow`
    thermal_scale: np.ndarray
    roots: np.ndarray  # [oscillator]: √G
    rates: np.ndarray  # W
    bounds: np.ndarray  # [site + 1]: where its coordinates start
    lengths: np.ndarray  # [site]: j, or 0 for a boson
    clumps: np.ndarray  # [lossy clump, (first coordinate, first of its two noises)]
    atoms: np.ndarray  # [lossy clump, (N, decay, pump, dephasing)]


class Control(NamedTuple):
    """What decides the length of a step."""

    tol: float
    duration: float
    dt: float  # or 0
    longest: float
    fluctuation_weight: float
    line_channels: np.ndarray  # the noises' spectra, as sums of Lorentzian lines
    line_variances: np.ndarray
    line_rates: np.ndarray
    line_beats: np.ndarray  # its coherence time times the duration, if it can beat with the cells
    has_light_shift: np.ndarray  # [channel]
    is_observed: np.ndarray  # [oscillator]


class SemiclassicalPlan:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.equation, ClassicalEquation)
        self.problem, self.equation = problem, problem.equation
        self.terms = _terms(self.equation)
        observed = [
            [self.equation.spaces[position] for position, _ in factors]
            for factors in problem.readout.products.factors
        ]
        fields = {x for spaces in observed for x in spaces if isinstance(x, Oscillator)}
        self.observed = [(j, o) for j, o in enumerate(self.equation.oscillators) if o in fields]
        self.control = self._control(observed)
        self._symbols: dict[Products, Polynomials] = {}

    def symbols(self, products: Products) -> Polynomials:
        """In the variables (1, coordinates)."""
        if products not in self._symbols:
            self._symbols[products] = polynomials(
                (row, value, tuple(1 + k for k in monomial))
                for row, factors in enumerate(products.factors)
                for monomial, value in self.equation.symbol_of(factors).items()
            )
        return self._symbols[products]

    @cached_property
    def nonlinear_bosons(self) -> list[int]:
        """The places of those in a term that makes the equations of motion nonlinear."""
        terms = self.terms
        degrees = (terms.factors < terms.bounds[-1]).sum(axis=1)
        limits = np.repeat([1] * len(terms.channels) + [2], np.diff(terms.starts))
        found = set(terms.factors[terms.monomials[degrees[terms.monomials] > limits]].flat)
        return [
            place
            for place, first in enumerate(terms.bounds[:-1].tolist())
            if not terms.lengths[place] and found & {first, first + 1}
        ]

    def _control(self, observed: list[list[Any]]) -> Control:
        equation, budget = self.equation, self.problem.budget
        has_light_shift = _fail_to_commute(self.terms, len(equation.sources.baths))
        longest = budget.duration / tuned.FEWEST_STEPS
        for clump in lossy(equation.sites):  # its white noise makes it quiver too
            rate = 2 * (clump.decay + clump.pump) + clump.dephasing
            longest = min(longest, tuned.QUIVER * budget.tol / (WHITE_RESIDUE * rate))
        # A step that skips a mode's oscillation misses how the system shifts its phase, and how
        # the system's quiver is correlated with it. Only some observables can tell.
        joint = {x for own in observed if not set(own).isdisjoint(equation.sites) for x in own}
        is_observed = np.zeros(len(equation.oscillators), bool)
        for j, oscillator in self.observed:
            is_observed[j], cavity = True, oscillator.bath
            shifts = has_light_shift[equation.sources.baths.index(cavity)]
            if oscillator.W and (shifts or oscillator in joint or getattr(cavity, "initial", 0)):
                longest = min(longest, tuned.RESOLVED_TURN / abs(oscillator.W))
        lines = [*_lines(equation, budget.duration)]
        channels, variances, rates, beats = zip(*lines, strict=True) if lines else [()] * 4
        return Control(
            budget.tol,
            budget.duration,
            budget.dt or 0.0,
            longest,
            budget.fluctuation_weight(),
            np.array(channels, np.int64),
            np.array(variances, float),
            np.array(rates, complex),
            np.array(beats, float),
            has_light_shift,
            is_observed,
        )


def _terms(equation: ClassicalEquation) -> Terms:
    numbers: dict[tuple[tuple[int, ...], tuple[int, ...]], int] = {}
    rows = [equation.function_of(A) for A in (*equation.channel_operators, equation.carrier.H)]
    monomials = [numbers.setdefault(key, len(numbers)) for row in rows for key in row]
    sources, clumps = equation.sources, lossy(equation.sites)
    places = [(equation.first_coordinates[clump], sources.local[clump]) for clump in clumps]
    return Terms(
        _padded([variables for variables, _ in numbers], 0),
        _padded([coordinates for _, coordinates in numbers], equation.site_coordinates),
        np.cumsum([0, *map(len, rows)]),
        np.array(monomials, np.int64),
        np.array([value for row in rows for value in row.values()], complex),
        equation.flow.channels,
        equation.flow.thermal_scale,
        equation.flow.roots,
        np.array([o.W for o in equation.oscillators], complex),
        np.cumsum([0, *map(coordinate_count, equation.sites)]),
        np.array([site.spin_length for site in equation.sites], float),
        np.array([(first, slots.signal_at(w)) for first, w in places], np.int64).reshape(-1, 2),
        np.array([(c.N, c.decay, c.pump, c.dephasing) for c in clumps], float).reshape(-1, 4),
    )


def _padded(rows: Sequence[tuple[int, ...]], filler: int) -> np.ndarray:
    width = max(map(len, rows), default=0)
    padded = [row + (filler,) * (width - len(row)) for row in rows]
    return np.array(padded, np.int64).reshape(len(rows), width)


def _lines(
    equation: ClassicalEquation, duration: float
) -> Iterator[tuple[int, float, complex, float]]:
    """The channel, variance, rate W and `line_beats` of each line in the random fields' spectra."""
    sources, flow = equation.sources, equation.flow
    for c, channel in enumerate(flow.channels):
        if channel[FIRST_OSCILLATOR] == channel[END_OSCILLATOR]:
            yield c, _WHITE / duration / 4, _WHITE / duration, 0.0
            continue
        for signal, weight in (channel[Z], 0.5), (channel[XI], flow.thermal_scale[c] ** 2):
            if signal < sources.tabulated:
                continue
            process = sources.random[signal - sources.tabulated][0]
            lines = [line for part in process.parts for line in _of_part(part)]
            for variance, rate in lines:
                W = rate / process.unit
                # A lone line sets the cells' width itself, and never turns by whole turns in one.
                beats = duration / (W.real + 1 / duration) if len(lines) > 1 else 0.0
                yield c, weight * process.amplitude**2 * variance, W, beats


def _of_part(part: Any) -> list[tuple[float, complex]]:
    if isinstance(part, HarmonicNoise):  # its many lines are gathered in half octaves
        bins: Any = Counter()
        for frequency, spread in zip(part.frequencies, part.spreads, strict=True):
            bins[2 ** (round(2 * math.log2(abs(frequency) or 1e-100)) / 2)] += spread**2
        return [(variance, 1j * frequency) for frequency, variance in bins.items()]
    rates, weights = part.rates, part.weights
    variances = weights * (weights.conj() / (rates[:, None] + rates.conj())).sum(axis=1)
    return list(zip(abs(variances), rates, strict=True))


def _fail_to_commute(terms: Terms, baths: int) -> np.ndarray:
    """For each bath, whether its L has a Poisson bracket with any bath's L or L*.

    Polynomials that vanish at a random point vanish everywhere.
    """
    generator, size = np.random.default_rng(0), terms.bounds[-1]
    point = np.append(1 + generator.random(size), 1)
    signals = np.exp(1j * generator.random(terms.signal_factors.max(initial=0) + 1))
    values = signals[terms.signal_factors].prod(axis=1) * point[terms.factors].prod(axis=1)
    owners, factors = np.indices(terms.factors.shape)[0].ravel(), terms.factors.ravel()
    slopes = scipy.sparse.csr_array(
        (values[owners] / point[factors], (owners, factors)), (len(values), size + 1)
    )
    rows = scipy.sparse.csr_array(
        (terms.coefficients, terms.monomials, terms.starts), (len(terms.starts) - 1, len(values))
    )
    gradients = (rows @ slopes)[:baths, :size]
    poisson = scipy.sparse.block_diag(
        [
            np.cross(np.eye(3), point[first : first + 3]) if j else np.array([[0, 1.0], [-1, 0]])
            for first, j in zip(terms.bounds, terms.lengths, strict=False)
        ],
        "csr",
    )
    moved, sizes = gradients @ poisson, abs(gradients) @ abs(poisson) @ abs(gradients).T
    brackets = abs(moved @ gradients.T) + abs(moved @ gradients.conj().T)
    found = np.zeros(len(terms.channels), bool)
    found[:baths] = brackets.sum(axis=1) > 1e-12 * sizes.sum(axis=1)
    return found
