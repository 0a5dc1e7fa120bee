"""Work, counted from steps and sizes so that a seed fixes every decision that rests on it.

The unit is about a microsecond of one core. Cost only, and only ratios within one run matter: one
that is off by a factor 2 wastes 3% of the run. The benchmark `time_to_answer` prints the counted
work beside the processor time. They agree within 2.5, but for a dense state of many coupled spins,
whose count is 6 times too low at every tol.
"""

from collections.abc import Iterable

PER_TRAJECTORY = 1000.0
PROBED_STEP = 3  # a probe takes the step whole and in halves

_DENSE_CALL, _DENSE_STEP, _DENSE_AMPLITUDE, _DENSE_TERM = 300.0, 5.0, 0.1, 0.001
_SPARSE_CALL, _SPARSE_ENTRY, _SPARSE_CHANNEL = 700.0, 0.3, 0.5
_GAUSSIAN_MODE, _GAUSSIAN_ENTRY = 40.0, 1.5
_CHAIN_SITE, _CHAIN_PRODUCT = 250.0, 0.025
_CLASSICAL_CALL, _CLASSICAL_ROUND, _CLASSICAL_ENTRY, _CLASSICAL_ROW = 30.0, 0.5, 0.005, 0.1
_STRETCH, _JUMP, _JUMP_AMPLITUDE = 300.0, 0.5, 0.02


def of_dense_steps(steps: float, amplitudes: int, terms: int) -> float:
    return _DENSE_CALL + steps * (
        _DENSE_STEP + amplitudes * (_DENSE_AMPLITUDE + _DENSE_TERM * terms)
    )


def of_sparse_steps(steps: float, entries: int, channels: int) -> float:
    return _SPARSE_CALL + steps * (_SPARSE_ENTRY * entries + _SPARSE_CHANNEL * channels)


def of_gaussian_steps(steps: float, entries: int, modes: int) -> float:
    return _DENSE_CALL + steps * (_GAUSSIAN_MODE * modes + _GAUSSIAN_ENTRY * entries)


def of_semiclassical_steps(calls: int, iterations: float, entries: int, rows: int) -> float:
    each = _CLASSICAL_ROUND + _CLASSICAL_ENTRY * entries + _CLASSICAL_ROW * rows
    return _CLASSICAL_CALL * calls + iterations * each


def of_chain_step(shapes: Iterable[tuple[int, ...]]) -> float:
    return sum(_CHAIN_SITE + _CHAIN_PRODUCT * a * d * b * (a + d + b) for a, d, b in shapes)


def of_jumps(candidates: int, amplitudes: int) -> float:
    return _STRETCH + candidates * (_JUMP + _JUMP_AMPLITUDE * amplitudes)
