"""Whole runs of dense steps, compiled. The state is Φ[tier, system level], with ψ = Φ[0]."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.factors import OSCILLATORS_PER_LEAK_CHECK, STEPS_ALL_CHECKED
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
from nuhops_tn.accuracy.steps import INSTANT, equal_steps, has_stalled, overflows, recentring_rate
from nuhops_tn.equation.flow import (
    Flow,
    fill_signals,
    fill_variables,
    forcing,
    restore_rotations,
)
from nuhops_tn.equation.slots import feedback_at
from nuhops_tn.propagators.dense.generator import apply_generator, assemble, feed, squared_norm
from nuhops_tn.propagators.dense.tables import Bands, Sparse
from nuhops_tn.propagators.dense.tiers import TierTables, is_missing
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
from nuhops_tn.support.exponential_rk import (
    NODES,
    STAGES,
    fill_weights,
    new_arrays,
    next_point,
    squared_defect,
)
from nuhops_tn.support.jit import compiled, inlined
from nuhops_tn.support.lanes import WIDTH, copy_rows, load, store


class Generator(NamedTuple):
    """The equation on the present levels and tiers."""

    flow: Flow
    classical_rates: np.ndarray
    drives: DriveTable
    bands: Bands
    feedback: Sparse
    tiers: TierTables


class Guards(NamedTuple):
    """When the levels or the tiers are no longer enough."""

    edge: np.ndarray  # the system's levels that lead out of the windows
    edge_weight: float
    leak: float  # the worth of the missing tiers


class Workspace(NamedTuple):
    """What a run of steps changes."""

    state: np.ndarray
    overflow: np.ndarray  # where a step led that was undone
    classical: np.ndarray
    variables: np.ndarray
    band_values: np.ndarray
    clock: np.ndarray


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
    flow, classical_rates, drives, bands, feedback, tiers = generator
    v, values, clock = work.variables, work.band_values, work.clock
    state, trial, slopes, weights = new_arrays(len(work.state), work.state.shape[1])
    column, moved, drifts, classical_weights = new_arrays(len(work.classical), 1)
    copy_rows(work.state, state)
    copy_rows(work.classical.reshape(-1, 1), column)
    coefficients = np.empty(bands.coefficient_count, np.complex128)
    noises = len(noise.sensitivity)
    lines, residue = np.empty((noises, 2), np.complex128), np.empty(noises)
    leak_period = 1 + tiers.gains.shape[1] // OSCILLATORS_PER_LEAK_CHECK
    weighted_for, steps_left, outcome = 0.0, leg.most_steps, ARRIVED

    while steps_left:
        t, wanted = clock[TIME], clock[STEP]
        if has_stalled(wanted, limits.duration):
            return STALLED
        step, is_last = equal_steps(leg.stop - t, wanted)
        if noises and not serves(noise.cells, t, wanted):
            outcome = NEEDS_NOISE
            break
        if abs(step - weighted_for) > INSTANT * step:
            weighted_for = step
            fill_weights(tiers.rates, step, weights)
            fill_weights(classical_rates, step, classical_weights)
        project_noise(noise.cells, t, step, lines, residue)
        roughness = weigh_noise(clock, limits, step, lines, residue, noise.sensitivity)

        recentring = recentring_rate(wanted, t, clock[STEPS])
        for stage in range(STAGES):
            point, where = (trial, moved[:, 0]) if stage else (state, column[:, 0])
            fill_signals(drives, leg.panel, t + NODES[stage] * step, lines, 2 * NODES[stage] - 1, v)
            _measure_feedback(feedback, point, v[feedback_at(flow.slots) :])
            fill_variables(flow, where, recentring, v)
            forcing(flow, where, v, drifts[stage, :, 0])
            assemble(bands, v, coefficients, values)
            apply_generator(bands, values, tiers, point, slopes[stage])
            next_point(stage + 1, state, slopes, weights, trial)
            next_point(stage + 1, column, drifts, classical_weights, moved)

        defect = _state_defect(slopes, trial, tiers.rates, step) + classical_defect(
            drifts, moved, classical_rates, step, limits
        )
        if not np.isfinite(defect):
            if limits.is_fixed:
                return STALLED
            retreat(clock, step)
            continue
        if not accepts(clock, limits, step, defect, roughness, noises > 0):
            continue

        at_edge, leak = _edge_weight(trial, guards.edge), 0.0
        if clock[STEPS] % leak_period == 0 or clock[STEPS] < STEPS_ALL_CHECKED:
            leak = _leak(bands, values, tiers, trial) / guards.leak
        if overflows(at_edge, guards.edge_weight) or leak * step > limits.duration:
            copy_rows(trial, work.overflow)
            outcome = OVERFLOWED
            break
        _accept(trial, state)
        copy_rows(moved, column)
        restore_rotations(flow, column[:, 0])
        tick(clock, step, leg.stop if is_last else t + step)
        if at_edge > guards.edge_weight or leak > 1 or clock[UNTIL_REVIEW] <= 0:
            outcome = NEEDS_REVIEW
            break
        steps_left = 0 if is_last else steps_left - 1
    copy_rows(state, work.state)
    copy_rows(column, work.classical.reshape(-1, 1))
    return outcome


@inlined
def _measure_feedback(feedback: Sparse, state: np.ndarray, out: np.ndarray) -> None:
    (index, elements), psi = feedback, state[0]
    out[:] = 0
    for e in range(len(elements)):
        out[index[e, 0]] += np.conj(psi[index[e, 1]]) * elements[e] * psi[index[e, 2]]
    scale = 1 / squared_norm(state, 0)
    for p in range(len(out)):
        out[p] *= scale


@inlined
def _state_defect(slopes: np.ndarray, trial: np.ndarray, rates: np.ndarray, step: float) -> float:
    """Relative to Φ and to ψ. An error in a tier that decays within the step does not last."""
    total = norm = 0.0
    for tier in range(len(trial)):
        norm += squared_norm(trial, tier)
        total += squared_defect(slopes, tier) / (1 - rates[tier].real * step) ** 4
    physical = squared_defect(slopes, 0) / squared_norm(trial, 0)
    return step * np.sqrt(total / norm + physical / 2)


@inlined
def _edge_weight(state: np.ndarray, edge: np.ndarray) -> float:
    if not len(edge):
        return 0.0
    total = physical = norm = 0.0
    for tier in range(len(state)):
        norm += squared_norm(state, tier)
        for s in edge:
            total += state[tier, s].real ** 2 + state[tier, s].imag ** 2
        physical = physical if tier else total
    return (total / norm + physical / squared_norm(state, 0)) / 2


@inlined
def _leak(bands: Bands, values: np.ndarray, tiers: TierTables, state: np.ndarray) -> float:
    """The worth of all missing tiers."""
    total = 0.0
    for tier in range(len(state)):
        for j in range(tiers.gains.shape[1]):
            if is_missing(tiers, tier, j):
                total += tiers.gains[tier, j] * feed(bands, values, state, tier, j)
    return total / squared_norm(state, 0)


@inlined
def _accept(trial: np.ndarray, state: np.ndarray) -> None:
    scale = 1 / np.sqrt(squared_norm(trial, 0))
    for i in range(0, state.size, WIDTH):
        store(state, i, load(trial, i) * scale)
