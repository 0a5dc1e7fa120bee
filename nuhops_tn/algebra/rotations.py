"""Rotations of a spin of any size, at a cost set by the levels in use and not by j.

Level k has m = j - k. A frame is a rotation matrix R with U† S_a U = Σ_b R_ab S_b, so its z axis
is R[:, 2]. With Euler angles, U = exp(-iα S_z) d(β) exp(-iγ S_z), where d(β) = exp(-iβ S_y) is
Wigner's real matrix. `cos` and `sin` are those of β/2 throughout, and `top` is 2j.
"""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from nuhops_tn.support.jit import compiled

_BLOCK = 32  # columns of d held at once
_TAIL = 1e-18  # amplitudes below this are never computed
_ROUND_OFF = 2e-16  # of an entry of d, per unit of 2j
_COSTLY = 2e7  # entries of d from which it pays to look for a narrow result first


def frame_along(theta: float, phi: float) -> np.ndarray:
    """The frame of U = exp((θ e^{iφ} S⁻ - θ e^{-iφ} S⁺)/2), which turns z to (θ, φ)."""
    x, y = -math.sin(phi), math.cos(phi)
    cross = np.array([[0, 0, y], [0, 0, -x], [-y, x, 0]])
    return np.eye(3) + math.sin(theta) * cross + 2 * math.sin(theta / 2) ** 2 * (cross @ cross)


def coherent_amplitudes(
    j: float, theta: float, phi: float, floor: float = 1e-16
) -> tuple[np.ndarray, np.ndarray]:
    """The levels and amplitudes of U|j, j⟩ for the U of `frame_along`, down to `floor`."""
    top, cos, sin = round(2 * j), math.cos(theta / 2), math.sin(theta / 2)
    if sin == 0:
        return np.zeros(1, int), np.array([math.copysign(1, cos) ** top], complex)
    # A binomial distribution, built outwards from its peak: factorials of 1e7 would lose digits.
    peak = min(int((top + 1) * sin**2), top)
    depth = -2 * math.log(min(max(floor, 1e-300), 1e-16))
    reach = math.ceil(math.sqrt(2 * depth * top) * abs(sin * cos) + depth)
    above = np.arange(peak, min(peak + reach, top))
    below = np.arange(peak, max(peak - reach, 0), -1)
    rising = np.cumprod(np.sqrt(below / (top - below + 1)) * abs(cos) / abs(sin))
    falling = np.cumprod(np.sqrt((top - above) / (above + 1)) * abs(sin) / abs(cos))
    sizes = np.concatenate([rising[::-1], [1], falling])
    sizes /= np.linalg.norm(sizes)

    kept = np.flatnonzero(sizes >= min(floor, sizes.max()))
    levels = kept + (peak - len(below))
    flips = (cos < 0) * (top - levels) + (sin < 0) * levels
    return levels, sizes[kept] * (1 - 2 * (flips % 2)) * _phases(phi, levels, 0)


def rotate(
    j: float, R: np.ndarray, levels: ArrayLike, amplitudes: ArrayLike, floor: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Apply U to the columns of `amplitudes`, which are given on the increasing `levels`.

    Returns consecutive levels and the amplitudes on them. What is left out of a column has a
    relative norm of about `floor`, or of round-off (some 1e-15 j) if that is more.
    Undoing a rotation of a huge spin is quick only if the input is itself accurate to that.
    """
    top = round(2 * j)
    levels, given = _checked(top, levels, amplitudes)
    floor = max(floor, _ROUND_OFF * (top + 8))
    up, down = spinor_of(R)
    alpha, gamma = cmath.phase(down) - cmath.phase(up), -cmath.phase(down) - cmath.phase(up)
    cos, sin = max(abs(up), 1e-40), max(abs(down), 1e-40)  # the recurrence divides by them

    columns = given.reshape(len(levels), -1) * _phases(gamma, levels, j)[:, None]
    negligible = floor * np.linalg.norm(columns, axis=0)
    cost = _spread(top, cos, sin, levels).sum()
    result = None
    if cost > _COSTLY and levels[-1] - levels[0] < 4 * len(levels):
        result = _project(top, cos, sin, levels, columns, 2 * negligible, cost / 8)
    first, turned = result or _superpose(top, cos, sin, levels, columns)

    weights = np.abs(turned) ** 2
    begun = (np.cumsum(weights, axis=0) > negligible**2).any(axis=1).argmax()
    ended = (np.cumsum(weights[::-1], axis=0) > negligible**2).any(axis=1).argmax()
    turned = turned[begun : len(turned) - ended]
    new_levels = first + begun + np.arange(len(turned))
    turned = turned * _phases(alpha, new_levels, j)[:, None]
    return new_levels, turned.reshape(len(turned), *given.shape[1:])


def spin_q(
    j: float, R: np.ndarray, levels: ArrayLike, factor: ArrayLike, theta: ArrayLike, phi: ArrayLike
) -> np.ndarray:
    """⟨θ, φ| U ρ U† |θ, φ⟩ as [theta, phi], for ρ = factor @ factor† on the increasing `levels`."""
    top = round(2 * j)
    levels, factor = _checked(top, levels, factor)
    rows = factor.reshape(len(levels), -1).T
    if len(rows) > len(levels):
        rows = np.linalg.qr(rows).R

    # U† takes a coherent state to another, which the spinor of one constituent describes.
    half = np.ravel(theta)[:, None] / 2
    upper, lower = np.cos(half), np.sin(half) * np.exp(1j * np.ravel(phi))
    up, down = spinor_of(R)
    upper, lower = up.conjugate() * upper + down.conjugate() * lower, up * lower - down * upper
    values = _overlaps(
        top, levels, rows.real.copy(), rows.imag.copy(), upper.ravel(), lower.ravel()
    )
    return values.reshape(upper.shape)


def _checked(top: int, levels: ArrayLike, amplitudes: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    levels, amplitudes = np.array(levels, dtype=np.int64), np.asarray(amplitudes, dtype=complex)
    if not len(levels) or levels[0] < 0 or levels[-1] > top or (np.diff(levels) <= 0).any():
        raise ValueError(f"levels must increase within 0 to 2j = {top}, got {levels}")
    if len(amplitudes) != len(levels):
        raise ValueError(f"got {len(amplitudes)} rows of amplitudes for {len(levels)} levels")
    return levels, amplitudes


def spinor_of(R: np.ndarray) -> tuple[complex, complex]:
    """U|up⟩ for spin 1/2, with the sign of the shorter way round. `rotate` applies that U."""
    R = np.asarray(R, dtype=float)
    if R.shape != (3, 3) or not abs(R.T @ R - np.eye(3)).max() < 1e-6 or np.linalg.det(R) < 0:
        raise ValueError(f"a frame must be a 3 by 3 rotation matrix, got {R}")
    # Four times the outer product of the quaternion with itself. Its largest row is accurate.
    outer = np.empty((4, 4))
    outer[0, 0] = 1 + R.trace()
    outer[0, 1:] = outer[1:, 0] = (R - R.T)[[2, 0, 1], [1, 2, 0]]
    outer[1:, 1:] = R + R.T + (1 - R.trace()) * np.eye(3)
    row = outer[outer.diagonal().argmax()]
    w, x, y, z = row / math.copysign(float(np.linalg.norm(row)), row[0])
    return complex(w, -z), complex(y, -x)


def _phases(angle: float, levels: np.ndarray, origin: float) -> np.ndarray:
    """exp(i angle (levels - origin)), with the round-off of a large argument common to all."""
    return cmath.exp(1j * angle * (levels[0] - origin)) * np.exp(1j * angle * (levels - levels[0]))


def _spread(top: int, cos: float, sin: float, levels: np.ndarray) -> np.ndarray:
    """Roughly how many entries each of these columns of d has."""
    return 4 * cos * sin * np.sqrt((levels + 10.0) * (top - levels + 10.0))


def _superpose(
    top: int, cos: float, sin: float, levels: np.ndarray, columns: np.ndarray
) -> tuple[int, np.ndarray]:
    """d @ columns, as its first level and its rows, by summing a column of d for each level."""
    windows = _windows(top, cos, sin, levels)
    first = int(windows[:, 0].min())
    result = np.zeros((windows[:, 1].max() + 1 - first, columns.shape[1]), complex)
    for block in range(0, len(levels), _BLOCK):
        part = slice(block, block + _BLOCK)
        low, d = _wigner_columns(top, cos, sin, levels[part], windows[part])
        result[low - first : low - first + d.shape[1]] += _real_times(d.T, columns[part])
    return first, result


def _project(
    top: int,
    cos: float,
    sin: float,
    levels: np.ndarray,
    columns: np.ndarray,
    negligible: np.ndarray,
    budget: float,
) -> tuple[int, np.ndarray] | None:
    """As `_superpose`, for a wide state that the rotation makes narrow. None if it does not.

    Takes out one row of d after another, outwards from the mean level, until nothing is left.
    """
    first = int(levels[0])
    rest = np.zeros((levels[-1] + 1 - first, columns.shape[1]), complex)
    rest[levels - first] = columns
    low = high = _mean_level(top, cos, sin, first, rest)
    found = np.empty((0, columns.shape[1]), complex)
    left_over = np.linalg.norm(rest, axis=0)
    round_off = 100 * _ROUND_OFF * (top + 8) * left_over
    while (left_over > negligible).any():
        below = np.arange(max(low - _BLOCK // 2, 0), low)
        new = np.append(below, np.arange(high, min(high + _BLOCK // 2, top + 1)))
        budget -= _spread(top, cos, sin, new).sum()
        if budget < 0 or not len(new):
            return None
        start, d = _wigner_columns(top, cos, sin, new, _windows(top, cos, sin, new))
        d[new % 2 == 1] *= -1  # d[l, k] = (-1)^(l - k) d[k, l]
        d[:, (start + 1) % 2 :: 2] *= -1

        before, after = max(first - start, 0), max(start + d.shape[1] - first - len(rest), 0)
        rest, first = np.pad(rest, ((before, after), (0, 0))), first - before
        reached = rest[start - first : start - first + d.shape[1]]
        overlaps = _real_times(d, reached)
        reached -= _real_times(d.T, overlaps)
        found = np.concatenate([overlaps[: len(below)], found, overlaps[len(below) :]])
        low, high = low - len(below), low - len(below) + len(found)
        earlier, left_over = left_over, np.linalg.norm(rest, axis=0)
        # Round-off is spread over all levels, so more rows would not remove it.
        left_over[(left_over < round_off) & (left_over > 0.9 * earlier)] = 0
        left_over[earlier == 0] = 0
    return (low, found) if len(found) else None


def _mean_level(top: int, cos: float, sin: float, first: int, rows: np.ndarray) -> int:
    """The mean level of d @ rows, for rows on consecutive levels."""
    levels = first + np.arange(len(rows), dtype=float)
    weights = (np.abs(rows) ** 2).sum(axis=1)
    coherences = (rows[1:].conj() * rows[:-1]).real.sum(axis=1)
    z = weights @ (top / 2 - levels)
    x = coherences @ np.sqrt(levels[1:] * (top + 1 - levels[1:]))
    turned = ((cos**2 - sin**2) * z - 2 * cos * sin * x) / (weights.sum() or 1)
    return min(max(round(top / 2 - turned), 0), top)


def _real_times(real: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A real matrix times a complex one, without making the first complex."""
    return (real @ np.ascontiguousarray(columns).view(float)).view(complex)


# Column k of d is the eigenvector of cos β S_z + sin β S_x for the eigenvalue j - k. So its
# entries obey  coupling(l) v[l - 1] + detuning(l) v[l] + coupling(l + 1) v[l + 1] = 0.


@compiled
def _coupling(top: int, cos: float, sin: float, level: int) -> float:
    return cos * sin * math.sqrt(float(level) * (top + 1 - level))


@compiled
def _detuning(top: int, cos: float, sin: float, column: int, level: int) -> float:
    if sin < cos:  # two equal forms, free of cancellation near the identity and near a flip
        return (column - level) - sin * sin * (top - 2 * level)
    return (column + level - top) + cos * cos * (top - 2 * level)


@compiled
def _windows(top: int, cos: float, sin: float, columns: np.ndarray) -> np.ndarray:
    """For each column of d: the first level that matters, and the last."""
    windows = np.empty((len(columns), 2), np.int64)
    for index, column in enumerate(columns):
        centre = cos * cos * column + sin * sin * (top - column)
        radius = int(2 * cos * sin * math.sqrt(float(column) * (top - column)))
        middle = min(int(centre + 0.5), top)
        for step in (-1, 1):
            # From the classical turning point, follow the decay that the recurrence dictates.
            level, size = min(max(middle + step * radius, 0), top), 1.0
            while size > _TAIL and 0 <= level + step <= top:
                level += step
                hopping = _coupling(top, cos, sin, level) + _coupling(top, cos, sin, level + 1)
                ratio = abs(_detuning(top, cos, sin, column, level)) / hopping
                if ratio > 1:
                    size /= ratio + math.sqrt(ratio * ratio - 1)
            windows[index, (1 + step) // 2] = level
    return windows


@compiled
def _wigner_columns(
    top: int, cos: float, sin: float, columns: np.ndarray, windows: np.ndarray
) -> tuple[int, np.ndarray]:
    """Columns of d, as the first level and an array [column, level].

    The recurrence is stable where the solution grows, so it runs inwards from both tails.
    They meet at the first peak: near a node, matching them would magnify round-off.
    """
    first, last = top, 0
    for index in range(len(columns)):
        first, last = min(first, windows[index, 0]), max(last, windows[index, 1])
    d = np.zeros((len(columns), last + 1 - first))
    if top == 0:
        d[0, 0] = 1
        return first, d
    couplings = np.empty(last + 2 - first)
    for k in range(len(couplings)):
        couplings[k] = _coupling(top, cos, sin, first + k)

    for index, column in enumerate(columns):
        low, high, v = windows[index, 0] - first, windows[index, 1] - first, d[index]
        # d[0, k] has the sign (-1)^k, and the tail alternates where the detuning is positive.
        alternates = _detuning(top, cos, sin, column, 0) > 0
        v[low] = 1 - 2 * ((column + (first + low if alternates else 0)) % 2)
        peak, previous = low, 0.0
        while peak < high:
            detuning = _detuning(top, cos, sin, column, first + peak)
            following = -(detuning * v[peak] + couplings[peak] * previous) / couplings[peak + 1]
            if abs(following) < abs(v[peak]):
                break
            previous, v[peak + 1] = v[peak], following
            peak += 1
        height = v[peak]

        v[high], previous = 1.0, 0.0
        for k in range(high, peak, -1):
            detuning = _detuning(top, cos, sin, column, first + k)
            v[k - 1] = -(detuning * v[k] + couplings[k + 1] * previous) / couplings[k]
            previous = v[k]
        match, square = height / v[peak], 0.0
        for k in range(low, high + 1):
            v[k] *= match if k >= peak else 1.0
            square += v[k] ** 2
        norm = math.sqrt(square)
        for k in range(low, high + 1):
            v[k] /= norm
    return first, d


@compiled
def _overlaps(
    top: int,
    levels: np.ndarray,
    real: np.ndarray,
    imag: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
) -> np.ndarray:
    """Σ |⟨coherent|row⟩|² over the rows real + i imag, for each spinor (upper, lower)."""
    count = len(levels)
    log_binomial, ladder = np.empty(count), np.empty(count)
    for k, level in enumerate(levels):
        log_binomial[k] = math.lgamma(top + 1) - math.lgamma(top - level + 1)
        log_binomial[k] -= math.lgamma(level + 1)
        ladder[k] = math.sqrt((top - level + 1) / max(level, 1))
    bra_real, bra_imag, values = np.empty(count), np.empty(count), np.zeros(len(upper))

    for point in range(len(upper)):
        cos, sin = max(abs(upper[point]), 1e-40), max(abs(lower[point]), 1e-40)
        log_cos, log_sin = math.log(cos), math.log(sin)
        angle = cmath.phase(upper[point] * lower[point].conjugate())
        turn = cmath.rect(1.0, angle)
        onward, backward = turn * (sin / cos), turn.conjugate() * (cos / sin)
        # Walk both ways from the peak of the coherent state, until it is negligible.
        peak = low = high = int(np.searchsorted(levels, top * sin * sin))
        for step in (-1, 1):
            k = start = peak if step > 0 else peak - 1
            bra = 0j
            while 0 <= k < count:
                if k != start and levels[k] - levels[k - step] == step:
                    bra *= onward * ladder[k] if step > 0 else backward * (1 / ladder[k + 1])
                else:
                    size = log_binomial[k] / 2 + (top - levels[k]) * log_cos + levels[k] * log_sin
                    bra = cmath.rect(math.exp(size), angle * (levels[k] - levels[0]))
                if abs(bra.real) + abs(bra.imag) < _TAIL:
                    break
                bra_real[k], bra_imag[k] = bra.real, bra.imag
                low, high, k = min(low, k), max(high, k + 1), k + step
        for row in range(len(real) if high > low else 0):
            values[point] += _squared_product(
                bra_real[low:high], bra_imag[low:high], real[row, low:high], imag[row, low:high]
            )
    return values


@compiled
def _squared_product(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> float:
    """|Σ (a + ib)(c + id)|², from separate parts so that the loop vectorises."""
    real = imag = 0.0
    for k in range(len(a)):
        real += a[k] * c[k] - b[k] * d[k]
        imag += a[k] * d[k] + b[k] * c[k]
    return real * real + imag * imag
