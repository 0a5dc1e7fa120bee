"""One step of one-site TDVP, on bonds enriched beforehand.

TDVP solves dΦ/dt = K Φ within the states of given bonds, one tensor at a time. With isometries on
both sides, the rest of the chain enters through two *environments*, and the centre C obeys a small
linear equation:

                    ╭── C ──╮
                    │   │   │
      dC/dt  =  behind─ W ─ahead
                    │   │   │
                    ╰─     ─╯

A sweep there and back is of second order: Haegeman, Lubich, Oseledets, Vandereycken and Verstraete,
Phys. Rev. B 94, 165116 (2016).

Such a sweep cannot grow a bond, and its two-site form cannot start a coupling that skips sites:
from a product state its projection vanishes. A preparing sweep therefore appends to each bond, with
zero weight, the directions that K is about to fill. This is akin to the controlled bond expansion
of Li, Gleis and von Delft, Phys. Rev. Lett. 133, 026401 (2024).

`network.py` names the indices. Sweeps run either way, along a `route` of positions.
"""

from functools import partial
from itertools import pairwise

import autoray
import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.propagators.chain import enrichment
from nuhops_tn.propagators.chain.in_quimb.arrays import Library, contract, exponential
from nuhops_tn.propagators.chain.mpo import generator_of
from nuhops_tn.propagators.chain.network import (
    MPS,
    OLD,
    Tensor,
    absorb,
    bond,
    bra,
    channel,
    cut,
    new_tensor,
    normalised,
    populations,
    primed,
    put,
    split,
)
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs
from nuhops_tn.propagators.problem import Problem

BySite = dict[int, Tensor]


class TdvpSweeps:
    stiffest = tuned.STIFFEST_FOR_TDVP
    steps_back = True
    cutoffs_lost = 2  # by truncation, and by what enrichment leaves out

    def __init__(self, problem: Problem, library: Library) -> None:
        self._generator, self._library = generator_of(problem), library

    def step(
        self, state: ChainState, first: np.ndarray, second: np.ndarray, dt: float, cutoffs: Cutoffs
    ) -> ChainState:
        mps, forth, back = self._library.copy(state.mps), state.positions, state.positions[::-1]
        # Make room on the bonds. That carries the centre to the far end.
        mpo = self._mpo(first, state.index_levels)
        ahead, losses = self._prepare(mps, mpo, forth, dt, cutoffs)
        # Half a step on the way back. What lies behind one sweep lies ahead of the next...
        ahead, _ = self._sweep(mps, mpo, back, ahead, dt / 2, cutoffs)
        if not self._generator.is_steady:  # ...unless noise or a drive has changed K.
            mpo = self._mpo(second, state.index_levels)
            for i, j in pairwise(back):
                ahead[j] = extended(ahead[i], mps[i], mpo[i])
        # And half a step forth again.
        _, weights = self._sweep(mps, mpo, forth, ahead, dt / 2, cutoffs)
        return state.after_step(mps, not state.mirrored, weights, *losses)

    def _sweep(
        self, mps: MPS, mpo: BySite, route: range, ahead: BySite, time: float, cutoffs: Cutoffs
    ) -> tuple[BySite, list[np.ndarray]]:
        """Each site forwards in time and each bond backwards. Gives environments and populations.

        ─ C ─ B ─        C ← exp(+τK) C
        ─ A ─ X ─ B ─    C = A X, and the isometry A joins the environment behind
                         X ← exp(−τK) X, since the next site will advance X again
        ─ A ─ C ─        C = X B
        """
        behind, weights = {route[0]: self._boundary(route)}, {}
        for i in route:
            K = partial(_applied, behind[i], mpo[i], ahead[i])
            put(mps, i, exponential(K, mps[i], time, cutoffs))
            weights[i] = populations(mps[i], i)
            if i != route[-1]:
                j = i + route.step
                A, X = split(mps[i], index := bond(i, j))
                put(mps, i, A)
                behind[j] = extended(behind[i], A, mpo[i])
                far = ahead[i].reindex({index: OLD, primed(index): primed(OLD)})
                absorb(
                    mps, j, exponential(partial(_applied, behind[j], None, far), X, -time, cutoffs)
                )
        return behind, [weights[i] for i in sorted(weights)]

    def _prepare(
        self, mps: MPS, mpo: BySite, route: range, dt: float, cutoffs: Cutoffs
    ) -> tuple[BySite, tuple[float, float, float]]:
        """Truncate and enrich each bond. Gives the environments, and what was lost."""
        outside, behind = self._outsides(mps, mpo, route[::-1]), {route[0]: self._boundary(route)}
        dims = [mps.phys_dim(i) for i in route]
        largest = enrichment.largest_bonds(dims, cutoffs.max_bond)
        discarded = unfilled = beyond_cap = 0.0
        for n, (i, j) in enumerate(pairwise(route)):
            # Drop what the state no longer uses: C ≈ A X.
            index = bond(i, j)
            centre = normalised(mps[i]).reindex({index: OLD})
            A, X, lost = cut(centre, [OLD], index, cutoffs.bond, largest[n])
            X = normalised(X)
            # Find the part of K Φ that leaves the bases on both sides of the bond. The rest is
            # within the sweep's reach already, and would triple the bonds.
            centre = (A @ X).reindex({OLD: index})
            wanted = _unprimed(contract(behind[i], centre, mpo[i], outside[i]))
            A, missed = _enlarged(A, index, wanted, cutoffs.bond / dt, largest[n])
            # The new directions have no weight, so Φ is unchanged. They do enter the environment,
            # which carries a distant coupling along the chain.
            size = A.ind_size(index)
            X = self._library.tensor(np.eye(size, X.shape[0], dtype=complex), [index, "kept"]) @ (
                X.reindex({index: "kept"})
            )
            put(mps, i, A)
            absorb(mps, j, X)
            behind[j] = extended(behind[i], A, mpo[i])

            discarded, unfilled = discarded + lost**2, unfilled + (missed * dt) ** 2
            if size == cutoffs.max_bond and not enrichment.fills(dims[n + 1 :], size):
                beyond_cap = max(beyond_cap, lost + missed * dt)
        return behind, (discarded, unfilled, beyond_cap)

    def _outsides(self, mps: MPS, mpo: BySite, route: range) -> BySite:
        """Like environments, but their bra is all that lies outside the bond's basis.

        That space is vast, so a random matrix S maps it to the few values of an index "sketch".
        A term leaves the basis at this site, or has left it before:

          ╭─ A ─                   ╭─ A ─
        inside─ W ─       +     outside─ W ─
          ╰─ (1 − A A†) ─ S ─      ╰─ S ─
        """
        inside, outside = self._boundary(route), BySite()
        for n, (i, j) in enumerate(pairwise(route)):
            A, index, link = mps[i], bond(i, j), channel(i, j)
            image = contract(inside, A, mpo[i])
            inside = bra(A) @ image
            parts = [image - bra(A).conj() @ inside]
            if i in outside:
                parts.append(contract(outside[i], A, mpo[i]))
            rows = [
                part.fuse({"rows": [name for name in part.inds if name not in (link, index)]})
                for part in parts
            ]
            stacked = _stacked(rows, "rows")
            S = enrichment.sketch(n, A.ind_size(index), stacked.ind_size("rows"))
            outside[j] = self._library.tensor(S, ["sketch", "rows"]) @ stacked
        return outside

    def _mpo(self, variables: np.ndarray, levels: list[np.ndarray]) -> BySite:
        K, mpo = self._generator, {}
        coefficients = K.coefficients(variables)
        for i, kept in enumerate(levels):
            site = K.site(i, kept)
            values, widths = site.values(coefficients), K.widths[i : i + 2]
            mpo[i] = self._library.site_operator(i, site.places, values, widths, len(kept))
        return mpo

    def _boundary(self, route: range) -> Tensor:
        """No term has begun at the left end, the first channel. All have ended at the right."""
        i, widths = route[0], self._generator.widths
        if route.step > 0:
            return self._library.boundary(channel(i - 1, i), widths[0], 0)
        return self._library.boundary(channel(i, i + 1), widths[-1], -1)


def extended(environment: Tensor, A: Tensor, W: Tensor) -> Tensor:
    """The environment one site on.

         ╭─ A ─
    environment─ W ─
         ╰─ A* ─
    """
    return contract(environment, A, W, bra(A))


def _applied(behind: Tensor, W: Tensor | None, ahead: Tensor, centre: Tensor) -> Tensor:
    """K on a site's tensor, or without W on a bond's."""
    image = behind @ centre
    return _unprimed((image if W is None else W @ image) @ ahead)


def _unprimed(tensor: Tensor) -> Tensor:
    return new_tensor(tensor.data, [name.removesuffix("'") for name in tensor.inds])


def _enlarged(
    A: Tensor, index: str, wanted: Tensor, threshold: float, largest: int
) -> tuple[Tensor, float]:
    """A with the leading directions of `wanted` that it lacks, and the norm still missed."""
    rank = A.ind_size(index)
    wanted = wanted - A @ (A.conj() @ wanted)
    room, missed = min(largest, A.size // rank) - rank, float(wanted.norm())
    if room <= 0 or missed <= threshold:
        return A, missed
    new, _, missed = cut(wanted, ["sketch"], index, threshold, room)
    # Rounding leaves a faint direction slightly inside A. A QR of both removes that.
    orthogonal, _ = split(_stacked([A, new], index), index)
    return _stacked([A, orthogonal.isel({index: slice(rank, None)})], index), missed


def _stacked(tensors: list[Tensor], index: str) -> Tensor:
    names = tensors[0].inds
    arrays = [tensor.transpose(*names).data for tensor in tensors]
    return new_tensor(autoray.do("concatenate", arrays, names.index(index), like=arrays[0]), names)
