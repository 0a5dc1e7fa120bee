"""The nuHOPS equation, written once for all propagators.

    dΦ/dt = [ −i H + Σ_baths ( (z* + m* − iξ*) L − (μ + iξ) L† )
              + Σ_j ( −W_j b_j† b_j − i √G_j ((L − <L>) b_j† + (L† − <L†>) b_j) )
              + Σ_C ( (w* + <C†>) C − C†C / 2 ) + Σ_frames iΩ·S ] Φ

Means are taken in ψ = <0...0|Φ. Multiples of the identity are left out of the generator.
`flow` moves m, μ and the frames. In a mode of a correlated bath, the L that comes with b† and
moves m is another operator, its `emitter`.

A closed system can keep its phase. Its state is then exp(iθ) U Φ, where U turns the frames. The
number θ is classical, and gathers every multiple of the identity that Φ does not get. A rotation
matrix fixes U only up to a sign, so each frame also carries a spinor, U|up⟩ for spin 1/2.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from nuhops_tn.algebra.operators import (
    Drive,
    Letter,
    Operator,
    constant,
    one_site,
    substitute,
)
from nuhops_tn.algebra.rotations import spinor_of
from nuhops_tn.algebra.sites import Space, Spin
from nuhops_tn.baths.baths import Bath
from nuhops_tn.baths.correlated.parts import Mode, Port
from nuhops_tn.equation import slots
from nuhops_tn.equation.carrier import Carrier
from nuhops_tn.equation.flow import FIRST_OSCILLATOR, Flow
from nuhops_tn.equation.oscillators import Oscillator, arrange
from nuhops_tn.equation.polynomials import Polynomials, polynomials
from nuhops_tn.equation.terms import PlacedWords, Term, flatten, variable
from nuhops_tn.signals.sources import Sources
from nuhops_tn.support.tables import Tables
from nuhops_tn.system.model import Model


class Equation:
    """The generator's terms, and the classical flow that gives their coefficients.

    `frames` names the spins that are described in a rotated frame, and whether it moves.
    """

    of_density = False  # True for its second form, in `density.py`
    is_classical = False  # True for its classical limit, in `classical.py`

    def __init__(
        self,
        model: Model,
        carrier: Carrier,
        sources: Sources,
        shifted: bool,
        frames: Mapping[Spin, bool],
        keeps_phase: bool = False,
    ) -> None:
        self.sources, self.frames, self.sites = sources, dict(frames), model.sites
        self.carrier, self._expansions = carrier, Tables(len(slots.LAB_LETTERS) * len(frames))
        self.oscillators = [
            Oscillator(b, k, W) for b in sources.baths for k, W in enumerate(sources.rates(b))
        ]
        self.spaces: list[Space] = arrange(model.sites, self.oscillators)
        self.positions = {space: i for i, space in enumerate(self.spaces)}
        self.channel_operators = [bath.L for bath in sources.baths] + list(sources.c_ops)
        self._frame_numbers = {spin: k for k, spin in enumerate(frames)}
        self._channels = {bath: c for c, bath in enumerate(sources.baths)}

        self.keeps_phase = keeps_phase
        counts = len(self.channel_operators), len(self.oscillators), len(frames)
        self._set_slots(slots.Slots(sources.count, *counts, int(keeps_phase)))

        physical = self.terms_of(self.in_frames(self._generator(carrier.H, shifted)))
        self.generator = [t for t in physical + self.terms_of(self._frame_terms()) if t.factors]
        self.feedback: list[PlacedWords] = []
        self.flow = self._flow(shifted, physical)
        # The linear part of the classical motion.
        decay = np.array([-o.W for o in self.oscillators], complex)
        self.rates = self.classical_state(decay, [np.eye(3)] * len(frames))
        self.rates[slots.rotation_at(self.slots, 0, 0) :] = 0

    @property
    def model_sites(self) -> Sequence[Space]:
        """Those on which the user's operators act."""
        return self.sites

    def _set_slots(self, counts: slots.Slots) -> None:
        self.slots, self._spans = counts, slots.spans(counts)
        self._drives = {
            Drive(function, conjugated): slot
            for i, function in enumerate(self.sources.functions)
            for conjugated, slot in (
                (False, slots.signal_at(i)),
                (True, slots.conjugate_at(counts, i)),
            )
        }

    def _generator(self, H: Operator, shifted: bool) -> Operator:
        K = -1j * H
        for c, L in enumerate(self.channel_operators):
            K += self.channel(c, slots.PUSH) * L
            if c < len(self._channels):
                K += self.channel(c, slots.PULL) * L.dag()
                if isinstance(self.sources.baths[c], Port):
                    # The flow adds <L†> to the noise of any channel without oscillators.
                    K -= self.channel(c, slots.MEAN_CONJUGATE) * L
            else:
                K -= L.dag() * L / 2
        for j, oscillator in enumerate(self.oscillators):
            b, bath = one_site(oscillator, "a"), oscillator.bath
            mean = self.channel(self._channels[bath], slots.MEAN)
            emit = bath.emitter - mean if shifted else bath.emitter
            absorb = bath.L.dag() - self._mean_of_adjoint(bath)
            K += variable(self.oscillator_slot(j, slots.DAMPING)) * one_site(oscillator, "k")
            K += variable(self.oscillator_slot(j, slots.COUPLING)) * (emit * b.dag() + absorb * b)
        return K

    def _mean_of_adjoint(self, bath: Bath) -> Operator:
        """<L†>. A mode's own mean is that of its emitter, so it takes those of the ports."""
        if not isinstance(bath, Mode):
            return self.channel(self._channels[bath], slots.MEAN_CONJUGATE)
        ports = bath.whole.ports
        parts = (x.conjugate() * self._mean_of_adjoint(ports[a]) for a, x in bath.shares.items())
        return sum(parts, Operator())

    def _frame_terms(self) -> Operator:
        turns = {"+": slots.TURN_PLUS, "-": slots.TURN_MINUS, "k": slots.TURN_AXIAL}
        total = Operator()
        for spin in (spin for spin, moves in self.frames.items() if moves):
            for letter, slot in turns.items():
                total += variable(self._frame_slot(spin, slot)) * one_site(spin, letter)
        return total

    def in_frames(self, operator: Operator) -> Operator:
        """A laboratory operator, written in the operators of the spins' frames."""

        def expansion(spin: Spin, letter: Letter) -> Operator:
            return self._expansions.get((spin, letter), lambda: expanded(spin, letter))

        def expanded(spin: Spin, letter: Letter) -> Operator:
            frame = self._frame_numbers[spin]
            at = slots.expansion_at(self.slots, frame, slots.LAB_LETTERS.index(str(letter)))
            parts = [one_site(spin, new) if new else constant(1) for new in slots.FRAME_LETTERS]
            return sum((variable(at + i) * part for i, part in enumerate(parts)), Operator())

        return substitute(operator, self.frames, expansion)

    def with_phases(self, operator: Operator) -> Operator:
        """A laboratory observable in the carrier's picture."""
        first = slots.signal_at(self.sources.first_phase)
        return self.carrier.with_phases(operator, lambda k: variable(first + k))

    def terms_of(self, operator: Operator) -> list[Term]:
        return flatten(operator, self.positions, self._drives)

    def channel(self, c: int, slot: int) -> Operator:
        return variable(self.channel_slot(c, slot))

    def channel_slot(self, c: int, slot: int) -> int:
        return slots.channel_at(self.slots, c) + slot

    def oscillator_slot(self, j: int, slot: int) -> int:
        return slots.oscillator_at(self.slots, j) + slot

    def _frame_slot(self, spin: Spin, slot: int) -> int:
        return slots.frame_at(self.slots, self._frame_numbers[spin]) + slot

    def oscillator_number(self, bath: Bath, exponential: int = 0) -> int:
        return int(self.flow.channels[self._channels[bath], FIRST_OSCILLATOR]) + exponential

    def home(self, index: int) -> int | None:
        """The position of the oscillator or spin that a variable belongs to."""
        if index in range(*(span := self._spans.oscillators)):
            return self.positions[self.oscillators[(index - span[0]) // slots.PER_OSCILLATOR]]
        if index in range(*(span := self._spans.frames)):
            return self.positions[list(self.frames)[(index - span[0]) // slots.PER_FRAME]]
        return None

    def new_variables(self) -> np.ndarray:
        """The vector of variables, with its constant entries set."""
        v = np.zeros(slots.feedback_at(self.slots) + len(self.feedback), complex)
        v[0] = 1
        self.oscillator_view(v, slots.COUPLING)[:] = -1j * self.flow.roots
        self.oscillator_view(v, slots.DAMPING)[:] = self.rates[: len(self.oscillators)]
        return v

    def steady_slots(self) -> set[int]:
        """The oscillators' entries that `new_variables` sets, and that never change."""
        return {
            self.oscillator_slot(j, slot)
            for j in range(len(self.oscillators))
            for slot in (slots.COUPLING, slots.DAMPING)
        }

    def signal_view(self, v: np.ndarray) -> np.ndarray:
        return v[slice(*self._spans.signals)]

    def channel_view(self, v: np.ndarray, slot: int) -> np.ndarray:
        return v[slice(*self._spans.channels)][slot :: slots.PER_CHANNEL]

    def oscillator_view(self, v: np.ndarray, slot: int) -> np.ndarray:
        return v[slice(*self._spans.oscillators)][slot :: slots.PER_OSCILLATOR]

    def feedback_view(self, v: np.ndarray) -> np.ndarray:
        return v[slots.feedback_at(self.slots) :]

    def classical_state(
        self, fields: np.ndarray, rotations: Sequence[np.ndarray], phase: float = 0.0
    ) -> np.ndarray:
        """The one in which each oscillator's shift and memory are its entry of `fields`."""
        lengths = [spin.j for spin in self.frames]
        for_phase = (
            [phase, *(x for R in rotations for x in spinor_of(R))] if self.keeps_phase else []
        )
        return np.concatenate([fields, fields, *(R.ravel() for R in rotations), lengths, for_phase])

    def rotation_view(self, classical: np.ndarray) -> np.ndarray:
        """[frame, row, column]"""
        first, end = slots.rotation_at(self.slots, 0, 0), slots.length_at(self.slots, 0)
        return classical[first:end].reshape(-1, 3, 3)

    def length_view(self, classical: np.ndarray) -> np.ndarray:
        """Each frame's present j."""
        return classical[slots.length_at(self.slots, 0) : slots.phase_at(self.slots)]

    def phase(self, classical: np.ndarray) -> float:
        """θ, if it is kept."""
        return float(classical[slots.phase_at(self.slots)].real)

    def spinors(self, classical: np.ndarray) -> dict[Space, np.ndarray]:
        """If the phase is kept."""
        pairs = classical[slots.spinor_at(self.slots, 0) :].reshape(-1, slots.PER_SPINOR)
        return dict(zip(self.frames, pairs, strict=True))

    @property
    def phase_per_turn(self) -> float:
        """The most that a kept phase changes if every frame that moves is turned by one radian."""
        return self.keeps_phase * sum(spin.j for spin, moves in self.frames.items() if moves)

    def rotations(self, classical: np.ndarray) -> dict[Space, np.ndarray]:
        return dict(zip(self.frames, self.rotation_view(classical).real, strict=True))

    def _flow(self, shifted: bool, physical: Sequence[Term]) -> Flow:
        baths = self.sources.baths
        ends = np.cumsum([0] + [len(bath.G) for bath in baths] + [0] * len(self.sources.c_ops))
        table = np.column_stack([self.sources.z, self.sources.xi, ends[:-1], ends[1:]])
        thermal_scale = np.ones(len(table))
        thermal_scale[: len(baths)] = [bath.thermal_scale for bath in baths]
        return Flow(
            self.slots,
            shifted,
            np.ascontiguousarray(table, np.int64),
            thermal_scale,
            np.array([o.root for o in self.oscillators], complex),
            np.array(list(self.frames.values()), float),
            self._means(),
            self._torques(physical),
        )

    def _means(self) -> Polynomials:
        """Each <L>, and each frame's <S+>, from the feedback that this also lists."""
        emitters = [bath.emitter for bath in self.sources.baths] + list(self.sources.c_ops)
        wanted = {
            self.channel_slot(c, slots.MEAN): self.in_frames(L) for c, L in enumerate(emitters)
        }
        wanted |= {self._frame_slot(spin, slots.TILT): spin.plus for spin in self.frames}
        feedback: dict[PlacedWords, int] = {}
        monomials = []
        for slot, operator in wanted.items():
            for value, variables, factors in self.terms_of(operator):
                if factors:
                    number = feedback.setdefault(factors, len(feedback))
                    variables += (slots.feedback_at(self.slots) + number,)
                monomials.append((slot, value, variables))
        self.feedback = list(feedback)
        return polynomials(monomials)

    def _torques(self, physical: Sequence[Term]) -> Polynomials:
        """The coefficients of the terms that a frame can cancel, and of the identity."""
        targets: dict[PlacedWords, int] = {
            ((self.positions[spin], (letter,)),): self._frame_slot(spin, slot)
            for spin in self.frames
            for letter, slot in (("-", slots.TORQUE), ("k", slots.PRECESSION))
        }
        if self.keeps_phase:
            targets[()] = slots.phase_rate_at(self.slots)
        return polynomials(
            (targets[t.factors], t.constant, t.variables) for t in physical if t.factors in targets
        )
