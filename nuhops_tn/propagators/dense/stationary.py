"""The dense hierarchy of density operators at rest: the kernel of its generator, by sparse LU."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from nuhops_tn.accuracy import steady as tuned
from nuhops_tn.algebra.liouville import LiouvilleSite
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.propagators.dense.propagator import DensePropagator
from nuhops_tn.support.lanes import WIDTH


class Unsuited(Exception):
    """A direct solution would cost more than waiting."""


class Degenerate(Exception):
    """The kernel has more than one dimension, for certain or as far as the kept levels tell."""

    def __init__(self, is_certain: bool) -> None:
        self.is_certain = is_certain


class StationaryState(DensePropagator):
    """It is read as any dense state, and adapts its levels and tiers by the same reviews."""

    relaxation_time = 0.0

    @property
    def size(self) -> int:
        return self._state.size

    def settle(self) -> None:
        self.classical[:] = 0  # the light with which cavities began has left
        adapts = any(window.adapts for window in self._windows)
        most_tiers: dict[tuple[bytes, ...], int] = {}  # by the levels; revisions may go in circles
        blur = tuned.SHIFT_OF_WINDOWS * self._problem.budget.level_weight * adapts
        for _ in range(tuned.MOST_REVISIONS):
            is_unique = self._solve(max(tuned.SHIFT, blur))
            levels = tuple(own.tobytes() for own in self._levels)
            if is_new := len(self._tiers) > most_tiers.get(levels, 0):
                most_tiers[levels] = len(self._tiers)
            if self.losses:
                return
            if not (is_new and self._review(self._state)):
                if is_unique:
                    return
                raise Degenerate(not adapts)
        raise Unsuited

    def _solve(self, shift: float) -> bool:
        """Project on the kernel by inverse iteration, and say whether it has one dimension."""
        sites = cast(DensityEquation, self._problem.equation).sites
        trace, dim = np.ones(1), self._state.shape[1]
        for site, levels in zip(sites, self._levels, strict=True):
            trace = np.kron(trace, site.covector((), levels))
        K = self._generator()
        # What would leave the kept levels stays, or the least leaky of several states would win.
        leak = trace @ K[:dim]
        leaking = np.flatnonzero(abs(leak) > tuned.SHIFT * abs(K.data).max(initial=0))
        nearest = _nearest_populations(sites, self._levels, leaking % dim)
        K -= scipy.sparse.coo_array((leak[leaking], (nearest, leaking)), K.shape)
        if _operations(K) > tuned.MOST_OPERATIONS:
            raise Unsuited
        shift *= abs(K.data).max(initial=0) or 1
        solve = splu((shift * scipy.sparse.eye_array(self.size) - K).tocsc()).solve

        # The last state, and the same with a random part that has no trace.
        push = np.random.default_rng(0).normal(size=dim).astype(complex)
        push -= trace * (trace @ push) / (trace @ trace)
        pair = np.zeros((self.size, 2), complex)
        pair += self._state.reshape(-1, 1) / (trace @ self._state[0])
        pair[:dim, 1] += push / (np.linalg.norm(push) or 1)
        pushed = pair[:, 1].copy()
        for _ in range(tuned.SWEEPS):
            pair = solve(pair)
            pair /= trace @ pair[:dim]
        self._state = (pair[:, 0] / np.linalg.norm(pair[:dim, 0])).reshape(-1, dim)

        excess = pushed - pair[:, 0]
        integral = solve(excess)[:dim]  # over all time
        integral -= pair[:dim, 0] * (trace @ integral)
        self.relaxation_time = float(np.linalg.norm(integral) / (np.linalg.norm(excess) or 1))
        return bool(np.linalg.norm(pair[:dim, 1] - pair[:dim, 0]) < tuned.SURVIVING)

    def _generator(self) -> scipy.sparse.csr_array:
        """Its constant part, from the very tables that a step applies."""
        bands, tiers = self._context.bands, self._tiers.tables
        count, dim = self._state.shape
        links = [[np.zeros(0, int)] for _ in bands.first_piece[1:]]
        for operator, first, end in tiers.groups:
            links[operator].append(np.arange(first, end, dtype=int))
        total = scipy.sparse.diags_array(tiers.rates.repeat(dim), format="csr")
        for operator, parts in enumerate(links):
            pieces, own = slice(*bands.first_piece[operator : operator + 2]), np.concatenate(parts)
            values = bands.steady.reshape(-1, WIDTH)[pieces]
            rows, columns = (x[:, None] + np.arange(WIDTH) for x in bands.corners[pieces].T)
            used = values != 0
            within = scipy.sparse.coo_array((values[used], (rows[used], columns[used])), (dim, dim))
            between = scipy.sparse.coo_array((tiers.roots[own], tiers.links[own].T), (count, count))
            between = between if operator else scipy.sparse.eye_array(count)
            total += scipy.sparse.kron(between, within, format="csr")
        total.eliminate_zeros()
        return total


def _nearest_populations(
    sites: Sequence[LiouvilleSite], levels: Sequence[np.ndarray], elements: np.ndarray
) -> np.ndarray:
    """For each element of ρ, the kept population of its ket or of its bra, or the closest."""
    dims, found = [len(own) for own in levels], []
    misses = np.zeros((2, len(elements)), int)
    for site, own, places in zip(sites, levels, np.unravel_index(elements, dims), strict=True):
        sides = site.kets_and_bras(own)
        populations = np.flatnonzero(sides[0] == sides[1])
        ranks = np.searchsorted(sides[0, populations], sides[:, places])
        found.append(populations.take(ranks, mode="clip"))
        misses += abs(sides[0, found[-1]] - sides[:, places])
    return np.choose(misses.argmin(axis=0), np.ravel_multi_index(found, dims))


def _operations(K: scipy.sparse.csr_array) -> float:
    """Those of an LU within the envelope of K, after ordering it for a narrow one."""
    pattern = (abs(K) + abs(K.T) + scipy.sparse.eye_array(K.shape[0])).tocsr()
    places = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[pattern.indices], pattern.indptr[:-1])
    return float(widths @ widths.astype(float))
