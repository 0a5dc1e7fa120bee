"""Matrix product states in quimb, with indices whose names say where they are.

        b1        b2              w1        w2
    A0 ──── A1 ──── A2    w0 ─ W0 ──── W1 ──── W2 ─ w3
    │       │       │
    k0      k1      k2        each W has a ket k and a bra k'

`x @ y` sums over the indices that two tensors share. A bra's indices are primed. A state's tensors
keep their axes in the order (left, level, right), less the outer bonds, which quimb would take for
a ring. quimb is imported on first use, as that takes a while.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import autoray
import numpy as np

from nuhops_tn.support.lazy_quimb import quimb_tensor

MPS: TypeAlias = Any  # quimb's MatrixProductState
Tensor: TypeAlias = Any  # and its Tensor

OLD = "old"  # the far side of a bond that has just been split
_SMALLEST_SUMMED_WEIGHT = 1e-13


def ket(i: int) -> str:
    return f"k{i}"


def bond(i: int, j: int) -> str:
    """The index between two neighbours, in either order."""
    return f"b{max(i, j)}"


def channel(i: int, j: int) -> str:
    """The same for an MPO."""
    return f"w{max(i, j)}"


def primed(index: str) -> str:
    return index + "'"


def new_tensor(data: Any, indices: Sequence[str], tags: Sequence[str] | None = None) -> Tensor:
    return quimb_tensor().Tensor(data, indices, tags)


def bra(tensor: Tensor) -> Tensor:
    return new_tensor(tensor.data.conj(), [primed(index) for index in tensor.inds])


def normalised(tensor: Tensor) -> Tensor:
    if not 0 < (norm := float(tensor.norm())) < math.inf:
        raise FloatingPointError("the state's norm is zero or not finite")
    return new_tensor(tensor.data * (1 / norm), tensor.inds)


def mps_of(arrays: Sequence[Any], tags: Sequence[str] = ()) -> MPS:
    """The state with these arrays [left, level, right], which it shares, and a tag for each."""
    arrays = list(arrays)
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    return _joined(arrays, tags)


def _joined(arrays: Sequence[Any], tags: Sequence[str] = ()) -> MPS:
    qtn, tensors, length = quimb_tensor(), [], len(arrays)
    for i, array in enumerate(arrays):
        indices = [bond(i - 1, i)] * (i > 0) + [ket(i)] + [bond(i, i + 1)] * (i + 1 < length)
        tensors.append(new_tensor(array, indices, [f"I{i}", *tags[i : i + 1]]))
    return qtn.TensorNetwork(tensors, virtual=True).view_as_(
        qtn.MatrixProductState, L=length, cyclic=False, site_ind_id="k{}", site_tag_id="I{}"
    )


def arrays_of(mps: MPS) -> list[np.ndarray]:
    """The reverse of `mps_of`, as NumPy's arrays."""
    arrays = [np.ascontiguousarray(autoray.to_numpy(mps[i].data)) for i in range(mps.L)]
    arrays[0] = arrays[0][None]
    arrays[-1] = arrays[-1][..., None]
    return arrays


def put(mps: MPS, i: int, tensor: Tensor) -> None:
    """Replace site i's tensor by one with the same indices, whose sizes may differ."""
    site = mps[i]
    site.modify(data=tensor.transpose(*site.inds).data)


def absorb(mps: MPS, j: int, rest: Tensor) -> None:
    """Multiply site j by what a split has left on one of its bonds."""
    put(mps, j, rest @ mps[j].reindex({rest.inds[0]: OLD}))


def split(tensor: Tensor, index: str) -> tuple[Tensor, Tensor]:
    """─ tensor ─ index  =  ─ isometry ─ index ─ rest ─ OLD, by QR."""
    return factorised(tensor.reindex({index: OLD}), [OLD], index, method="qr")


def cut(
    tensor: Tensor, far: Sequence[str], index: str, threshold: float, largest: int
) -> tuple[Tensor, Tensor, float]:
    """tensor ≈ isometry ─ index ─ rest, by SVD, where `rest` takes the indices `far`.

    The bond is the smallest that loses no more norm than `threshold`, but at most `largest`.
    Also gives the norm lost.
    """
    rule = {"cutoff": threshold**2, "cutoff_mode": "sum2"}
    if tensor.backend != "numpy" and threshold**2 < _SMALLEST_SUMMED_WEIGHT:
        # There quimb sums the weights from the largest down, and rounding hides the tail.
        rule = {"cutoff": threshold / tensor.size**0.25, "cutoff_mode": "abs"}
    isometry, rest = factorised(tensor, far, index, method="svd", max_bond=largest, **rule)
    kept = (isometry @ rest).transpose(*tensor.inds)
    return isometry, rest, float(new_tensor(tensor.data - kept.data, tensor.inds).norm())


def factorised(tensor: Tensor, far: Sequence[str], index: str, **how: Any) -> tuple[Tensor, Tensor]:
    """An isometry, and the rest with the indices `far`, by quimb's `split`."""
    near = [name for name in tensor.inds if name not in far]
    data = tensor.transpose(*near, *far).data
    if isinstance(data, np.ndarray):  # quimb would compile its routines anew for each layout
        data = np.ascontiguousarray(data, complex)
    ordered = new_tensor(data, [*near, *far])
    return ordered.split(near, absorb="right", bond_ind=index, get="tensors", **how)


def move_centre(mps: MPS, start: int, stop: int) -> None:
    """Leave isometries from `start` up to `stop`, in either direction, and normalise.

    The norm is taken out at every site, since that of a long chain can underflow.
    """
    direction = 1 if stop > start else -1
    for i in range(start, stop, direction):
        index = bond(i, i + direction)
        if mps[i].ind_size(index) == 1:
            put(mps, i, normalised(mps[i]))
        else:
            isometry, rest = split(mps[i], index)
            put(mps, i, isometry)
            absorb(mps, i + direction, normalised(rest))
    put(mps, stop, normalised(mps[stop]))


def canonical(mps: MPS, centre: int) -> MPS:
    """A normalised copy, whose other tensors are isometries that point at `centre`."""
    mps = mps.copy()
    move_centre(mps, 0, centre)
    move_centre(mps, mps.L - 1, centre)
    return mps


def right_canonical(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    return arrays_of(canonical(mps_of(arrays), 0))


def in_vacuum(mps: MPS, projected: Collection[int]) -> MPS:
    """The chain without the sites `projected`, which are taken in their first level."""
    kept, waiting = [], None
    for i in range(mps.L):
        tensor = new_tensor(mps[i].data, mps[i].inds)
        tensor = tensor.isel({ket(i): 0}) if i in projected else tensor
        waiting = tensor if waiting is None else waiting @ tensor
        if i not in projected:
            kept.append(waiting)
            waiting = None
    if waiting is not None:
        kept[-1] = kept[-1] @ waiting
    return _joined([tensor.data for tensor in kept])


def populations(centre: Tensor, i: int) -> np.ndarray:
    """The weight of each of site i's levels, in a tensor that holds the centre."""
    weights = abs(autoray.to_numpy(centre.data)) ** 2
    return weights.sum(axis=tuple(k for k, name in enumerate(centre.inds) if name != ket(i)))


def apply_mpo(mps: MPS, first: int, arrays: Sequence[Any]) -> None:
    """Apply an MPO [left, right, bra, ket] to the sites from `first`. Their bonds multiply."""
    last = first + len(arrays) - 1
    for i, array in enumerate(arrays, first):
        left, right = channel(i - 1, i), channel(i, i + 1)
        operator = new_tensor(array, [left, right, primed(ket(i)), ket(i)])
        operator = operator.isel({left: 0}) if i == first else operator
        operator = operator.isel({right: 0}) if i == last else operator
        inner = [j for j in (i - 1, i + 1) if first <= j <= last]
        product = (operator @ mps[i]).reindex({primed(ket(i)): ket(i)})
        groups = {bond(i, j): (bond(i, j), channel(i, j)) for j in inner}
        put(mps, i, product.fuse(groups) if groups else product)
