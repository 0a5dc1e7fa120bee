"""Where each number stands in the two vectors that go with Φ. No other module counts places.

The generator's coefficients are polynomials in the *variables*:

    1 | signals | their conjugates | channels | oscillators | frames | phase's rate | feedback

Signals are functions of time and noises. A channel is a bath or a Lindblad operator. The feedback
is those means in ψ that the equation itself holds. The *classical state* is

    each oscillator's shift β = μ/(i√G) | each one's memory m/(i√G) | each frame's rotation matrix
    | each frame's j, which only a jump changes | the phase | each frame's spinor

The phase, its rate and the spinors are there only if the equation keeps its phase.
"""

from itertools import pairwise
from typing import NamedTuple

from nuhops_tn.support.jit import shared

FIRST_SIGNAL = 1
# A channel's variables: the coefficients of L and L†, then <L> and <L†>.
PUSH, PULL, MEAN, MEAN_CONJUGATE, PER_CHANNEL = range(5)
# An oscillator's: −i√G, −W, and the classical part of a cavity's a and a†.
COUPLING, DAMPING, FIELD, FIELD_CONJUGATE, PER_OSCILLATOR = range(5)
# A frame's: for each laboratory operator, its coefficients on the frame's operators; then the
# coefficients of the frame's own terms; then what those are chosen from.
LAB_LETTERS, FRAME_LETTERS = ("x", "y", "z", "+", "-"), ("", "+", "-", "k")
_EXPANSIONS = len(LAB_LETTERS) * len(FRAME_LETTERS)
TURN_PLUS, TURN_MINUS, TURN_AXIAL, TORQUE, PRECESSION, TILT, PER_FRAME = range(
    _EXPANSIONS, _EXPANSIONS + 7
)
PER_ROTATION, PER_SPINOR = 9, 2


class Slots(NamedTuple):
    """How many there are of each."""

    signals: int
    channels: int
    oscillators: int
    frames: int
    phases: int  # 0 or 1


@shared
def signal_at(signal: int) -> int:
    return FIRST_SIGNAL + signal


@shared
def conjugate_at(slots: Slots, signal: int) -> int:
    return signal_at(slots.signals + signal)


@shared
def channel_at(slots: Slots, channel: int) -> int:
    return conjugate_at(slots, slots.signals) + PER_CHANNEL * channel


@shared
def oscillator_at(slots: Slots, oscillator: int) -> int:
    return channel_at(slots, slots.channels) + PER_OSCILLATOR * oscillator


@shared
def frame_at(slots: Slots, frame: int) -> int:
    return oscillator_at(slots, slots.oscillators) + PER_FRAME * frame


@shared
def expansion_at(slots: Slots, frame: int, lab_letter: int) -> int:
    """The first of a laboratory operator's coefficients on the `FRAME_LETTERS`."""
    return frame_at(slots, frame) + len(FRAME_LETTERS) * lab_letter


@shared
def phase_rate_at(slots: Slots) -> int:
    """The multiple of the identity that is left out of the generator."""
    return frame_at(slots, slots.frames)


@shared
def feedback_at(slots: Slots) -> int:
    return phase_rate_at(slots) + slots.phases


@shared
def memory_at(slots: Slots, oscillator: int) -> int:
    """In the classical state, where the oscillator's shift stands at its own number."""
    return slots.oscillators + oscillator


@shared
def rotation_at(slots: Slots, frame: int, row: int) -> int:
    """In the classical state, the first of a row's three entries."""
    return memory_at(slots, slots.oscillators) + PER_ROTATION * frame + 3 * row


@shared
def length_at(slots: Slots, frame: int) -> int:
    """In the classical state."""
    return rotation_at(slots, slots.frames, 0) + frame


@shared
def phase_at(slots: Slots) -> int:
    """In the classical state. All that follows serves the phase alone."""
    return length_at(slots, slots.frames)


@shared
def spinor_at(slots: Slots, frame: int) -> int:
    """In the classical state."""
    return phase_at(slots) + 1 + PER_SPINOR * frame


class Spans(NamedTuple):
    """The start and the end of each part of the variables."""

    signals: tuple[int, int]
    channels: tuple[int, int]
    oscillators: tuple[int, int]
    frames: tuple[int, int]


def spans(slots: Slots) -> Spans:
    starts = channel_at(slots, 0), oscillator_at(slots, 0), frame_at(slots, 0)
    return Spans((FIRST_SIGNAL, conjugate_at(slots, 0)), *pairwise((*starts, phase_rate_at(slots))))
