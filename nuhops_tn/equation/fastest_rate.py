"""A bound on how fast the equation moves one atom of a clump, and the sites that it acts on."""

import math
from collections.abc import Sequence

import numpy as np

from nuhops_tn.algebra.disorder import Distribution
from nuhops_tn.algebra.operators import Drive, Letter, Matrix, Operator
from nuhops_tn.algebra.sites import Emitters, Space
from nuhops_tn.equation import slots
from nuhops_tn.equation.equation import Equation
from nuhops_tn.signals.drives import sample
from nuhops_tn.signals.paths import Paths
from nuhops_tn.signals.sources import Sources
from nuhops_tn.support.tables import Tables

_THERMAL_SAMPLES, _SAMPLES_PER_PANEL = 16, 32


def _frequency(sources: Sources, drive: Drive) -> float:
    """∫|f'| / ∫|f|, which is ω for a harmonic drive, and about one over the length of a pulse."""
    edges, which = sources.table.edges, [f is drive.function for f in sources.functions].index(True)
    parts = (np.arange(_SAMPLES_PER_PANEL) + 0.5) / _SAMPLES_PER_PANEL
    times = (edges[:-1, None] + np.outer(np.diff(edges), parts)).ravel()
    f = sample(sources.table, times)[which]
    area = abs(f[1:]) @ np.diff(times)
    return float(abs(np.diff(f)).sum() / area) if area else 0.0


def _peak(drive: Drive, samples: np.ndarray) -> float:
    """The samples of a `Disorder` say nothing of its size, and its rarest draws may be huge."""
    if isinstance(drive.function, Distribution):
        return float(np.quantile(abs(drive.function.trials), 0.99))
    return float(abs(samples).max())


class FastestRate:
    """`cavity` is κ + iω, with the largest of each among the cavities that the clump feeds.

    `modulation` is the highest mean frequency of any drive on the clump.
    """

    def __init__(self, equation: Equation, clump: Emitters) -> None:
        self._equation, self._clump, self._tables = equation, clump, Tables(64)
        sources = equation.sources
        operators = equation.carrier.H, *equation.channel_operators
        values = sources.drive_values()
        self._peaks = {d: _peak(d, values(d)) for x in operators for p in x.terms for d in p.drives}
        acting = [p for p in operators[0].terms if clump in dict(p.factors)]
        acting += [p for L in equation.channel_operators if clump in L.sites for p in L.terms]
        driving = {drive for product in acting for drive in product.drives}
        self.modulation = max((_frequency(sources, drive) for drive in driving), default=0.0)
        groups = [[site for site, _ in factors] for _, factors in operators[0].terms]
        groups += [L.sites for L in equation.channel_operators]
        self._near = {clump}.union(*(group for group in groups if clump in group))
        # The sites whose operators grow with the level, as a boson's do.
        sites = enumerate(equation.sites)
        self._ladders = [i for i, site in sites if site.has_letters and not site.spin_length]
        self._gather = np.zeros((len(sources.baths), len(equation.rates)), complex)
        self._warmth = np.zeros(len(sources.baths))
        paths = Paths(sources, 0, 0, 1.0)
        times = np.linspace(0, sources.edges[-1], _THERMAL_SAMPLES)
        for c, bath in enumerate(sources.baths):
            first = slots.memory_at(equation.slots, equation.oscillator_number(bath))
            self._gather[c, first : first + len(bath.G)] = np.sqrt(bath.G + 0j)
            if sources.xi[c] >= 0:
                xi = equation.flow.thermal_scale[c] * paths.values(sources.xi[c], times)
                self._warmth[c] = np.mean(abs(xi) ** 2) ** 0.5
        fed = [cavity for cavity in sources.cavities if clump in cavity.L.sites]
        W = np.array([0, *(sources.rates(bath)[0] for bath in fed)], complex)
        self.cavity = complex(W.real.max(), abs(W.imag).max())

    def now(self, classical: np.ndarray, levels: Sequence[np.ndarray]) -> float:
        """With the baths' present fields, and the sites' kept `levels`."""
        quanta = tuple(1 << int(levels[i][-1]).bit_length() for i in self._ladders)
        own, couplings, collective = self._tables.get(quanta, lambda: self._rates(quanta))
        fields = abs(self._gather @ classical) + self._warmth
        return math.sqrt(((own + couplings @ fields) ** 2 + collective).max())

    def _rates(self, quanta: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each site: its rate, that per field of each bath, and its squared exchange rate."""
        equation, baths = self._equation, self._equation.sources.baths
        tops = {equation.sites[i]: n for i, n in zip(self._ladders, quanta, strict=True)}
        channels = [self._bounds(L, tops) for L in equation.channel_operators]
        sizes = np.array([size for size, _ in channels])
        slopes = np.array([[rates[site] for _, rates in channels] for site in self._near])
        own = self._bounds(equation.carrier.H, tops)[1]
        products, count = slopes * sizes, len(baths)
        return (
            np.array([own[site] for site in self._near]) + products[:, count:].sum(axis=1),
            2 * slopes[:, :count],
            2 * products[:, :count] @ np.array([abs(bath.G).sum() for bath in baths]),
        )

    def _bounds(
        self, operator: Operator, tops: dict[Space, int]
    ) -> tuple[float, dict[Space, float]]:
        """The operator's size, and how fast it would move each site as a Hamiltonian."""
        total, rates = 0.0, dict.fromkeys(self._near, 0.0)
        for (drives, factors), coefficient in operator.terms.items():
            letters = [
                (site, *self._letter(site, letter, tops, len(word) == 1 < len(factors)))
                for site, word in factors
                for letter in word
            ]
            size = abs(coefficient) * math.prod(self._peaks[drive] for drive in drives)
            size *= math.prod(largest for _, largest, _ in letters)
            total += size
            for site, _, inertia in letters:
                if site in rates:
                    rates[site] += size / inertia
        return total, rates

    def _letter(
        self, site: Space, letter: Letter, tops: dict[Space, int], exchanges: bool
    ) -> tuple[float, float]:
        """Its largest value, and the action that it takes to change it."""
        if isinstance(letter, Matrix):
            return float(abs(letter.elements).sum(axis=0).max()), 1.0
        # A mode that trades quanta with the clump does so at g√N, even while it is empty.
        lent = self._clump.j * (exchanges and letter != "k")
        return site.size_and_inertia(letter, tops.get(site, 0) + lent)
