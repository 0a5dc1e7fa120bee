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
        factor = _as_matrix(state, places)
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


def site_factor(state: State, place: int) -> np.ndarray:
    """F[level, :] such that F F† is one site's density matrix."""
    if isinstance(state, StateVector):
        factor = _as_matrix(state, [place])
        is_wide = factor.shape[1] > len(factor)
        return np.asarray(np.linalg.qr(factor.T, mode="r")).T if is_wide else factor
    centre = network.canonical(network.mps_of(state.tensors), place)[place]
    return centre.moveindex(ket(place), 0).data.reshape(len(state.levels[place]), -1)


def cut_entropies(state: State) -> np.ndarray:
    cuts = range(1, len(state.levels))
    if isinstance(state, StateVector):
        return np.array([entropy(state, range(cut)) for cut in cuts])
    mps, entropies = network.canonical(network.mps_of(state.tensors), 0), []
    for cut in cuts:
        network.move_centre(mps, cut - 1, cut)
        entropies.append(_entropy(mps[cut].singular_values([bond(cut - 1, cut)]) ** 2))
    return np.array(entropies)


def entropy(state: State, places: Sequence[int]) -> float:
    others = [i for i in range(len(state.levels)) if i not in places]
    if not others:
        return 0.0
    if isinstance(state, StateVector):
        return _entropy(np.linalg.svdvals(_as_matrix(state, places)) ** 2)
    for part in (places, others):
        if max(part) == len(part) - 1:
            return float(cut_entropies(state)[max(part)])
    smaller = min(
        places, others, key=lambda part: sum(np.log([len(state.levels[i]) for i in part]))
    )
    rho = reduced_state(state, smaller)
    return _entropy(np.linalg.eigvalsh(rho.reshape(-1, np.prod(rho.shape[: len(smaller)]))))


def _as_matrix(state: StateVector, places: Sequence[int]) -> np.ndarray:
    """The normalised amplitudes [levels of `places`, levels of the others]."""
    moved = np.moveaxis(state.amplitudes, places, range(len(places)))
    return moved.reshape(math.prod(moved.shape[: len(places)]), -1) / np.linalg.norm(moved)


def husimi(rho: np.ndarray, re: np.ndarray, im: np.ndarray) -> np.ndarray:
    """<β|ρ|β>/π on the grid [im, re], for ρ on the first Fock states."""
    require_memory(
        _COPIES * len(re) * len(im) * len(rho), "a Husimi in e_ops", "use a coarser grid"
    )
    beta = (re + 1j * im[:, None]).reshape(-1, 1)
    ratios = np.hstack([np.exp(-(abs(beta) ** 2) / 2), beta / np.sqrt(np.arange(1, len(rho)))])
    kets = np.cumprod(ratios, axis=1)
    return ((kets.conj() @ rho) * kets).sum(axis=1).real.reshape(len(im), len(re)) / np.pi


def _entropy(weights: np.ndarray) -> float:
    weights = weights[weights > 0]
    return max(0.0, float(-weights @ np.log(weights)))
