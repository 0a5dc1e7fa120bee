"""Everything about a run that its trajectories share, whichever propagator advances them."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.unresolved_noise import THERMAL_MARGIN, UnresolvedNoise
from nuhops_tn.accuracy.windows import Reach, Window
from nuhops_tn.algebra.operators import Operator, Word
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.readout import Products, Readout, fluctuation_rows
from nuhops_tn.equation.terms import PlacedWords
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.system.states import MatrixProduct


class Problem:
    """The equation with its accuracy, and the `rows` that will be measured.

    `visits_oscillators` says that their reduced states will be asked for.
    """

    def __init__(
        self,
        equation: Equation,
        budget: Budget,
        rows: Sequence[Operator],
        visits_oscillators: bool = False,
    ) -> None:
        self.equation, self.budget, self.visits_oscillators = equation, budget, visits_oscillators
        self.readout = Readout(equation, rows)
        self.feedback = Products(equation.feedback)
        self.fluctuations = Readout(equation, fluctuation_rows(equation))
        words: dict[int, list[Word]] = {}
        for term in equation.generator:
            for position, word in term.factors:
                words.setdefault(position, []).append(word)
        self.site_positions = [equation.positions[site] for site in equation.sites]
        self.oscillator_positions = [equation.positions[o] for o in equation.oscillators]
        self._reaches = [Reach(equation.spaces[i], words.get(i, ())) for i in self.site_positions]
        self.observed_levels = self.readout.products.fock_levels()

        sources = equation.sources
        self.noise_channels = np.zeros(len(sources.random), int)
        self._noise_scales = np.ones(len(sources.random))
        for c in range(len(equation.channel_operators)):
            for signal, scale in (
                (sources.z[c], 1),
                (sources.xi[c], THERMAL_MARGIN * equation.flow.thermal_scale[c]),
            ):
                if signal >= sources.tabulated:
                    self.noise_channels[signal - sources.tabulated] = c
                    self._noise_scales[signal - sources.tabulated] = scale**2

    def restated(self, equation: Equation) -> "Problem":
        """With another form of the equation, which has the same variables."""
        other = copy(self)
        other.equation = equation
        return other

    def windows(self, state: MatrixProduct) -> list[Window]:
        """The first window of each of the system's sites."""
        return [
            Window(reach, self.budget, levels, populations)
            for reach, levels, populations in zip(
                self._reaches, state.levels, state.populations(), strict=True
            )
        ]

    def new_unresolved_noise(self) -> UnresolvedNoise:
        channels = len(self.equation.channel_operators)
        return UnresolvedNoise(self.budget, channels, self.noise_channels, self._noise_scales)

    def variances(self, propagator: Propagator, variables: np.ndarray) -> np.ndarray:
        """Each channel's present variance of L."""
        if not self.equation.channel_operators:
            return np.zeros(0)
        means = propagator.means(self.fluctuations.products)
        signals, classical = self.equation.signal_view(variables), propagator.classical
        rows = self.fluctuations.evaluate(signals[None], classical[None], means[None])[:, 0]
        return np.maximum(rows[1::2].real - abs(rows[::2]) ** 2, 0)

    def fastest_rate(self, variables: np.ndarray) -> float:
        """Roughly how fast the generator changes any one site, the oscillators' decay apart."""
        spaces = self.equation.spaces
        rates, sites = np.zeros(len(spaces)), set(self.site_positions)
        for term in self.equation.generator:
            (position, word), *others = term.factors
            if others or word != ("k",) or position in sites:
                size = (
                    self._size(term.factors)
                    * term.constant
                    * variables[list(term.variables)].prod()
                )
                rates[[position for position, _ in term.factors]] += abs(size) ** 2
        return float(np.sqrt(rates.max()))

    def typical_displacements(self) -> np.ndarray:
        """Roughly how far the fluctuations of L push each oscillator from its vacuum."""
        spreads = {}
        for bath in self.equation.sources.baths:
            terms = [term for term in self.equation.terms_of(bath.L) if term.factors]
            spreads[bath] = math.hypot(*(abs(t.constant) * self._size(t.factors) for t in terms))
        return np.array(
            [
                abs(o.root) * spreads[o.bath] / max(abs(o.W), 1 / self.budget.duration)
                for o in self.equation.oscillators
            ]
        )

    def _size(self, factors: PlacedWords) -> float:
        return math.prod(self.equation.spaces[p].typical_size(word) for p, word in factors)
