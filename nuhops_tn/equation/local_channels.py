"""The channels of each atom of a clump, unravelled so that the clump stays one spin.

A channel of rate γ that changes m by q has three jump operators, for J = j − 1, j and j + 1:

    T |j, m> = √(γ w r) <j m; 1 q | J, m + q> |J, m + q>,
    4 r = N + 2j + 2, N + 2, N − 2j,    w = 2 for decay and pump, and 1 for dephasing.

Between jumps the state follows −Σ T†T / 2 = −(decay − pump) S_z / 2 + constant. Alone, either part
would amplify a large spin's empty levels, while together they mostly turn it. So both are applied
here, exactly and in their order.

Jumps are picked from *candidates*: times that come at a constant rate above any that the state can
have, each with a uniform number that selects a jump or none. Neither depends on the state.

A state is x[level, row] on consecutive levels from k = `low`, where m = j − k in the spin's frame.
Its first `physical` rows are a factor of ψ's reduced state, and give the rates.
"""

import math
from typing import NamedTuple

import numpy as np

from nuhops_tn.algebra.sites import Emitters
from nuhops_tn.support.jit import compiled, inlined, shared


class Atoms(NamedTuple):
    N: float
    decay: float
    pump: float
    dephasing: float

    @classmethod
    def of(cls, clump: Emitters) -> "Atoms":
        return cls(float(clump.N), clump.decay, clump.pump, clump.dephasing)


class Thresholds(NamedTuple):
    weight: float  # of a level that counts as empty
    series: float  # the last term of an exponential that is left out
    guard: int  # the empty levels that are kept at either end
    tilt: float  # the quanta of displacement at which the frame is turned; inf if it is at rest
    shortest_mean: float  # of j; a shorter mean spin is no guide for the frame


@shared
def candidate_rate(atoms: Atoms) -> float:
    return atoms.N * (max(atoms.decay, atoms.pump) + atoms.dephasing / 4)


@compiled
def dissipate(
    atoms: Atoms,
    limits: Thresholds,
    waits: np.ndarray,
    draws: np.ndarray,
    x: np.ndarray,
    physical: int,
    low: int,
    j: float,
    rotation: np.ndarray,
) -> tuple[np.ndarray, int, float]:
    """The new x, low and j. There is a wait before each candidate, and one after the last.

    The frame's `rotation` follows the mean spin, in place.
    """
    drift = (atoms.pump - atoms.decay) / 2
    for i in range(len(waits)):
        if drift:
            x, low = _exponential(x, low, j, drift * waits[i] + 0j, rotation[2], physical, limits)
        if i == len(draws):
            break
        mean, spread, tilt, axial = _moments(x, physical, low, j, rotation[2])
        if _is_off_axis(tilt, axial, j, limits):
            x, low = _turned(x, low, j, tilt, axial, rotation, physical, limits)
        q, change, happens = _selected(atoms, j, mean, spread, draws[i] * candidate_rate(atoms))
        if happens:
            x, low = _jumped(x, low, j, q, change, rotation)
            x, low = _tidied(x, low, physical, limits)
            j += change
    return x, low, j


@inlined
def _clebsch_gordan_squared(j: float, m: float, q: int, change: int) -> float:
    """<j m; 1 q | j + change, m + q>², which is a quadratic in m."""
    a, b = j + m + q, j - m - q
    if change == 1:
        top = a * (a + 1) if q == 1 else b * (b + 1) if q else 2 * (a + 1) * (b + 1)
        return top / ((2 * j + 1) * (2 * j + 2))
    if change == 0:
        top = a * (b + 1) if q == 1 else b * (a + 1) if q else 2 * m * m
        return top / (2 * j * (j + 1))
    top = b * (b + 1) if q == 1 else a * (a + 1) if q else 2 * a * b
    return top / (2 * j * (2 * j + 1))


@inlined
def clebsch_gordan(j: float, m: float, q: int, change: int) -> float:
    """<j m; 1 q | j + change, m + q>, with the signs of Condon and Shortley."""
    size = math.sqrt(_clebsch_gordan_squared(j, m, q, change))
    if change == 0:
        return -size if q == 1 or (q == 0 and m < 0) else size
    return -size if change == -1 and q == 0 else size


@inlined
def _selected(
    atoms: Atoms, j: float, mean: float, spread: float, draw: float
) -> tuple[int, int, bool]:
    """The q and the change of j that a candidate picks, given m's mean and standard deviation."""
    for q in (0, -1, 1):
        rate = 2 * atoms.pump if q == 1 else 2 * atoms.decay if q else atoms.dephasing
        for change in (-1, 0, 1):
            if rate and 2 * j + change >= 1:  # the triangle rule
                r = atoms.N + (2 * j + 2 if change == -1 else -2 * j if change else 2)
                # Two points average a quadratic exactly.
                above = _clebsch_gordan_squared(j, mean + spread, q, change)
                below = _clebsch_gordan_squared(j, mean - spread, q, change)
                draw -= rate * r * (above + below) / 8
                if draw < 0:
                    return q, change, True
    return 0, 0, False


@compiled
def _jumped(
    x: np.ndarray, low: int, j: float, q: int, change: int, rotation: np.ndarray
) -> tuple[np.ndarray, int]:
    """The three operators of one change of j form a vector, so the frame only mixes them."""
    R, root = rotation, math.sqrt(0.5)
    if q:
        wx, wy = root * complex(-q * R[0, 0], -R[1, 0]), root * complex(-q * R[0, 1], -R[1, 1])
        wz = root * complex(-q * R[0, 2], -R[1, 2])
    else:
        wx, wy, wz = R[2, 0] + 0j, R[2, 1] + 0j, R[2, 2] + 0j
    first = max(0, low + change - 1)
    end = min(int(2 * (j + change)) + 1, low + len(x) + change + 1)
    out = np.zeros((end - first, x.shape[1]), np.complex128)
    for part in (-1, 0, 1):
        weight = root * (1j * wy - part * wx) if part else wz
        for i in range(len(x) if weight != 0 else 0):
            k = low + i + change - part
            if first <= k < end:
                element = weight * clebsch_gordan(j, j - low - i, part, change)
                for row in range(x.shape[1]):
                    out[k - first, row] += element * x[i, row]
    return out, first


@inlined
def _ladder(j: float, k: int) -> float:
    """<k − 1|S⁺|k>"""
    return math.sqrt(k * (2 * j + 1 - k))


@inlined
def _moments(
    x: np.ndarray, physical: int, low: int, j: float, axis: np.ndarray
) -> tuple[float, float, complex, float]:
    """In ψ: the mean and standard deviation of axis·S, and the frame's <S⁺> and <S_z>."""
    raising, count = complex(axis[0], -axis[1]) / 2, len(x)
    norm = quanta = square = 0.0
    tilt = 0j
    for row in range(physical):
        for i in range(-1 if low else 0, count + 1):
            image = 0j  # of axis·S, less its value at the first level's m
            if 0 <= i < count:
                weight = x[i, row].real ** 2 + x[i, row].imag ** 2
                norm, quanta, image = norm + weight, quanta + i * weight, -axis[2] * i * x[i, row]
            if i + 1 < count:
                raised = _ladder(j, low + i + 1) * x[i + 1, row]
                image += raising * raised
                tilt += np.conj(x[i, row]) * raised if i >= 0 else 0j
            if i > 0:
                image += np.conj(raising) * _ladder(j, low + i) * x[i - 1, row]
            square += image.real**2 + image.imag**2
    tilt, quanta = tilt / norm, quanta / norm
    mean = 2 * (raising * tilt).real - axis[2] * quanta
    spread = math.sqrt(max(square / norm - mean * mean, 0.0))
    return mean + axis[2] * (j - low), spread, tilt, j - low - quanta


@inlined
def _is_off_axis(tilt: complex, axial: float, j: float, limits: Thresholds) -> bool:
    length = math.hypot(abs(tilt), axial)
    return length > limits.shortest_mean * j and length - axial > limits.tilt


@compiled
def _turned(
    x: np.ndarray,
    low: int,
    j: float,
    tilt: complex,
    axial: float,
    rotation: np.ndarray,
    physical: int,
    limits: Thresholds,
) -> tuple[np.ndarray, int]:
    """Turn the frame's axis to the mean spin, and the state the other way."""
    angle, azimuth = math.atan2(abs(tilt), axial), math.atan2(tilt.imag, tilt.real)
    axis = np.array([-math.sin(azimuth), math.cos(azimuth), 0.0])
    nx, ny, cos, sin = axis[0], axis[1], math.cos(angle), math.sin(angle)
    for row in rotation:
        a, b, c = row[0], row[1], row[2]
        along = (a * nx + b * ny) * (1 - cos)
        row[0], row[1] = a * cos - c * ny * sin + along * nx, b * cos + c * nx * sin + along * ny
        row[2] = c * cos + (a * ny - b * nx) * sin
    return _exponential(x, low, j, 1j * angle, axis, physical, limits)


@compiled
def _exponential(
    x: np.ndarray,
    low: int,
    j: float,
    scale: complex,
    axis: np.ndarray,
    physical: int,
    limits: Thresholds,
) -> tuple[np.ndarray, int]:
    """exp(scale axis·S) x up to a factor, by Taylor series over pieces of norm one."""
    across, left = math.hypot(axis[0], axis[1]), 1.0
    while left > 0:
        widest = _ladder(j, min(max(int(j + 0.5), low), low + len(x)))
        norm = abs(scale) * (across * widest + abs(axis[2]) * len(x) / 2)
        share = min(left, 1 / max(norm, 1.0))
        left, bound, order = left - share, share * norm, 1
        while bound > limits.series:
            order += 1
            bound *= share * norm / order
        order -= 1
        first, end = max(0, low - order), min(int(2 * j) + 1, low + len(x) + order)
        total = np.zeros((end - first, x.shape[1]), np.complex128)
        _copy(x, total[low - first :])
        _add_series(total, first, j, share * scale, axis, low + (len(x) - 1) / 2, order)
        x, low = _tidied(total, first, physical, limits)
    return x, low


@compiled
def _add_series(
    total: np.ndarray, low: int, j: float, scale: complex, axis: np.ndarray, middle: float, n: int
) -> None:
    """Add the next n terms to the first, with S_z counted from the level `middle`."""
    count, rows = total.shape
    term, previous = np.zeros((2, count + 2, rows), np.complex128)
    _copy(total, term[1:])
    ladder = np.empty(count + 1)
    for i in range(count + 1):
        ladder[i] = _ladder(j, low + i)
    for power in range(1, n + 1):
        term, previous, factor = previous, term, scale / power
        raising = factor * complex(axis[0], -axis[1]) / 2
        lowering = factor * complex(axis[0], axis[1]) / 2
        for i in range(count):
            before, after = lowering * ladder[i], raising * ladder[i + 1]
            own = factor * (axis[2] * (middle - low - i))
            for row in range(rows):
                value = before * previous[i, row] + own * previous[i + 1, row]
                term[i + 1, row] = value = value + after * previous[i + 2, row]
                total[i, row] += value


@compiled
def _tidied(x: np.ndarray, low: int, physical: int, limits: Thresholds) -> tuple[np.ndarray, int]:
    """Normalise ψ in place, and drop the empty levels at both ends."""
    norm = 0.0
    for i in range(len(x)):
        norm += _weight(x, i, physical)
    first, last, floor = 0, len(x) - 1, limits.weight * norm
    while first < last and _weight(x, first, x.shape[1]) < floor:
        first += 1
    while last > first and _weight(x, last, x.shape[1]) < floor:
        last -= 1
    first, scale = max(0, first - limits.guard), 1 / math.sqrt(norm)
    kept = x[first : last + 1 + limits.guard]
    for i in range(len(kept)):
        for row in range(x.shape[1]):
            kept[i, row] *= scale
    return kept, low + first


@inlined
def _weight(x: np.ndarray, level: int, rows: int) -> float:
    total = 0.0
    for row in range(rows):
        total += x[level, row].real ** 2 + x[level, row].imag ** 2
    return total


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        for row in range(source.shape[1]):
            target[i, row] = source[i, row]
