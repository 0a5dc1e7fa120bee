"""Everything about a run that its trajectories share, whichever propagator advances them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.unresolved_noise import THERMAL_MARGIN, UnresolvedNoise
from nuhops_tn.accuracy.windows import Reach, Window
from nuhops_tn.algebra.operators import Operator, Word
from nuhops_tn.algebra.sites import Space, lossy
from nuhops_tn.baths.baths import Cavity
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.local_channels import Atoms, candidate_rate
from nuhops_tn.equation.readout import Products, Readout, fluctuation_rows
from nuhops_tn.equation.terms import PlacedWords
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.signals.drives import sample
from nuhops_tn.system.states import MatrixProduct


class Problem:
    """The equation with its accuracy, and the `rows` that will be measured.

    `visits_oscillators` says that their reduced states will be asked for. With a `closing_depth`,
    deeper tiers have no effect on what is measured.
    """

    def __init__(
        self,
        equation: Equation,
        budget: Budget,
        rows: Sequence[Operator],
        visits_oscillators: bool = False,
        closing_depth: int | None = None,
    ) -> None:
        self.equation, self.budget, self.visits_oscillators = equation, budget, visits_oscillators
        self.closing_depth, self.readout = closing_depth, Readout(equation, rows)
        self.feedback = Products(equation.feedback)
        noisy = [] if equation.is_classical else fluctuation_rows(equation)
        self.fluctuations = Readout(equation, noisy)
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
        vars(other).pop("local_oscillators", None)
        return other

    @cached_property
    def local_oscillators(self) -> dict[Space, list[int]]:
        """For each site, the oscillators that act on it alone. A cavity's are not among them."""
        equation, partners = self.equation, defaultdict[int, set[int]](set)
        for term in equation.generator:
            support = [position for position, _ in term.factors]
            for position in support:
                partners[position].update(support)
        sites, found = set(self.site_positions), defaultdict(list)
        for j, oscillator in enumerate(equation.oscillators):
            touched = partners[equation.positions[oscillator]] & sites
            if len(touched) == 1 and not isinstance(oscillator.bath, Cavity):
                found[equation.spaces[touched.pop()]].append(j)
        return dict(found)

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
        first_white = len(self.noise_channels) - len(self.equation.sources.c_ops)
        return UnresolvedNoise(
            self.budget, channels, self.noise_channels, self._noise_scales, first_white
        )

    def variances(
        self, propagator: Propagator, variables: np.ndarray, panel: int = -1
    ) -> np.ndarray:
        """Each channel's present variance of L, as far as it makes unresolved noise matter."""
        if not self.equation.channel_operators:
            return np.zeros(0)
        sources = self.equation.sources
        rows = self._read(self.fluctuations, propagator, variables)
        variances = np.maximum(rows[1::2].real - abs(rows[::2]) ** 2, 0)
        if self.budget.tightening > 1:  # faint amplitudes feel a C even if ψ is its eigenstate
            felt = np.zeros(len(variances))
            for channel, size, factors in self._lindblad_terms:
                felt[channel] += abs(size * math.prod(variables[i] for i in factors)) ** 2
            variances = np.maximum(variances, felt)
        if panel >= 0 and sources.allowances[panel] > 1 and sources.c_ops:
            # A diverging C does little to a state that it annihilates, such as an empty cavity.
            white = variances[len(sources.baths) :]
            fluxes = abs(self._read(self._fluxes, propagator, variables))
            np.minimum(white, fluxes + white / sources.allowances[panel], out=white)
        return variances

    def variances_on(self, panel: int, propagator: Propagator, variables: np.ndarray) -> np.ndarray:
        """The same with the functions of time as they are on a panel that has yet to begin."""
        sources, v = self.equation.sources, variables.copy()
        left, right = sources.table.edges[panel : panel + 2]
        time = (left + right) / 2 if sources.allowances[panel] > 1 else left
        count = len(sources.functions)
        self.equation.signal_view(v)[:count] = sample(sources.table, time)[:count, 0]
        return self.variances(propagator, v, panel)

    def _read(self, readout: Readout, propagator: Propagator, variables: np.ndarray) -> np.ndarray:
        means = propagator.means(readout.products)
        signals, classical = self.equation.signal_view(variables), propagator.classical
        return readout.evaluate(signals[None], classical[None], means[None])[:, 0]

    @cached_property
    def _fluxes(self) -> Readout:
        """Each <C†C>."""
        equation = self.equation
        return Readout(equation, [equation.in_frames(C.dag() * C) for C in equation.sources.c_ops])

    @cached_property
    def _lindblad_terms(self) -> list[tuple[int, complex, tuple[int, ...]]]:
        """The channel, typical size and variables of each term in `c_ops`."""
        sources = self.equation.sources
        return [
            (channel, term.constant * self._size(term.factors), term.variables)
            for channel, C in enumerate(sources.c_ops, len(sources.baths))
            for term in self.equation.terms_of(C)
            if term.factors
        ]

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

    def fastest_loss(self, variables: np.ndarray) -> float:
        """Roughly the largest rate of any Lindblad term: in `c_ops`, or of single atoms."""
        rates = [abs(x * variables[list(v)].prod()) ** 2 for _, x, v in self._lindblad_terms]
        rates += [candidate_rate(Atoms.of(clump)) for clump in lossy(self.equation.model_sites)]
        return max(rates, default=0.0)

    def site_damping(self) -> np.ndarray:
        """Roughly the rate at which the baths and steady `c_ops` damp each site."""
        equation, rates = self.equation, np.zeros(len(self.equation.spaces))

        def sizes(operator: Operator) -> np.ndarray:
            squares = np.zeros(len(rates))
            for constant, variables, factors in equation.terms_of(operator):
                if not variables:
                    squares[[p for p, _ in factors]] += abs(constant * self._size(factors)) ** 2
            return squares

        couplings = {bath: sizes(bath.L) for bath in equation.sources.baths}
        for o in equation.oscillators:
            if o.W.real:  # a narrow mode damps no faster than it decays itself
                rates += o.W.real * np.minimum(abs(o.root / o.W) ** 2 * couplings[o.bath], 1)
        return sum(map(sizes, equation.sources.c_ops), rates)[self.site_positions]

    def resonant_quanta(self) -> np.ndarray:
        """What each oscillator of a density would gain on resonance, classical noise apart."""
        assert isinstance(self.equation, DensityEquation)
        shares = np.array([o.quantum_share for o in self.equation.oscillators])
        return self.typical_displacements() ** 2 * (self.resonances() * shares) ** 2

    def resonances(self) -> np.ndarray:
        """Each oscillator's displacement on resonance, over that by a steady push."""
        W, slowest = np.array([o.W for o in self.equation.oscillators]), 1 / self.budget.duration
        return np.maximum(abs(W), slowest) / np.maximum(W.real, slowest)

    def _size(self, factors: PlacedWords) -> float:
        return math.prod(self.equation.spaces[p].typical_size(word) for p, word in factors)
