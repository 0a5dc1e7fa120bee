"""The Gaussian state's part in `runs.take_steps`.

The state is one vector: the frame, and then the amplitudes [branch, state].
"""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.degrees import (
    CLOSED,
    LOW_POWER,
    OPEN,
    Guards,
    Signs,
    is_exceeded,
    note_leap,
    remember,
)
from nuhops_tn.accuracy.runge_kutta_steps import StepLimits
from nuhops_tn.propagators.gaussian.action import Action, InFrame, in_frame
from nuhops_tn.propagators.gaussian.frame import Frame, frame_of, frame_size
from nuhops_tn.propagators.gaussian.means import Meter, measure
from nuhops_tn.propagators.gaussian.motion import move
from nuhops_tn.propagators.runs import ADVANCED, OVERFLOWED, Run, take_steps
from nuhops_tn.support.blas import squared_length
from nuhops_tn.support.exponential_rk import STAGES, WEIGHT_ROWS, entry_defect, next_entries
from nuhops_tn.support.jit import compiled, shared
from nuhops_tn.support.lanes import copy_rows, padded


class Context(NamedTuple):
    """The equation at the present degree, and when that is no longer enough."""

    action: Action
    feedback: Meter
    system: int  # how many of the modes are the system's
    decay: np.ndarray  # [oscillator]: −W
    rates: np.ndarray  # the linear part of each entry's motion
    guards: Guards
    signs: Signs  # after the last step, even if it was undone


@compiled
def loop(run: Run, context: Context, vector: np.ndarray) -> int:
    size, rates = len(vector), context.rates
    state = padded(1, size)
    arrays = state[0], padded(1, size)[0], padded(STAGES, size), padded(WEIGHT_ROWS, size)
    copy_rows(vector.reshape(1, -1), state)
    outcome = take_steps(
        run, context, rates, arrays, next_entries, _measure_feedback, _slope, _defect, _review
    )
    copy_rows(state, vector.reshape(1, -1))
    return outcome


@compiled
def _split(vector: np.ndarray, M: int, K: int, size: int, states: int) -> tuple[Frame, np.ndarray]:
    """The frame and the amplitudes, in a vector that is padded beyond `size`."""
    return frame_of(vector, M, K), vector[frame_size(M, K) : size].reshape(-1, states)


@shared
def _layout(context: Context) -> tuple[int, int, int, int]:
    return context.system, len(context.decay), len(context.rates), context.action.basis.ends[-1]


@compiled
def _measure_feedback(context: Context, point: np.ndarray, out: np.ndarray) -> None:
    frame, amplitudes = _split(point, *_layout(context))
    measure(context.feedback, frame, amplitudes, out)


@compiled
def _slope(context: Context, stage: int, point: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
    action, layout = context.action, _layout(context)
    (frame, amplitudes), (frame_slope, slopes) = _split(point, *layout), _split(out, *layout)
    operator = in_frame(action, frame, v)
    move(action, operator, context.decay, frame, amplitudes, frame_slope, slopes)
    if stage == 1:
        context.signs.sources[:] = 0
    if stage == 1 or stage == STAGES - 1:  # twice, since a drive may pass through zero
        _read_sources(action, operator, context.guards, context.signs, 0.5)


@compiled
def _defect(
    context: Context, slopes: np.ndarray, trial: np.ndarray, step: float, limits: StepLimits
) -> float:
    """That of the amplitudes, and the largest in a row of the frame.

    An error in an entry that decays within the step does not last. A large displacement counts
    relative to itself, unless fluctuations are observed, as `limits.shift_weight` says.
    """
    M, K, basis = context.system, len(context.decay), context.action.basis
    size, rates = frame_size(M, K), context.rates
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
        scale = max(1 / (1 + abs(frame.r[i])), limits.shift_weight)
        row = errors.u[i].sum() + errors.w[i].sum() + errors.r[i] * scale**2
        largest = max(largest, row.real)
    for k in range(K):
        largest = max(largest, (errors.C[k].sum() + errors.B[k].sum() + errors.v[k]).real)
    return step * np.sqrt(total / norm + largest)


@shared
def _review(
    context: Context, trial: np.ndarray, step: float, limits: StepLimits, clock: np.ndarray
) -> tuple[int, float]:
    """The frame's motion keeps the vacuum's amplitude at one, so there is nothing to divide by."""
    guards, signs = context.guards, context.signs
    ends, _, _, shares = context.action.basis
    amplitudes = trial[frame_size(context.system, len(context.decay)) :]
    signs.weights[:] = 0
    for d in range(len(ends) - 2):
        for s in range(ends[d + 1], ends[d + 2]):
            signs.weights[d] += shares[s] * (amplitudes[s].real ** 2 + amplitudes[s].imag ** 2)
    if is_exceeded(guards, signs, step):
        return OVERFLOWED, 1.0
    remember(guards, signs, step)
    return ADVANCED, 1.0


@compiled
def _read_sources(action: Action, K: InFrame, guards: Guards, signs: Signs, share: float) -> None:
    """Note each site's mean number of quanta, and add how fast the generator `K` makes more."""
    D = K.forms.shape[1] // 2
    creation = np.empty(len(K.forms))  # the squared length of the part of each form that creates
    for f in range(len(K.forms)):
        creation[f] = squared_length(K.forms[f, D : 2 * D])
    for i in range(len(signs.quanta)):
        signs.quanta[i] = creation[i] + abs(K.forms[i, 2 * D]) ** 2
    for e in range(len(action.products)):
        length, kind = action.products[e, 0], CLOSED
        forms = action.products[e, 1 : 1 + length]
        square = share * (K.coefficients[e].real ** 2 + K.coefficients[e].imag ** 2)
        for form in forms:
            kind = OPEN if action.is_open[form] else kind
        if LOW_POWER < length <= guards.longest_term:
            _read_leaps(K.forms, forms, square, signs, kind)
            continue
        equal = 0  # k equal forms, which stand together, make a state of squared norm k!
        for i in range(length):
            equal = equal + 1 if i and forms[i] == forms[i - 1] else 1
            square *= equal * creation[forms[i]]
        signs.sources[kind, min(length, signs.sources.shape[1] - 1)] += square


@compiled
def _read_leaps(
    all_forms: np.ndarray, forms: np.ndarray, square: float, signs: Signs, kind: int
) -> None:
    """A high power makes quanta in every way in which more of its forms raise than lower."""
    D, length = all_forms.shape[1] // 2, len(forms)
    sizes = np.zeros(length + 1)  # [how many raise]
    sizes[0] = 1
    for form in forms:
        lowering = np.sqrt(squared_length(all_forms[form, :D]))
        raising = np.sqrt(squared_length(all_forms[form, D : 2 * D]))
        for k in range(length, 0, -1):
            sizes[k] = sizes[k] * lowering + sizes[k - 1] * raising
        sizes[0] *= lowering
    for raised in range(length // 2 + 1, length + 1):
        note_leap(signs, kind, raised, length - raised, square * sizes[raised] ** 2)
