"""The dense state's part in `runs.take_steps`. It is Φ[tier, system level], with ψ = Φ[0]."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.factors import OSCILLATORS_PER_LEAK_CHECK, STEPS_ALL_CHECKED
from nuhops_tn.accuracy.runge_kutta_steps import STEPS, StepLimits
from nuhops_tn.accuracy.steps import overflows
from nuhops_tn.propagators.dense.generator import apply_generator, assemble, feed, squared_norm
from nuhops_tn.propagators.dense.tables import Bands, Sparse
from nuhops_tn.propagators.dense.tiers import TierTables, is_missing
from nuhops_tn.propagators.runs import ADVANCED, NEEDS_REVIEW, OVERFLOWED, Run, take_steps
from nuhops_tn.support.exponential_rk import new_arrays, next_point, squared_defect
from nuhops_tn.support.jit import compiled, shared
from nuhops_tn.support.lanes import copy_rows


class Context(NamedTuple):
    """The equation on the present levels and tiers, and when those are no longer enough."""

    bands: Bands
    feedback: Sparse
    tiers: TierTables
    coefficients: np.ndarray  # each stage overwrites these two
    band_values: np.ndarray
    edge: np.ndarray  # the system's levels that lead out of the windows
    edge_weight: float  # the most that they may hold
    missing_weight: float  # the most that the missing tiers may hold, by their estimated weight
    phase_rate: int  # its place among the variables, or 0 if the phase is not kept


@compiled
def loop(run: Run, context: Context, phi: np.ndarray, overflow: np.ndarray) -> int:
    """Advance `phi`. If a step is undone, `overflow` is where it led."""
    arrays, rates = new_arrays(len(phi), phi.shape[1]), context.tiers.rates
    copy_rows(phi, arrays[0])
    outcome = take_steps(
        run, context, rates, arrays, next_point, _measure_feedback, _slope, _defect, _review
    )
    copy_rows(arrays[0], phi)
    if outcome == OVERFLOWED:
        copy_rows(arrays[1], overflow)
    return outcome


@shared
def _measure_feedback(context: Context, state: np.ndarray, out: np.ndarray) -> None:
    (index, elements), psi = context.feedback, state[0]
    out[:] = 0
    for e in range(len(elements)):
        out[index[e, 0]] += np.conj(psi[index[e, 1]]) * elements[e] * psi[index[e, 2]]
    scale = 1 / squared_norm(state, 0)
    for p in range(len(out)):
        out[p] *= scale


@shared
def _slope(context: Context, stage: int, state: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
    assemble(context.bands, v, context.coefficients, context.band_values)
    mean = apply_generator(context.bands, context.band_values, context.tiers, state, out)
    if context.phase_rate:
        v[context.phase_rate] += mean


@shared
def _defect(
    context: Context, slopes: np.ndarray, trial: np.ndarray, step: float, limits: StepLimits
) -> float:
    """Relative to Φ and to ψ. An error in a tier that decays within the step does not last."""
    total = norm = 0.0
    for tier in range(len(trial)):
        norm += squared_norm(trial, tier)
        total += squared_defect(slopes, tier) / (1 - context.tiers.rates[tier].real * step) ** 4
    physical = squared_defect(slopes, 0) / squared_norm(trial, 0)
    return step * np.sqrt(total / norm + physical / 2)


@shared
def _review(
    context: Context, trial: np.ndarray, step: float, limits: StepLimits, clock: np.ndarray
) -> tuple[int, float]:
    at_edge, excess = _edge_weight(trial, context.edge), 0.0
    period = 1 + context.tiers.gains.shape[1] // OSCILLATORS_PER_LEAK_CHECK
    if clock[STEPS] % period == 0 or clock[STEPS] < STEPS_ALL_CHECKED:
        excess = _missing_weight(context, trial) / context.missing_weight
    outcome = NEEDS_REVIEW if at_edge > context.edge_weight or excess > 1 else ADVANCED
    if overflows(at_edge, context.edge_weight) or excess * step > limits.duration:
        outcome = OVERFLOWED
    return outcome, np.sqrt(squared_norm(trial, 0))


@shared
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


@shared
def _missing_weight(context: Context, state: np.ndarray) -> float:
    """The estimated weight of all missing tiers."""
    bands, values, tiers, total = context.bands, context.band_values, context.tiers, 0.0
    for tier in range(len(state)):
        for j in range(tiers.gains.shape[1]):
            if is_missing(tiers, tier, j):
                total += tiers.gains[tier, j] * feed(bands, values, state, tier, j)
    return total / squared_norm(state, 0)
