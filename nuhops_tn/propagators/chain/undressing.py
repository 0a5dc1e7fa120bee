"""Reaching the single oscillators of a dressed site, for observables and for the user."""

from collections.abc import Callable

import numpy as np

from nuhops_tn.propagators.chain import network
from nuhops_tn.propagators.chain.joint_states import JointStates
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.system.states import MatrixProduct

_ROUNDING = 1e-12  # of a singular value


def visit_carried(
    states: JointStates,
    basis: np.ndarray,
    rho: np.ndarray,
    visitor: Callable[[int, np.ndarray], np.ndarray | None],
) -> tuple[np.ndarray, np.ndarray] | None:
    """Show `visitor` each carried oscillator's reduced state, given `rho` over (level, k).

    If it returns matrices, this gives the basis after them, and the matrix that (level, k) needs.
    """
    width, depth, moved = basis.shape[1], states.tiers[-1], basis
    dim = len(rho) // width
    rho = np.einsum("sksl->kl", rho.reshape(dim, width, dim, width))
    for j, quanta in enumerate(states.quanta.T):
        others = states.without(j)
        spread = np.zeros((depth + 1, others.max() + 1, width), complex)
        spread[quanta, others] = moved
        own = np.einsum("mok,nok->mn", spread @ rho, spread.conj())
        if (matrix := visitor(j, own / own.trace())) is not None:
            moved = np.tensordot(matrix, spread, 1)[quanta, others]
    if moved is basis:
        return None
    basis, triangle = np.linalg.qr(moved)
    return np.ascontiguousarray(basis), np.kron(np.eye(dim), triangle)


def undressed(layout: Layout, state: ChainState) -> MatrixProduct:
    """The same Φ with a site for each oscillator, in the order of the equation's spaces."""
    if not layout.dressed:
        return MatrixProduct(state.levels, state.in_order())
    positions = {home: position for position, home in layout.homes.items()}
    tensors: list[np.ndarray] = []
    order, levels, rest = [], {}, np.ones((1, 1))
    for slot, tensor in enumerate(network.right_canonical(state.in_order())):
        order.append(positions[slot, None])
        levels[order[-1]] = state.levels[slot]
        basis = state.bases.get(slot, np.ones((1, 1)))
        # [left, level, joint Fock state, right], with the centre here
        whole = basis @ np.tensordot(rest, tensor, 1).reshape(
            len(rest), -1, basis.shape[1], tensor.shape[2]
        )
        count, depth = 0, state.depths.get(slot, 0)
        if slot in layout.dressed:
            quanta = layout.dressed[slot].states(depth).quanta
            count = quanta.shape[1]
        for j in range(count + 1):  # cut off the site, and then one oscillator after another
            isometry, whole = _cut(whole)
            tensors.append(isometry)
            if j < count:
                order.append(positions[slot, j])
                levels[order[-1]] = np.arange(depth + 1)
                later, numbers = np.unique(quanta[:, 1:], axis=0, return_inverse=True)
                spread = np.zeros((len(whole), depth + 1, len(later), whole.shape[2]), complex)
                spread[:, quanta[:, 0], numbers.ravel()] = whole
                whole, quanta = spread, later
        rest = whole[:, 0]
    tensors[-1] = tensors[-1] @ rest
    _sort(tensors, order)
    return MatrixProduct([levels[position] for position in order], tensors)


def _cut(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between its first two axes and its last two, losing nothing."""
    u, s, v = np.linalg.svd(tensor.reshape(np.prod(tensor.shape[:2]), -1), full_matrices=False)
    rank = np.count_nonzero(s >= _ROUNDING * s[0])
    rest = s[:rank, None] * v[:rank]
    return u[:, :rank].reshape(*tensor.shape[:2], rank), rest.reshape(rank, *tensor.shape[2:])


def _sort(tensors: list[np.ndarray], order: list[int]) -> None:
    """Swap neighbours until their positions increase."""
    for end in range(1, len(order)):
        for i in reversed(range(end)):
            if order[i] < order[i + 1]:
                break
            pair = np.tensordot(tensors[i], tensors[i + 1], 1).swapaxes(1, 2)
            tensors[i : i + 2], order[i : i + 2] = _cut(pair), order[i : i + 2][::-1]
