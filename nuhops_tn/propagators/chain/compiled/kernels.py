"""The few coarse array routines that the compiled sweeps are written over, in numba and BLAS.

    tensor[row, level, column]      environment[channel, bra, ket]

A site's operator is sparse: values[e] stands at index[e] = (left channel, right channel, bra level,
ket level). Channel 0 means that only identities lie to the left, and the last channel that only
identities lie to the right, so no product is spent on those environments. A right environment is a
left one of the mirrored chain, so its channels run backwards.

Tensors have double precision. A product with an environment has the precision of that environment.
"""

import numpy as np

from nuhops_tn.accuracy.factors import LARGEST_TAYLOR_TERM, MOST_TAYLOR_TERMS
from nuhops_tn.support.blas import (
    ADJOINT,
    PLAIN,
    gemm,
    left_singular,
    qr,
    squared_length,
    transposed,
)
from nuhops_tn.support.jit import compiled, inlined
from nuhops_tn.support.lanes import WIDTH, load, spread, store


def normalised(array: np.ndarray) -> np.ndarray:
    return array * np.vdot(array, array).real ** -0.5


@compiled
def evolve_site(
    tensor: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    time: float,
    accuracy: float,
    keeps_phase: bool,
) -> np.ndarray:
    """exp(time · K) tensor, normalised, by a Taylor series."""
    rows, dim, columns = tensor.shape
    width = len(right)
    facing = _facing(right[1:])
    acted = np.empty(((len(left) - 1) * rows, dim * columns), left.dtype)
    mixed = np.empty((rows * dim, (width - 1) * columns), left.dtype)

    state = tensor.copy().reshape(-1)
    term, image = np.empty(len(state), left.dtype), np.empty(len(state), left.dtype)
    total = np.empty_like(state)
    remaining, share, angle = 1.0, 1.0, 0.0
    while remaining > 0:
        share = min(share, remaining)
        size = first_size = _norm(state)
        if not 0 < size < np.inf or share < 1e-9:
            return state.reshape(tensor.shape) * np.nan
        for i in range(len(state)):
            term[i] = total[i] = state[i] * (1 / first_size)
        size, shift, converged = 1.0, 0j, False
        for order in range(1, MOST_TAYLOR_TERMS):
            gemm(_stacked(left, 1), PLAIN, term.reshape(rows, -1), PLAIN, acted, 1.0, 0.0)
            _mix(term, acted.reshape(-1), index, values, dim, columns, mixed, image)
            gemm(mixed, PLAIN, facing, PLAIN, image.reshape(-1, columns), 1.0, 1.0)
            if order == 1:  # the mean only changes norm and phase, and would lengthen the series
                shift = _overlap(term, image)
            factor = time * share / order
            for i in range(len(state)):
                term[i] = (image[i] - shift * term[i]) * factor
                total[i] += term[i]
            size, previous = _norm(term), size
            converged = size * (min(1.0, size / previous) if order > 2 else 1.0) <= accuracy * share
            if converged or not size < LARGEST_TAYLOR_TERM:
                break
        if converged:
            state, total = total, state
            remaining -= share
            angle += shift.imag * time * share
        else:
            share /= 2
    scale = 1 / _norm(state)
    for i in range(len(state)):
        state[i] *= scale
    if keeps_phase:
        state *= np.exp(1j * angle)
    return state.reshape(tensor.shape)


@compiled
def evolve_bond(
    matrix: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    time: float,
    accuracy: float,
    keeps_phase: bool,
) -> np.ndarray:
    """The same for the matrix on a bond."""
    index = np.zeros((len(left), 4), np.int64)
    for w in range(len(left)):
        index[w, 0] = index[w, 1] = w
    tensor = matrix.reshape(matrix.shape[0], 1, matrix.shape[1])
    ones = np.ones(len(left), np.complex128)
    evolved = evolve_site(tensor, left, right, index, ones, time, accuracy, keeps_phase)
    return evolved.reshape(matrix.shape)


@compiled
def extend(
    left: np.ndarray,
    tensor: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    width: int,
    canonical: bool,
) -> np.ndarray:
    """The environment one site on. `canonical` promises that channel 0 is the identity."""
    rows, dim, columns = tensor.shape
    skipped = 1 if canonical else 0
    tensor = np.asarray(tensor, left.dtype)
    mixed = _half_contracted(left, tensor, index, values, width, skipped, 0)
    joined = np.empty((columns, mixed.shape[1]), left.dtype)
    gemm(tensor.reshape(rows * dim, columns), ADJOINT, mixed, PLAIN, joined, 1.0, 0.0)
    out = np.zeros((width, columns, columns), left.dtype)
    for bra in range(columns):
        out[0, bra, bra] = 1
        for w in range(skipped, width):
            for ket in range(columns):
                out[w, bra, ket] = joined[bra, (w - skipped) * columns + ket]
    return out


@compiled
def extend_outside(
    left: np.ndarray,
    tensor: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    width: int,
    sketch: np.ndarray,
) -> np.ndarray:
    """An environment with extra bra rows: the `sketch` of what leaves the bond's basis."""
    rows, dim, columns = tensor.shape
    tensor, sketch = np.asarray(tensor, left.dtype), np.asarray(sketch, left.dtype)
    mixed = _half_contracted(left, tensor, index, values, width, 1, 1)
    out = np.zeros((width, columns + len(sketch), columns), left.dtype)
    if width > 2:
        basis, top = tensor.reshape(rows * dim, columns), mixed[: rows * dim]
        joined = np.empty((out.shape[1], mixed.shape[1]), left.dtype)
        gemm(basis, ADJOINT, top, PLAIN, joined[:columns], 1.0, 0.0)
        # S (1 − A A†) as S − (S A) A†, since S has few rows.
        inside = np.empty((len(sketch), columns), left.dtype)
        gemm(sketch[:, : rows * dim].copy(), PLAIN, basis, PLAIN, inside, 1.0, 0.0)
        gemm(sketch, PLAIN, mixed, PLAIN, joined[columns:], 1.0, 0.0)
        gemm(inside, PLAIN, joined[:columns], PLAIN, joined[columns:], -1.0, 1.0)
        for w in range(width - 2):
            for bra in range(len(joined)):
                for ket in range(columns):
                    out[w + 1, bra, ket] = joined[bra, w * columns + ket]
    for k in range(columns):
        out[0, k, k] = 1
    return out


@compiled
def split(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """tensor = isometry · rest."""
    rows, dim, columns = tensor.shape
    isometry, rest = qr(tensor.reshape(rows * dim, columns))
    return isometry.reshape(rows, dim, len(rest)), rest


@compiled
def absorb(matrix: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    rows, dim, columns = tensor.shape
    out = np.empty((len(matrix), dim * columns), np.complex128)
    gemm(matrix, PLAIN, tensor.reshape(rows, dim * columns), PLAIN, out, 1.0, 0.0)
    return out.reshape(len(matrix), dim, columns)


@compiled
def truncate(
    tensor: np.ndarray, threshold: float, largest: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The smallest split that loses at most `threshold`, a normalised rest, and the norm lost."""
    rows, dim, columns = tensor.shape
    matrix = tensor.reshape(rows * dim, columns)
    vectors, values, converged = left_singular(matrix, len(tensor) < 0)
    if not converged:
        vectors, values, converged = left_singular(matrix, not converged)
    total = 0.0
    for value in values:
        total += value**2
    rank, tail = len(values), 0.0
    while rank > 1 and (rank > largest or tail + values[rank - 1] ** 2 <= threshold**2 * total):
        rank -= 1
        tail += values[rank] ** 2
    isometry = transposed(vectors, rank)
    rest = np.empty((rank, columns), np.complex128)
    gemm(isometry, ADJOINT, matrix, PLAIN, rest, 1 / np.sqrt(total - tail), 0.0)
    lost = np.sqrt(tail / total) if converged else np.nan
    return isometry.reshape(rows, dim, rank), rest, lost


@compiled
def enrich(
    isometry: np.ndarray,
    rest: np.ndarray,
    left: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    outside: np.ndarray,
    threshold: float,
    room: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Append up to `room` directions with zero weight, and give the norm still missing."""
    rows, dim, rank = isometry.shape
    size, columns = rows * dim, rest.shape[1]
    if rank == size or not len(outside):
        return isometry, rest, 0.0
    basis = isometry.reshape(size, rank)
    centre = np.empty((size, columns), np.complex128)
    gemm(basis, PLAIN, rest, PLAIN, centre, 1.0, 0.0)
    tensor = np.asarray(centre.reshape(rows, dim, columns), left.dtype)
    mixed = _half_contracted(left, tensor, index, values, len(outside) + 2, 1, 1)
    product = np.empty((size, outside.shape[1]), left.dtype)
    gemm(mixed, PLAIN, _facing(outside), PLAIN, product, 1.0, 0.0)
    wanted = np.asarray(product, np.complex128)
    inside = np.empty((rank, wanted.shape[1]), np.complex128)
    gemm(basis, ADJOINT, wanted, PLAIN, inside, 1.0, 0.0)
    gemm(basis, PLAIN, inside, PLAIN, wanted, -1.0, 1.0)
    missed = _norm(wanted.reshape(-1))
    room = min(room, size - rank)
    if room <= 0 or missed <= threshold:
        return isometry, rest, missed

    # Greedy directions, each improved by one power iteration: far cheaper than an SVD.
    grown = np.empty((rank + room, size), np.complex128)  # as rows, of which few may be used
    for i in range(size):
        for k in range(rank):
            grown[k, i] = basis[i, k]
    direction = np.empty((size, 1), np.complex128)
    shadow = np.empty((1, wanted.shape[1]), np.complex128)
    total = rank
    while total < rank + room and missed > threshold:
        best, longest = 0, -1.0
        for i in range(size):
            length = _norm(wanted[i])
            if length > longest:
                best, longest = i, length
        gemm(wanted, PLAIN, wanted[best : best + 1], ADJOINT, direction, 1 / longest**2, 0.0)
        before = _norm(direction.reshape(-1))
        row, overlaps = direction.reshape(1, size), np.empty((1, total), np.complex128)
        gemm(row, PLAIN, grown[:total], ADJOINT, overlaps, 1.0, 0.0)
        gemm(overlaps, PLAIN, grown[:total], PLAIN, row, -1.0, 1.0)
        after = _norm(direction.reshape(-1))
        if not after > before / 2:  # only rounding errors are left
            break
        for i in range(size):
            direction[i, 0] *= 1 / after
            grown[total, i] = direction[i, 0]
        gemm(direction, ADJOINT, wanted, PLAIN, shadow, 1.0, 0.0)
        gemm(direction, PLAIN, shadow, PLAIN, wanted, -1.0, 1.0)
        missed, total = _norm(wanted.reshape(-1)), total + 1
    padded = np.zeros((total, columns), np.complex128)
    for i in range(rank):
        for k in range(columns):
            padded[i, k] = rest[i, k]
    return transposed(grown, total).reshape(rows, dim, total), padded, missed


@compiled
def populations(tensor: np.ndarray) -> np.ndarray:
    out = np.zeros(tensor.shape[1])
    for row in range(tensor.shape[0]):
        for level in range(tensor.shape[1]):
            out[level] += squared_length(tensor[row, level])
    return out


@compiled
def _stacked(environment: np.ndarray, skipped: int) -> np.ndarray:
    width, bra, ket = environment.shape
    return environment[skipped:].reshape((width - skipped) * bra, ket)


@compiled
def _facing(right: np.ndarray) -> np.ndarray:
    """A mirrored environment as [(channel, ket), bra], with its channels in our order."""
    width, bras, kets = right.shape
    out = np.empty((width * kets, bras), right.dtype)
    for w in range(width):
        for ket in range(kets):
            for bra in range(bras):
                out[w * kets + ket, bra] = right[width - 1 - w, bra, ket]
    return out


@compiled
def _half_contracted(
    left: np.ndarray,
    tensor: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    width: int,
    skipped: int,
    dropped: int,
) -> np.ndarray:
    """left · tensor · operator as [(bra, level), (channel, column)].

    The first `skipped` channels are identities and the last `dropped` are not wanted.
    """
    kets, dim, columns = tensor.shape
    rows, span = left.shape[1], (width - skipped - dropped) * columns
    used = left[: len(left) - dropped]
    acted = np.empty(((len(used) - skipped) * rows, dim * columns), left.dtype)
    gemm(_stacked(used, skipped), PLAIN, tensor.reshape(kets, -1), PLAIN, acted, 1.0, 0.0)
    mixed = np.zeros((rows * dim, span), left.dtype)
    plain, flat, out = tensor.ravel(), acted.ravel(), mixed.ravel()
    for e in range(len(values)):
        w, target = index[e, 0] - skipped, (index[e, 1] - skipped) * columns
        if 0 <= target < span:
            start, at = (
                (max(w, 0) * rows * dim + index[e, 3]) * columns,
                index[e, 2] * span + target,
            )
            if w < 0:
                _add_block(values[e], plain, start, out, at, span, kets, dim, columns)
            else:
                _add_block(values[e], flat, start, out, at, span, rows, dim, columns)
    return mixed


@compiled
def _mix(
    plain: np.ndarray,
    acted: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    dim: int,
    columns: int,
    mixed: np.ndarray,
    finished: np.ndarray,
) -> None:
    """Apply the site's operator. Its last channel needs no environment, and goes to `finished`."""
    rows, span = len(mixed) // dim, mixed.shape[1]
    out = mixed.reshape(-1)
    out[:] = 0
    finished[:] = 0
    for e in range(len(values)):
        w, target, bra, ket = index[e, 0] - 1, index[e, 1] * columns, index[e, 2], index[e, 3]
        source, start = plain if w < 0 else acted, (max(w, 0) * rows * dim + ket) * columns
        if target < span:
            _add_block(values[e], source, start, out, bra * span + target, span, rows, dim, columns)
        else:
            _add_block(
                values[e], source, start, finished, bra * columns, columns, rows, dim, columns
            )


@inlined
def _add_block(
    value: complex,
    source: np.ndarray,
    start: int,
    out: np.ndarray,
    at: int,
    span: int,
    rows: int,
    dim: int,
    columns: int,
) -> None:
    factor, in_lanes = spread(value), columns - columns % WIDTH
    for row in range(rows):
        read, write = start + row * dim * columns, at + row * dim * span
        for k in range(0, in_lanes, WIDTH):
            store(out, write + k, load(out, write + k) + factor * load(source, read + k))
        for k in range(in_lanes, columns):  # unsigned indices spare the test for negative ones
            out[np.uint64(write + k)] += value * source[np.uint64(read + k)]


@inlined
def _norm(vector: np.ndarray) -> float:
    return np.sqrt(squared_length(vector))


@inlined
def _overlap(bra: np.ndarray, ket: np.ndarray) -> complex:
    total = 0j
    for i in range(len(bra)):
        total += np.conj(bra[i]) * ket[i]
    return total
