"""The generator's action on Φ[tier, system level], whose rows are whole lanes."""

import numpy as np

from nuhops_tn.equation.polynomials import accumulate
from nuhops_tn.propagators.dense.tables import Bands
from nuhops_tn.propagators.dense.tiers import TierTables
from nuhops_tn.support.jit import inlined
from nuhops_tn.support.lanes import WIDTH, load, spread, square, store

_FEWEST_LINKS_INSIDE, _MOST_COLUMNS_OUTSIDE = 4, 64


@inlined
def assemble(bands: Bands, v: np.ndarray, coefficients: np.ndarray, values: np.ndarray) -> None:
    """Set the bands' `values` for the variables `v`."""
    coefficients[:] = 0
    accumulate(bands.coefficients, v, coefficients)
    steady, varying, elements = bands.steady, bands.varying, bands.elements
    for i in range(0, len(values), WIDTH):
        store(values, i, load(steady, i))
    for e in range(len(varying)):
        place, coefficient = varying[e, 0], spread(coefficients[varying[e, 1]])
        store(values, place, load(values, place) + coefficient * load(elements, WIDTH * e))


@inlined
def apply_generator(
    bands: Bands, values: np.ndarray, tiers: TierTables, x: np.ndarray, y: np.ndarray
) -> complex:
    """All of the generator but the oscillators' own decay, less its system part's mean.

    Returns that mean.
    """
    columns, links, roots, groups = x.shape[1], tiers.links, tiers.roots, tiers.groups
    y[0] = 0
    _add_pieces(bands, values, 0, 1.0, x, 0, y, 0)
    mean = 0j
    for s in range(columns):
        mean += np.conj(x[0, s]) * y[0, s]
    mean *= 1 / squared_norm(x, 0)
    shift = spread(-mean)
    for i in range(0, columns, WIDTH):
        store(y, i, load(y, i) + shift * load(x, i))
    for i in range(columns, x.size, WIDTH):
        store(y, i, shift * load(x, i))
    for group in range(len(groups)):
        operator, first, end = groups[group, 0], groups[group, 1], groups[group, 2]
        pieces = range(bands.first_piece[operator], bands.first_piece[operator + 1])
        # The longer loop goes inside, unless its strides would leave the cache.
        if end - first < _FEWEST_LINKS_INSIDE or columns > _MOST_COLUMNS_OUTSIDE:
            for i in range(first, end):
                target, source = links[i, 0] * columns, links[i, 1] * columns
                _add_pieces(bands, values, operator, roots[i], x, source, y, target)
        else:
            for piece in pieces:
                value = load(values, WIDTH * piece)
                row, column = bands.corners[piece, 0], bands.corners[piece, 1]
                for i in range(first, end):
                    at, image = links[i, 0] * columns + row, links[i, 1] * columns + column
                    store(y, at, load(y, at) + value * load(x, image) * roots[i])
    return mean


@inlined
def _add_pieces(
    bands: Bands,
    values: np.ndarray,
    operator: int,
    scale: float,
    x: np.ndarray,
    source: int,
    y: np.ndarray,
    target: int,
) -> None:
    corners = bands.corners
    for piece in range(bands.first_piece[operator], bands.first_piece[operator + 1]):
        at, product = target + corners[piece, 0], load(values, WIDTH * piece)
        store(y, at, load(y, at) + product * load(x, source + corners[piece, 1]) * scale)


@inlined
def feed(bands: Bands, values: np.ndarray, x: np.ndarray, tier: int, oscillator: int) -> float:
    """How fast a tier feeds the one above it in this oscillator, squared, per quantum there."""
    corners, start, operator = bands.corners, tier * x.shape[1], 2 * oscillator + 1
    total, block, row = 0.0, spread(0.0), 0
    for piece in range(bands.first_piece[operator], bands.first_piece[operator + 1]):
        if corners[piece, 0] != row:
            total, block, row = total + square(block), spread(0.0), corners[piece, 0]
        block += load(values, WIDTH * piece) * load(x, start + corners[piece, 1])
    return total + square(block)


@inlined
def squared_norm(x: np.ndarray, tier: int) -> float:
    total = 0.0
    for i in range(tier * x.shape[1], (tier + 1) * x.shape[1], WIDTH):
        total += square(load(x, i))
    return total
