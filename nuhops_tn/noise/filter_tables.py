"""The tables by which `filtered.py` halves a cell, made for many filters at once.

Each filter needs a small SVD at each of about a hundred depths. One at a time, the calls would
cost ten times as much as their arithmetic.

Any basis of the modes gives the right statistics, but each gives a seed another path. So the bases
must not be left to rounding, as those of an SVD are where singular values are close or zero.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nuhops_tn.noise.normals import normals
from nuhops_tn.noise.paths import MAX_LEVEL, MIN_LEVEL

_NEGLIGIBLE_MODE = 3e-8  # an amplitude: the variance lost is its square


class FilterTables(NamedTuple):
    """All but the first are indexed by depth: 0 for the root cell, and 1 more with each halving."""

    stationary: np.ndarray  # F, with F F† = E[x x†]
    ranks: np.ndarray  # how many modes a cell has
    splits: np.ndarray  # the unitary from a cell's modes and fresh numbers to its halves' modes
    responses: np.ndarray  # rows: the kicks to each x_j, then the one to ∫z. Columns: the modes
    decays: np.ndarray
    carried: np.ndarray  # ∫z per unit of x at the left edge


class _Cells(NamedTuple):
    """One depth of the filters that have equally many modes there, and in its halves."""

    depth: int
    filters: np.ndarray
    responses: np.ndarray
    splits: np.ndarray


def filter_tables(rates: np.ndarray, weights: np.ndarray, direct: np.ndarray) -> list[FilterTables]:
    """For filters with equally many rates, which are the rows of the arguments."""
    count, size = rates.shape
    widths = 2.0 ** np.arange(MAX_LEVEL, MIN_LEVEL - 1, -1)
    exponents = -(widths[:, None] * rates[:, None])
    decays = np.exp(exponents)
    carried = -np.expm1(exponents) / rates[:, None] * weights[:, None]

    finest = np.ones((count, size + 1, 1), complex)
    finest[:, -1, 0] = direct + widths[-1] / 2 * weights.sum(axis=1)
    finest *= np.sqrt(widths[-1])
    halves = [_Cells(len(widths) - 1, np.arange(count), finest, np.zeros((count, 0, 0), complex))]
    found = list(halves)
    for depth in range(len(widths) - 1, 0, -1):
        halves = [
            _Cells(depth - 1, filters[chosen], *parts)
            for filters, half in _by_rank(halves)
            for chosen, *parts in _join(half, decays[filters, depth], carried[filters, depth])
        ]
        found += halves

    most = max(cells.responses.shape[2] for cells in found)
    ranks = np.zeros((count, len(widths)), np.int64)
    responses = np.zeros((*ranks.shape, size + 1, most), complex)
    splits = np.zeros((*ranks.shape, 2 * most, 2 * most), complex)
    for depth, filters, response, split in found:
        ranks[filters, depth] = rank = response.shape[2]
        responses[filters, depth, :, :rank] = response
        splits[filters, depth, : split.shape[1], : split.shape[1]] = split
    stationary = _stationary_factors(rates)
    return list(map(FilterTables, stationary, ranks, splits, responses, decays, carried))


def _by_rank(groups: list[_Cells]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The filters and their responses, in one array for each number of modes."""
    alike = defaultdict(list)
    for cells in groups:
        alike[cells.responses.shape[2]].append((cells.filters, cells.responses))
    for parts in alike.values():
        filters, responses = zip(*parts, strict=True)
        yield np.concatenate(filters), np.concatenate(responses)


def _join(
    half: np.ndarray, decay: np.ndarray, carried: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each rank that whole cells have: which they are, their responses and their splits."""
    kicks, integral = half[:, :-1], half[:, -1:]
    left = np.concatenate([decay[:, :, None] * kicks, integral + carried[:, None] @ kicks], axis=1)
    both = np.concatenate([left, half], axis=2)
    shapes, singular, adjoint = np.linalg.svd(both / np.linalg.norm(both, axis=2, keepdims=True))
    ranks = (singular > _NEGLIGIBLE_MODE).sum(axis=1)
    for rank in set(ranks.tolist()):
        chosen = ranks == rank
        split = _adjoints(adjoint[chosen])
        own, fresh = split[:, :, :rank], split[:, :, rank:]
        if decay.shape[1] > 1:  # a single rate leaves the SVD no choice that rounding could sway
            # The response fixes the cell's own modes, so errors in its halves' do not pile up.
            own[:] = own @ _standard_turns(shapes[chosen][:, :, :rank])
            fresh[:] = fresh @ _standard_turns(fresh)
        yield chosen, both[chosen] @ own, split


def _standard_turns(bases: np.ndarray) -> np.ndarray:
    """For each basis, the unitary Q for which `basis @ Q` depends only on the space that it spans.

    It orthonormalises the projections of fixed random vectors, which no symmetry can annul.
    """
    _, rows, columns = bases.shape
    fixed = normals(np.uint64(0), rows * columns).reshape(columns, rows).T
    turns, triangles = np.linalg.qr(_adjoints(bases) @ fixed)
    return turns * np.sign(triangles.diagonal(axis1=1, axis2=2))[:, None]


def _stationary_factors(rates: np.ndarray) -> np.ndarray:
    """They are accurate in every row, however far the rates are spread."""
    spread = (2 * rates.real) ** -0.5
    sums = rates[:, :, None] + rates.conj()[:, None]
    variances, directions = np.linalg.eigh(1 / (sums * (spread[:, :, None] * spread[:, None])))
    # This root has no free phases.
    roots = (directions * np.sqrt(variances.clip(0))[:, None]) @ _adjoints(directions)
    return spread[:, :, None] * roots


def _adjoints(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)
