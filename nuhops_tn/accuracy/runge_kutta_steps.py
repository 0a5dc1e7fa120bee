"""The length of compiled Runge–Kutta steps, from their defect and from the noise they leave out.

A rough noise's slope shows in the defect, though the step integrates it well. So under random
noise the step is chosen by rehearsing one without slopes now and then.

Under faint light a rehearsal leaves white noise out altogether; `unresolved_noise.py` says why.
What a noisy step is excused is then more than a faint pulse's whole error. So with white noise or
functions of time every step is rehearsed, and is no longer than its rehearsal.

The rows for `Dense` and `Gaussian` in the benchmark `errors` measure these factors.
"""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.steps import resized
from nuhops_tn.support.jit import inlined

# The entries of a `clock`, the controller's state.
TIME, STEP, STEPS, UNTIL_REVIEW, UNTIL_REHEARSAL, ERROR_RATE, ERROR = range(7)
_STEP_AFTER, _CLOCK_SIZE = 7, 8  # a longer step that must wait for its own rehearsal, or 0

_FIRST_STEPS = 100  # the first try is this small a part of the run
_SAFETY, _GROWTH, _ORDER = 0.92, 3.0, 4
_RETREAT = 5  # after a step that is not finite
_REJECTED = 2  # an excess that is worth repeating a step for
_WORTH_CHANGING = 1.15  # a new step costs new weights
_REHEARSAL_PERIOD = 8
_STEADY = 0.7, 1.4  # a step that changes by more is rehearsed again at once
_DEFECT_TO_ERROR = 1.25  # the defect is of fourth order in the step, and the error of fifth
_KICK_AMPLITUDE, _KICK_SQUARE = 0.03, 0.3  # what a noise's slope adds to the defect
_NOISE_ALLOWANCE = 1.5  # the unresolved noise scatters from step to step
_SHORTEST_COUNTED = 4  # a step cut short by an output time keeps this part of its allowance


class StepLimits(NamedTuple):
    error_rate: float  # per unit time
    unresolved_noise: float
    duration: float
    shift_weight: float  # 0 if only relative errors of shifts and frames matter
    frame_weight: float
    is_fixed: bool  # the step is the user's
    phase_weight: float = 0.0  # 1 if the state's phase matters
    first_eased: int = 0  # from this noise on, errors may be `ease` times what tol allows
    ease: float = 1.0
    rehearses_all: bool = False


def step_limits(budget: Budget, error_rate: float, largest_spin: float) -> StepLimits:
    return StepLimits(
        error_rate,
        budget.unresolved_noise,
        budget.duration,
        budget.fluctuation_weight(),
        budget.fluctuation_weight(largest_spin**0.5),
        budget.dt is not None,
    )


def with_phase(limits: StepLimits, phase_per_turn: float) -> StepLimits:
    """For a state whose phase matters. That grows with a frame's error, and not with its defect."""
    frame_weight = max(limits.frame_weight, phase_per_turn ** (1 / _DEFECT_TO_ERROR))
    return limits._replace(frame_weight=frame_weight, phase_weight=1.0)


def new_clock(budget: Budget) -> np.ndarray:
    clock = np.zeros(_CLOCK_SIZE)
    clock[STEP] = budget.dt or budget.duration / _FIRST_STEPS
    return clock


def expect_change(clock: np.ndarray, longest: float) -> None:
    """What the last steps showed no longer holds. Rehearse one of at most this length."""
    clock[STEP], clock[UNTIL_REHEARSAL] = min(clock[STEP], longest), 0


@inlined
def weigh_noise(
    clock: np.ndarray,
    limits: StepLimits,
    step: float,
    lines: np.ndarray,
    residue: np.ndarray,
    sensitivity: np.ndarray,
) -> tuple[float, float]:
    """The excess of the unresolved noise, and the squared kick of the slopes, if they stay."""
    unresolved = kick = 0.0
    for n in range(len(lines)):
        ease = limits.ease if n >= limits.first_eased else 1.0
        if clock[UNTIL_REHEARSAL] <= 0:
            lines[n, 0 if ease > 1 else 1 :] = 0
        unresolved = max(unresolved, residue[n] * sensitivity[n])
        kick += abs(lines[n, 1]) ** 2 * step**2 * sensitivity[n] * limits.unresolved_noise * ease
    return unresolved, kick


@inlined
def retreat(clock: np.ndarray, step: float) -> None:
    clock[STEP], clock[_STEP_AFTER] = step / _RETREAT, 0


@inlined
def accepts(
    clock: np.ndarray,
    limits: StepLimits,
    step: float,
    defect: float,
    noise: tuple[float, float],
    is_noisy: bool,
) -> bool:
    """Choose the next step, and say whether this one stands. `noise` is from `weigh_noise`."""
    (unresolved, kick), wanted = noise, clock[STEP]
    is_rehearsal = is_noisy and clock[UNTIL_REHEARSAL] <= 0
    excused = defect - _KICK_AMPLITUDE * np.sqrt(kick) - _KICK_SQUARE * kick
    error = max(0.0, excused) ** _DEFECT_TO_ERROR
    allowed = limits.error_rate * max(step, wanted / _SHORTEST_COUNTED)
    if not is_rehearsal:
        allowed *= limits.ease
    excess = max(error / allowed, unresolved / _NOISE_ALLOWANCE)
    if is_rehearsal:
        clock[UNTIL_REHEARSAL] = 1 if limits.rehearses_all else _REHEARSAL_PERIOD
    if is_rehearsal or not is_noisy:
        clock[ERROR_RATE] = error / step
    if not limits.is_fixed and (is_rehearsal or not is_noisy or excess > _REJECTED):
        clock[STEP], clock[_STEP_AFTER] = _next_step(wanted, step, excess), 0
        if not _STEADY[0] * wanted < clock[STEP] < _STEADY[1] * wanted:
            clock[UNTIL_REHEARSAL] = 1
        if limits.rehearses_all and clock[STEP] > wanted:
            clock[STEP], clock[_STEP_AFTER] = wanted, clock[STEP]
        if excess > _REJECTED:
            if limits.rehearses_all and is_rehearsal:
                clock[UNTIL_REHEARSAL] = 0
            return False
    return not is_rehearsal


@inlined
def tick(clock: np.ndarray, step: float, end: float) -> None:
    """Note a step that was taken."""
    clock[TIME] = end
    clock[STEPS] += 1
    clock[UNTIL_REVIEW] -= 1
    clock[UNTIL_REHEARSAL] -= 1
    clock[ERROR] += clock[ERROR_RATE] * step
    if clock[_STEP_AFTER]:
        clock[STEP], clock[_STEP_AFTER] = clock[_STEP_AFTER], 0


@inlined
def _next_step(wanted: float, step: float, excess: float) -> float:
    """A step that was cut short by an output time says little about the one wanted."""
    best = resized(step, excess, _ORDER, _SAFETY, _GROWTH)
    if excess < 1:
        best = max(best, wanted / 2)
        if best < _WORTH_CHANGING * wanted and step > wanted / 2:
            return wanted
    return best
