"""One second-order TEBD step: Vidal, Phys. Rev. Lett. 93, 040502 (2004).

The generator is a sum of terms on pairs of sites, K = Σ K_n. For a short time τ = dt/2,

    exp(K dt) ≈ exp(K_1 τ) ⋯ exp(K_N τ) · exp(K_N τ) ⋯ exp(K_1 τ),

and each factor is a *gate*. Sites that are not neighbours are swapped along the chain until they
meet, by the moves that `gates.py` lists. On the way back the same swaps restore the order. One move
is

    ─ A ─ B ─      ─ pair ─      ─ pair ─      ─ A ─ B ─
      │   │    →     │  │    →     gate    →     │   │
                                    ╳
       join          apply the gate, swap       cut by SVD

`network.py` names the indices.
"""

import math

import numpy as np
import scipy.linalg

from nuhops_tn.accuracy.factors import STIFFEST_FOR_TEBD, TEBD_CUTS_PER_STEP
from nuhops_tn.propagators.chain.gates import Gates, Move, require_pair_room
from nuhops_tn.propagators.chain.in_quimb.arrays import Library, exponential, matrix_of
from nuhops_tn.propagators.chain.mpo import ChainOperator
from nuhops_tn.propagators.chain.network import (
    OLD,
    Tensor,
    absorb,
    apply_mpo,
    bond,
    cut,
    factorised,
    ket,
    move_centre,
    normalised,
    populations,
    put,
)
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs
from nuhops_tn.propagators.problem import Problem

_LARGEST_FORMED_GATE = 64  # in levels; a larger one is cheaper to apply than to form


class TebdSweeps:
    stiffest = STIFFEST_FOR_TEBD
    steps_back = False
    cutoffs_lost = 1

    def __init__(self, problem: Problem, library: Library) -> None:
        self._gates, self._library = Gates(problem.equation), library

    def step(
        self, state: ChainState, first: np.ndarray, second: np.ndarray, dt: float, cutoffs: Cutoffs
    ) -> ChainState:
        gates, run = self._gates, _Run(self._library, self._gates, state, dt / 2, cutoffs)
        run.apply_many_site(gates.many_site, first)
        passes = gates.passes(state.mirrored)
        for variables, backwards in zip((first, second), passes, strict=True):
            coefficients = gates.coefficients(variables)
            for move, rightwards in gates.schedule(backwards):
                run.apply(move, coefficients, rightwards, backwards)
        run.apply_many_site(gates.many_site[::-1], second)
        mirrored, end = passes[0], passes[0] * (run.mps.L - 1)
        run.centre_within(end, end)
        beyond_cap = TEBD_CUTS_PER_STEP * run.beyond_cap
        return state.after_step(run.mps, mirrored, run.populations, run.discarded, 0.0, beyond_cap)


class _Run:
    """The chain during a step. Gates are not unitary, so each acts at the centre."""

    def __init__(
        self, library: Library, gates: Gates, state: ChainState, time: float, cutoffs: Cutoffs
    ) -> None:
        self._library, self._gates, self._time, self._cutoffs = library, gates, time, cutoffs
        self.mps = library.copy(state.mps)
        self._levels, self._index_levels = state.levels, state.index_levels
        self._centre = state.positions[0]
        self.populations = [np.zeros(0)] * self.mps.L
        self.discarded = self.beyond_cap = 0.0

    def centre_within(self, first: int, last: int) -> None:
        if (nearest := min(max(self._centre, first), last)) != self._centre:
            move_centre(self.mps, self._centre, nearest)
            self._centre = nearest

    def apply(
        self, move: Move, coefficients: np.ndarray, rightwards: bool, backwards: bool
    ) -> None:
        """Make a move, or undo its swap, and leave the centre on the side that comes next."""
        mps, i, j = self.mps, move.slot, move.slot + 1
        if len(move.sites) == 1:
            self.centre_within(i, i)
            put(mps, i, self._gated(mps[i], move, coefficients, self._index_levels))
            self.populations[i] = populations(mps[i], i)
            return
        self.centre_within(i, j)
        index, cores, asides = bond(i, j), {i: mps[i], j: mps[j]}, {}
        levels = self._index_levels if move.swap else self._levels
        for slot, site in enumerate(() if move.swap else move.sites, i):
            if len(levels[site]) < mps.phys_dim(slot):
                asides[slot], cores[slot] = _set_aside(mps[slot], slot, len(levels[site]), index)
        joint = cores[i].ind_size(ket(i)) * cores[j].ind_size(ket(j))
        require_pair_room(joint, cores[i].size * cores[j].size // mps.ind_size(index) ** 2 // joint)

        pair = cores[i] @ cores[j]
        swap = {ket(i): ket(j), ket(j): ket(i)}  # with named indices, it only renames
        if move.swap and backwards:
            pair = pair.reindex(swap)
        if move.sites:
            pair = self._gated(pair, move, coefficients, levels)
            for slot, site in enumerate(move.sites, i):
                self.populations[site] = populations(pair, slot)
        if move.swap and not backwards:
            pair = pair.reindex(swap)

        passed, self._centre = (i, j) if rightwards else (j, i)
        far = [name for name in cores[self._centre].inds if name != index]
        cores[passed], cores[self._centre] = self._compressed(pair, far, index)
        for slot, core in cores.items():
            if slot in asides:
                core = (asides[slot] @ core).fuse({ket(slot): [ket(slot), "k"]})
            put(mps, slot, core)

    def _gated(
        self, tensor: Tensor, move: Move, coefficients: np.ndarray, levels: list[np.ndarray]
    ) -> Tensor:
        """exp(τK) on the move's sites, whose levels are fused into one index meanwhile."""
        kets = [ket(move.slot + n) for n in range(len(move.sites))]
        dims = [tensor.ind_size(name) for name in kets]
        generator = self._gates.generator(move.sites, levels)
        K, joint = matrix_of(generator, coefficients, math.prod(dims)), tensor.fuse({"joint": kets})
        if len(K) <= _LARGEST_FORMED_GATE and np.isfinite(K).all():
            gate = scipy.linalg.expm(self._time * (K - K.diagonal().real.max() * np.eye(len(K))))
            joint = normalised(joint.gate(self._library.array(gate), "joint"))
        else:
            K = self._library.array(K)
            joint = exponential(lambda x: x.gate(K, "joint"), joint, self._time, self._cutoffs)
        return joint.unfuse({"joint": kets}, {"joint": dims})

    def apply_many_site(
        self, operators: list[tuple[int, int, ChainOperator]], variables: np.ndarray
    ) -> None:
        """Terms on more sites: exp(τK) to second order as (1 + aτK)(1 + a*τK), each an MPO."""
        mps = self.mps
        for first, end, operator in operators:
            for a in (0.5 + 0.5j, 0.5 - 0.5j):
                self.centre_within(first, end - 1)
                arrays = operator.one_plus(a * self._time, variables, self._index_levels[first:end])
                apply_mpo(mps, first, [self._library.array(array) for array in arrays])
                # Compress: restore the isometries one way, and cut each bond on the way back.
                move_centre(mps, end - 1, first)
                for i in range(first, end - 1):
                    index = bond(i, i + 1)
                    isometry, rest = self._compressed(mps[i].reindex({index: OLD}), [OLD], index)
                    put(mps, i, isometry)
                    absorb(mps, i + 1, rest)
                self._centre = end - 1

    def _compressed(self, centre: Tensor, far: list[str], index: str) -> tuple[Tensor, Tensor]:
        threshold, largest = self._cutoffs.bond / TEBD_CUTS_PER_STEP, self._cutoffs.max_bond
        isometry, rest, lost = cut(normalised(centre), far, index, threshold, largest)
        self.discarded += lost**2
        if rest.ind_size(index) == largest:
            self.beyond_cap = max(self.beyond_cap, lost)
        return isometry, normalised(rest)


def _set_aside(tensor: Tensor, i: int, dim: int, index: str) -> tuple[Tensor, Tensor]:
    """A gate leaves a dressed site's k alone, so a QR keeps it and the far bond out of the cut.

    ─ tensor ─ index   =   ─ aside ── core ─ index
       │  │                    │       │
       k level                 k     level
    """
    shape = {ket(i): [dim, tensor.ind_size(ket(i)) // dim]}
    tensor = tensor.unfuse({ket(i): [ket(i), "k"]}, shape)
    return factorised(tensor, [ket(i), index], f"aside{i}", method="qr")
