"""Product states: the classical optimum by dynamic programming, and mean-field minima."""

import numpy as np
import scipy.linalg

from nuhops_tn.accuracy import factors
from nuhops_tn.propagators.ground.sweeps import Tensors, mirrored_mpo


def random_complex(generator: np.random.Generator, *shape: int) -> np.ndarray:
    return generator.random((*shape, 2)) @ [1, 1j] - (0.5 + 0.5j)


def commuting_bases(mpo: Tensors, generator: np.random.Generator) -> Tensors | None:
    """A basis for each site, as columns, in which H is diagonal. None if there is none."""
    bases = []
    for W in mpo:
        A, B = np.tensordot(random_complex(generator, 2, *W.shape[:2]), _unit_entries(W))
        A, probe = A + A.conj().T, random_complex(generator, len(A))
        if np.linalg.norm(A @ (B @ probe) - B @ (A @ probe)) > 1e-13 * np.linalg.norm(probe):
            return None
        bases.append(np.linalg.eigh(A)[1])
    return bases


def _unit_entries(W: np.ndarray) -> np.ndarray:
    sizes = abs(W).max(axis=(2, 3), keepdims=True)
    return W / np.where(sizes, sizes, 1)


def coupling_bases(mpo: Tensors, generator: np.random.Generator) -> Tensors:
    """For each site, the eigenvectors of the operator through which the others act most on it."""
    kets = _random_kets(mpo, factors.FIELD_SAMPLES, generator)
    lefts, rights = boundaries(mpo, kets), boundaries(mirrored_mpo(mpo), kets[::-1])[::-1]
    bases = []
    for W, left, right in zip(mpo, lefts, rights, strict=True):
        weights = (left[:, :, None] * right[:, None, ::-1]).reshape(len(left), -1)
        weights[:, W.shape[1] - 1] *= factors.OWN_FIELD_SHARE
        entries = W.reshape(weights.shape[1], -1)
        traces = np.trace(W, axis1=2, axis2=3).ravel()
        overlaps = entries.conj() @ entries.T - np.outer(traces.conj(), traces) / W.shape[2]
        principal = np.linalg.eigh((weights.conj() @ overlaps @ weights.T).real)[1][:, -1]
        bases.append(np.linalg.eigh((principal @ weights @ entries).reshape(W.shape[2:]))[1])
    return bases


def boundaries(mpo: Tensors, kets: Tensors) -> Tensors:
    """The mean [sample, channel] of the operators left of each site, from kets [sample, level]."""
    found = [np.ones((len(kets[0]), 1))]
    for W, ket in zip(mpo[:-1], kets, strict=False):
        found.append(_carried(found[-1], W, ket))
    return found


def _carried(left: np.ndarray, W: np.ndarray, kets: np.ndarray) -> np.ndarray:
    return np.einsum("mv,vwm->mw", left, ((W @ kets.T) * kets.T.conj()).sum(axis=2))


def _random_kets(mpo: Tensors, count: int, generator: np.random.Generator) -> Tensors:
    kets = [random_complex(generator, count, W.shape[2]) for W in mpo]
    return [ket / np.linalg.norm(ket, axis=1, keepdims=True) for ket in kets]


def best_product(mpo: Tensors, bases: Tensors) -> tuple[Tensors, bool]:
    """The lowest product of basis vectors, and whether that is certain.

    Of the configurations of the first sites that act alike on the rest, only the lowest can win.
    Where too many differ, as under irregular long-range couplings, the highest are dropped.
    """
    rows, choices, certain = np.ones((1, 1)), [], True
    for W, basis in zip(mpo, bases, strict=True):
        diagonals = ((W @ basis) * basis.conj()).sum(axis=2).swapaxes(1, 2)
        rows = np.tensordot(rows, diagonals, 1).reshape(-1, W.shape[1])
        order = np.argsort(rows[:, -1].real.round(12), kind="stable")
        actions = np.ascontiguousarray(rows[order, :-1].round(12) + 0.0)  # no negative zeros
        keys = actions.view(f"V{actions[0].nbytes}").ravel() if actions.size else 0 * order
        kept = order[np.sort(np.unique(keys, return_index=True)[1])]
        most = factors.MOST_CONFIGURATIONS // max(W.shape[2] for W in mpo)
        certain &= len(kept) <= most
        choices.append(kept[:most])
        rows = rows[choices[-1]]
    state, row = [], 0
    for basis, chosen in zip(bases[::-1], choices[::-1], strict=True):
        row, level = divmod(chosen[row], len(basis))
        state.append(basis[None, :, level, None])
    return state[::-1], certain


def mean_field_minima(mpo: Tensors, generator: np.random.Generator) -> tuple[np.ndarray, Tensors]:
    """The energies and kets [sample, level] that random products reach, one site at a time."""
    count = factors.MEAN_FIELD_STARTS
    # Random kets have small means. So four are single levels, and four point along ±x and ±y.
    kets = _random_kets(mpo, count, generator)
    for ket in kets:
        levels = np.linspace(0, ket.shape[1] - 1, 4).round().astype(int)
        ket[:4] = np.eye(ket.shape[1])[generator.permutation(levels)]
        ket[4:8] = 1j ** (np.outer(range(4), range(ket.shape[1])) % 4) / np.sqrt(ket.shape[1])
    for _ in range(2 * factors.MEAN_FIELD_SWEEPS):
        left, rights = np.ones((count, 1)), boundaries(mirrored_mpo(mpo), kets[::-1])[::-1]
        for W, ket, right in zip(mpo, kets, rights, strict=True):
            for sample in range(count):
                field = np.tensordot(np.outer(left[sample], right[sample, ::-1]), W)
                ket[sample] = scipy.linalg.eigh(field, subset_by_index=(0, 0))[1][:, 0]
            left = _carried(left, W, ket)
        mpo, kets = mirrored_mpo(mpo), kets[::-1]
    return left[:, 0].real, kets
