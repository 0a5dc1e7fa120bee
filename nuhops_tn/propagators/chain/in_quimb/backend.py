"""The sweeps in quimb, and what step control asks between them. `Backend` says what each does."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import autoray
import numpy as np

from nuhops_tn.propagators.chain.in_quimb.arrays import Library, contract
from nuhops_tn.propagators.chain.in_quimb.on_site import dress
from nuhops_tn.propagators.chain.in_quimb.tdvp import TdvpSweeps, extended
from nuhops_tn.propagators.chain.in_quimb.tebd import TebdSweeps
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.measurement import Measurement
from nuhops_tn.propagators.chain.network import (
    bond,
    bra,
    canonical,
    channel,
    in_vacuum,
    ket,
    move_centre,
    normalised,
    populations,
    primed,
    put,
)
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.propagators.problem import Problem


class QuimbBackend:
    def __init__(self, library: str) -> None:
        self._library = Library(library)

    def tdvp(self, problem: Problem) -> TdvpSweeps:
        return TdvpSweeps(problem, self._library)

    def tebd(self, problem: Problem) -> TebdSweeps:
        return TebdSweeps(problem, self._library)

    def dressed(
        self,
        state: ChainState,
        layout: Layout,
        variables: np.ndarray,
        time: float,
        accuracy: float,
        threshold: float,
    ) -> ChainState:
        mps, coefficients = self._library.copy(state.mps), layout.coefficients(variables)
        weights, bases = [np.zeros(0)] * mps.L, {}
        centre, discarded = state.positions[0], 0.0
        for i in state.positions:
            move_centre(mps, centre, centre := i)
            if site := layout.dressed.get(i):
                K = site.generator(state.levels[i], state.depths[i])
                tensor, bases[i], weights[i], lost = dress(
                    self._library, mps[i], i, state.bases[i], K, coefficients, time, threshold
                )
                put(mps, i, tensor)
                discarded += lost**2
            else:
                weights[i] = populations(mps[i], i)
        return state.after_dressing(mps, weights, bases, discarded)

    def scaled(self, state: ChainState, factors: Mapping[int, np.ndarray]) -> ChainState:
        mps = self._library.copy(state.mps)
        for i, diagonal in factors.items():
            mps[i].multiply_index_diagonal_(ket(i), self._library.array(diagonal))
        move_centre(mps, state.positions[0], state.positions[-1])
        return replace(state, form=mps, mirrored=not state.mirrored)

    def distance(self, first: ChainState, second: ChainState, projected: Collection[int]) -> float:
        """Sums what leaves the first's basis at each site, as 1 − |overlap|² would cancel."""
        bases, other = (in_vacuum(self._library.copy(x.mps), projected) for x in (first, second))
        bases, other = canonical(bases, bases.L - 1), canonical(other, 0)
        overlap, squared = None, 0.0
        for i in range(bases.L):
            basis = bra(bases[i]).reindex({primed(ket(i)): ket(i)})
            arriving = other[i] if overlap is None else contract(overlap, other[i])
            overlap = basis @ arriving
            inside = basis.conj() @ overlap if i + 1 < bases.L else basis.conj() * overlap
            squared += float((arriving - inside).norm()) ** 2
        return math.sqrt(squared)

    def means(self, measurement: Measurement, state: ChainState) -> tuple[np.ndarray, float]:
        library, state = self._library, measurement.with_read_levels(state)
        psi = in_vacuum(library.copy(state.mps), measurement.projected)
        sites = measurement.sites(state.levels)

        # ψ's norm falls exponentially along the chain, so each environment is rescaled.
        ahead, log_share = [library.boundary(channel(psi.L - 1, psi.L), 1, 0)], 0.0
        for i in reversed(range(psi.L)):
            idle = sites[i].idle
            W = library.site_operator(i, idle.places, idle.elements, (1, 1), psi.phys_dim(i))
            environment = extended(ahead[-1], psi[i], W)
            log_share += math.log(size := float(environment.norm()) or math.nan)
            ahead.append(environment / size)
        ahead.pop()

        # Each channel carries the beginning of some products. Channel 0 is the norm.
        means, behind = np.zeros(measurement.count, complex), library.boundary(channel(-1, 0), 1, 0)
        for i, (operator, _, width, numbers, closing) in enumerate(sites):
            widths = behind.ind_size(channel(i - 1, i)), width
            W = library.site_operator(
                i, operator.places, operator.elements, widths, psi.phys_dim(i)
            )
            behind, rest = extended(behind, psi[i], W), ahead.pop().isel({channel(i, i + 1): 0})
            closed = autoray.to_numpy(
                (behind @ rest if bond(i, i + 1) in rest.inds else behind).data
            )
            behind = behind / complex(closed[0])
            means[numbers] = closed[closing] / closed[0]
        return means, log_share

    def visited(
        self,
        state: ChainState,
        positions: Collection[int],
        visitor: Callable[[int, np.ndarray], np.ndarray | None],
    ) -> ChainState:
        mps, weights, changed = self._library.copy(state.mps), list(state.populations), False
        centre = state.positions[0]
        for i in (i for i in state.positions if i in positions):
            move_centre(mps, centre, centre := i)
            rho = mps[i] @ mps[i].conj().reindex({ket(i): primed(ket(i))})
            if (matrix := visitor(i, autoray.to_numpy(rho.data))) is not None:
                put(mps, i, normalised(mps[i].gate(self._library.array(matrix), ket(i))))
                weights[i] = populations(mps[i], i).reshape(len(state.levels[i]), -1).sum(axis=1)
                changed = True
        if not changed:
            return state
        move_centre(mps, centre, state.positions[-1])
        return replace(state, form=mps, mirrored=not state.mirrored, populations=weights)
