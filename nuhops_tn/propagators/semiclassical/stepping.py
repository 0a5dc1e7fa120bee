"""Steps of eighth order by Gauss's collocation, which keeps each spin's length.

The oscillators are solved exactly (`nodes.py`), so a step follows the slow motion alone. Its stages
are found by iteration. Each step is taken whole and in halves, under the same noise, and their
difference controls the length.
"""

import math
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy import semiclassical as tuned
from nuhops_tn.accuracy.steps import ROUNDING, equal_steps, has_stalled, resized
from nuhops_tn.equation.flow import END_OSCILLATOR, FIRST_OSCILLATOR
from nuhops_tn.equation.slots import FIRST_SIGNAL
from nuhops_tn.propagators.semiclassical import nodes
from nuhops_tn.propagators.semiclassical.motion import (
    Stages,
    axial_spread,
    fill_velocities,
    response,
)
from nuhops_tn.propagators.semiclassical.nodes import COUNT
from nuhops_tn.propagators.semiclassical.tables import Control, Terms
from nuhops_tn.propagators.semiclassical.unresolved import project_noise, unresolved_excess
from nuhops_tn.signals import legendre
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.signals.paths import Cells
from nuhops_tn.support.jit import compiled

ARRIVED, NEEDS_NOISE, STALLED = range(3)
# The clock: the time, the step wanted, the steps and iterations so far, the error of fixed steps,
# and the step for which the responses were made.
TIME, WANTED, STEPS, ITERATIONS, ERROR, RESPONDING, CLOCK = range(7)
NOW, WHOLE, MIDDLE, END, STATES = range(5)  # the rows of `points` and `shifts`
_MOST_STEPS = 2000  # in one call, so that progress shows and Ctrl-C works


class State(NamedTuple):
    clock: np.ndarray
    points: np.ndarray
    shifts: np.ndarray  # each oscillator's β
    peaks: np.ndarray  # each site's largest squared distance from the origin so far
    noise: np.ndarray  # [random noise, node] of the whole step
    velocities: np.ndarray  # of the whole step
    units: np.ndarray  # of each site's error
    responses: np.ndarray  # [whole or half, oscillator, row, column]

    @classmethod
    def of(cls, terms: Terms, point: np.ndarray, shifts: np.ndarray, noises: int) -> "State":
        return cls(
            np.zeros(CLOCK),
            np.tile(point, (STATES, 1)),
            np.tile(shifts, (STATES, 1)),
            np.add.reduceat(point**2, terms.bounds[:-1]),
            np.zeros((noises, COUNT), complex),
            np.zeros((len(point), COUNT)),
            np.ones(len(terms.lengths)),
            np.zeros((2, len(shifts), COUNT + 1, COUNT + 1), complex),
        )


@compiled
def take_steps(
    terms: Terms,
    control: Control,
    state: State,
    at: Stages,
    table: DriveTable,
    panel: int,
    allowance: float,
    cells: Cells,
    stop: float,
) -> int:
    """Advance towards `stop`, which lies in that panel of the table."""
    clock = state.clock
    for _ in range(_MOST_STEPS):
        t, wanted = clock[TIME], clock[WANTED]
        if has_stalled(wanted * allowance, control.duration):
            return STALLED
        h, is_last = equal_steps(stop - t, wanted)
        _fill_functions(terms, at, table, panel, t, h)
        for i in range(state.points.shape[1]):
            for n in range(COUNT):
                at.points[i, n] = state.points[NOW, i]
        missed = unresolved_excess(terms, control, at, state.shifts[NOW], wanted) / allowance
        if missed > 1 and not control.dt:
            clock[WANTED] *= tuned.NOISE_SHRINKING
            continue
        if not (t + h <= cells.stop and cells.shortest <= wanted <= cells.longest):
            return NEEDS_NOISE
        project_noise(cells, t, h, state.noise)
        share = control.tol * allowance * h / control.duration
        excess, iterations = _try_step(terms, control, state, at, table, panel, t, h, share)
        if control.dt:
            if not excess < math.inf:
                return STALLED
            clock[ERROR] = max(clock[ERROR] + excess * h / control.duration, missed)
        elif not excess <= 1:
            shorter = resized(h, excess, tuned.ORDER, tuned.SAFETY, 1.0)
            clock[WANTED] = shorter if excess < math.inf else h / 2
            continue
        else:
            is_limited = iterations >= tuned.SLOW_ITERATIONS or missed > tuned.NOISE_SHRINKING
            best = resized(h, excess, tuned.ORDER, tuned.SAFETY, 1 if is_limited else tuned.GROWTH)
            if best >= h:  # a step that was cut short says little about the one wanted
                best = max(best, wanted if 2 * h > wanted else tuned.SAFETY * wanted)
            clock[WANTED] = min(best, control.longest)
        _accept(terms, state)
        clock[TIME], clock[STEPS] = stop if is_last else t + h, clock[STEPS] + 1
        if is_last:
            break
    return ARRIVED


@compiled
def _try_step(
    terms: Terms,
    control: Control,
    state: State,
    at: Stages,
    table: DriveTable,
    panel: int,
    t: float,
    h: float,
    share: float,
) -> tuple[float, int]:
    """The error over its allowance, and the iterations of the whole step. The result is in END."""
    if abs(h - state.clock[RESPONDING]) > 1e-14 * h:
        state.clock[RESPONDING] = h
        _fill_responses(terms.rates, h, state.responses)
    noise, clumps, first = state.noise, terms.clumps, FIRST_SIGNAL + table.coefficients.shape[1]
    for k in range(len(noise)):
        for n in range(COUNT):
            at.signals[first + k, n] = noise[k, n]
    # The size of the Emitters' second noise depends on the state. Itô's rule asks that it does not
    # depend on that noise itself, so a first round goes without it.
    for k in range(len(clumps)):
        for n in range(COUNT):
            at.signals[clumps[k, 1] + 1, n] = 0
    iterations = 0
    for part in range(-2 if len(clumps) else -1, 2):  # that round, the whole step, and the halves
        if part == -2:
            origin, target, length, accuracy = NOW, WHOLE, h, tuned.PREDICTION
        elif part == -1:
            origin, target, length, accuracy = NOW, WHOLE, h, tuned.WHOLE_ITERATION * share
            for k in range(len(clumps)):
                for n in range(COUNT):
                    noise[clumps[k, 1] + 1 - first, n] *= axial_spread(terms, at, k, n)
                    at.signals[clumps[k, 1] + 1, n] = noise[clumps[k, 1] + 1 - first, n]
        else:
            origin, target = (MIDDLE, END) if part else (NOW, MIDDLE)
            length, accuracy = h / 2, tuned.HALF_ITERATION * share
            _fill_functions(terms, at, table, panel, t + part * length, length)
            _start_half(state, at, first, part, h)
        count = _collocate(terms, control, state, at, origin, target, length, accuracy)
        state.clock[ITERATIONS] += count
        if count >= tuned.MOST_ITERATIONS:
            return math.inf, count
        iterations += count if part < 0 else 0
    return _halving_excess(terms, control, state, h, share), iterations


@compiled
def _fill_functions(
    terms: Terms, at: Stages, table: DriveTable, panel: int, t: float, h: float
) -> None:
    left, right, conjugates = table.edges[panel], table.edges[panel + 1], len(at.signals) // 2
    for n in range(COUNT):
        time = table.edges[0] + t + h * nodes.NODES[n]
        for k in range(table.coefficients.shape[1]):
            value = legendre.series(table.coefficients[panel, k], left, right, time)
            at.signals[FIRST_SIGNAL + k, n] = value
            at.signals[FIRST_SIGNAL + conjugates + k, n] = np.conj(value)
        for k in range(len(at.prefactors)):
            product = 1 + 0j
            for f in range(terms.signal_factors.shape[1]):
                product *= at.signals[terms.signal_factors[k, f], n]
            at.prefactors[k, n] = product


@compiled
def _fill_responses(rates: np.ndarray, h: float, out: np.ndarray) -> None:
    for half in range(2):
        for j in range(len(rates)):
            w = rates[j] * h / (1 + half)
            is_small = abs(w) <= nodes.SMALL_RATE
            decay, inverse = (0j, 0j) if is_small else (np.exp(-w), 1 / w)
            for row in range(COUNT + 1):
                for column in range(COUNT + 1):
                    out[half, j, row, column] = 0
            for n in range((len(nodes.SERIES) if is_small else 2 * COUNT + 1) - 1, -1, -1):
                for row in range(COUNT + 1):
                    for column in range(COUNT + 1):
                        total = out[half, j, row, column]
                        if is_small:
                            total = nodes.SERIES[n, row, column] - w * total
                        else:
                            total = inverse * total + nodes.CLOSED_FORM[0, n, row, column]
                            total += decay * nodes.CLOSED_FORM[1, n, row, column]
                        out[half, j, row, column] = total


@compiled
def _start_half(state: State, at: Stages, first_noise: int, half: int, h: float) -> None:
    """The whole step's noise at the half's nodes, and its path as a first guess."""
    for n in range(COUNT):
        row = COUNT * half + n
        for k in range(len(state.noise)):
            value = 0j
            for m in range(COUNT):
                value += nodes.TO_HALVES[row, m] * state.noise[k, m]
            at.signals[first_noise + k, n] = value
        for i in range(len(state.velocities)):
            point = state.points[NOW, i]
            for m in range(COUNT):
                point += h * nodes.INTEGRALS_TO_HALVES[row, m] * state.velocities[i, m]
            at.points[i, n] = point


@compiled
def _collocate(
    terms: Terms,
    control: Control,
    state: State,
    at: Stages,
    origin: int,
    target: int,
    h: float,
    accuracy: float,
) -> int:
    """Iterate from the guess in `at` until the stages change by less than `accuracy`."""
    responses, start = state.responses[int(target != WHOLE)], state.points[origin]
    shifts, count, change = state.shifts[origin], 0, math.inf
    while count < tuned.MOST_ITERATIONS and not change <= 1:
        fill_velocities(terms, at, responses, shifts, h)
        count, change = count + 1, 0.0
        for site in range(len(terms.lengths)):
            size = motion = moved = 0.0
            for i in range(terms.bounds[site], terms.bounds[site + 1]):
                for n in range(COUNT + 1):
                    point = start[i]
                    for m in range(COUNT):
                        point += h * nodes.INTEGRALS[n, m] * at.velocities[i, m]
                    if n == COUNT:
                        state.points[target, i], size = point, size + abs(point)
                    else:
                        moved += (point - at.points[i, n]) ** 2
                        at.points[i, n], motion = point, max(motion, abs(point - start[i]))
            # An error counts against how far the site moves, or else against its fluctuations.
            spread = math.sqrt(max(terms.lengths[site], 1.0) / 2)
            unit = 1 / (1 / (spread + motion) + control.fluctuation_weight / spread)
            if target == WHOLE:
                state.units[site] = unit
            change += moved / (accuracy * unit + 10 * ROUNDING * size) ** 2
        change /= COUNT
    for c in range(len(terms.channels)):
        for j in range(terms.channels[c, FIRST_OSCILLATOR], terms.channels[c, END_OSCILLATOR]):
            state.shifts[target, j] = response(terms, at, responses, shifts[j], h, c, j, COUNT)
    if target == WHOLE:
        for i in range(len(start)):
            for n in range(COUNT):
                state.velocities[i, n] = at.velocities[i, n]
    return count


@compiled
def _halving_excess(terms: Terms, control: Control, state: State, h: float, share: float) -> float:
    excess = 0.0
    for site in range(len(terms.lengths)):
        square = size = 0.0
        for i in range(terms.bounds[site], terms.bounds[site + 1]):
            square += (state.points[END, i] - state.points[WHOLE, i]) ** 2
            size += abs(state.points[END, i])
        allowed = tuned.HALVING * (share * state.units[site] + 10 * ROUNDING * size)
        excess = max(excess, math.sqrt(square) / allowed)
    for j in range(len(terms.rates)):
        w = terms.rates[j] * h
        # The free ringing of a fast oscillator hardly reaches the system, and it forgets errors.
        if control.is_observed[j] or abs(w) < tuned.RESOLVED_TURN:
            size = 1 + max(abs(state.shifts[NOW, j]), abs(state.shifts[END, j]))
            accuracy = share + control.tol * min(1.0, w.real) / tuned.HALVING + 10 * ROUNDING
            error = abs(state.shifts[END, j] - state.shifts[WHOLE, j])
            excess = max(excess, error / (tuned.HALVING * accuracy * size))
    return excess


@compiled
def _accept(terms: Terms, state: State) -> None:
    for site in range(len(terms.lengths)):
        square = 0.0
        for i in range(terms.bounds[site], terms.bounds[site + 1]):
            state.points[NOW, i] = state.points[END, i]
            square += state.points[END, i] ** 2
        state.peaks[site] = max(state.peaks[site], square)
    for j in range(len(terms.rates)):
        state.shifts[NOW, j] = state.shifts[END, j]
