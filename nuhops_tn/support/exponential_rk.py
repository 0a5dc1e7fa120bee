"""A fourth-order exponential Runge–Kutta step for dy/dt = rate · y + N(t, y).

Each row of y has one complex rate, which is integrated exactly, so fast decay does not limit
the step. The stages are Krogstad's (J. Comput. Phys. 203, 72 (2005)). A fifth evaluation of N, on
the interpolant, gives the defect that serves as the error estimate.

The rows of y and N[stage] are whole lanes.
"""

import numpy as np

from nuhops_tn.support.jit import compiled, inlined
from nuhops_tn.support.lanes import WIDTH, Lanes, load, padded, spread, square, store

NODES = (0.0, 0.5, 0.5, 1.0, 0.75)  # when N is evaluated, as a share of the step
STAGES = len(NODES)
# The rows of the weights: four for each share of the step, and one for step · rate.
_HALF, _WHOLE, _THREE_QUARTERS, _EXPONENTS = 0, 4, 8, 12
WEIGHT_ROWS = _EXPONENTS + 1
_SERIES = tuple(1 / np.cumprod(np.arange(1.0, 14))[:1:-1])  # of φ₃, from its last term


@compiled
def new_arrays(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Room for y, for a stage's point, for N and for the weights."""
    y = padded(rows, columns)
    N = padded(STAGES * rows, columns).reshape(STAGES, rows, y.shape[1])
    return y, padded(rows, columns), N, padded(WEIGHT_ROWS, rows)


@inlined
def fill_weights(rates: np.ndarray, step: float, weights: np.ndarray) -> None:
    """For each share θ of the step and k < 4: θᵏ φ_k(θ · step · rate), times `step` if k > 0."""
    stride = weights.shape[1]
    for row in range(len(rates)):
        weights[_EXPONENTS, row] = rates[row] * step
    for row in range(0, stride, WIDTH):
        z = load(weights, _EXPONENTS * stride + row)
        phis = _phis(z * 0.5)
        _store_weights(phis, 0.5, step, weights, _HALF * stride + row)
        _store_weights(_doubled(phis), 1.0, step, weights, _WHOLE * stride + row)
        _store_weights(_phis(z * 0.75), 0.75, step, weights, _THREE_QUARTERS * stride + row)


@inlined
def _phis(z: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """φ₀ to φ₃, by scaling and squaring."""
    halvings, size = 0, square(z)
    while 0.16 < size < np.inf:
        z, size, halvings = z * 0.5, size / 4, halvings + 1
    third = spread(0.0)
    for coefficient in _SERIES:
        third = third * z + spread(coefficient)
    second = third * z + spread(0.5)
    first = second * z + spread(1.0)
    phis = first * z + spread(1.0), first, second, third
    for _ in range(halvings):
        phis = _doubled(phis)
    return phis


@inlined
def _doubled(phis: tuple[Lanes, Lanes, Lanes, Lanes]) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    zeroth, first, second, third = phis
    both = zeroth + spread(1.0)
    return (
        zeroth * zeroth,
        both * first * 0.5,
        (both * second + first) * 0.25,
        (both * third + second + first * 0.5) * 0.125,
    )


@inlined
def _store_weights(phis: Lanes, theta: float, step: float, weights: np.ndarray, at: int) -> None:
    store(weights, at, phis[0])
    for k in range(1, 4):
        step *= theta
        store(weights, at + k * weights.shape[1], phis[k] * step)


@inlined
def next_point(stage: int, y: np.ndarray, N: np.ndarray, w: np.ndarray, out: np.ndarray) -> None:
    """The argument of N[stage], from the earlier N. The stage after the last is the step's end."""
    k, size, columns = _first_weight(stage), y.size, y.shape[1]
    for row in range(len(y)):
        own = spread(w[k, row]), spread(w[k + 1, row]), spread(w[k + 2, row]), spread(w[k + 3, row])
        _combine(stage, own, y, N, row * columns, (row + 1) * columns, size, out)


@inlined
def next_entries(stage: int, y: np.ndarray, N: np.ndarray, w: np.ndarray, out: np.ndarray) -> None:
    """The same for a flat y whose every entry has its own rate."""
    size = len(y)
    for i in range(0, size, WIDTH):
        at = _first_weight(stage) * size + i
        own = load(w, at), load(w, at + size), load(w, at + 2 * size), load(w, at + 3 * size)
        _combine(stage, own, y, N, i, i + WIDTH, size, out)


@inlined
def _first_weight(stage: int) -> int:
    return _HALF if stage < 3 else _THREE_QUARTERS if stage == 4 else _WHOLE


@inlined
def _combine(
    stage: int,
    weights: Lanes,
    y: np.ndarray,
    N: np.ndarray,
    first: int,
    stop: int,
    size: int,
    out: np.ndarray,
) -> None:
    (e, w1, w2, w3), places = weights, range(first, stop, WIDTH)
    if stage == 1:
        for i in places:
            store(out, i, e * load(y, i) + w1 * load(N, i))
    elif stage < 4:
        slope, last = w2 * (4.0 if stage == 2 else 2.0), (stage - 1) * size
        for i in places:
            change = (w1 - slope) * load(N, i) + slope * load(N, last + i)
            store(out, i, e * load(y, i) + change)
    else:
        end = w3 * 4.0 - w2
        start, middle = w1 - w2 * 2.0 + end, w2 - end
        for i in places:
            inner = middle * (load(N, size + i) + load(N, 2 * size + i))
            outer = start * load(N, i) + end * load(N, 3 * size + i)
            store(out, i, e * load(y, i) + inner + outer)


@inlined
def squared_defect(N: np.ndarray, row: int) -> float:
    """How far the last N is from the parabola through the others."""
    total, columns, size = 0.0, N.shape[2], N.shape[1] * N.shape[2]
    for i in range(row * columns, (row + 1) * columns, WIDTH):
        others = load(N, size + i) + load(N, 2 * size + i) + load(N, 3 * size + i)
        total += square(load(N, 4 * size + i) + load(N, i) * 0.125 - others * 0.375)
    return total


@inlined
def entry_defect(N: np.ndarray, i: int) -> float:
    """The same for one entry of a flat y."""
    miss = N[4, i] + N[0, i] * 0.125 - (N[1, i] + N[2, i] + N[3, i]) * 0.375
    return miss.real**2 + miss.imag**2
