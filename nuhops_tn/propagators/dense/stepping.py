"""Whole runs of dense steps, compiled. The state is Φ[tier, system level], with ψ = Φ[0]."""

from typing import NamedTuple

import numpy as np

from ...hierarchy.drives import DriveTable
from ...hierarchy.flow import Flow, fill_variables, forcing, recentring_rate, restore_rotations
from ...hierarchy.polynomials import accumulate
from ...hierarchy.signals import Cells, fill_signals, project_noise, serves
from ...kernels.exponential_rk import NODES, STAGES, fill_weights, next_point, squared_defect
from ...kernels.jit import compiled, inlined
from .tables import Bands, Sparse
from .tiers import TierTables

# Why a run of steps ended. After OVERFLOWED, the step was undone and `trial` shows where it led.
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
    state: np.ndarray,
    trial: np.ndarray,
    classical: np.ndarray,
    v: np.ndarray,
    values: np.ndarray,
    clock: np.ndarray,
    stop: float,
    panel: int,
    most_steps: int,
) -> int:
    slopes = np.empty((STAGES, *state.shape), np.complex128)
    weights = np.empty((len(state), 3, 4), np.complex128)
    column = classical.reshape(len(classical), 1)
    moved = np.empty_like(column)
    drifts = np.empty((STAGES, len(classical), 1), np.complex128)
    classical_weights = np.empty((len(classical), 3, 4), np.complex128)
    coefficients = np.empty(bands.coefficient_count, np.complex128)
    lines, residue = np.empty((len(sensitivity), 2), np.complex128), np.empty(len(sensitivity))
    feeds, scratch = np.empty_like(tiers.open_gains), np.empty(state.shape[1], np.complex128)
    weighted_for, leak_period = 0.0, 1 + feeds.shape[1] // 6
    is_noisy = len(sensitivity) > 0
    flat_moved, flat_drifts = moved.reshape(-1), drifts.reshape(STAGES, -1)
    flat_slopes, flat_state, flat_trial = slopes.reshape(STAGES, -1), state.ravel(), trial.ravel()
    dim = state.shape[1]

    while most_steps:
        t, wanted = clock[TIME], clock[STEP]
        if wanted < 1e-13 * limits.duration:
            return STALLED
        count = np.ceil((stop - t) / wanted * (1 - 1e-9))
        step = (stop - t) / count
        if is_noisy and not serves(cells, t, wanted):
            return NEEDS_NOISE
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
            point, where = (flat_trial, flat_moved) if stage else (flat_state, classical)
            fill_signals(table, panel, t + NODES[stage] * step, lines, 2 * NODES[stage] - 1, v)
            _measure_moments(moments, point[:dim], v[flow.moments_at :])
            fill_variables(flow, where, recentring, v)
            forcing(flow, where, v, flat_drifts[stage])
            _assemble(bands, v, coefficients, values)
            _apply_generator(bands, values, tiers, dim, point, flat_slopes[stage])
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
            fill_feeds(bands, values, tiers.open_gains, trial, scratch, feeds)
            leak = _leak(feeds, tiers.open_gains) / (limits.leak * _square(trial[0]))
        if at_edge > 100 or leak * step > limits.duration:
            return OVERFLOWED
        _accept(trial, state, moved, classical)
        restore_rotations(flow, classical)
        clock[TIME] = stop if count == 1 else t + step
        clock[STEPS] += 1
        clock[UNTIL_REVIEW] -= 1
        clock[UNTIL_REHEARSAL] -= 1
        clock[ERROR] += clock[ERROR_RATE] * step
        if at_edge > 1 or leak > 1 or clock[UNTIL_REVIEW] <= 0:
            return NEEDS_REVIEW
        most_steps = 0 if count == 1 else most_steps - 1
    return ARRIVED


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
def _assemble(bands: Bands, v: np.ndarray, coefficients: np.ndarray, values: np.ndarray) -> None:
    coefficients[:] = 0
    accumulate(bands.coefficients, v, coefficients)
    steady, varying, elements = bands.steady, bands.varying, bands.elements
    for i in range(len(values)):
        values[i] = steady[i]
    for e in range(len(elements)):
        values[varying[e, 0]] += coefficients[varying[e, 1]] * elements[e]


@inlined
def _apply_generator(
    bands: Bands, values: np.ndarray, tiers: TierTables, levels: int, x: np.ndarray, y: np.ndarray
) -> None:
    """All of the generator but the oscillators' own decay, less its system part's mean."""
    runs, first_run, links, roots = bands.runs, bands.first_run, tiers.links, tiers.roots
    dim = np.uint64(levels)
    y[:dim] = 0
    _add_product(runs, first_run[0], first_run[1], values, 1.0, x, np.uint64(0), y, np.uint64(0))
    mean = 0j
    for s in range(dim):
        mean += np.conj(x[s]) * y[s]
    mean *= 1 / _square(x[:levels])
    for s in range(dim):
        y[s] -= mean * x[s]
    for s in range(dim, np.uint64(len(x))):
        y[s] = -mean * x[s]
    for tier in range(1, len(tiers.rates)):
        at = np.uint64(tier) * dim
        _add_product(runs, first_run[0], first_run[1], values, 1.0, x, at, y, at)
    for i in range(len(links)):
        upper, lower, up = links[i, 0] * dim, links[i, 1] * dim, 2 * links[i, 2] + 1
        _add_product(runs, first_run[up], first_run[up + 1], values, roots[i], x, lower, y, upper)
        _add_product(
            runs, first_run[up + 1], first_run[up + 2], values, roots[i], x, upper, y, lower
        )


@inlined
def _add_product(
    runs: np.ndarray,
    first: int,
    end: int,
    values: np.ndarray,
    scale: float,
    x: np.ndarray,
    read: np.uint64,
    y: np.ndarray,
    write: np.uint64,
) -> None:
    for r in range(first, end):
        row, column, place = write + runs[r, 0], read + runs[r, 1], np.uint64(runs[r, 3])
        for k in range(np.uint64(runs[r, 2])):
            product = values[place + k] * x[column + k]
            y[row + k] += complex(scale * product.real, scale * product.imag)


@compiled
def fill_feeds(
    bands: Bands,
    values: np.ndarray,
    wanted: np.ndarray,
    state: np.ndarray,
    scratch: np.ndarray,
    feeds: np.ndarray,
) -> None:
    """How fast each tier feeds the one above it in each oscillator, squared, where `wanted`."""
    runs, first_run, x, start = bands.runs, bands.first_run, state.reshape(-1), np.uint64(0)
    for tier in range(len(state)):
        at = np.uint64(tier * state.shape[1])
        for j in range(feeds.shape[1]):
            feeds[tier, j] = 0
            if wanted[tier, j]:
                scratch[:] = 0
                up = 2 * j + 1
                _add_product(
                    runs, first_run[up], first_run[up + 1], values, 1.0, x, at, scratch, start
                )
                feeds[tier, j] = _square(scratch)


@compiled
def means(sparse: Sparse, pairs: np.ndarray, factors: np.ndarray, state: np.ndarray) -> np.ndarray:
    index, elements = sparse
    out = np.zeros(len(factors), np.complex128)
    for e in range(len(elements)):
        p = index[e, 0]
        bra, ket = state[pairs[p, 0], index[e, 1]], state[pairs[p, 1], index[e, 2]]
        out[p] += np.conj(bra) * elements[e] * ket
    norm = _square(state[0])
    for p in range(len(out)):
        out[p] *= factors[p] / norm
    return out


@compiled
def largest_occupation(occupations: np.ndarray, state: np.ndarray) -> float:
    totals, norm, largest = np.zeros(occupations.shape[1]), 0.0, 0.0
    for tier in range(len(state)):
        weight = _square(state[tier])
        norm += weight
        for j in range(len(totals)):
            totals[j] += weight * occupations[tier, j]
            largest = max(largest, totals[j])
    return largest / norm


@inlined
def _measure_moments(moments: Sparse, psi: np.ndarray, out: np.ndarray) -> None:
    index, elements = moments
    out[:] = 0
    for e in range(len(elements)):
        out[index[e, 0]] += np.conj(psi[index[e, 1]]) * elements[e] * psi[index[e, 2]]
    scale = 1 / _square(psi)
    for p in range(len(out)):
        out[p] *= scale


@inlined
def _state_defect(slopes: np.ndarray, trial: np.ndarray, rates: np.ndarray, step: float) -> float:
    """Relative to Φ and to ψ. An error in a tier that decays within the step does not last."""
    total = norm = 0.0
    for tier in range(len(trial)):
        norm += _square(trial[tier])
        total += squared_defect(slopes, tier) / (1 - rates[tier].real * step) ** 4
    physical = squared_defect(slopes, 0) / _square(trial[0])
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


@compiled
def _edge_weight(state: np.ndarray, edge: np.ndarray) -> float:
    if not len(edge):
        return 0.0
    total = physical = 0.0
    for tier in range(len(state)):
        for s in edge:
            total += state[tier, s].real ** 2 + state[tier, s].imag ** 2
        physical = physical if tier else total
    return (total / _square(state.reshape(-1)) + physical / _square(state[0])) / 2


@inlined
def _leak(feeds: np.ndarray, gains: np.ndarray) -> float:
    total = 0.0
    for tier in range(feeds.shape[0]):
        for j in range(feeds.shape[1]):
            total += feeds[tier, j] * gains[tier, j]
    return total


@inlined
def _accept(trial: np.ndarray, state: np.ndarray, moved: np.ndarray, classical: np.ndarray) -> None:
    scale = 1 / np.sqrt(_square(trial[0]))
    for tier in range(len(state)):
        for s in range(state.shape[1]):
            state[tier, s] = trial[tier, s] * scale
    for i in range(len(classical)):
        classical[i] = moved[i, 0]


@inlined
def _square(vector: np.ndarray) -> float:
    real = imaginary = 0.0
    for i in range(len(vector)):
        real += vector[i].real ** 2
        imaginary += vector[i].imag ** 2
    return real + imaginary
