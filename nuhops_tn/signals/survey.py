"""Learn all about one function of time: a polynomial copy of it, and where it jumps or kinks.

The copy has as many pieces as bisection makes. It stands in for the function from then on, so
choosing good panels costs no more calls.
"""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legval

from nuhops_tn.accuracy.factors import HARMLESS_GAP, SINGULAR_FALL, WIDEST_GAP
from nuhops_tn.signals import legendre
from nuhops_tn.signals.user_function import ROUNDING_CURE, NotFinite, UserFunction
from nuhops_tn.support.errors import AccuracyWarning
from nuhops_tn.support.jit import compiled

MOST_PANELS = 100_000
_MOST_GAPS = 20

# Errors relative to the function's largest magnitude.
_COPY_ERROR = 4e-11
_TABLE_ERROR = 8e-10
_SINGLE_PRECISION = 2e-7
_LOUDEST_NOISE = 1e-4

# Far from simple fractions, so that no sample or split falls on a jump at a round time.
_SCAN_OFFSET = 0.6180339887
_SPLIT = 0.4871237913


class Survey(NamedTuple):
    """A function in pieces. `slack` is the error that a table may have on each.

    `corners` are the times of jumps and kinks, and `leeway` how far each may be moved.
    """

    edges: np.ndarray
    coefficients: np.ndarray
    slack: np.ndarray
    scale: float
    corners: np.ndarray
    leeway: np.ndarray


def time_resolution(start: float, stop: float) -> float:
    """The distance below which two times are not told apart."""
    return max(2.5e-13 * (stop - start), 64 * float(np.spacing(max(abs(start), abs(stop)))))


def survey(
    function: UserFunction, start: float, stop: float, hints: np.ndarray, smooth: bool
) -> Survey:
    """Copy the function, levelled off where rounding makes a large value infinite."""
    while True:
        try:
            return _survey(function, start, stop, hints, smooth)
        except NotFinite as error:
            if len(function.gaps) >= _MOST_GAPS or not _bridge(function, error.time, start, stop):
                raise


def _bridge(function: UserFunction, t: float, start: float, stop: float) -> bool:
    """Hold the function constant around t, if it grows towards there and fails on a sliver only."""
    span = stop - start
    distances = np.geomspace(WIDEST_GAP * span, time_resolution(start, stop), 50)
    gaps, has_grown = [], False
    for side in (-1, 1):
        times = t + side * distances
        times, sizes = times[(start < times) & (times < stop)], []
        with suppress(NotFinite):
            for time in times:
                sizes.append(abs(function(np.array([time]))[0]))
        if sizes:
            nearest = times[len(sizes) - 1]
            gaps.append((min(t, nearest), max(t, nearest), nearest))
            has_grown |= sizes[-1] > SINGULAR_FALL * sizes[0]
        elif len(times) == len(distances):
            return False
        else:  # it fails from the end of the run on, so the other side stands in
            gaps.append((t, stop, np.nan) if side > 0 else (start, t, np.nan))
    stand_ins = [gap[2] for gap in gaps if not np.isnan(gap[2])]
    if not has_grown:
        return False
    function.gaps += [(low, high, stand_ins[0] if np.isnan(at) else at) for low, high, at in gaps]
    if (width := max(abs(at - t) for at in stand_ins)) > HARMLESS_GAP * span:
        warnings.warn(
            f"{function.name} is not finite near t={t:.6g}, and was held constant there for a "
            f"time of {width:.1g}. {ROUNDING_CURE}",
            AccuracyWarning,
            stacklevel=2,
        )
    return True


def _survey(
    function: UserFunction, start: float, stop: float, hints: np.ndarray, smooth: bool
) -> Survey:
    """Bisect until polynomials match the function, at their nodes and on a fine scan."""
    span, resolution = stop - start, time_resolution(start, stop)
    scan_times, scan_values = _scan(function, start, stop, hints, smooth)
    inside = (scan_times > start + 1e-7 * span) & (scan_times < stop - 1e-7 * span)
    scale = float(np.abs(scan_values[inside]).max())
    with np.errstate(over="ignore"):
        single = scale > 0 and np.array_equal(scan_values, scan_values.astype(np.complex64))
    # A square pulse's few values fit single precision too, but do not come from it.
    single = single and len(np.unique(scan_values[::64])) > 8
    least_noise = _SINGLE_PRECISION if single else 0.0

    first, last = start + resolution, stop - resolution  # the ends' own values must not matter
    left, right, parent_error = np.array([first]), np.array([last]), np.array([np.inf])
    pieces, suspects, count = [], [], 1
    while len(left):
        values = function(legendre.nodes(left, right))
        scale = max(scale, float(np.abs(values[:, 1:-1]).max()))
        coefficients, error = legendre.fit(values)
        width = right - left

        # A steep function is blurred by the rounding of t itself.
        slope = np.abs(values - values[:, :1]).max(axis=1) / width
        noise = least_noise * scale + 2 * np.spacing(np.maximum(-left, right)) * slope
        stalled = (error > _COPY_ERROR * scale + noise) & (error > parent_error / 8)
        stalled &= error <= scale * np.maximum(_LOUDEST_NOISE, 1e-9 * span / width)
        if stalled.any():
            heard = np.zeros(len(left))
            heard[stalled] = _measure_noise(function, left[stalled], width[stalled], span)
            noise = np.maximum(noise, np.minimum(heard, 2 * error))
            # Widespread noise is assumed everywhere: where f is flat it shows only as rare stairs.
            widespread = (heard >= error) & (width > 1e-4 * span)
            least_noise = max(least_noise, 2 * error[widespread].max(initial=0) / scale)
            noise = np.maximum(noise, least_noise * scale)
        allowed = _COPY_ERROR * scale + noise
        _check_scan(left, right, coefficients, scan_times, scan_values, allowed, error)

        fits = error <= allowed
        unresolved = ~fits & (width <= resolution)
        done = fits | unresolved
        coefficients[unresolved, 1:] = 0
        slack = np.where(unresolved, np.inf, _TABLE_ERROR * scale + 3 * noise)
        pieces.append((left[done], coefficients[done], slack[done]))
        if count > 1:  # a panel that failed though both its halves fit may hold a kink
            both = fits[::2] & fits[1::2]
            halves = [left[::2], right[1::2], allowed[::2], parent_error[::2]]
            suspects.append(np.array(halves)[:, both])
        suspects.append(np.array([left, right, slack, slack])[:, unresolved])

        left, right, parent_error = left[~done], right[~done], np.repeat(error[~done], 2)
        count += len(left)
        if len(left) > MOST_PANELS // 2 or count > 10 * MOST_PANELS:
            raise ValueError(
                f"{function.name} varies too fast or too roughly to be followed from "
                f"t={start:.6g} to {stop:.6g}, as near t={left[len(left) // 2]:.6g}. "
                "Smooth it, remove fast phases by a rotating frame, or solve for a shorter time."
            )
        middle = left + _SPLIT * (right - left)
        left, right = np.stack([left, middle], 1).ravel(), np.stack([middle, right], 1).ravel()

    if scale == 0 and not smooth:
        warnings.warn(
            f"{function.name} is zero at every time looked at. A pulse narrower than "
            f"{np.diff(scan_times).max():.2g} would be missed: an output time inside it cures "
            "that. If it is meant to be zero, leave the term out.",
            AccuracyWarning,
            stacklevel=2,
        )
    left, coefficients, slack = map(np.concatenate, zip(*pieces, strict=True))
    slack = np.maximum(slack, 3 * least_noise * scale)
    order = np.argsort(left)
    low, high, allowed, error = np.hstack(suspects)
    real = error > 3 * least_noise * scale
    corners, leeway = _find_corners(function, low[real], high[real], allowed[real], first, last)
    edges = np.append(left[order], last)
    return Survey(edges, coefficients[order], _widen(slack[order]), scale, corners, leeway)


def _scan(
    function: UserFunction, start: float, stop: float, hints: np.ndarray, smooth: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Sorted times, close enough together to catch narrow pulses, and the values there."""
    span, resolution = stop - start, time_resolution(start, stop)
    step = max(1e-9 * _SCAN_OFFSET * span, resolution)
    beside_hints = np.empty(0) if smooth else np.concatenate([hints - step, hints + step])

    def scan_times(count: int) -> np.ndarray:
        even = start + span * ((np.arange(count) + _SCAN_OFFSET) / count)
        times = np.sort(np.concatenate([even, beside_hints]), kind="stable")
        return times[(times > start + resolution) & (times < stop - resolution)]

    times = scan_times(16 if smooth else 2**16)
    values = function.try_vectorised(times, checks=2 if smooth else 64)
    if values is None:
        times = scan_times(16 if smooth else 2**14)
        values = function(times)
    spread = np.linspace(0, len(times) - 1, 2 if smooth else 16).astype(int)
    function.require_repeatable(times[np.append(spread, np.abs(values).argmax())])
    return times, values


@compiled
def _check_scan(
    left: np.ndarray,
    right: np.ndarray,
    coefficients: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    allowed: np.ndarray,
    error: np.ndarray,
) -> None:
    """Raise `error` above `allowed` for the panels whose fit misses a point of the scan."""
    for panel in range(len(left)):
        k = legendre.panel_of(times, left[panel])
        while k < len(times) and times[k] <= right[panel] and error[panel] <= allowed[panel]:
            if times[k] >= left[panel]:
                fitted = legendre.series(coefficients[panel], left[panel], right[panel], times[k])
                miss = fitted - values[k]
                error[panel] = max(error[panel], abs(miss.real), abs(miss.imag))
            k += 1


def _measure_noise(
    function: UserFunction, left: np.ndarray, width: np.ndarray, span: float
) -> np.ndarray:
    """A bound on round-off in each panel: what no polynomial fits even on three slivers of it."""
    sliver = np.minimum(width / 8, span / 2**18)
    starts = left + np.array([[0.13], [0.44], [0.79]]) * width
    _, residual = legendre.fit(function(legendre.nodes(starts.ravel(), (starts + sliver).ravel())))
    return 8 * residual.reshape(3, -1).min(axis=0)


def _find_corners(
    function: UserFunction,
    low: np.ndarray,
    high: np.ndarray,
    allowed: np.ndarray,
    first: float,
    last: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Which suspect intervals hold a jump or kink, where, and how far it may be moved.

    An interval that defeated a high degree holds one if a low degree fits twice its width on
    either side. The corner is where the function passes from the one fit to the other.
    """
    reach = 2 * (high - low)
    room = ((low - reach >= first) & (high + reach <= last)) | np.isinf(allowed)
    low, high, allowed, reach = low[room], high[room], allowed[room], reach[room]
    sides: list[np.ndarray] = []
    for side in (-1, 1):
        if not len(low):
            return low, low
        near = low if side < 0 else high
        times = np.clip(legendre.nodes(near, near + side * reach), first, last)
        coefficients, error = legendre.fit(function(times), degree=5)
        plain = error <= allowed
        low, high, allowed, reach = low[plain], high[plain], allowed[plain], reach[plain]
        sides = [earlier[plain] for earlier in (*sides, coefficients)]
    if not len(low):
        return low, low

    def from_both_sides(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (
            legval(2 * (low - t) / reach - 1, sides[0].T, tensor=False),
            legval(2 * (t - high) / reach - 1, sides[1].T, tensor=False),
        )

    gap = sum(np.abs(np.subtract(*from_both_sides(end))) for end in (low, high))
    leeway = (high - low) * np.where(np.isinf(allowed), 0, 1 / np.maximum(1, gap / allowed))
    before, after = low.copy(), high.copy()
    while (open_ := after - before > time_resolution(first, last) / 2).any():
        middle = (before + after) / 2
        from_left, from_right = (fitted[open_] for fitted in from_both_sides(middle))
        values = function(middle[open_])
        is_before = open_.copy()
        is_before[open_] = np.abs(values - from_left) <= np.abs(values - from_right)
        before = np.where(is_before, middle, before)
        after = np.where(open_ & ~is_before, middle, after)
    return (before + after) / 2, leeway


def _widen(slack: np.ndarray) -> np.ndarray:
    """Share slack with the neighbours: a panel across two pieces inherits the errors of both."""
    finite = np.pad(np.where(np.isinf(slack), 0, slack), 1)
    return np.maximum(slack, np.maximum(finite[:-2], finite[2:]))
