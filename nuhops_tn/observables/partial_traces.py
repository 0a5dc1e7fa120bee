"""Reduced states of ψ, in the spins' frames: by quimb on a chain, and by reshaping for a vector."""

import math
from collections.abc import Sequence

import numpy as np

from nuhops_tn.propagators.chain import network
from nuhops_tn.propagators.chain.network import bond, ket, primed
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.states import MatrixProduct, StateVector

_COPIES = 4  # of an array, while it is contracted
_REDUCED = "a reduced state in e_ops", "ask for fewer sites"

State = MatrixProduct | StateVector


def reduced_state(state: State, places: Sequence[int]) -> np.ndarray:
    """ρ[kets..., bras...] of the sites at `places`, on their kept levels."""
    dims = [len(state.levels[i]) for i in places]
    require_memory(_COPIES * math.prod(dims) ** 2, *_REDUCED)
    if isinstance(state, StateVector):
        factor = as_matrix(state, places)
        return (factor @ factor.conj().T).reshape(dims * 2)
    # With the centre among these sites, all that lies outside them contracts to the identity.
    first, last = min(places), max(places)
    mps, block, size = network.canonical(network.mps_of(state.tensors), first), None, 1
    for i in range(first, last + 1):
        size *= len(state.levels[i]) if i in places else 1
        require_memory(
            _COPIES * (size * (state.tensors[i].shape[2] if i < last else 1)) ** 2, *_REDUCED
        )
        traced = [bond(first - 1, first), bond(last, last + 1)] + [ket(i)] * (i not in places)
        bra = network.bra(mps[i]).reindex({primed(name): name for name in traced})
        block = (mps[i] if block is None else block @ mps[i]) @ bra
    assert block is not None
    return block.transpose(*map(ket, places), *(primed(ket(i)) for i in places)).data


def contracted(state: State, rows: Sequence[np.ndarray], places: Sequence[int]) -> np.ndarray:
    """The amplitudes [levels of `places`], with every other site summed against its row.

    For a density matrix, this is a partial trace.
    """
    if isinstance(state, StateVector):
        block = state.amplitudes
        for i in reversed(range(len(rows))):
            block = block if i in places else np.tensordot(block, rows[i], (i, 0))
    else:
        block = np.ones(1)
        for i, tensor in enumerate(state.tensors):
            require_memory(_COPIES * block.size // len(tensor) * tensor[0].size, *_REDUCED)
            block = np.tensordot(block, tensor if i in places else rows[i] @ tensor, 1)
        block = block[..., 0]
    return block.transpose([sorted(places).index(i) for i in places])


def site_factor(state: State, place: int) -> np.ndarray:
    """F[level, :] such that F F† is one site's density matrix."""
    if isinstance(state, StateVector):
        factor = as_matrix(state, [place])
        is_wide = factor.shape[1] > len(factor)
        return np.asarray(np.linalg.qr(factor.T, mode="r")).T if is_wide else factor
    centre = network.canonical(network.mps_of(state.tensors), place)[place]
    return centre.moveindex(ket(place), 0).data.reshape(len(state.levels[place]), -1)


def as_matrix(state: StateVector, places: Sequence[int]) -> np.ndarray:
    """The normalised amplitudes [levels of `places`, levels of the others]."""
    moved = np.moveaxis(state.amplitudes, places, range(len(places)))
    return moved.reshape(math.prod(moved.shape[: len(places)]), -1) / np.linalg.norm(moved)
