"""The equation's second form: the hierarchical equations of motion (HEOM) of the whole ensemble.

R is an operator on the system and a ket of the oscillators, and ρ = <0...0|R. Each memory j of
`baths/memory.py` has one oscillator:

    dR/dt = −i [H, R] + Σ_C (C R C† − {C†C, R} / 2) − Σ_j W_j b_j† b_j R
            − i Σ_j ( r_j [X_j†, R] b_j + (G_ket,j X_j R − G_bra,j R X_j) b_j† / r_j )

The scale r_j is free, and is chosen so that both couplings have one size. The equation is linear,
has no noise, and keeps the trace of ρ. (Tanimura and Kubo, J. Phys. Soc. Jpn. 58, 101 (1989); as
the mean of HOPS, Suess, Strunz and Eisfeld, J. Stat. Phys. 159, 1408 (2015).)

A cavity has two oscillators b and c, which always start in their vacuum. Without the system it
would be a thermal state of n(t) quanta displaced by y(t), and its operators act on R as

    a R = (b + n c† + y) R,      a† R = (c + (n + 1) b† + y*) R,
    R a† = (c + n b† + y*) R,    R a = (b + (n + 1) c† + y) R.

Both y and n follow from exp(−Wt), which is the classical field of b.

Superoperators are written in the algebra of operators. A site of the model acts from the left, and
its twin from the right. `terms_of` fuses the two into one matrix on a `LiouvilleSite`.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from nuhops_tn.algebra.liouville import LiouvilleSite, Sides
from nuhops_tn.algebra.operators import (
    Letter,
    Matrix,
    Operator,
    Product,
    constant,
    one_site,
    substitute,
)
from nuhops_tn.algebra.sites import Ladder, Space
from nuhops_tn.baths.baths import Bath, Cavity, CavityMode
from nuhops_tn.baths.memory import Memory
from nuhops_tn.equation import slots
from nuhops_tn.equation.carrier import Carrier
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.flow import Flow
from nuhops_tn.equation.oscillators import Oscillator, arrange
from nuhops_tn.equation.polynomials import polynomials
from nuhops_tn.equation.terms import PlacedWords, Term, flatten, variable
from nuhops_tn.signals.sources import Sources


class MemoryOscillator(Oscillator):
    """The oscillator of one memory. Its b is `scale` times smaller than a cavity's own."""

    def __init__(self, bath: Bath, number: int, memory: Memory) -> None:
        Ladder.__init__(self, "oscillator")
        self.bath, self.exponential, self.memory, self.W = bath, number, memory, memory.W
        # X comes with b†, and Y† with b. They differ only in a correlated bath.
        self.X, self.Y = (x.dag() if memory.is_adjoint else x for x in (bath.emitter, bath.L))
        self.root, self.scale = complex(math.sqrt(max(map(abs, memory[2:])))), 1.0
        if isinstance(bath, Cavity):
            self.scale = math.sqrt(1 + max(bath.n_thermal, bath.initial_thermal))
            self.root = complex(bath.g * self.scale)

    @property
    def quantum_share(self) -> float:
        """1 for a mode in its vacuum, and 0 if ket and bra feed it equally."""
        return abs(abs(self.memory.G_ket) - abs(self.memory.G_bra)) / (abs(self.root) ** 2 or 1.0)


class DensityEquation(Equation):
    """Its `sites` are `LiouvilleSite`s. It has no frames, channels or feedback."""

    of_density = True
    sites: tuple[LiouvilleSite, ...]
    oscillators: list[MemoryOscillator]  # type: ignore[assignment]

    def __init__(
        self,
        sites: Sequence[LiouvilleSite],
        carrier: Carrier,
        sources: Sources,
        memories: Mapping[Bath, Sequence[Memory]],
    ) -> None:
        self.sources, self.carrier, self.sites = sources, carrier, tuple(sites)
        self.frames, self.keeps_phase, self.channel_operators, self.feedback = {}, False, [], []
        self.oscillators = [
            MemoryOscillator(bath, k, memory)
            for bath in sources.baths
            for k, memory in enumerate(memories[bath])
            if not memory.is_instant
        ]
        self._instants = [(b.L, x) for b in sources.baths for x in memories[b] if x.is_instant]
        self._numbers = {(o.bath, o.exponential): j for j, o in enumerate(self.oscillators)}
        fused: dict[Space, Space] = {site.site: site for site in sites}
        self.spaces = [fused.get(space, space) for space in arrange([*fused], self.oscillators)]
        self.positions = {space: i for i, space in enumerate(self.spaces)}
        self._twins = {site: _twin(site) for site in fused}
        # Before they are fused, a site stands at twice its position, and its twin just after.
        self._halves: dict[Space, int] = {o: 2 * self.positions[o] for o in self.oscillators}
        for site, twin in self._twins.items():
            self._halves[site] = 2 * self.positions[fused[site]]
            self._halves[twin] = self._halves[site] + 1
        self._matrices: dict[tuple[int, Sides], Matrix] = {}

        # The classical fields only decay. The flow moves them as those of one silent channel.
        count = len(self.oscillators)
        self._set_slots(slots.Slots(sources.count, 1, count, 0, 0))
        roots, nothing = np.array([o.root for o in self.oscillators], complex), polynomials([])
        silent = np.array([[-1, -1, 0, count]], np.int64)
        self.flow = Flow(
            self.slots, False, silent, np.ones(1), roots, np.zeros(0), nothing, nothing
        )
        self.rates = self.classical_state(np.array([-o.W for o in self.oscillators], complex), [])
        self.generator = self._fused(self._liouvillian(), constant_on=self.positions[sites[0]])
        for own in sites:
            if matrix := own.own_channels():
                self.generator.append(Term(1 + 0j, (), ((self.positions[own], (matrix,)),)))

    @property
    def model_sites(self) -> Sequence[Space]:
        return [own.site for own in self.sites]

    def _liouvillian(self) -> Operator:
        H = self.carrier.H
        for cavity in self.sources.cavities:
            if cavity.initial:
                y, y_conjugate, _ = self._free_field(cavity)
                H += cavity.g * (cavity.L * y_conjugate + cavity.L.dag() * y)
        K = -1j * (H - self.from_right(H))
        for C in self.sources.c_ops:
            loss = C.dag() * C
            K += C * self.from_right(C.dag()) - (loss + self.from_right(loss)) / 2
        for L, memory in self._instants:  # L is Hermitian
            both, square = L * self.from_right(L), L * L
            K += memory.G_ket * (both - square) + memory.G_bra * (both - self.from_right(square))
        for j, oscillator in enumerate(self.oscillators):
            K += variable(self.oscillator_slot(j, slots.DAMPING)) * one_site(oscillator, "k")
            if oscillator.root:
                b, (emit, absorb) = one_site(oscillator, "a"), self._couplings(oscillator)
                K += variable(self.oscillator_slot(j, slots.COUPLING)) * (
                    emit * b.dag() + absorb * b
                )
        return K

    def _couplings(self, oscillator: MemoryOscillator) -> tuple[Operator, Operator]:
        """The superoperators that come with b† and with b, over −i r."""
        X, memory, bath = oscillator.X, oscillator.memory, oscillator.bath
        right = self.from_right(X)
        emit = (memory.G_ket * X - memory.G_bra * right) / oscillator.root**2
        if isinstance(bath, Cavity) and bath.initial_thermal != bath.n_thermal:
            emit += self._free_field(bath)[2] * (X - right) / oscillator.scale**2
        return emit, oscillator.Y.dag() - self.from_right(oscillator.Y.dag())

    def _free_field(self, cavity: Cavity) -> tuple[Operator, Operator, Operator]:
        """y, y*, and the excess of n over the reservoir's."""
        j = self.oscillator_number(cavity)
        u, u_conjugate = (
            variable(self.oscillator_slot(j, slot)) for slot in (slots.FIELD, slots.FIELD_CONJUGATE)
        )
        y, excess = cavity.initial, cavity.initial_thermal - cavity.n_thermal
        parts = y * u, y.conjugate() * u_conjugate, excess * u * u_conjugate
        return tuple(map(_without_zeros, parts))  # type: ignore[return-value]

    def first_classical_state(self) -> np.ndarray:
        fields = np.zeros(len(self.oscillators), complex)
        for cavity in self.sources.cavities:
            is_stirred = cavity.initial or cavity.initial_thermal != cavity.n_thermal
            fields[self.oscillator_number(cavity)] = bool(is_stirred)
        return self.classical_state(fields, [])

    def oscillator_number(self, bath: Bath, exponential: int = 0) -> int:
        return self._numbers[bath, exponential]

    def from_left(self, operator: Operator) -> Operator:
        """R → operator R, with the oscillators in place of the cavities."""
        return self._with_oscillators(operator, is_left=True)

    def from_right(self, operator: Operator) -> Operator:
        """R → R operator. Multiply operators before this, since it reverses their order."""
        terms = {}
        for (drives, factors), coefficient in operator.terms.items():
            moved = [
                (s, word[::-1]) if s.field_of else (self._twins[s], word) for s, word in factors
            ]
            terms[Product(drives, tuple(sorted(moved, key=lambda x: x[0].rank)))] = coefficient
        return self._with_oscillators(Operator(terms), is_left=False)

    def _with_oscillators(self, operator: Operator, is_left: bool) -> Operator:
        def replacement(mode: CavityMode, letter: Letter) -> Operator:
            cavity, is_adjoint = mode.cavity, letter != "a"
            own, other = (
                self.oscillators[self.oscillator_number(cavity, k)]
                for k in (is_adjoint, not is_adjoint)
            )
            y, y_conjugate, excess = self._free_field(cavity)
            quanta = excess + constant(cavity.n_thermal + (is_left == is_adjoint))
            ladders = own.scale * one_site(own, "a") + quanta / own.scale * one_site(other, "a†")
            return _without_zeros(ladders) + (y_conjugate if is_adjoint else y)

        return substitute(operator, [s for s in operator.sites if s.field_of], replacement)

    def terms_of(self, operator: Operator) -> list[Term]:
        """Of a superoperator. An operator of the model counts as acting from the left."""
        return self._fused(operator)

    def _fused(self, operator: Operator, constant_on: int | None = None) -> list[Term]:
        """With `constant_on`, terms that differ only on their one site are summed to one matrix.

        Multiples of the identity then join the site at that position, so that none is left out.
        """
        terms = []
        alone: dict[tuple[tuple[int, ...], PlacedWords, int], list[tuple[complex, Sides]]]
        alone = defaultdict(list)
        for value, variables, halves in flatten(operator, self._halves, self._drives):
            sides: dict[int, Sides] = {}
            ladders: PlacedWords = ()
            for half, word in halves:
                position, is_right = divmod(half, 2)
                if isinstance(self.spaces[position], Oscillator):
                    ladders += ((position, word),)
                else:
                    left = sides.get(position, ((), ()))[0]
                    sides[position] = (left, word) if is_right else (word, ())
            if constant_on is not None and not halves:
                sides[constant_on] = (), ()
            if constant_on is not None and len(sides) == 1:
                ((position, own),) = sides.items()
                alone[variables, ladders, position].append((value, own))
            else:
                matrices = [(p, (self._matrix(p, own),)) for p, own in sides.items()]
                terms.append(Term(value, variables, _in_order([*ladders, *matrices])))
        for (variables, ladders, position), summands in alone.items():
            size = max(abs(value) for value, _ in summands)
            matrix = self._site(position).superoperator((c / size, own) for c, own in summands)
            if matrix.elements.nnz:
                factors = _in_order([*ladders, (position, (matrix,))])
                terms.append(Term(complex(size), variables, factors))
        return terms

    def _matrix(self, position: int, sides: Sides) -> Matrix:
        if (position, sides) not in self._matrices:
            self._matrices[position, sides] = self._site(position).superoperator([(1, sides)])
        return self._matrices[position, sides]

    def _site(self, position: int) -> LiouvilleSite:
        site = self.spaces[position]
        assert isinstance(site, LiouvilleSite)
        return site


def _twin(site: Space) -> Space:
    twin = copy(site)
    twin.rank = (site.name + "'", site.rank[1])
    return twin


def _in_order(factors: list[tuple[int, tuple[Letter, ...]]]) -> PlacedWords:
    return tuple(sorted(factors, key=lambda factor: factor[0]))


def _without_zeros(operator: Operator) -> Operator:
    return Operator({product: c for product, c in operator.terms.items() if c})
