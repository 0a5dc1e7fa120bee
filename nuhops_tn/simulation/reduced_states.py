"""Reduced states of ψ, which a propagator hands over as a `MatrixProduct` in the spins' frames."""

from collections.abc import Sequence

import numpy as np

from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.states import MatrixProduct

_COPIES = 4  # of an array, while it is contracted


def reduced_state(state: MatrixProduct, places: Sequence[int]) -> np.ndarray:
    """ρ[kets..., bras...] of the sites at `places`, on their kept levels."""
    tensors = state.right_canonical()
    block = np.ones((1, 1, 1, 1), complex)  # [kets so far, bras so far, ket bond, bra bond]
    for i, tensor in enumerate(tensors[: max(places) + 1]):
        if i not in places:
            block = np.einsum("xyab,asc,bsd->xycd", block, tensor, tensor.conj(), optimize=True)
            continue
        closing = i == max(places)
        size, bond = len(block) * tensor.shape[1], 1 if closing else tensor.shape[2]
        require_memory(
            _COPIES * (size * bond) ** 2, "a reduced state in e_ops", "ask for fewer sites"
        )
        rule = "xyab,asc,btc->xsyt" if closing else "xyab,asc,btd->xsytcd"
        block = np.einsum(rule, block, tensor, tensor.conj(), optimize=True)
        block = block.reshape(size, size, bond, bond)
    ordered = sorted(places)
    rho = block.reshape([len(state.levels[i]) for i in ordered] * 2)
    axes = [ordered.index(i) for i in places]
    return rho.transpose(axes + [len(places) + axis for axis in axes])


def site_factor(state: MatrixProduct, place: int) -> np.ndarray:
    """F[level, :] such that F F† is one site's density matrix."""
    tensors = state.right_canonical()
    centre = tensors[0]
    for tensor in tensors[1 : place + 1]:
        centre = np.tensordot(np.linalg.qr(centre.reshape(-1, len(tensor)), mode="r"), tensor, 1)
    return centre.transpose(1, 0, 2).reshape(centre.shape[1], -1)


def cut_entropies(state: MatrixProduct) -> np.ndarray:
    tensors = state.right_canonical()
    entropies, centre = [], tensors[0]
    for tensor in tensors[1:]:
        _, values, right = np.linalg.svd(centre.reshape(-1, len(tensor)), full_matrices=False)
        entropies.append(_entropy(values**2))
        centre = np.tensordot(values[:, None] * right, tensor, 1)
    return np.array(entropies)


def entropy(state: MatrixProduct, places: Sequence[int]) -> float:
    others = [i for i in range(len(state.tensors)) if i not in places]
    if not others:
        return 0.0
    for part in (places, others):
        if max(part) == len(part) - 1:
            return float(cut_entropies(state)[max(part)])
    smaller = min(
        places, others, key=lambda part: sum(np.log([len(state.levels[i]) for i in part]))
    )
    rho = reduced_state(state, smaller)
    return _entropy(np.linalg.eigvalsh(rho.reshape(-1, np.prod(rho.shape[: len(smaller)]))))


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
