"""The kernels of a gate on two sites."""

import numpy as np

from nuhops_tn.accuracy.dressing import (
    FINEST_PARTIAL_ASIDE,
    LARGEST_COMPILED_GATE,
    SHARE_LOST_ASIDE,
)
from nuhops_tn.propagators.chain.compiled.decompositions import orthonormalised, truncate
from nuhops_tn.propagators.chain.compiled.kernels import evolve_site
from nuhops_tn.support.blas import PLAIN, TRANSPOSED, gemm, qr, squared_length, transposed
from nuhops_tn.support.jit import compiled


@compiled
def joined(
    left: np.ndarray, right: np.ndarray, left_dim: int, right_dim: int, threshold: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pair [few, level, level, few] of two sites, and what each has set aside."""
    left_aside = right_aside = np.empty((0, 0), np.complex128)
    if left.shape[1] > left_dim or right.shape[1] > right_dim:
        left, left_aside = set_aside(left, left_dim, threshold)
        right, right_aside = set_aside(_mirrored(right), right_dim, threshold)
        right = _mirrored(right)
    rows, bond, columns = len(left), len(right), right.shape[2]
    pair = np.empty((rows * left_dim, right_dim * columns), np.complex128)
    gemm(left.reshape(-1, bond), PLAIN, right.reshape(bond, -1), PLAIN, pair, 1.0, 0.0)
    return pair.reshape(rows, left_dim, right_dim, columns), left_aside, right_aside


@compiled
def parted(
    pair: np.ndarray,
    left_aside: np.ndarray,
    right_aside: np.ndarray,
    left_width: int,
    right_width: int,
    threshold: float,
    largest: int,
    rightwards: bool,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The reverse of `joined`, with the centre on either side. Also gives the norm lost."""
    rows, left_dim, right_dim, columns = pair.shape
    matrix = pair.reshape(rows * left_dim, right_dim * columns)
    matrix = matrix if rightwards else transposed(matrix, len(matrix))
    tensor, rest, lost = truncate(matrix.reshape(len(matrix), 1, -1), threshold, largest)
    bond = len(rest)
    isometry = tensor.reshape(-1, bond)
    if not rightwards:
        isometry, rest = transposed(rest, bond), transposed(isometry, len(isometry))
    left, right = isometry.reshape(rows, left_dim, bond), rest.reshape(bond, right_dim, columns)
    if left_width > 1 or len(left_aside):
        left = taken_back(left, left_aside, left_width)
    if right_width > 1 or len(right_aside):
        right = _mirrored(taken_back(_mirrored(right), right_aside, right_width))
    return left, right, lost


@compiled
def gated(
    tensor: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    time: float,
    accuracy: float,
    keeps_phase: bool,
) -> np.ndarray:
    """exp(time · K) on the middle axis, normalised."""
    rows, dim, columns = tensor.shape
    if dim > min(LARGEST_COMPILED_GATE, rows * columns):
        left, right = _identity(rows), _identity(columns)
        return evolve_site(tensor, left, right, index, values, time, accuracy, keeps_phase)
    unit = _identity(dim)
    gate = evolve_site(unit, _identity(1), unit, index, values, time, accuracy / dim, keeps_phase)
    out = np.empty_like(tensor)
    for row in range(rows):
        gemm(gate[0], PLAIN, tensor[row], PLAIN, out[row], 1.0, 0.0)
    flat = out.reshape(-1)
    scale = 1 / np.sqrt(squared_length(flat))
    for i in range(len(flat)):
        flat[i] *= scale
    return out


@compiled
def set_aside(tensor: np.ndarray, dim: int, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Split [outer, (level, k), bond] into a core [few, level, bond] and [few, (outer, k)].

    The latter is an isometry, as far as a cut at `threshold` can tell. It is left empty if it
    would be the identity.
    """
    outer, size, bond = tensor.shape
    width = size // dim
    core = _exchanged(tensor.reshape(outer, dim, width, bond)).reshape(outer * width, dim * bond)
    if outer * width <= dim * bond:
        return core.reshape(-1, dim, bond), np.empty((0, 0), np.complex128)
    if threshold < FINEST_PARTIAL_ASIDE:
        isometry, triangle = qr(core)
        aside = transposed(isometry, len(isometry))
    else:
        allowed = SHARE_LOST_ASIDE * threshold**2 * min(1.0, squared_length(core.reshape(-1)))
        aside, triangle = orthonormalised(transposed(core, len(core)), allowed)
    return triangle.reshape(len(triangle), dim, bond), aside


@compiled
def taken_back(core: np.ndarray, aside: np.ndarray, width: int) -> np.ndarray:
    """The reverse of `set_aside`."""
    few, dim, bond = core.shape
    whole = core.reshape(few, dim * bond)
    if len(aside):
        whole = np.empty((aside.shape[1], dim * bond), np.complex128)
        gemm(aside, TRANSPOSED, core.reshape(few, dim * bond), PLAIN, whole, 1.0, 0.0)
    return _exchanged(whole.reshape(-1, width, dim, bond)).reshape(-1, dim * width, bond)


@compiled
def _exchanged(array: np.ndarray) -> np.ndarray:
    """With its two middle axes exchanged."""
    outer, first, second, inner = array.shape
    out = np.empty((outer, second, first, inner), np.complex128)
    for a in range(outer):
        for i in range(first):
            for k in range(second):
                for b in range(inner):
                    out[a, k, i, b] = array[a, i, k, b]
    return out


@compiled
def _mirrored(tensor: np.ndarray) -> np.ndarray:
    rows, dim, columns = tensor.shape
    out = np.empty((columns, dim, rows), np.complex128)
    for a in range(rows):
        for level in range(dim):
            for b in range(columns):
                out[b, level, a] = tensor[a, level, b]
    return out


@compiled
def _identity(size: int) -> np.ndarray:
    out = np.zeros((1, size, size), np.complex128)
    for i in range(size):
        out[0, i, i] = 1
    return out
