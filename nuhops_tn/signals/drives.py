"""Users' functions of time as piecewise polynomials, which compiled code can evaluate."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nuhops_tn.signals import legendre
from nuhops_tn.signals.survey import MOST_PANELS, Survey, survey, time_resolution
from nuhops_tn.signals.user_function import UserFunction
from nuhops_tn.support.jit import compiled


class DriveTable(NamedTuple):
    """Functions on common panels.

    `coefficients[panel, function]` is a Legendre series between `edges[panel]` and the next edge.
    Wherever a function jumps or kinks, there is an edge.
    """

    edges: np.ndarray
    coefficients: np.ndarray


def tabulate(
    functions: Sequence[Callable[..., Any]],
    start: float,
    stop: float,
    names: Sequence[str],
    hints: ArrayLike = (),
    smooth: bool | Sequence[bool] = False,
) -> DriveTable:
    """Fit each function to about 1e-9 of its largest magnitude, on few panels.

    `names` are for messages. `hints` are times to look at closely, and a jump or kink that cannot
    be told from one is put exactly there. `smooth`, for all functions or for each, promises that
    there is no narrow pulse to search for, and that being zero is no mistake.
    """
    start, stop = float(start), float(stop)
    if not (math.isfinite(stop - start) and start <= stop):
        raise ValueError(f"times must be finite and increase, got {start} to {stop}")
    checked = [UserFunction(*pair) for pair in zip(functions, names, strict=True)]
    resolution = time_resolution(start, stop)
    if not checked or stop - start <= 16 * resolution:
        coefficients = np.zeros((1, len(checked), legendre.DEGREE + 1), complex)
        coefficients[0, :, 0] = [f(np.array([(start + stop) / 2]))[0] for f in checked]
        return DriveTable(np.array([start, stop]), coefficients)

    hints = np.unique(np.asarray(hints, dtype=float))
    surveys = [
        survey(function, start, stop, hints, bool(is_smooth))
        for function, is_smooth in zip(checked, np.broadcast_to(smooth, len(checked)), strict=True)
    ]
    corners = _common_corners(surveys, start, stop, hints)
    fitter = _Fitter(surveys, np.concatenate([[start], corners, [stop]]), 4 * resolution)
    edges = _merge(fitter, _bisect(fitter, names))
    fits = [fitter.fit(copy, edges[:-1], edges[1:])[0] for copy in surveys]
    return DriveTable(edges, np.stack(fits, axis=1))


@compiled
def evaluate(
    edges: np.ndarray, coefficients: np.ndarray, panel: int, t: float, out: np.ndarray
) -> None:
    """Write every function's value at time t, which lies in `panel`, into `out`."""
    left, right = edges[panel], edges[panel + 1]
    for function in range(coefficients.shape[1]):
        out[function] = legendre.series(coefficients[panel, function], left, right, t)


def sample(table: DriveTable, times: ArrayLike) -> np.ndarray:
    """Values as [function, time]. At a jump, the value after it."""
    times = np.array(times, dtype=float, ndmin=1)
    values = np.empty((table.coefficients.shape[1], len(times)), complex)
    for function, row in enumerate(values):
        coefficients = np.ascontiguousarray(table.coefficients[:, function])
        row[:] = legendre.piecewise(table.edges, coefficients, times)
    return values


def _common_corners(
    surveys: list[Survey], start: float, stop: float, hints: np.ndarray
) -> np.ndarray:
    """All jumps and kinks, with those that cannot be told apart taken as one."""
    times = np.concatenate([copy.corners for copy in surveys])
    leeways = np.concatenate([copy.leeway for copy in surveys]) + 2 * time_resolution(start, stop)
    kept = [(start, 0.0)]
    for t, leeway in [*sorted(zip(times.tolist(), leeways.tolist(), strict=True)), (stop, 0.0)]:
        if t - kept[-1][0] > max(leeway, kept[-1][1]):
            kept.append((t, leeway))
        elif leeway < kept[-1][1]:
            kept[-1] = (t, leeway)
    corners, leeways = np.array(kept[1:-1]).reshape(-1, 2).T
    if len(hints):
        # A corner a hair's breadth from an output time would cost a step of that length.
        nearest = hints[np.searchsorted((hints[:-1] + hints[1:]) / 2, corners)]
        corners = np.where(np.abs(nearest - corners) <= leeways / 2, nearest, corners)
    return np.unique(corners)


class _Fitter:
    """Fits panels to the surveys. Within `guard` of a `fixed` edge, values do not count."""

    def __init__(self, surveys: list[Survey], fixed: np.ndarray, guard: float) -> None:
        self.surveys, self.fixed, self.guard = surveys, fixed, guard

    def fit(self, copy: Survey, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each panel's coefficients, and whether they are accurate."""
        span, width = self.fixed[-1] - self.fixed[0], right - left
        margin = np.minimum(self.guard, width / 4)
        low, high = left + margin, right - margin
        times = legendre.nodes(low, high).ravel()
        values = legendre.piecewise(copy.edges, copy.coefficients, times)
        inner, _ = legendre.fit(values.reshape(len(left), -1))

        # At a singular point, such as that of sqrt(t), no panel is small enough for every value.
        # Stop once the error's integral is no more than that from the position of a jump.
        at_fixed = np.isin(left, self.fixed) | np.isin(right, self.fixed)
        excused = np.where(at_fixed & (width < 1e-6 * span), copy.scale * self.guard / width, 0)
        accurate = _matches(copy.edges, copy.coefficients, copy.slack, low, high, inner, excused)
        tiny = width <= 1000 * self.guard  # too short to extrapolate over the margins
        stretched, _ = legendre.fit(_stretch(inner, low, high, legendre.nodes(left, right)))
        return np.where(tiny[:, None], inner, stretched), accurate | (width <= 4 * self.guard)

    def accepts(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Whether every function can be fitted on each panel."""
        remaining = np.arange(len(left))
        for copy in self.surveys:
            if len(remaining):
                remaining = remaining[self.fit(copy, left[remaining], right[remaining])[1]]
        accepted = np.zeros(len(left), bool)
        accepted[remaining] = True
        return accepted


def _bisect(fitter: _Fitter, names: Sequence[str]) -> np.ndarray:
    """Edges, the fixed ones included, between which every function can be fitted."""
    found = [fitter.fixed]
    left, right = fitter.fixed[:-1], fitter.fixed[1:]
    while len(left):
        if sum(map(len, found)) > MOST_PANELS:
            worst = names[int(np.argmax([len(copy.edges) for copy in fitter.surveys]))]
            raise ValueError(
                f"the functions of time, above all {worst}, need more than {MOST_PANELS} "
                "polynomial pieces. Smooth them, or solve for a shorter time."
            )
        failed = ~fitter.accepts(left, right)
        middle = (left + right)[failed] / 2
        found.append(middle)
        left, right = np.append(left[failed], middle), np.append(middle, right[failed])
    return np.sort(np.concatenate(found))


def _merge(fitter: _Fitter, edges: np.ndarray) -> np.ndarray:
    """Remove every edge that can go, trying no two neighbours at once."""
    needed = np.isin(edges, fitter.fixed)
    while not needed.all():
        tried = np.flatnonzero(~needed)[::2]
        spare = fitter.accepts(edges[tried - 1], edges[tried + 1])
        needed[tried] = True
        edges, needed = np.delete(edges, tried[spare]), np.delete(needed, tried[spare])
    return edges


@compiled
def _matches(
    edges: np.ndarray,
    pieces: np.ndarray,
    slack: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    coefficients: np.ndarray,
    excused: np.ndarray,
) -> np.ndarray:
    """Whether each panel's series agrees with every piece that it overlaps, however narrow."""
    matches = np.ones(len(left), np.bool_)
    for panel in range(len(left)):
        piece = legendre.panel_of(edges, left[panel])
        while piece < len(pieces) and edges[piece] < right[panel] and matches[panel]:
            low, high = max(left[panel], edges[piece]), min(right[panel], edges[piece + 1])
            for fraction in legendre.NODES:
                t = low + fraction * (high - low)
                fitted = legendre.series(coefficients[panel], left[panel], right[panel], t)
                wanted = legendre.series(pieces[piece], edges[piece], edges[piece + 1], t)
                if abs(fitted - wanted) > slack[piece] + excused[panel]:
                    matches[panel] = False
                    break
            piece += 1
    return matches


@compiled
def _stretch(
    coefficients: np.ndarray, left: np.ndarray, right: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Each panel's series at its row of `times`, which may lie just outside it."""
    values = np.empty(times.shape, np.complex128)
    for panel in range(len(left)):
        for k in range(times.shape[1]):
            t = times[panel, k]
            values[panel, k] = legendre.series(coefficients[panel], left[panel], right[panel], t)
    return values
