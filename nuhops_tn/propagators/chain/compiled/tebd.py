"""The step of `in_quimb/tebd.py`, which explains it. Only small gates are formed."""

import numpy as np

from nuhops_tn.accuracy.factors import STIFFEST_FOR_TEBD, TEBD_CUTS_PER_STEP
from nuhops_tn.propagators.chain.compiled import kernels
from nuhops_tn.propagators.chain.compiled.decompositions import truncate
from nuhops_tn.propagators.chain.compiled.pairs import gated, joined, parted
from nuhops_tn.propagators.chain.gates import Gates, Move, require_pair_room
from nuhops_tn.propagators.chain.mpo import ChainOperator
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs, mirror, mirror_all
from nuhops_tn.propagators.problem import Problem


class TebdSweeps:
    stiffest = STIFFEST_FOR_TEBD
    steps_back = False
    cutoffs_lost = 1

    def __init__(self, problem: Problem) -> None:
        self._gates = Gates(problem.equation)

    def step(
        self, state: ChainState, first: np.ndarray, second: np.ndarray, dt: float, cutoffs: Cutoffs
    ) -> ChainState:
        gates, run = self._gates, _Run(self._gates, state, dt / 2, cutoffs)
        run.apply_many_site(gates.many_site, first)
        passes = gates.passes(state.mirrored)
        for variables, backwards in zip((first, second), passes, strict=True):
            run.populations_are_final = variables is second
            coefficients = gates.coefficients(variables)
            for move, rightwards in gates.schedule(backwards):
                run.apply(move, coefficients, rightwards, backwards)
        run.apply_many_site(gates.many_site[::-1], second)
        mirrored, end = passes[0], passes[0] * (len(run.tensors) - 1)
        run.centre_within(end, end)
        tensors = mirror_all(run.tensors) if mirrored else run.tensors
        beyond_cap = TEBD_CUTS_PER_STEP * run.beyond_cap
        return state.after_step(tensors, mirrored, run.populations, run.discarded, 0.0, beyond_cap)


class _Run:
    """The chain during a step. Gates are not unitary, so each acts at the centre."""

    def __init__(self, gates: Gates, state: ChainState, time: float, cutoffs: Cutoffs) -> None:
        self._gates, self._time, self._cutoffs = gates, time, cutoffs
        self._threshold = cutoffs.bond / TEBD_CUTS_PER_STEP
        self._levels, self._index_levels = state.levels, state.index_levels
        self.tensors, self.populations_are_final = state.in_order(), False
        self._centre = len(self.tensors) - 1 if state.mirrored else 0
        self.populations = [np.zeros(0)] * len(self.tensors)
        self.discarded = self.beyond_cap = 0.0

    def centre_within(self, first: int, last: int) -> None:
        tensors = self.tensors
        for i in range(self._centre, first):
            tensors[i], rest = kernels.split(tensors[i])
            tensors[i + 1] = kernels.absorb(rest, tensors[i + 1])
        for i in range(self._centre, last, -1):
            isometry, rest = kernels.split(mirror(tensors[i]))
            tensors[i], tensors[i - 1] = mirror(isometry), tensors[i - 1] @ rest.T
        self._centre = min(max(self._centre, first), last)

    def apply(
        self, move: Move, coefficients: np.ndarray, rightwards: bool, backwards: bool
    ) -> None:
        """Make a move, or undo its swap, and leave the centre on the side that comes next."""
        slot, tensors = move.slot, self.tensors
        if len(move.sites) == 1:
            self.centre_within(slot, slot)
            tensors[slot] = self._evolve(tensors[slot], move, coefficients, self._index_levels)
            self.populations[slot] = kernels.populations(tensors[slot])
            return
        self.centre_within(slot, slot + 1)
        (left, right), levels = tensors[slot : slot + 2], self._levels
        if move.swap:
            levels, dims = self._index_levels, (left.shape[1], right.shape[1])
        else:
            dims = len(levels[move.sites[0]]), len(levels[move.sites[1]])
        widths, bond = (left.shape[1] // dims[0], right.shape[1] // dims[1]), len(right)
        rows, columns = len(left) * widths[0], right.shape[2] * widths[1]
        if widths != (1, 1):
            rows, columns = min(rows, dims[0] * bond), min(columns, dims[1] * bond)
        require_pair_room(dims[0] * dims[1], rows * columns)
        pair, left_aside, right_aside = joined(left, right, *dims, self._threshold)
        if move.swap and backwards:
            pair = pair.swapaxes(1, 2).copy()
        if move.sites:
            pair = self._evolve(pair, move, coefficients, levels)
        if move.sites and self.populations_are_final:
            joint = kernels.populations(pair.reshape(len(pair), -1, pair.shape[3]))
            for axis, site in enumerate(move.sites):
                self.populations[site] = joint.reshape(pair.shape[1:3]).sum(axis=1 - axis)
        if move.swap and not backwards:
            pair = pair.swapaxes(1, 2).copy()

        limits = self._threshold, self._cutoffs.max_bond
        left, right, lost = parted(pair, left_aside, right_aside, *widths, *limits, rightwards)
        tensors[slot : slot + 2] = left, right
        self._note_cut(len(right), lost)
        self._centre = slot + rightwards

    def apply_many_site(
        self, operators: list[tuple[int, int, ChainOperator]], variables: np.ndarray
    ) -> None:
        """exp(τK) to second order as (1 + aτK)(1 + a*τK), through a short MPO."""
        tensors = self.tensors
        for first, end, operator in operators:
            for root in (0.5 + 0.5j, 0.5 - 0.5j):
                self.centre_within(first, end - 1)
                arrays = operator.one_plus(
                    root * self._time, variables, self._index_levels[first:end]
                )
                for i, array in enumerate(arrays, first):
                    product = np.einsum("vwst,atb->avsbw", array, tensors[i], optimize=True)
                    tensors[i] = product.reshape(
                        len(tensors[i]) * len(array), array.shape[2], -1
                    ).copy()
                self._centre = end - 1
                self.centre_within(first, first)
                for i in range(first, end - 1):
                    tensors[i], rest = self._truncate(kernels.normalised(tensors[i]))
                    tensors[i + 1] = kernels.absorb(rest, tensors[i + 1])
                self._centre = end - 1

    def _evolve(
        self, tensor: np.ndarray, move: Move, coefficients: np.ndarray, levels: list[np.ndarray]
    ) -> np.ndarray:
        generator = self._gates.generator(move.sites, levels)
        joint = tensor.reshape(len(tensor), -1, tensor.shape[-1])
        series = self._time, self._cutoffs.series, self._cutoffs.keeps_phase
        values = generator.values(coefficients)
        return gated(joint, generator.places, values, *series).reshape(tensor.shape)

    def _truncate(self, tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        isometry, rest, lost = truncate(tensor, self._threshold, self._cutoffs.max_bond)
        self._note_cut(len(rest), lost)
        return isometry, rest

    def _note_cut(self, bond: int, lost: float) -> None:
        self.discarded += lost**2
        if bond == self._cutoffs.max_bond:
            self.beyond_cap = max(self.beyond_cap, lost)
