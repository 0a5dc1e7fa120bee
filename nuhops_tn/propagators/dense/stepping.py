"""Whole runs of dense steps, compiled. The state is Φ[tier, system level], with ψ = Φ[0]."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.equation.flow import (
    Flow,
    fill_variables,
    forcing,
    recentring_rate,
    restore_rotations,
)
from nuhops_tn.propagators.dense.generator import apply_generator, assemble, feed, squared_norm
from nuhops_tn.propagators.dense.tables import Bands, Sparse
from nuhops_tn.propagators.dense.tiers import TierTables, is_missing
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.signals.sources import Cells, fill_signals, project_noise, serves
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

# Why a run of steps ended. After OVERFLOWED, the step was undone and `overflow` shows where it led.
ARRIVED, NEEDS_NOISE, NEEDS_REVIEW, OVERFLOWED, STALLED = range(5)
# The entries of `clock`.
TIME, STEP, STEPS, UNTIL_REVIEW, UNTIL_REHEARSAL, ERROR_RATE, ERROR, CLOCK_SIZE = range(8)
_REHEARSAL_PERIOD = 8


class Limits(NamedTuple):
    error_rate: float  # per unit time
    edge_weight: float
    leak: float
    unresolved_noise: float
    duration: float
    classical_weight: float  # 0 if only relative errors of shifts and frames matter
    is_fixed: bool  # the step is the user's


@compiled
def run(
    flow: Flow,
    classical_rates: np.ndarray,
    table: DriveTable,
    cells: Cells,
    bands: Bands,
    moments: Sparse,
    tiers: TierTables,
    edge: np.ndarray,
    sensitivity: np.ndarray,
    limits: Limits,
    given: np.ndarray,
    overflow: np.ndarray,
    classical: np.ndarray,
    v: np.ndarray,
    values: np.ndarray,
    clock: np.ndarray,
    stop: float,
    panel: int,
    most_steps: int,
) -> int:
    state, trial, slopes, weights = new_arrays(len(given), given.shape[1])
    column, moved, drifts, classical_weights = new_arrays(len(classical), 1)
    copy_rows(given, state)
    copy_rows(classical.reshape(-1, 1), column)
    coefficients = np.empty(bands.coefficient_count, np.complex128)
    lines, residue = np.empty((len(sensitivity), 2), np.complex128), np.empty(len(sensitivity))
    weighted_for, leak_period = 0.0, 1 + tiers.gains.shape[1] // 6
    is_noisy, outcome = len(sensitivity) > 0, ARRIVED

    while most_steps:
        t, wanted = clock[TIME], clock[STEP]
        if wanted < 1e-13 * limits.duration:
            return STALLED
        count = np.ceil((stop - t) / wanted * (1 - 1e-9))
        step = (stop - t) / count
        if is_noisy and not serves(cells, t, wanted):
            outcome = NEEDS_NOISE
            break
        if abs(step - weighted_for) > 1e-13 * step:
            weighted_for = step
            fill_weights(tiers.rates, step, weights)
            fill_weights(classical_rates, step, classical_weights)

        # A rough noise's slope shows in the defect, though the step integrates it well. So the
        # step is chosen by rehearsing one without slopes now and then.
        project_noise(cells, t, step, lines, residue)
        rehearsal = is_noisy and clock[UNTIL_REHEARSAL] <= 0
        unresolved = kick = 0.0
        for n in range(len(lines)):
            if rehearsal:
                lines[n, 1] = 0
            unresolved = max(unresolved, residue[n] * sensitivity[n])
            kick += abs(lines[n, 1]) ** 2 * step**2 * sensitivity[n] * limits.unresolved_noise

        recentring = recentring_rate(wanted, t, clock[STEPS])
        for stage in range(STAGES):
            point, where = (trial, moved[:, 0]) if stage else (state, column[:, 0])
            fill_signals(table, panel, t + NODES[stage] * step, lines, 2 * NODES[stage] - 1, v)
            _measure_moments(moments, point, v[flow.moments_at :])
            fill_variables(flow, where, recentring, v)
            forcing(flow, where, v, drifts[stage, :, 0])
            assemble(bands, v, coefficients, values)
            apply_generator(bands, values, tiers, point, slopes[stage])
            next_point(stage + 1, state, slopes, weights, trial)
            next_point(stage + 1, column, drifts, classical_weights, moved)

        defect = _state_defect(slopes, trial, tiers.rates, step) + _classical_defect(
            drifts, moved, classical_rates, step, limits.classical_weight
        )
        if not np.isfinite(defect):
            if limits.is_fixed:
                return STALLED
            clock[STEP] = step / 5
            continue
        # The defect is of fourth order in the step, and the error of fifth.
        error = max(0.0, defect - 0.03 * np.sqrt(kick) - 0.3 * kick) ** 1.25
        excess = max(error / (limits.error_rate * max(step, wanted / 4)), unresolved / 1.5)
        if rehearsal:
            clock[UNTIL_REHEARSAL] = _REHEARSAL_PERIOD
        if rehearsal or not is_noisy:
            clock[ERROR_RATE] = error / step
        if not limits.is_fixed and (rehearsal or not is_noisy or excess > 2):
            clock[STEP] = _next_step(wanted, step, excess)
            if not 0.7 * wanted < clock[STEP] < 1.4 * wanted:
                clock[UNTIL_REHEARSAL] = 1
            if excess > 2:
                continue
        if rehearsal:
            continue

        at_edge, leak = _edge_weight(trial, edge) / limits.edge_weight, 0.0
        if clock[STEPS] % leak_period == 0 or clock[STEPS] < 8:
            leak = _leak(bands, values, tiers, trial) / limits.leak
        if at_edge > 100 or leak * step > limits.duration:
            copy_rows(trial, overflow)
            outcome = OVERFLOWED
            break
        _accept(trial, state)
        copy_rows(moved, column)
        restore_rotations(flow, column[:, 0])
        clock[TIME] = stop if count == 1 else t + step
        clock[STEPS] += 1
        clock[UNTIL_REVIEW] -= 1
        clock[UNTIL_REHEARSAL] -= 1
        clock[ERROR] += clock[ERROR_RATE] * step
        if at_edge > 1 or leak > 1 or clock[UNTIL_REVIEW] <= 0:
            outcome = NEEDS_REVIEW
            break
        most_steps = 0 if count == 1 else most_steps - 1
    copy_rows(state, given)
    copy_rows(column, classical.reshape(-1, 1))
    return outcome


@inlined
def _next_step(wanted: float, step: float, excess: float) -> float:
    """A step that was cut short by an output time says little about the one wanted."""
    best = step * min(3.0, max(0.2, 0.92 * max(excess, 1e-8) ** -0.25))
    if excess < 1:
        best = max(best, wanted / 2)
        if best < 1.15 * wanted and step > wanted / 2:
            return wanted  # changing it costs new weights
    return best


@inlined
def _measure_moments(moments: Sparse, state: np.ndarray, out: np.ndarray) -> None:
    (index, elements), psi = moments, state[0]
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
def _classical_defect(
    drifts: np.ndarray, moved: np.ndarray, rates: np.ndarray, step: float, weight: float
) -> float:
    largest = 0.0
    for i in range(len(moved)):
        size = 1 + abs(moved[i, 0].real) + abs(moved[i, 0].imag)
        scale = max(1 / size, min(1.0, weight) if rates[i] else weight)
        largest = max(
            largest, squared_defect(drifts, i) * (scale / (1 - rates[i].real * step)) ** 2
        )
    return step * np.sqrt(largest)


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
