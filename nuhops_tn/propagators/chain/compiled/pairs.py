"""The kernels of a gate on two sites."""

import numpy as np

from nuhops_tn.accuracy.dressing import LARGEST_COMPILED_GATE
from nuhops_tn.propagators.chain.compiled.kernels import evolve_site
from nuhops_tn.support.blas import PLAIN, gemm, qr, squared_length
from nuhops_tn.support.jit import compiled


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
def set_aside(tensor: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Split [outer, (level, k), bond] into a core [few, level, bond] and [(outer, k), few].

    The latter is an isometry, and is left empty if it would be the identity. Also gives k's size.
    """
    outer, size, bond = tensor.shape
    width = size // dim
    core = _exchanged(tensor.reshape(outer, dim, width, bond)).reshape(outer * width, dim, bond)
    if outer * width <= dim * bond:
        return core, np.empty((0, 0), np.complex128), width
    isometry, triangle = qr(core.reshape(outer * width, dim * bond))
    return triangle.reshape(len(triangle), dim, bond), isometry, width


@compiled
def taken_back(core: np.ndarray, isometry: np.ndarray, width: int) -> np.ndarray:
    """The reverse of `set_aside`."""
    few, dim, bond = core.shape
    whole = core.reshape(few, dim * bond)
    if len(isometry):
        whole = np.empty((len(isometry), dim * bond), np.complex128)
        gemm(isometry, PLAIN, core.reshape(few, dim * bond), PLAIN, whole, 1.0, 0.0)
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
def _identity(size: int) -> np.ndarray:
    out = np.zeros((1, size, size), np.complex128)
    for i in range(size):
        out[0, i, i] = 1
    return out
