"""Whole runs of steps in the Gaussian frame, compiled."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.degrees import CLOSED, OPEN, Guards, Signs, is_exceeded, remember
from nuhops_tn.accuracy.runge_kutta_steps import (
    STEP,
    STEPS,
    TIME,
    UNTIL_REVIEW,
    StepLimits,
    accepts,
    retreat,
    tick,
    weigh_noise,
)
from nuhops_tn.accuracy.steps import INSTANT, equal_steps, has_stalled, recentring_rate
from nuhops_tn.equation.flow import Flow, fill_signals, fill_variables, forcing, restore_rotations
from nuhops_tn.equation.slots import feedback_at
from nuhops_tn.propagators.gaussian.action import Action, InFrame, in_frame
from nuhops_tn.propagators.gaussian.frame import frame_of, frame_size
from nuhops_tn.propagators.gaussian.means import Meter, measure
from nuhops_tn.propagators.gaussian.motion import move
from nuhops_tn.propagators.runs import (
    ARRIVED,
    NEEDS_NOISE,
    NEEDS_REVIEW,
    OVERFLOWED,
    STALLED,
    Leg,
    Noise,
    classical_defect,
)
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.signals.paths import project_noise, serves
from nuhops_tn.support.blas import squared_length
from nuhops_tn.support.exponential_rk import (
    NODES,
    STAGES,
    WEIGHT_ROWS,
    entry_defect,
    fill_weights,
    new_arrays,
    next_entries,
    next_point,
)
from nuhops_tn.support.jit import compiled
from nuhops_tn.support.lanes import copy_rows, padded


class Generator(NamedTuple):
    """The equation at the present degree."""

    flow: Flow
    classical_rates: np.ndarray
    drives: DriveTable
    action: Action
    feedback: Meter
    system: int  # how many of the modes are the system's
    rates: np.ndarray  # the linear part of each entry's motion


class Workspace(NamedTuple):
    """What a run of steps changes."""

    vector: np.ndarray  # the frame, and then the amplitudes [branch, state]
    classical: np.ndarray
    variables: np.ndarray
    clock: np.ndarray
    signs: Signs  # after the last step, even if it was undone


@compiled
def run(
    generator: Generator,
    guards: Guards,
    limits: StepLimits,
    noise: Noise,
    work: Workspace,
    leg: Leg,
) -> int:
    """Take steps until there is an outcome of `runs`."""
    flow, v, clock, size = generator.flow, work.variables, work.clock, len(work.vector)
    state, trial, slopes = padded(1, size)[0], padded(1, size)[0], padded(STAGES, size)
    weights = padded(WEIGHT_ROWS, size)
    column, moved, drifts, classical_weights = new_arrays(len(work.classical), 1)
    copy_rows(work.vector.reshape(1, -1), state.reshape(1, -1))
    copy_rows(work.classical.reshape(-1, 1), column)
    noises = len(noise.sensitivity)
    lines, residue = np.empty((noises, 2), np.complex128), np.empty(noises)
    weighted_for, steps_left, outcome = 0.0, leg.most_steps, ARRIVED

    while steps_left:
        t, wanted = clock[TIME], clock[STEP]
        if has_stalled(wanted, limits.duration):
            outcome = STALLED
            break
        step, is_last = equal_steps(leg.stop - t, wanted)
        if noises and not serves(noise.cells, t, wanted):
            outcome = NEEDS_NOISE
            break
        if abs(step - weighted_for) > INSTANT * step:
            weighted_for = step
            fill_weights(generator.rates, step, weights)
            fill_weights(generator.classical_rates, step, classical_weights)
        project_noise(noise.cells, t, step, lines, residue)
        roughness = weigh_noise(clock, limits, step, lines, residue, noise.sensitivity)

        recentring = recentring_rate(wanted, t, clock[STEPS])
        for stage in range(STAGES):
            point, where = (trial, moved[:, 0]) if stage else (state, column[:, 0])
            x = 2 * NODES[stage] - 1
            fill_signals(generator.drives, leg.panel, t + NODES[stage] * step, lines, x, v)
            K = _slope(generator, point[:size], where, recentring, v, slopes[stage, :size])
            forcing(flow, where, v, drifts[stage, :, 0])
            next_entries(stage + 1, state, slopes, weights, trial)
            next_point(stage + 1, column, drifts, classical_weights, moved)

        defect = _defect(generator, slopes, trial, step, limits.shift_weight)
        defect += classical_defect(drifts, moved, generator.classical_rates, step, limits)
        if not np.isfinite(defect):
            if limits.is_fixed:
                outcome = STALLED
                break
            retreat(clock, step)
            continue
        if not accepts(clock, limits, step, defect, roughness, noises > 0):
            continue

        _read_signs(generator, K, trial, work.signs)
        if is_exceeded(guards, work.signs, step):
            outcome = OVERFLOWED
            break
        state, trial = trial, state
        copy_rows(moved, column)
        restore_rotations(flow, column[:, 0])
        remember(guards, work.signs, step)
        tick(clock, step, leg.stop if is_last else t + step)
        if clock[UNTIL_REVIEW] <= 0:
            outcome = NEEDS_REVIEW
            break
        steps_left = 0 if is_last else steps_left - 1
    copy_rows(state.reshape(1, -1), work.vector.reshape(1, -1))
    copy_rows(column, work.classical.reshape(-1, 1))
    return outcome


@compiled
def _slope(
    generator: Generator,
    point: np.ndarray,
    classical: np.ndarray,
    recentring: float,
    v: np.ndarray,
    out: np.ndarray,
) -> InFrame:
    """Complete the variables, and write the rate of change of `point`."""
    flow, action = generator.flow, generator.action
    M, K, states = generator.system, flow.slots.oscillators, action.basis.ends[-1]
    frame, amplitudes = frame_of(point, M, K), point[frame_size(M, K) :].reshape(-1, states)
    measure(generator.feedback, frame, amplitudes, v[feedback_at(flow.slots) :])
    fill_variables(flow, classical, recentring, v)
    operator, slopes = in_frame(action, frame, v), out[frame_size(M, K) :].reshape(-1, states)
    decay = generator.classical_rates[:K]
    move(action, operator, decay, frame, amplitudes, frame_of(out, M, K), slopes)
    return operator


@compiled
def _defect(
    generator: Generator, slopes: np.ndarray, trial: np.ndarray, step: float, weight: float
) -> float:
    """That of the amplitudes, and the largest in a row of the frame.

    An error in an entry that decays within the step does not last. A large displacement counts
    relative to itself, unless fluctuations are observed, as `weight` says.
    """
    M, K, basis = generator.system, generator.flow.slots.oscillators, generator.action.basis
    size, rates = frame_size(M, K), generator.rates
    squares = np.empty(size, np.complex128)
    total = norm = 0.0
    for i in range(len(rates)):
        square = entry_defect(slopes, i) / (1 - rates[i].real * step) ** 4
        if i < size:
            squares[i] = square
        else:
            share = basis.weights[(i - size) % len(basis.weights)]
            total += share * square
            norm += share * (trial[i].real ** 2 + trial[i].imag ** 2)
    errors, frame, largest = frame_of(squares, M, K), frame_of(trial, M, K), 0.0
    for i in range(M):
        scale = max(1 / (1 + abs(frame.r[i])), weight)
        row = errors.u[i].sum() + errors.w[i].sum() + errors.r[i] * scale**2
        largest = max(largest, row.real)
    for k in range(K):
        largest = max(largest, (errors.C[k].sum() + errors.B[k].sum() + errors.v[k]).real)
    return step * np.sqrt(total / norm + largest)


@compiled
def _read_signs(generator: Generator, K: InFrame, vector: np.ndarray, signs: Signs) -> None:
    action, M, D = generator.action, generator.system, K.forms.shape[1] // 2
    (ends, _, _, shares), amplitudes = action.basis, vector[frame_size(M, D - M) :]
    signs.weights[:], signs.sources[:] = 0, 0
    for d in range(len(ends) - 2):
        for s in range(ends[d + 1], ends[d + 2]):
            signs.weights[d] += shares[s] * (amplitudes[s].real ** 2 + amplitudes[s].imag ** 2)
    creation = np.empty(len(K.forms))
    for f in range(len(K.forms)):
        creation[f] = squared_length(K.forms[f, D : 2 * D])
    for i in range(M):
        signs.quanta[i] = creation[i] + abs(K.forms[i, 2 * D]) ** 2
    for e in range(len(action.products)):
        length, square, kind = action.products[e, 0], abs(K.coefficients[e]) ** 2, CLOSED
        for form in action.products[e, 1 : 1 + length]:
            square *= creation[form]
            kind = OPEN if action.is_open[form] else kind
        signs.sources[kind, min(length, signs.sources.shape[1] - 1)] += square
