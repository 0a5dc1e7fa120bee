"""Tables for a step [0, 1] on which everything is a cubic, known at the four nodes of Gauss.

An oscillator, dβ/dτ = −w β + f(τ), is solved exactly for a cubic f, however large w is. The system
sees not β at the nodes, but the cubic nearest to β, in which a fast oscillation averages out.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

COUNT = 4
_points, _weights = np.polynomial.legendre.leggauss(COUNT)
NODES, WEIGHTS = (_points + 1) / 2, _weights / 2
_BASIS = [Polynomial.fromroots(np.delete(NODES, n)) for n in range(COUNT)]
_BASIS = [p / p(node) for p, node in zip(_BASIS, NODES, strict=True)]
_HALF_NODES = np.concatenate([NODES, 1 + NODES]) / 2


def _integrals_to(times: np.ndarray) -> np.ndarray:
    return np.array([[p.integ()(t) for p in _BASIS] for t in times])


# From a rate at the nodes to its integral: up to each node and the end, or to the halves' nodes.
INTEGRALS = _integrals_to(np.append(NODES, 1))
INTEGRALS_TO_HALVES = _integrals_to(_HALF_NODES)
TO_HALVES = np.array([[p(t) for p in _BASIS] for t in _HALF_NODES])
# [node, power]: the nearest cubic to g has the value ∫ g dP at a node, where P is this polynomial.
PROJECTORS = np.array([p.integ().coef / weight for p, weight in zip(_BASIS, WEIGHTS, strict=True)])

SMALL_RATE = 3.0  # up to this |w| the power series converges quickly, and beyond it little cancels
_SERIES_TERMS = 28


def _series() -> np.ndarray:
    """The response as Σ_n (−w)ⁿ table[n]. Each term of β is the integral of the one before."""
    x, weights = np.polynomial.legendre.leggauss(_SERIES_TERMS)
    x, weights = (x + 1) / 2, weights / 2
    project = np.array([p(x) * weights / w for p, w in zip(_BASIS, WEIGHTS, strict=True)])
    terms, table = [*(p.integ() for p in _BASIS), Polynomial([1.0])], []
    for _ in range(_SERIES_TERMS):
        table.append(np.transpose([[*project @ term(x), term(1.0)] for term in terms]))
        terms = [term.integ() for term in terms]
    return np.ascontiguousarray(table)


def _closed_form() -> np.ndarray:
    """The response as Σ_n (table[0, n] + exp(−w) table[1, n]) / wⁿ."""
    # That of β = exp(−wτ), by partial integration.
    free = np.zeros((2, 2 * COUNT + 1, COUNT + 1))
    free[1, 0, COUNT] = 1
    for n in range(COUNT):
        for end, sign in (0, 1), (1, -1):
            free[end, n + 1, :COUNT] = [sign * p.deriv(n)(end) for p in _BASIS] / WEIGHTS
    table = np.zeros((*free.shape, COUNT + 1))
    table[..., COUNT] = free
    for node, p in enumerate(_BASIS):
        for n in range(COUNT):  # the cubic Σ (−1)ⁿ f⁽ⁿ⁾ / wⁿ⁺¹ solves it, but for its start
            part = math.pow(-1, n) * p.deriv(n)
            table[0, n + 1, :, node] += part(np.append(NODES, 1))
            table[:, n + 1 :, :, node] -= part(0.0) * free[:, : -n - 1]
    return table


# Rows: the nearest cubic to β at each node, then β(1). Columns: f at each node, then β(0).
SERIES, CLOSED_FORM = _series(), _closed_form()
