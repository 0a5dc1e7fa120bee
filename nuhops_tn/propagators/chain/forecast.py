"""The generator of a step that has yet to be taken.

A sweep cannot measure <L> as it goes, so the feedback is extrapolated. Any guess gives an exact
trajectory, for a slightly different noise; what a guess misses is added to the next one, which
keeps the scheme of second order even for white noise.
"""

import numpy as np

from nuhops_tn.accuracy.factors import FORECAST_MEMORY, FORECAST_SPACING
from nuhops_tn.equation.flow import Flow, fill_signals, fill_variables, forcing, restore_rotations
from nuhops_tn.equation.slots import feedback_at
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.support.exponential_rk import NODES, STAGES, fill_weights, new_arrays, next_point
from nuhops_tn.support.jit import compiled
from nuhops_tn.support.lanes import copy_rows

_SUBSTEPS = 4
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_MOST_POINTS = 4
_MEANS = 1 / np.arange(1, _MOST_POINTS + 1)  # of the powers of s over a step

Points = list[tuple[float, np.ndarray]]  # times and feedback, the latest first


class FeedbackHistory:
    """Polynomials here are [mean, power] in s, which runs from 0 to 1 over the step.

    A cubic forecasts a smooth feedback best and a line a rough one, so the degree that has lately
    missed least is used.
    """

    def __init__(self, t: float, feedback: np.ndarray) -> None:
        self._points: Points = [(t, feedback)]
        self._owed, self._due_within = np.zeros_like(feedback), 0.0
        self._misses = np.array([np.inf, 0, 0, 0])  # by degree

    def forecast(self, step: float) -> np.ndarray:
        self._degree = int(self._misses.argmin())
        self._candidates = _interpolants(self._points, self._points[0][0], step)
        polynomial = self._candidates[self._degree].copy()
        # Made up for within a far shorter step, it would be a kick that no step resolves.
        polynomial[:, 0] += self._owed / max(step, self._due_within)
        return polynomial

    def shortfall(self, step: float, feedback: np.ndarray) -> np.ndarray:
        """What the integrals of the feedback so far lack, if the step ends with `feedback`."""
        t = self._points[0][0]
        actual = _interpolants([(t + step, feedback), *self._points], t, step)
        self._errors = (actual[1 if self._degree == 1 else -1] - self._candidates) @ _MEANS
        return step * self._errors[self._degree]

    def record(self, t: float, step: float, feedback: np.ndarray) -> None:
        """Accept the step of the last `shortfall`."""
        self._points = [(t, feedback), *self._points[:9]]
        unpaid = 1 - step / max(step, self._due_within)
        self._owed = unpaid * self._owed + step * self._errors[self._degree]
        self._due_within = max(step / 2, self._due_within - step)
        misses = np.linalg.norm(self._errors, axis=1)
        self._misses = FORECAST_MEMORY * self._misses + misses / (misses.max() + 1e-300)

    def jump_to(self, feedback: np.ndarray) -> None:
        """The feedback goes on from this value as it went before, and what is owed stays owed."""
        change = feedback - self._points[0][1]
        self._points = [(t, earlier + change) for t, earlier in self._points]


def _interpolants(points: Points, origin: float, step: float) -> np.ndarray:
    """[degree, mean, power], through the latest points that are not too close to each other."""
    chosen = [points[0]]
    for point in points[1:]:
        if len(chosen) < _MOST_POINTS and chosen[-1][0] - point[0] > FORECAST_SPACING * step:
            chosen.append(point)
    nodes = np.array([(t - origin) / step for t, _ in chosen])
    return _newton(nodes, np.array([feedback for _, feedback in chosen]))


@compiled
def _newton(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    out = np.zeros((_MOST_POINTS, values.shape[1], _MOST_POINTS), np.complex128)
    basis = np.zeros(_MOST_POINTS + 1)
    basis[0] = 1
    for k in range(len(nodes)):
        for m in range(values.shape[1]):
            for degree in range(k, _MOST_POINTS):
                for power in range(k + 1):
                    out[degree, m, power] += values[0, m] * basis[power]
            for i in range(len(nodes) - k - 1):
                values[i, m] = (values[i + 1, m] - values[i, m]) / (nodes[i + k + 1] - nodes[i])
        for power in range(k + 1, 0, -1):
            basis[power] = basis[power - 1] - nodes[k] * basis[power]
        basis[0] *= -nodes[k]
    return out


@compiled
def half_step_variables(
    flow: Flow,
    rates: np.ndarray,
    table: DriveTable,
    panel: int,
    t: float,
    step: float,
    begin: float,
    end: float,
    lines: np.ndarray,
    feedback: np.ndarray,
    recentring: float,
    classical: np.ndarray,
    template: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the part of a step from s = `begin` to `end`: its halves' variables, and the new shifts.

    With x from −1 to 1 over the part, the halves get <K> ∓ 2 <x K>. That is the commutator-free
    Magnus scheme of fourth order, so time dependence adds little to the sweeps' own error.
    """
    v, count, length = template.copy(), len(classical), (end - begin) * step
    y, moved, drifts, weights = new_arrays(count, 1)
    copy_rows(classical.reshape(count, 1), y)
    fill_weights(rates, length / _SUBSTEPS, weights)
    averages = np.zeros((4, count), np.complex128)  # of y, x y, the forcing N, and x N
    for substep in range(_SUBSTEPS + 1):
        for stage in range(4 if substep < _SUBSTEPS else 1):
            s = begin + (end - begin) * (substep + NODES[stage]) / _SUBSTEPS
            where = (moved if stage else y)[:, 0]
            _fill_inputs(flow, table, panel, t, step, s, lines, feedback, v)
            fill_variables(flow, where, recentring, v)
            forcing(flow, where, v, drifts[stage, :, 0])
            next_point(stage + 1 if stage < 3 else STAGES, y, drifts, weights, moved)
        x = 2 * substep / _SUBSTEPS - 1
        for i in range(count):
            for k, value in enumerate((y[i, 0], x * y[i, 0], drifts[0, i, 0], x * drifts[0, i, 0])):
                averages[k, i] += _BOOLE[substep] * value
        if substep < _SUBSTEPS:
            y, moved = moved, y

    halves = np.empty((2, count), np.complex128)
    for i in range(count):
        mean, tilt = averages[0, i], averages[1, i]
        if abs(rates[i]) * length > 1:  # too fast for quadrature, but its equation gives both
            mean = ((y[i, 0] - classical[i]) / length - averages[2, i]) / rates[i]
            tilt = ((y[i, 0] + classical[i] - 2 * mean) / length - averages[3, i]) / rates[i]
        halves[0, i], halves[1, i] = mean - 2 * tilt, mean + 2 * tilt

    first, second = np.zeros_like(v), np.zeros_like(v)
    for x, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS):  # noqa: B905
        s = begin + (end - begin) * (x + 1) / 2
        _fill_inputs(flow, table, panel, t, step, s, lines, feedback, v)
        for i in range(len(v)):
            first[i] += weight * (0.5 - x) * v[i]
            second[i] += weight * (0.5 + x) * v[i]
    first[0] = second[0] = 1
    fill_variables(flow, halves[0], recentring, first)
    fill_variables(flow, halves[1], recentring, second)
    restore_rotations(flow, y[:, 0])
    return first, second, y[:, 0].copy()


@compiled
def _fill_inputs(
    flow: Flow,
    table: DriveTable,
    panel: int,
    t: float,
    step: float,
    s: float,
    lines: np.ndarray,
    feedback: np.ndarray,
    v: np.ndarray,
) -> None:
    fill_signals(table, panel, t + s * step, lines, 2 * s - 1, v)
    for k in range(len(feedback)):
        bend = feedback[k, 2] + s * feedback[k, 3]
        v[feedback_at(flow.slots) + k] = feedback[k, 0] + s * (feedback[k, 1] + s * bend)
