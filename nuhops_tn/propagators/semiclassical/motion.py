"""The rates of change of the coordinates, at the four nodes of a step at once.

A spin moves by dS/dt = ∇E × S, and a boson by Hamilton's equations. N atoms that decay, are pumped
and dephase one by one add, with Γ = (decay + pump + dephasing) / 2, the drift

    −Γ S_x,    −Γ S_y,    −(decay + pump) S_z + N (pump − decay) / 2,

and a noise whose covariances per unit of time are, in Itô's sense,

    D_xx = D_yy = Γ N / 2,    D_xz = (decay − pump) S_x / 2,    D_yz = (decay − pump) S_y / 2,
    D_zz = (decay + pump) N / 2 + (decay − pump) S_z.
"""

import math
from typing import NamedTuple

import numpy as np

from nuhops_tn.equation.flow import END_OSCILLATOR, FIRST_OSCILLATOR, XI, Z
from nuhops_tn.equation.slots import signal_at
from nuhops_tn.propagators.semiclassical.nodes import COUNT
from nuhops_tn.propagators.semiclassical.tables import Terms
from nuhops_tn.support.jit import inlined
from nuhops_tn.support.lanes import load, spread, store


class Stages(NamedTuple):
    """The last axis of each array is that of the nodes."""

    signals: np.ndarray  # 1, the signals and their conjugates, as among the equation's variables
    prefactors: np.ndarray  # each monomial's product of signals
    points: np.ndarray  # the coordinates, and 1
    monomials: np.ndarray
    operators: np.ndarray  # each L
    weights: np.ndarray  # the energy is 2 Re Σ weights · monomials
    gradient: np.ndarray
    velocities: np.ndarray
    field: np.ndarray

    @classmethod
    def of(cls, terms: Terms, signals: int) -> "Stages":
        def nodes(rows: int, kind: type) -> np.ndarray:
            return np.ones((rows, COUNT), kind)

        count, size = len(terms.factors), terms.bounds[-1] + 1
        return cls(
            nodes(1 + 2 * signals, complex),
            nodes(count, complex),
            nodes(size, float),
            nodes(count, complex),
            nodes(len(terms.channels) + 1, complex),
            nodes(count, complex),
            nodes(size, float),
            nodes(size, float),
            nodes(1, complex),
        )


@inlined
def fill_operators(terms: Terms, at: Stages) -> None:
    """Each L, from the points."""
    for k in range(len(terms.factors)):
        for n in range(COUNT):
            product = 1.0
            for f in range(terms.factors.shape[1]):
                product *= at.points[terms.factors[k, f], n]
            value = at.prefactors[k, n]
            at.monomials[k, n] = complex(product * value.real, product * value.imag)
    for c in range(len(terms.channels)):
        total = spread(0j)
        for e in range(terms.starts[c], terms.starts[c + 1]):
            monomial = load(at.monomials, COUNT * terms.monomials[e])
            total = total + spread(terms.coefficients[e]) * monomial
        store(at.operators, COUNT * c, total)


@inlined
def fill_velocities(
    terms: Terms, at: Stages, responses: np.ndarray, shifts: np.ndarray, h: float
) -> None:
    """`responses` are those of `nodes.py`, for oscillators that start the step with `shifts`."""
    fill_operators(terms, at)
    for k in range(len(at.weights)):
        store(at.weights, COUNT * k, spread(0j))
    for c in range(len(terms.channels) + 1):
        for n in range(COUNT):
            is_channel = c < len(terms.channels)
            field = _field(terms, at, responses, shifts, h, c, n) if is_channel else 0.5 + 0j
            at.field[0, n] = np.conj(field)
        conjugate = load(at.field, 0)
        for e in range(terms.starts[c], terms.starts[c + 1]):
            place = COUNT * terms.monomials[e]
            added = spread(terms.coefficients[e]) * conjugate
            store(at.weights, place, load(at.weights, place) + added)
    _fill_gradient(terms, at)
    for site in range(len(terms.lengths)):
        i = terms.bounds[site]
        for n in range(COUNT):
            a, b = at.gradient[i, n], at.gradient[i + 1, n]
            if terms.lengths[site]:
                x, y, z = at.points[i, n], at.points[i + 1, n], at.points[i + 2, n]
                d = at.gradient[i + 2, n]
                at.velocities[i, n] = b * z - d * y
                at.velocities[i + 1, n] = d * x - a * z
                at.velocities[i + 2, n] = a * y - b * x
            else:
                at.velocities[i, n], at.velocities[i + 1, n] = b, -a
    _add_local_channels(terms, at)


@inlined
def response(
    terms: Terms, at: Stages, table: np.ndarray, shift: complex, h: float, c: int, j: int, row: int
) -> complex:
    """An oscillator's β at a node, or at the end. It obeys dβ/dt = −W β − i √G L."""
    driven = 0j
    for n in range(COUNT):
        driven += table[j, row, n] * at.operators[c, n]
    return table[j, row, COUNT] * shift - 1j * h * terms.roots[j] * driven


@inlined
def _field(
    terms: Terms, at: Stages, responses: np.ndarray, shifts: np.ndarray, h: float, c: int, n: int
) -> complex:
    first, end = terms.channels[c, FIRST_OSCILLATOR], terms.channels[c, END_OSCILLATOR]
    field = math.sqrt(0.5) * at.signals[signal_at(terms.channels[c, Z]), n]
    if terms.channels[c, XI] >= 0:
        field += terms.thermal_scale[c] * at.signals[signal_at(terms.channels[c, XI]), n]
    if first == end:
        field -= 0.5j * at.operators[c, n]
    for j in range(first, end):
        field += terms.roots[j] * response(terms, at, responses, shifts[j], h, c, j, n)
    return field


@inlined
def slope(terms: Terms, at: Stages, k: int, f: int, n: int) -> float:
    """The product of a monomial's coordinates, without its factor number `f`."""
    product = 1.0
    for other in range(terms.factors.shape[1]):
        if other != f:
            product *= at.points[terms.factors[k, other], n]
    return product


@inlined
def _fill_gradient(terms: Terms, at: Stages) -> None:
    for i in range(len(at.gradient)):
        for n in range(COUNT):
            at.gradient[i, n] = 0
    for k in range(len(terms.factors)):
        for f in range(terms.factors.shape[1]):
            for n in range(COUNT):
                weight = 2 * (at.weights[k, n] * at.prefactors[k, n]).real
                at.gradient[terms.factors[k, f], n] += weight * slope(terms, at, k, f, n)


@inlined
def _add_local_channels(terms: Terms, at: Stages) -> None:
    """The second noise has already been multiplied by its `axial_spread`."""
    for k in range(len(terms.clumps)):
        i, signal = terms.clumps[k, 0], terms.clumps[k, 1]
        N, decay, pump = terms.atoms[k, 0], terms.atoms[k, 1], terms.atoms[k, 2]
        rate = (decay + pump + terms.atoms[k, 3]) / 2
        size = math.sqrt(rate * N)  # each part of a circular noise has the variance 1/2
        for n in range(COUNT):
            x, y, z = at.points[i, n], at.points[i + 1, n], at.points[i + 2, n]
            noise = at.signals[signal, n]
            at.velocities[i, n] += size * noise.real - rate * x
            at.velocities[i + 1, n] += size * noise.imag - rate * y
            # N + 1 in place of N turns Itô's drift into Stratonovich's.
            tied = (x * noise.real + y * noise.imag) / size - (N + 1) / 2
            own = at.signals[signal + 1, n].real
            at.velocities[i + 2, n] += (decay - pump) * tied - (decay + pump) * z + own


@inlined
def axial_spread(terms: Terms, at: Stages, k: int, n: int) -> float:
    """The factor on a clump's second noise: the part of D_zz that is not tied to S_x and S_y."""
    i = terms.clumps[k, 0]
    N, decay, pump = terms.atoms[k, 0], terms.atoms[k, 1], terms.atoms[k, 2]
    x, y, z = at.points[i, n], at.points[i + 1, n], at.points[i + 2, n]
    tied = (decay - pump) ** 2 * (x * x + y * y) / ((decay + pump + terms.atoms[k, 3]) * N)
    return math.sqrt(2 * max(0.0, (decay + pump) * N / 2 + (decay - pump) * z - tied))
