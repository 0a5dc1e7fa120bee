"""One second-order TEBD step: the gates in one order, then in the reverse order."""

import numpy as np

from nuhops_tn.accuracy.factors import STIFFEST_FOR_TEBD, TEBD_CUTS_PER_STEP
from nuhops_tn.propagators.chain.gates import Gates, Move
from nuhops_tn.propagators.chain.kernels import Kernels
from nuhops_tn.propagators.chain.mpo import ChainOperator
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs, mirror, normalised
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.support.memory import require_memory

_PAIR_COPIES = 8  # of two joined sites, in a gate's exponential and the cut after it
_PER_JOINT_LEVEL = 110  # numbers in the gate's table


def require_pair_room(joint_levels: int, bonds: int = 1) -> None:
    numbers = (_PAIR_COPIES * bonds + _PER_JOINT_LEVEL) * joint_levels
    require_memory(numbers, "a gate on two sites", "use method=nh.TDVP()")


class TebdSweeps:
    stiffest = STIFFEST_FOR_TEBD

    def __init__(self, problem: Problem, kernels: Kernels) -> None:
        self._gates, self._kernels = Gates(problem.equation), kernels

    def step(
        self, state: ChainState, first: np.ndarray, second: np.ndarray, dt: float, cutoffs: Cutoffs
    ) -> ChainState:
        """Half a step under the variables `first`, and half under `second` on the way back."""
        gates, moves = self._gates, self._gates.moves
        run = _Run(self._kernels, gates, state, dt / 2, cutoffs)
        run.apply_many_site(gates.many_site, first)
        coefficients = gates.coefficients(first)
        for move, following in zip(moves, [*moves[1:], moves[-1]], strict=True):
            run.apply(move, coefficients, following.slot > move.slot, backwards=False)
        coefficients = gates.coefficients(second)
        for move, following in zip(moves[::-1], [*moves[-2::-1], moves[0]], strict=True):
            run.apply(move, coefficients, following.slot > move.slot, backwards=True)
        run.apply_many_site(gates.many_site[::-1], second)
        run.centre_within(0, 0)
        return ChainState(
            run.tensors,
            False,
            state.levels,
            run.populations,
            state.discarded + run.discarded,
            state.neglected + run.discarded,
            state.beyond_cap + TEBD_CUTS_PER_STEP * run.beyond_cap,
        )


class _Run:
    """The chain during a step. Gates are not unitary, so each acts at the centre."""

    def __init__(
        self, kernels: Kernels, gates: Gates, state: ChainState, time: float, cutoffs: Cutoffs
    ) -> None:
        self._kernels, self._gates, self._time, self._cutoffs = kernels, gates, time, cutoffs
        self._levels, self.tensors = state.levels, state.in_order()
        self._centre = len(self.tensors) - 1 if state.mirrored else 0
        self.populations = [np.zeros(0)] * len(self.tensors)
        self.discarded = self.beyond_cap = 0.0

    def centre_within(self, first: int, last: int) -> None:
        kernels, tensors = self._kernels, self.tensors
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
            tensors[slot] = self._evolve(tensors[slot], move, coefficients)
            self.populations[slot] = self._kernels.populations(tensors[slot])
            return
        self.centre_within(slot, slot + 1)
        rows, dim, bond = tensors[slot].shape
        require_pair_room(dim * tensors[slot + 1].shape[1], rows * tensors[slot + 1].shape[2])
        pair = self._kernels.absorb(tensors[slot].reshape(-1, bond), tensors[slot + 1])
        pair = pair.reshape(rows, dim, *pair.shape[1:])
        if move.swap and backwards:
            pair = pair.swapaxes(1, 2).copy()
        if move.sites:
            pair = self._evolve(pair, move, coefficients)
        if move.sites and backwards:
            joint = self._kernels.populations(pair.reshape(rows, -1, pair.shape[3]))
            for axis, site in enumerate(move.sites):
                self.populations[site] = joint.reshape(pair.shape[1:3]).sum(axis=1 - axis)
        if move.swap and not backwards:
            pair = pair.swapaxes(1, 2).copy()

        pair = pair if rightwards else mirror(pair)
        isometry, rest = self._truncate(pair.reshape(*pair.shape[:2], -1))
        halves = [isometry, rest.reshape(-1, *pair.shape[2:])]
        tensors[slot : slot + 2] = halves if rightwards else map(mirror, halves[::-1])
        self._centre = slot + rightwards

    def apply_many_site(
        self, operators: list[tuple[int, int, ChainOperator]], variables: np.ndarray
    ) -> None:
        """exp(τK) to second order as (1 + aτK)(1 + a*τK), through a short MPO."""
        tensors = self.tensors
        for first, end, operator in operators:
            for root in (0.5 + 0.5j, 0.5 - 0.5j):
                self.centre_within(first, end - 1)
                tensors[first:end] = operator.added_to(
                    tensors[first:end], self._levels[first:end], variables, root * self._time
                )
                self._centre = end - 1
                self.centre_within(first, first)
                for i in range(first, end - 1):
                    tensors[i], rest = self._truncate(normalised(tensors[i]))
                    tensors[i + 1] = self._kernels.absorb(rest, tensors[i + 1])
                self._centre = end - 1

    def _evolve(self, tensor: np.ndarray, move: Move, coefficients: np.ndarray) -> np.ndarray:
        generator = self._gates.generator(move.sites, self._levels)
        return self._kernels.evolve_site(
            tensor.reshape(len(tensor), -1, tensor.shape[-1]),
            np.eye(len(tensor), dtype=complex)[None],
            np.eye(tensor.shape[-1], dtype=complex)[None],
            generator.places,
            generator.values(coefficients),
            self._time,
            self._cutoffs.series,
        ).reshape(tensor.shape)

    def _truncate(self, tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cutoffs = self._cutoffs
        threshold = cutoffs.bond / TEBD_CUTS_PER_STEP
        isometry, rest, lost = self._kernels.truncate(tensor, threshold, cutoffs.max_bond)
        self.discarded += lost**2
        if len(rest) == cutoffs.max_bond:
            self.beyond_cap = max(self.beyond_cap, lost)
        return isometry, rest
