"""The one compiled loop of Runge–Kutta steps, for any representation of the state.

It moves the state and the classical variables (shifts and frames) together. The stages are in
`support/exponential_rk.py`, and the length of a step is chosen in `accuracy/runge_kutta_steps.py`.
`stepper.py` calls the loop from Python.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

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
from nuhops_tn.accuracy.steps import INSTANT, ROUNDING, equal_steps, has_stalled, recentring_rate
from nuhops_tn.equation.flow import Flow, fill_signals, fill_variables, forcing, restore_rotations
from nuhops_tn.equation.slots import feedback_at, phase_at
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.signals.paths import Cells, project_noise, serves
from nuhops_tn.support.exponential_rk import (
    NODES,
    STAGES,
    fill_weights,
    new_arrays,
    next_point,
    squared_defect,
)
from nuhops_tn.support.jit import inlined, pasted
from nuhops_tn.support.lanes import WIDTH, copy_rows, load, store

# Why a run of steps ended. After OVERFLOWED, the last step was undone.
ADVANCED, NEEDS_NOISE, NEEDS_REVIEW, OVERFLOWED, STALLED = range(5)


class Run(NamedTuple):
    """What a run of steps needs besides the state."""

    flow: Flow
    classical_rates: np.ndarray
    drives: DriveTable
    limits: StepLimits
    cells: Cells
    sensitivity: np.ndarray  # of the `UnresolvedNoise`
    classical: np.ndarray  # the run changes these three
    variables: np.ndarray
    clock: np.ndarray
    stop: float
    panel: int  # of the drives' table, in which `stop` lies
    most_steps: int


@pasted
def take_steps(
    run: Run,
    context: Any,
    rates: np.ndarray,
    arrays: tuple[np.ndarray, ...],
    combine: Callable[..., None],
    measure_feedback: Callable[..., None],
    slope: Callable[..., None],
    state_defect: Callable[..., float],
    review: Callable[..., tuple[int, float]],
) -> int:
    """Step d(state)/dt = rates · state + slope towards `run.stop`, and say why the run ended.

    `arrays` are the state, the trial state, the slopes and the weights, as from `new_arrays`.
    `combine` is `next_point` if each row has a rate, and `next_entries` if each entry has. The
    other four functions are the state's own, and the `context` is whatever they need:

    - `measure_feedback(context, point, out)` writes the means that the equation depends on.
    - `slope(context, stage, point, variables, out)` writes the right-hand side. If it leaves out a
      multiple of the identity, it adds that to the phase's rate among the variables.
    - `state_defect(context, slopes, trial, step, limits)` is the step's relative error estimate.
    - `review(context, trial, step, limits, clock)` says whether the state's basis still holds an
      accurate step: ADVANCED, NEEDS_REVIEW or OVERFLOWED. It also gives the norm to divide by.
    """
    flow, classical_rates, drives, limits, cells, sensitivity, classical, v, clock = run[:9]
    stop, panel, steps_left = run[9:]
    state, trial, slopes, weights = arrays
    column, moved, drifts, classical_weights = new_arrays(len(classical), 1)
    unpadded = classical.reshape(-1, 1)
    copy_rows(unpadded, column)
    noises, feedback = len(sensitivity), v[feedback_at(flow.slots) :]
    lines, residue = np.empty((noises, 2), np.complex128), np.empty(noises)
    weighted_for, outcome, phase = 0.0, ADVANCED, phase_at(flow.slots)

    while steps_left and outcome == ADVANCED:
        # Choose the step, and fit a straight line to each noise over it.
        t, wanted = clock[TIME], clock[STEP]
        if has_stalled(wanted, limits.duration):
            outcome = STALLED
            break
        step, is_last = equal_steps(stop - t, wanted)
        if noises and not serves(cells, t, wanted):
            outcome = NEEDS_NOISE
            break
        if abs(step - weighted_for) > INSTANT * step:
            weighted_for = step
            fill_weights(rates, step, weights)
            fill_weights(classical_rates, step, classical_weights)
        project_noise(cells, t, step, lines, residue)
        roughness = weigh_noise(clock, limits, step, lines, residue, sensitivity)

        # The stages. After the last, `trial` and `moved` hold the end of the step.
        recentring = recentring_rate(wanted, t, clock[STEPS])
        for stage in range(STAGES):
            point = trial if stage else state
            copy_rows(moved if stage else column, unpadded)
            fill_signals(drives, panel, t + NODES[stage] * step, lines, 2 * NODES[stage] - 1, v)
            measure_feedback(context, point, feedback)
            fill_variables(flow, classical, recentring, v)
            slope(context, stage, point, v, slopes[stage])
            forcing(flow, classical, v, drifts[stage, :, 0])
            combine(stage + 1, state, slopes, weights, trial)
            next_point(stage + 1, column, drifts, classical_weights, moved)

        # Repeat the step if it was too long.
        defect = state_defect(context, slopes, trial, step, limits)
        defect += _classical_defect(drifts, moved[:phase], classical_rates, step, limits)
        if limits.phase_weight:
            miss = np.sqrt(squared_defect(drifts, phase)) - ROUNDING * abs(drifts[0, phase, 0])
            defect += limits.phase_weight * step * max(miss, 0.0)
        if not np.isfinite(defect):
            if limits.is_fixed:
                outcome = STALLED
                break
            retreat(clock, step)
            continue
        if not accepts(clock, limits, step, defect, roughness, noises > 0):
            continue

        # Keep it, unless it has led out of the state's basis.
        outcome, norm = review(context, trial, step, limits, clock)
        if outcome == OVERFLOWED:
            break
        _copy_scaled(trial, 1 / norm, state)
        copy_rows(moved, column)
        restore_rotations(flow, column[:, 0])
        tick(clock, step, stop if is_last else t + step)
        if clock[UNTIL_REVIEW] <= 0:
            outcome = NEEDS_REVIEW
        steps_left = 0 if is_last else steps_left - 1
    copy_rows(column, unpadded)
    return outcome


@inlined
def _copy_scaled(source: np.ndarray, scale: float, target: np.ndarray) -> None:
    for i in range(0, target.size, WIDTH):
        store(target, i, load(source, i) * scale)


@inlined
def _classical_defect(
    drifts: np.ndarray, moved: np.ndarray, rates: np.ndarray, step: float, limits: StepLimits
) -> float:
    """The largest of any shift or rotation: relative, or absolute and times its weight."""
    largest = 0.0
    for i in range(len(moved)):
        size = 1 + abs(moved[i, 0].real) + abs(moved[i, 0].imag)
        scale = max(1 / size, limits.shift_weight if rates[i] else limits.frame_weight)
        largest = max(
            largest, squared_defect(drifts, i) * (scale / (1 - rates[i].real * step)) ** 2
        )
    return step * np.sqrt(largest)
