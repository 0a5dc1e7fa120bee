"""The equation's classical limit, for the truncated Wigner method. It is an approximation.

Each operator becomes its symbol, and the commutator a Poisson bracket. The system then moves with
the energy

    E = H + Σ_channels (L B* + L* B),    B = z / √2 + ξ − i m,    dm_j/dt = −W_j m_j + G_j L.

The noises and the memory m are those of `equation.py`, with the classical L in place of <L>. A
Lindblad operator is the limit of short memory, m = L / 2, in Stratonovich's sense. No quanta are
left in the oscillators: a cavity's b is the vacuum field z / (√2 g). See Polkovnikov, Ann. Phys.
325, 1790 (2010).
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate, product
from typing import Any

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Space, lossy
from nuhops_tn.algebra.symbols import Monomial, Symbol, coordinate_count, symbol
from nuhops_tn.equation.carrier import Carrier
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.oscillators import VACUUM, Oscillator
from nuhops_tn.equation.polynomials import Polynomials, polynomials
from nuhops_tn.equation.terms import PlacedWords, Term, Variable
from nuhops_tn.equation.wigner_start import WignerStart
from nuhops_tn.noise import WhiteNoise
from nuhops_tn.signals.sources import ATOMS_STREAM, Sources
from nuhops_tn.system.model import Model


class ClassicalSources(Sources):
    """With two more white noises for each lossy `Emitters`: across its z axis, and along it."""

    def __init__(self, model: Model, *arguments: Any) -> None:
        super().__init__(model, *arguments)
        self.local: dict[Space, int] = {}  # the first of the two signals
        for clump in lossy(model.sites):
            noise = WhiteNoise(1 / (clump.decay + clump.pump + clump.dephasing))
            label = zlib.crc32(clump.name.encode())
            self.local[clump] = self._add(noise, ATOMS_STREAM, (label, 0))
            self._add(noise, ATOMS_STREAM, (label, 1))


class ClassicalEquation(Equation):
    """Coordinates are numbered site by site. Those of the oscillators' vacuum fields follow."""

    is_classical = True
    sources: ClassicalSources

    def __init__(
        self, model: Model, carrier: Carrier, sources: ClassicalSources, start: WignerStart
    ) -> None:
        super().__init__(model, carrier, sources, True, {})
        self.start, spaces = start, [*self.sites, *self.oscillators]
        firsts = accumulate(map(coordinate_count, spaces), initial=0)
        self.first_coordinates = dict(zip(spaces, firsts, strict=False))
        self.site_coordinates = sum(map(coordinate_count, self.sites))

    def _generator(self, H: Operator, shifted: bool) -> Operator:
        """There is no Φ for it to act on."""
        return Operator()

    def _means(self) -> Polynomials:
        return polynomials([])

    def terms_of(self, operator: Operator) -> list[Term]:
        """Words stay as they are, since a matrix has no symbol."""
        return [
            Term(
                value,
                tuple(c.index if isinstance(c, Variable) else self._drives[c] for c in drives),
                tuple((self.positions[site], word) for site, word in factors),
            )
            for (drives, factors), value in operator.terms.items()
            if value
        ]

    def symbol_of(self, factors: PlacedWords) -> Symbol:
        """Of a product operator. Its sites are independent, so their symbols just multiply."""
        parts: list[Iterable[tuple[Monomial, complex]]] = []
        for position, word in factors:
            space = self.spaces[position]
            if isinstance(space, Oscillator) and not space.root:  # it stays in its vacuum
                return {}
            own = symbol(space, tuple(letter for letter in word if letter != VACUUM))
            first = self.first_coordinates[space]
            parts.append([(tuple(first + k for k in m), value) for m, value in own.items()])
        return {
            tuple(sorted(k for m, _ in choice for k in m)): math.prod(x for _, x in choice)
            for choice in product(*parts)
        }

    def function_of(self, operator: Operator) -> dict[tuple[tuple[int, ...], Monomial], complex]:
        """The coefficient of each product of variables and of coordinates."""
        total: dict[tuple[tuple[int, ...], Monomial], complex] = defaultdict(complex)
        for constant, variables, factors in self.terms_of(operator):
            for monomial, value in self.symbol_of(factors).items():
                total[tuple(sorted(variables)), monomial] += constant * value
        return {key: value for key, value in total.items() if value}
