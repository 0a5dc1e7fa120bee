"""The chain kernels in autoray and opt_einsum: the readable reference, on any array library.

    tensor[row, level, column]      environment[channel, bra, ket]

A site's operator is sparse: values[e] stands at index[e] = (left channel, right channel, bra level,
ket level). Channel 0 means that only identities lie to the left, and the last channel that only
identities lie to the right. A right environment is a left one of the mirrored chain, so its
channels run backwards.

Arrays come and go as NumPy's, and the arithmetic between runs on `library`.
"""

from collections.abc import Callable
from typing import Any

import autoray
import numpy as np
import opt_einsum
import scipy.linalg

from nuhops_tn.propagators.chain.kernels.compiled import LARGEST_TERM, MOST_TERMS

Array = Any


class PortableKernels:
    def __init__(self, library: str) -> None:
        self._library = library

    def evolve_site(
        self,
        tensor: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        time: float,
        accuracy: float,
    ) -> np.ndarray:
        """exp(time · K) tensor, normalised and up to a phase, where K tensor is

        ╭─ b ─ tensor ─ d ─╮
        │         t        │
        left ─ v ─ K ─ w ─ right
        │         s        │
        ╰─ a            c ─╯
        """
        operator = self._operator(index, values, len(left), len(right), tensor.shape[1])
        L, R = self._lift(left), self._lift(right[::-1])
        return self._exponential(
            lambda x: opt_einsum.contract("vab,btd,vwst,wcd->asc", L, x, operator, R),
            tensor,
            time,
            accuracy,
        )

    def evolve_bond(
        self, matrix: np.ndarray, left: np.ndarray, right: np.ndarray, time: float, accuracy: float
    ) -> np.ndarray:
        """The same for the matrix on a bond."""
        L, R = self._lift(left), self._lift(right[::-1])
        return self._exponential(
            lambda x: opt_einsum.contract("wab,bd,wcd->ac", L, x, R), matrix, time, accuracy
        )

    def extend(
        self,
        left: np.ndarray,
        tensor: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        width: int,
        canonical: bool,
    ) -> np.ndarray:
        """The environment one site on. `canonical` promises that channel 0 is the identity."""
        operator = self._operator(index, values, len(left), width, tensor.shape[1])
        L, A = self._lift(left), self._lift(tensor)
        return _lower(opt_einsum.contract("vab,btd,vwst,asc->wcd", L, A, operator, A.conj()))

    def extend_outside(
        self,
        left: np.ndarray,
        tensor: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        width: int,
        sketch: np.ndarray,
    ) -> np.ndarray:
        """An environment with extra bra rows, for what the operator sends out of the bond's basis.

        The space outside is vast, so the random matrix `sketch` maps it to those few rows, which
        keeps norms and overlaps on average. The last channel is left empty.
        """
        rows, dim, columns = tensor.shape
        operator, A = self._operator(index, values, len(left), width, dim), self._lift(tensor)
        image = _lower(opt_einsum.contract("vab,btd,vwst->wasd", self._lift(left), A, operator))
        image[-1] = 0
        inside = np.einsum("asc,wasd->wcd", tensor.conj(), image[:, :rows])
        image[:, :rows] -= np.einsum("asc,wcd->wasd", tensor, inside)
        return np.concatenate([inside, sketch @ image.reshape(width, -1, columns)], axis=1)

    def split(self, tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """tensor = isometry · rest."""
        isometry, rest = autoray.do("linalg.qr", self._lift(tensor).reshape(-1, tensor.shape[2]))
        return _lower(isometry).reshape(*tensor.shape[:2], -1), _lower(rest)

    def absorb(self, matrix: np.ndarray, tensor: np.ndarray) -> np.ndarray:
        return _lower(opt_einsum.contract("ab,bsc->asc", self._lift(matrix), self._lift(tensor)))

    def truncate(
        self, tensor: np.ndarray, threshold: float, largest: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """A split of rank at most `largest`, with a normalised rest, and the relative norm lost.

        The rank is the smallest that loses no more than `threshold`.
        """
        matrix = tensor.reshape(-1, tensor.shape[2])
        vectors, tails = self._leading_directions(matrix / np.linalg.norm(matrix))
        rank = min(largest, max(1, int(np.count_nonzero(tails > threshold))))
        rest = vectors[:, :rank].conj().T @ matrix
        isometry = _lower(vectors[:, :rank]).reshape(*tensor.shape[:2], rank)
        return isometry, rest / np.linalg.norm(rest), float(tails[rank])

    def enrich(
        self,
        isometry: np.ndarray,
        rest: np.ndarray,
        left: np.ndarray,
        index: np.ndarray,
        values: np.ndarray,
        outside: np.ndarray,
        threshold: float,
        room: int,
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Append, with zero weight, up to `room` directions that the operator is about to fill.

        They span the part of operator · state that lies outside the bases on both sides of the
        bond. `outside` holds the inner channels of the lower rows that `extend_outside` gave for
        the far side. Appending stops once the norm still missing, which is returned too, is below
        `threshold`.
        """
        rows, dim, rank = isometry.shape
        if not len(outside):
            return isometry, rest, 0.0
        operator = self._operator(index, values, len(left), len(outside) + 2, dim)[:, 1:-1]
        basis, far = self._lift(isometry), self._lift(outside[::-1])
        wanted = opt_einsum.contract(
            "vab,btk,kd,vwst,wxd->asx", self._lift(left), basis, self._lift(rest), operator, far
        )
        wanted = wanted - opt_einsum.contract("ask,btk,btx->asx", basis, basis.conj(), wanted)
        vectors, tails = self._leading_directions(_lower(wanted).reshape(rows * dim, -1))
        count = max(0, min(room, rows * dim - rank, int(np.count_nonzero(tails > threshold))))
        kept = isometry.reshape(-1, rank)
        added = np.linalg.qr(np.hstack([kept, vectors[:, :count]]))[0][:, rank:]
        grown = np.hstack([kept, added]).reshape(rows, dim, -1)
        return grown, np.pad(rest, ((0, count), (0, 0))), float(tails[count])

    def populations(self, tensor: np.ndarray) -> np.ndarray:
        return (abs(tensor) ** 2).sum(axis=(0, 2))

    def _lift(self, array: np.ndarray) -> Array:
        # Always a copy: a reversed axis of length one counts as contiguous but keeps its negative
        # stride, which torch refuses.
        return autoray.do("asarray", np.array(array, order="C"), like=self._library)

    def _operator(
        self, index: np.ndarray, values: np.ndarray, left: int, right: int, dim: int
    ) -> Array:
        dense = np.zeros((left, right, dim, dim), complex)
        np.add.at(dense, tuple(index.T), values)
        return self._lift(dense)

    def _leading_directions(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The left singular vectors, and the norm that lies beyond the first k of them."""
        try:
            vectors, values, _ = map(autoray.to_numpy, autoray.do("linalg.svd", self._lift(matrix)))
        except (np.linalg.LinAlgError, RuntimeError):
            vectors, values, _ = scipy.linalg.svd(
                matrix, full_matrices=False, lapack_driver="gesvd"
            )
        return vectors, np.sqrt(np.cumsum(np.append(values, 0)[::-1] ** 2)[::-1])

    def _exponential(
        self, apply: Callable[[Array], Array], start: np.ndarray, time: float, accuracy: float
    ) -> np.ndarray:
        """A Taylor series, in as many substeps as it needs. K is not Hermitian, so no Lanczos."""
        state, remaining, share = self._lift(start), 1.0, 1.0
        while remaining > 0:
            share = min(share, remaining)
            if not 0 < _norm(state) < np.inf or share < 1e-9:
                return start * np.nan
            term = total = state / _norm(state)
            size, shift, converged = 1.0, 0j, False
            for order in range(1, MOST_TERMS):
                image = apply(term)
                if order == 1:  # the mean only changes norm and phase
                    shift = (term.conj() * image).sum()
                term = (image - shift * term) * (time * share / order)
                total, size, previous = total + term, _norm(term), size
                remainder = size * (min(1.0, size / previous) if order > 2 else 1.0)
                converged = remainder <= accuracy * share
                if converged or not size < LARGEST_TERM:
                    break
            if converged:
                state, remaining = total, remaining - share
            else:
                share /= 2
        return _lower(state / _norm(state))


def _norm(array: Array) -> float:
    return float((abs(array) ** 2).sum()) ** 0.5


def _lower(array: Array) -> np.ndarray:
    return np.ascontiguousarray(autoray.to_numpy(array))
