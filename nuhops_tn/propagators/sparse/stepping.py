"""Whole runs of sparse steps, compiled. The state is Φ[entry], and ψ is its first entries."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.budget import MOST_FOCK_STATES
from nuhops_tn.accuracy.runge_kutta_steps import (
    STEP,
    TIME,
    UNTIL_REVIEW,
    StepLimits,
    accepts,
    retreat,
    tick,
    weigh_noise,
)
from nuhops_tn.accuracy.sparse_entries import REPEATED_AT, REVISED_AT
from nuhops_tn.accuracy.steps import INSTANT, equal_steps, has_stalled
from nuhops_tn.equation.flow import Flow, fill_signals, fill_variables, forcing
from nuhops_tn.equation.polynomials import accumulate
from nuhops_tn.equation.slots import feedback_at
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
from nuhops_tn.propagators.sparse.entries import Links
from nuhops_tn.propagators.sparse.tables import Coefficients, Stack
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.signals.paths import project_noise, serves
from nuhops_tn.support.exponential_rk import (
    NODES,
    STAGES,
    entry_defect,
    fill_weights,
    new_arrays,
    next_entries,
    next_point,
)
from nuhops_tn.support.jit import compiled, inlined
from nuhops_tn.support.lanes import copy_rows

_ROOTS = np.sqrt(np.arange(MOST_FOCK_STATES + 1.0))


class Generator(NamedTuple):
    """The equation on the present entries."""

    flow: Flow
    classical_rates: np.ndarray
    drives: DriveTable
    coefficients: Coefficients
    feedback: Stack
    levels: np.ndarray
    physical: int  # how many entries ψ has
    links: Links
    allowed: float  # the worth of the missing entries


class Workspace(NamedTuple):
    """What a run of steps changes. The first four have whole lanes, filled up with zeros."""

    state: np.ndarray
    trial: np.ndarray  # where the last step led, even if it was undone
    slopes: np.ndarray
    weights: np.ndarray
    psi: np.ndarray  # [level], zero where ψ has no entry
    classical: np.ndarray
    variables: np.ndarray
    values: np.ndarray
    clock: np.ndarray


@compiled
def run(generator: Generator, limits: StepLimits, noise: Noise, work: Workspace, leg: Leg) -> int:
    """Take steps until there is an outcome of `runs`."""
    flow, classical_rates, links = generator.flow, generator.classical_rates, generator.links
    state, trial, slopes, weights, psi, _, v, values, clock = work
    column, moved, drifts, classical_weights = new_arrays(len(work.classical), 1)
    copy_rows(work.classical.reshape(-1, 1), column)
    noises = len(noise.sensitivity)
    lines, residue = np.empty((noises, 2), np.complex128), np.empty(noises)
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
            fill_weights(links.rates, step, weights)
            fill_weights(classical_rates, step, classical_weights)
        project_noise(noise.cells, t, step, lines, residue)
        roughness = weigh_noise(clock, limits, step, lines, residue, noise.sensitivity)

        for stage in range(STAGES):
            point, where = (trial, moved[:, 0]) if stage else (state, column[:, 0])
            time, x = t + NODES[stage] * step, 2 * NODES[stage] - 1
            fill_signals(generator.drives, leg.panel, time, lines, x, v)
            _measure_feedback(generator, point, psi, v[feedback_at(flow.slots) :])
            fill_variables(flow, where, 0.0, v)
            forcing(flow, where, v, drifts[stage, :, 0])
            fill_values(generator.coefficients, v, values)
            _apply(generator, values, point, slopes[stage])
            next_entries(stage + 1, state, slopes, weights, trial)
            next_point(stage + 1, column, drifts, classical_weights, moved)

        defect, missing = _inspect(generator, slopes, trial, step)
        defect += classical_defect(drifts, moved, classical_rates, step, limits)
        if not np.isfinite(defect):
            if limits.is_fixed:
                return STALLED
            retreat(clock, step)
            continue
        if not accepts(clock, limits, step, defect, roughness, noises > 0):
            continue
        if missing > REPEATED_AT or missing * step > limits.duration * REVISED_AT:
            outcome = OVERFLOWED
            break

        scale = 1 / np.sqrt(_weight(trial, generator.physical))
        for e in range(len(state)):
            state[e] = complex(trial[e].real * scale, trial[e].imag * scale)
        copy_rows(moved, column)
        tick(clock, step, leg.stop if is_last else t + step)
        if missing > REVISED_AT or clock[UNTIL_REVIEW] <= 0:
            outcome = NEEDS_REVIEW
            break
        steps_left = 0 if is_last else steps_left - 1
    copy_rows(column, work.classical.reshape(-1, 1))
    return outcome


@inlined
def fill_values(coefficients: Coefficients, v: np.ndarray, values: np.ndarray) -> None:
    for place in coefficients.varying:
        values[place] = coefficients.steady[place]
    accumulate(coefficients.polynomials, v, values)


@inlined
def _weight(x: np.ndarray, count: int) -> float:
    total = 0.0
    for e in range(count):
        total += x[e].real ** 2 + x[e].imag ** 2
    return total


@inlined
def _measure_feedback(
    generator: Generator, x: np.ndarray, psi: np.ndarray, out: np.ndarray
) -> None:
    owners, rows, columns, elements = generator.feedback
    scale = 1 / np.sqrt(_weight(x, generator.physical))
    for e in range(generator.physical):
        psi[generator.levels[e]] = x[e] * scale
    out[:] = 0
    for i in range(len(elements)):
        out[owners[i]] += np.conj(psi[rows[i]]) * elements[i] * psi[columns[i]]


@inlined
def _apply(generator: Generator, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """All of the generator but the oscillators' own decay, less its system part's mean."""
    levels, hops, ladders = generator.levels, generator.links.hops, generator.links.ladders
    mean = 0j
    for e in range(generator.physical):
        mean += np.conj(x[e]) * values[levels[e]] * x[e]
    for i in range(len(hops)):
        if hops[i, 1] >= generator.physical:
            break
        mean += np.conj(x[hops[i, 0]]) * values[hops[i, 2]] * x[hops[i, 1]]
    mean *= 1 / _weight(x, generator.physical)
    for e in range(len(levels)):
        y[e] = (values[np.uint32(levels[e])] - mean) * x[e]
    for i in range(len(hops)):
        y[hops[i, 0]] += values[hops[i, 2]] * x[hops[i, 1]]
    couplings, one = values[generator.coefficients.first_coupling :], np.uint64(1)
    for i in range(len(ladders)):
        lower, upper, root = ladders[i, 0], ladders[i, 1], _ROOTS[ladders[i, 3]]
        at, a, b = np.uint64(ladders[i, 2]) << one, x[lower], x[upper]
        y[upper] += couplings[at] * complex(a.real * root, a.imag * root)
        y[lower] += couplings[at + one] * complex(b.real * root, b.imag * root)


@inlined
def _inspect(
    generator: Generator, slopes: np.ndarray, trial: np.ndarray, step: float
) -> tuple[float, float]:
    """The step's defect, as in the dense form, and the excess of the missing entries' worth."""
    links, total, physical, norm, missing = generator.links, 0.0, 0.0, 0.0, 0.0
    for e in range(len(links.rates)):
        weight = trial[e].real ** 2 + trial[e].imag ** 2
        norm += weight
        missing += weight * links.exposure[e]
        total += entry_defect(slopes, e) / (1 - links.rates[e].real * step) ** 4
    for e in range(generator.physical):
        physical += entry_defect(slopes, e)
    own = _weight(trial, generator.physical)
    return step * np.sqrt(total / norm + physical / own / 2), missing / own / generator.allowed
