"""The sparse state's part in `runs.take_steps`. It is Φ[entry], and ψ is its first entries."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.budget import MOST_FOCK_STATES
from nuhops_tn.accuracy.runge_kutta_steps import StepLimits
from nuhops_tn.accuracy.sparse_entries import REPEATED_AT, REVISED_AT
from nuhops_tn.equation.polynomials import accumulate
from nuhops_tn.propagators.runs import ADVANCED, NEEDS_REVIEW, OVERFLOWED, Run, take_steps
from nuhops_tn.propagators.sparse.entries import Links
from nuhops_tn.propagators.sparse.tables import Coefficients, Stack
from nuhops_tn.support.exponential_rk import entry_defect, next_entries
from nuhops_tn.support.jit import compiled, inlined, shared

_ROOTS = np.sqrt(np.arange(MOST_FOCK_STATES + 1.0))


class Context(NamedTuple):
    """The equation on the present entries, and when those are no longer enough."""

    coefficients: Coefficients
    feedback: Stack
    levels: np.ndarray
    physical: int  # how many entries ψ has
    links: Links
    values: np.ndarray  # of the coefficients, at the last stage
    psi: np.ndarray  # [level], zero where ψ has no entry
    missing_weight: float  # the most that the missing entries may hold, by their estimated weight


@compiled
def loop(run: Run, context: Context, arrays: tuple[np.ndarray, ...]) -> int:
    """Advance the first of `arrays`. The second is where the last step led, even if undone."""
    rates = context.links.rates
    return take_steps(
        run, context, rates, arrays, next_entries, _measure_feedback, _slope, _defect, _review
    )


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


@shared
def _measure_feedback(context: Context, x: np.ndarray, out: np.ndarray) -> None:
    (owners, rows, columns, elements), psi = context.feedback, context.psi
    scale = 1 / np.sqrt(_weight(x, context.physical))
    for e in range(context.physical):
        psi[context.levels[e]] = x[e] * scale
    out[:] = 0
    for i in range(len(elements)):
        out[owners[i]] += np.conj(psi[rows[i]]) * elements[i] * psi[columns[i]]


@shared
def _slope(context: Context, stage: int, x: np.ndarray, v: np.ndarray, y: np.ndarray) -> None:
    """All of the generator but the oscillators' own decay, less its system part's mean."""
    levels, hops, ladders = context.levels, context.links.hops, context.links.ladders
    values, mean = context.values, 0j
    fill_values(context.coefficients, v, values)
    for e in range(context.physical):
        mean += np.conj(x[e]) * values[levels[e]] * x[e]
    for i in range(len(hops)):
        if hops[i, 1] >= context.physical:
            break
        mean += np.conj(x[hops[i, 0]]) * values[hops[i, 2]] * x[hops[i, 1]]
    mean *= 1 / _weight(x, context.physical)
    for e in range(len(levels)):
        y[e] = (values[np.uint32(levels[e])] - mean) * x[e]
    for i in range(len(hops)):
        y[hops[i, 0]] += values[hops[i, 2]] * x[hops[i, 1]]
    couplings, one = values[context.coefficients.first_coupling :], np.uint64(1)
    for i in range(len(ladders)):
        lower, upper, root = ladders[i, 0], ladders[i, 1], _ROOTS[ladders[i, 3]]
        at, a, b = np.uint64(ladders[i, 2]) << one, x[lower], x[upper]
        y[upper] += couplings[at] * complex(a.real * root, a.imag * root)
        y[lower] += couplings[at + one] * complex(b.real * root, b.imag * root)


@shared
def _defect(
    context: Context, slopes: np.ndarray, trial: np.ndarray, step: float, limits: StepLimits
) -> float:
    """Relative to Φ and to ψ. An error in an entry that decays within the step does not last."""
    rates, total, physical, norm = context.links.rates, 0.0, 0.0, 0.0
    for e in range(len(rates)):
        norm += trial[e].real ** 2 + trial[e].imag ** 2
        total += entry_defect(slopes, e) / (1 - rates[e].real * step) ** 4
    for e in range(context.physical):
        physical += entry_defect(slopes, e)
    return step * np.sqrt(total / norm + physical / _weight(trial, context.physical) / 2)


@shared
def _review(
    context: Context, trial: np.ndarray, step: float, limits: StepLimits, clock: np.ndarray
) -> tuple[int, float]:
    missing, own = 0.0, _weight(trial, context.physical)
    for e in range(len(context.links.rates)):
        missing += (trial[e].real ** 2 + trial[e].imag ** 2) * context.links.exposure[e]
    excess = missing / own / context.missing_weight
    outcome = NEEDS_REVIEW if excess > REVISED_AT else ADVANCED
    if excess > REPEATED_AT or excess * step > limits.duration * REVISED_AT:
        outcome = OVERFLOWED
    return outcome, np.sqrt(own)
