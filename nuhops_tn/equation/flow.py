"""The classical half of the equation: its variables, and the motion of shifts and frames.

The generator's coefficients are polynomials in one vector of variables:

    1 | signals | their conjugates | channels | oscillators | frames | moments

Signals are functions of time and noises. A channel is a bath or a Lindblad operator. Moments are
means in ψ. The classical state holds, per oscillator, β = μ/(i√G), then m/(i√G), and then each
frame's rotation matrix.
"""

from typing import NamedTuple

import numpy as np

from nuhops_tn.equation.polynomials import Polynomials, accumulate
from nuhops_tn.support.jit import inlined

# A channel's variables: the coefficients of L and L†, then <L> and <L†>.
PUSH, PULL, MEAN, MEAN_CONJUGATE, PER_CHANNEL = range(5)
# An oscillator's: −i√G, −W, and the classical part of a cavity's a and a†.
COUPLING, DAMPING, FIELD, FIELD_CONJUGATE, PER_OSCILLATOR = range(5)
# A frame's: four numbers for each laboratory operator, which give it in the frame's operators;
# then the coefficients of the frame's own terms; then what those are chosen from.
LAB_LETTERS, FRAME_LETTERS = ("x", "y", "z", "+", "-"), ("", "+", "-", "k")
TURN_PLUS, TURN_MINUS, TURN_AXIAL, TORQUE, PRECESSION, TILT, PER_FRAME = range(20, 27)
_RECENTRING = 0.1  # the share of a frame's tilt that one step removes
_LAB_VECTORS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1j, 0], [1, -1j, 0]])


class Flow(NamedTuple):
    signals: int  # how many
    channels_at: int
    oscillators_at: int
    frames_at: int
    moments_at: int
    shifted: bool  # whether μ follows <L>
    sources: np.ndarray  # [channel, (z, ξ, first oscillator, end)]; a signal's number, or -1
    thermal_scale: np.ndarray  # [channel]: ξ over its signal
    roots: np.ndarray  # [oscillator]: √G
    spins: np.ndarray  # [frame, (j, 1 if it moves)]
    means: Polynomials  # each MEAN and TILT
    torques: Polynomials  # each TORQUE and PRECESSION


@inlined
def recentring_rate(step: float, t: float, steps_taken: float) -> float:
    """If this grew as the step shrinks, no shorter step would turn the frame any less."""
    return _RECENTRING / max(step, t / (1 + steps_taken))


@inlined
def fill_variables(flow: Flow, classical: np.ndarray, recentring: float, v: np.ndarray) -> None:
    """Complete the variables `v`, whose signals and moments are set.

    `recentring` is the rate at which a frame turns back towards a mean spin that has left its axis.
    """
    for i in range(1, flow.signals + 1):
        v[flow.signals + i] = np.conj(v[i])
    count = len(flow.roots)
    for f in range(len(flow.spins)):
        _express_in_frame(classical, 2 * count + 9 * f, flow.spins[f, 0], v, _frame(flow, f))
    for c in range(len(flow.sources)):
        v[flow.channels_at + PER_CHANNEL * c + MEAN] = 0
    accumulate(flow.means, v, v)

    for c in range(len(flow.sources)):
        at = flow.channels_at + PER_CHANNEL * c
        first, end = flow.sources[c, 2], flow.sources[c, 3]
        z = v[1 + flow.sources[c, 0]] if flow.sources[c, 0] >= 0 else 0j
        warmth = v[1 + flow.sources[c, 1]] if flow.sources[c, 1] >= 0 else 0j
        xi = flow.thermal_scale[c] * warmth
        m = v[at + MEAN] if first == end else 0j  # a Markovian channel has no memory
        mu = 0j
        for j in range(first, end):
            mu += 1j * flow.roots[j] * classical[j]
            m += 1j * flow.roots[j] * classical[count + j]
            field = flow.oscillators_at + PER_OSCILLATOR * j + FIELD
            v[field] = classical[j] + warmth
            v[field + 1] = np.conj(v[field])
        v[at + PUSH] = np.conj(z + m) - 1j * np.conj(xi)
        v[at + PULL] = -mu - 1j * xi
        v[at + MEAN_CONJUGATE] = np.conj(v[at + MEAN])

    # The frame's terms are taken from the very coefficients they cancel, so nothing of order √N
    # is left, whatever error those have.
    accumulate(flow.torques, v, v)
    for f in range(len(flow.spins)):
        at, j, moves = _frame(flow, f), flow.spins[f, 0], flow.spins[f, 1]
        v[at + TURN_MINUS] = -moves * (v[at + TORQUE] + recentring * v[at + TILT] / (2 * j))
        v[at + TURN_PLUS] = -np.conj(v[at + TURN_MINUS])
        v[at + TURN_AXIAL] = -1j * moves * v[at + PRECESSION].imag


@inlined
def forcing(flow: Flow, classical: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
    """The classical state's rate of change, apart from the decay −W of the shifts."""
    count = len(flow.roots)
    for c in range(len(flow.sources)):
        mean = v[flow.channels_at + PER_CHANNEL * c + MEAN]
        for j in range(flow.sources[c, 2], flow.sources[c, 3]):
            out[count + j] = -1j * flow.roots[j] * mean
            out[j] = out[count + j] if flow.shifted else 0j
    for f in range(len(flow.spins)):
        # dR/dt = R [Ω]×, where the generator holds iΩ·S.
        at = _frame(flow, f)
        x, y = 2 * v[at + TURN_MINUS].imag, -2 * v[at + TURN_MINUS].real
        z = -v[at + TURN_AXIAL].imag
        for row in range(2 * count + 9 * f, 2 * count + 9 * f + 9, 3):
            out[row] = classical[row + 1] * z - classical[row + 2] * y
            out[row + 1] = classical[row + 2] * x - classical[row] * z
            out[row + 2] = classical[row] * y - classical[row + 1] * x


@inlined
def restore_rotations(flow: Flow, classical: np.ndarray) -> None:
    """Remove the drift from orthogonality that a step leaves in each frame."""
    for f in range(len(flow.spins)):
        at = 2 * len(flow.roots) + 9 * f
        for a in range(at, at + 9, 3):
            for b in range(a, at + 9, 3):
                excess = -1.0 if a == b else 0.0
                for k in range(3):
                    excess += classical[a + k].real * classical[b + k].real
                for k in range(3):
                    first, second = classical[a + k].real, classical[b + k].real
                    classical[a + k] = first - excess / 2 * second
                    classical[b + k] = second - excess / 2 * first


@inlined
def _frame(flow: Flow, f: int) -> int:
    return flow.frames_at + PER_FRAME * f


@inlined
def _express_in_frame(classical: np.ndarray, start: int, j: float, v: np.ndarray, at: int) -> None:
    """U† S_a U = Σ_b R_ab S_b, with S_z = j − k so that the large number stands alone."""
    for letter in range(len(_LAB_VECTORS)):
        x = y = z = 0j
        for a in range(3):
            x += _LAB_VECTORS[letter, a] * classical[start + 3 * a].real
            y += _LAB_VECTORS[letter, a] * classical[start + 3 * a + 1].real
            z += _LAB_VECTORS[letter, a] * classical[start + 3 * a + 2].real
        v[at + 4 * letter] = j * z
        v[at + 4 * letter + 1] = (x - 1j * y) / 2
        v[at + 4 * letter + 2] = (x + 1j * y) / 2
        v[at + 4 * letter + 3] = -z
    for slot in range(TORQUE, PER_FRAME):
        v[at + slot] = 0
