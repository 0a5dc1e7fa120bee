"""The step of `in_quimb/on_site.py`, which explains it.

Only the few basis vectors are moved, by the sparse generator and an exponential Runge–Kutta method.
That takes the generator's diagonal exactly, so fast decay costs nothing.
"""

import numpy as np

from nuhops_tn.accuracy.dressing import SUBSTEP_GROWTH, SUBSTEP_SAFETY
from nuhops_tn.propagators.chain.compiled.decompositions import overlaps_factor, truncate
from nuhops_tn.propagators.chain.layout import OnSite
from nuhops_tn.support.blas import ADJOINT, PLAIN, gemm, squared_length
from nuhops_tn.support.exponential_rk import (
    STAGES,
    fill_weights,
    new_arrays,
    next_point,
    squared_defect,
)
from nuhops_tn.support.jit import compiled, inlined
from nuhops_tn.support.lanes import WIDTH, load, spread, store


@compiled
def dress(
    tensor: np.ndarray,
    basis: np.ndarray,
    generator: OnSite,
    coefficients: np.ndarray,
    time: float,
    accuracy: float,
    threshold: float,
    substep: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """Advance the centre and its `basis[joint Fock state, k]`, and choose the basis anew.

    Also gives the populations [joint Fock state, level], the norm lost, and a good first `substep`.
    """
    (left, size, right), (states, width) = tensor.shape, basis.shape
    dim = size // width
    rest = np.empty((size, left * right), np.complex128)
    for a in range(left):
        for i in range(size):
            for b in range(right):
                rest[i, a * right + b] = tensor[a, i, b]
    norms = np.empty(size)
    for i in range(size):
        norms[i] = np.sqrt(squared_length(rest[i])) + accuracy
    moved, substep = _moved(basis, norms, generator, coefficients, time, accuracy, substep)

    # A small matrix with the same overlaps stands in for the rest of the chain.
    factor = overlaps_factor(rest, threshold)
    state = np.empty((states * dim, len(factor)), np.complex128)
    gemm(moved, PLAIN, factor, ADJOINT, state, 1.0, 0.0)
    populations = np.empty(states * dim)
    for i in range(states * dim):
        populations[i] = squared_length(state[i])
    total = populations.sum()
    if not 0 < total < np.inf:
        return tensor * np.nan, basis, populations.reshape(states, dim), np.nan, substep
    isometry, _, lost = truncate(state.reshape(states, 1, -1), threshold, states)

    width = isometry.shape[2]
    basis, change = isometry.reshape(states, width), np.empty((width, dim * size), np.complex128)
    scale = 1 / np.sqrt(total * (1 - lost**2))
    gemm(basis, ADJOINT, moved.reshape(states, dim * size), PLAIN, change, scale, 0.0)
    changed = np.empty((width * dim, left * right), np.complex128)
    gemm(change.reshape(width * dim, size), PLAIN, rest, PLAIN, changed, 1.0, 0.0)
    out = np.empty((left, dim * width, right), np.complex128)
    for a in range(left):
        for level in range(dim):
            for k in range(width):
                for b in range(right):
                    out[a, level * width + k, b] = changed[k * dim + level, a * right + b]
    for i in range(states * dim):
        populations[i] /= total
    return out, basis, populations.reshape(states, dim), lost, substep


@compiled
def _moved(
    basis: np.ndarray,
    norms: np.ndarray,
    generator: OnSite,
    coefficients: np.ndarray,
    time: float,
    accuracy: float,
    substep: float,
) -> tuple[np.ndarray, float]:
    """exp(time · K) on each (level, basis vector), whose errors count by their `norms`."""
    (states, width), size = basis.shape, len(norms)
    dim = size // width
    rows = states * dim
    values = np.zeros(rows + len(generator.columns), np.complex128)
    for e in range(len(generator.targets)):
        values[generator.targets[e]] += generator.elements[e] * coefficients[generator.owners[e]]
    y, point, slopes, weights = new_arrays(rows, size)
    mean = weight = 0j  # of the diagonal in the vacuum, which only changes norm and phase
    for level in range(dim):
        for k in range(width):
            i = level * width + k
            for f in range(states):
                y[f * dim + level, i] = basis[f, k] * norms[i]
            mean, weight = mean + values[level] * norms[i] ** 2, weight + norms[i] ** 2
    rates, entries = values[:rows], values[rows:]
    for i in range(rows):
        rates[i] -= mean / weight

    left, first, filled = time, 0.0, 0.0
    while left > 1e-9 * time:
        step = left / np.ceil(left / substep)
        if abs(step - filled) > 1e-9 * step:
            fill_weights(rates, step, weights)
            filled = step
        for stage in range(STAGES):
            _multiply(generator, entries, point if stage else y, slopes[stage])
            next_point(stage + 1, y, slopes, weights, point)
        squared = 0.0
        for i in range(rows):
            squared += squared_defect(slopes, i) / (1 + abs(rates[i].real) * step) ** 2
        excess = time * np.sqrt(squared) / accuracy
        if not np.isfinite(excess) or step < 1e-9 * time:
            return np.full((rows, size), np.nan + 0j), time
        substep = step * min(SUBSTEP_GROWTH, SUBSTEP_SAFETY * (excess + 1e-30) ** (-1 / 3))
        if excess <= 1:
            y, point, left, first = point, y, left - step, first or substep
    out = np.empty((rows, size), np.complex128)
    for row in range(rows):
        for i in range(size):
            out[row, i] = y[row, i] * (1 / norms[i])
    return out, first


@inlined
def _multiply(generator: OnSite, entries: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """By the generator without its diagonal."""
    starts, columns, stride = generator.starts, generator.columns, y.shape[1]
    for row in range(len(y)):
        for i in range(0, stride, WIDTH):
            total = spread(0.0)
            for e in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                total = total + spread(entries[e]) * load(y, columns[e] * stride + i)
            store(out, row * stride + i, total)
