"""The equation's classical half: its variables, and the motion of shifts, frames and phase."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.equation.polynomials import Polynomials, accumulate
from nuhops_tn.equation.slots import (
    FIELD,
    FIELD_CONJUGATE,
    FIRST_SIGNAL,
    MEAN,
    MEAN_CONJUGATE,
    PER_FRAME,
    PRECESSION,
    PULL,
    PUSH,
    TILT,
    TORQUE,
    TURN_AXIAL,
    TURN_MINUS,
    TURN_PLUS,
    Slots,
    channel_at,
    conjugate_at,
    expansion_at,
    frame_at,
    length_at,
    memory_at,
    oscillator_at,
    phase_at,
    phase_rate_at,
    rotation_at,
    signal_at,
    spinor_at,
)
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.signals.paths import signal_values
from nuhops_tn.support.jit import inlined

Z, XI, FIRST_OSCILLATOR, END_OSCILLATOR = range(4)  # the columns of `Flow.channels`
_LAB_VECTORS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1j, 0], [1, -1j, 0]])


class Flow(NamedTuple):
    slots: Slots
    shifted: bool  # whether μ follows <L>
    channels: np.ndarray  # the signals that are each one's noises, or -1, and its oscillators
    thermal_scale: np.ndarray  # [channel]: ξ over its signal
    roots: np.ndarray  # [oscillator]: √G
    moves: np.ndarray  # [frame]: 1 if it moves, and otherwise 0
    means: Polynomials  # each MEAN and TILT
    torques: Polynomials  # each TORQUE and PRECESSION, and the phase's rate


@inlined
def fill_signals(
    table: DriveTable, panel: int, t: float, lines: np.ndarray, x: float, v: np.ndarray
) -> None:
    """Set the signals at the time `t`, which is at x in [-1, 1] of the noises' step."""
    signal_values(table, panel, t, lines, x, v[FIRST_SIGNAL:])


@inlined
def fill_variables(flow: Flow, classical: np.ndarray, recentring: float, v: np.ndarray) -> None:
    """Complete the variables `v`, whose signals and feedback are set.

    `recentring` is the rate at which a frame turns back towards a mean spin that has left its axis.
    """
    slots = flow.slots
    for i in range(slots.signals):
        v[conjugate_at(slots, i)] = np.conj(v[signal_at(i)])
    for f in range(slots.frames):
        _express_in_frame(flow, classical, f, v)
    for c in range(slots.channels):
        v[channel_at(slots, c) + MEAN] = 0
    if slots.phases:
        v[phase_rate_at(slots)] = 0
    accumulate(flow.means, v, v)

    for c in range(slots.channels):
        at, channel = channel_at(slots, c), flow.channels[c]
        first, end = channel[FIRST_OSCILLATOR], channel[END_OSCILLATOR]
        z = v[signal_at(channel[Z])] if channel[Z] >= 0 else 0j
        warmth = v[signal_at(channel[XI])] if channel[XI] >= 0 else 0j
        xi = flow.thermal_scale[c] * warmth
        m = v[at + MEAN] if first == end else 0j  # a Markovian channel has no memory
        mu = 0j
        for j in range(first, end):
            mu += 1j * flow.roots[j] * classical[j]
            m += 1j * flow.roots[j] * classical[memory_at(slots, j)]
            v[oscillator_at(slots, j) + FIELD] = classical[j] + warmth
            v[oscillator_at(slots, j) + FIELD_CONJUGATE] = np.conj(classical[j] + warmth)
        v[at + PUSH] = np.conj(z + m) - 1j * np.conj(xi)
        v[at + PULL] = -mu - 1j * xi
        v[at + MEAN_CONJUGATE] = np.conj(v[at + MEAN])

    # The frame's terms are taken from the very coefficients they cancel, so nothing of order √N
    # is left, whatever error those have.
    accumulate(flow.torques, v, v)
    for f in range(slots.frames):
        at, moves = frame_at(slots, f), flow.moves[f]
        length = max(classical[length_at(slots, f)].real, 0.5)  # j = 0 has no tilt
        v[at + TURN_MINUS] = -moves * (v[at + TORQUE] + recentring * v[at + TILT] / (2 * length))
        v[at + TURN_PLUS] = -np.conj(v[at + TURN_MINUS])
        v[at + TURN_AXIAL] = -1j * moves * v[at + PRECESSION].imag


@inlined
def forcing(flow: Flow, classical: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
    """The classical state's rate of change, apart from the decay −W of the shifts."""
    slots = flow.slots
    for c in range(slots.channels):
        mean = v[channel_at(slots, c) + MEAN]
        for j in range(flow.channels[c, FIRST_OSCILLATOR], flow.channels[c, END_OSCILLATOR]):
            out[memory_at(slots, j)] = -1j * flow.roots[j] * mean
            out[j] = out[memory_at(slots, j)] if flow.shifted else 0j
    if slots.phases:
        out[phase_at(slots)] = v[phase_rate_at(slots)].imag
    for f in range(slots.frames):
        # dR/dt = R [Ω]×, where the generator holds iΩ·S.
        at = frame_at(slots, f)
        x, y = 2 * v[at + TURN_MINUS].imag, -2 * v[at + TURN_MINUS].real
        z = -v[at + TURN_AXIAL].imag
        out[length_at(slots, f)] = 0
        for a in range(3):
            row = rotation_at(slots, f, a)
            out[row] = classical[row + 1] * z - classical[row + 2] * y
            out[row + 1] = classical[row + 2] * x - classical[row] * z
            out[row + 2] = classical[row] * y - classical[row + 1] * x
        if slots.phases:
            # Of iΩ_z S_z = iΩ_z (j − k), the generator holds only the second part.
            out[phase_at(slots)] += z * classical[length_at(slots, f)].real
            spinor = spinor_at(slots, f)  # dU/dt = −i U Ω·S
            up, down = classical[spinor], classical[spinor + 1]
            out[spinor] = -0.5j * (z * up - (x + 1j * y) * np.conj(down))
            out[spinor + 1] = -0.5j * (z * down + (x + 1j * y) * np.conj(up))


@inlined
def restore_rotations(flow: Flow, classical: np.ndarray) -> None:
    """Remove the drift from orthogonality that a step leaves in each frame."""
    for f in range(flow.slots.frames):
        for row in range(3):
            for other in range(row, 3):
                a, b = rotation_at(flow.slots, f, row), rotation_at(flow.slots, f, other)
                excess = -1.0 if a == b else 0.0
                for k in range(3):
                    excess += classical[a + k].real * classical[b + k].real
                for k in range(3):
                    first, second = classical[a + k].real, classical[b + k].real
                    classical[a + k] = first - excess / 2 * second
                    classical[b + k] = second - excess / 2 * first


@inlined
def _express_in_frame(flow: Flow, classical: np.ndarray, f: int, v: np.ndarray) -> None:
    """U† S_a U = Σ_b R_ab S_b, with S_z = j − k so that the large number stands alone."""
    for letter in range(len(_LAB_VECTORS)):
        x = y = z = 0j
        for a in range(3):
            row = rotation_at(flow.slots, f, a)
            x += _LAB_VECTORS[letter, a] * classical[row].real
            y += _LAB_VECTORS[letter, a] * classical[row + 1].real
            z += _LAB_VECTORS[letter, a] * classical[row + 2].real
        at = expansion_at(flow.slots, f, letter)
        v[at] = classical[length_at(flow.slots, f)].real * z
        v[at + 1] = (x - 1j * y) / 2
        v[at + 2] = (x + 1j * y) / 2
        v[at + 3] = -z
    for slot in range(TORQUE, PER_FRAME):
        v[frame_at(flow.slots, f) + slot] = 0
