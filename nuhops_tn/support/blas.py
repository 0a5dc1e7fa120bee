"""SciPy's BLAS and LAPACK, callable from compiled code that can be cached on disk.

Numba's own `np.linalg` cannot write into part of an array or recover from a failed SVD. The
routines are linked by name, since an address could not be cached.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from nuhops_tn.support.jit import compiled, inlined

PLAIN, TRANSPOSED, ADJOINT = ord("N"), ord("T"), ord("C")
_THIN = ord("S")
_PREFIXES = {types.complex128: "z", types.complex64: "c"}


def _routine(library: str, name: str) -> Any:
    """A compiled caller that takes one tuple, and passes each entry by reference.

    It calls the routine of single or double precision, whichever its complex arrays have.
    """
    for prefix in _PREFIXES.values():
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)
        llvmlite.binding.add_symbol(f"nuhops_tn_{prefix}{name}", address)

    @intrinsic
    def call(typing_context: Any, arguments: Any) -> Any:
        (precision,) = {x.dtype for x in arguments if isinstance(x, types.Array)} & set(_PREFIXES)
        symbol = f"nuhops_tn_{_PREFIXES[precision]}{name}"

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            pointers = []
            for kind, value in zip(
                arguments, cgutils.unpack_tuple(builder, values[0]), strict=True
            ):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    if isinstance(kind, types.Integer):
                        # A character is read from an integer's first byte.
                        value = context.cast(builder, value, kind, types.int32)
                    elif isinstance(kind, types.Complex):
                        value = context.cast(builder, value, kind, precision)
                    pointer = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            declaration = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(
                cgutils.get_or_insert_function(builder.module, declaration, symbol), pointers
            )

        return types.none(arguments), generate

    return call


_gemm = _routine("blas", "gemm")
_geqrf, _ungqr, _gesdd, _gesvd = (
    _routine("lapack", name) for name in ("geqrf", "ungqr", "gesdd", "gesvd")
)


@inlined
def gemm(
    a: np.ndarray, how_a: int, b: np.ndarray, how_b: int, out: np.ndarray, scale: float, keep: float
) -> None:
    """out = scale · a b + keep · out, for C-contiguous matrices, each plain or transposed."""
    rows, columns = out.shape
    inner = a.shape[1] if how_a == PLAIN else a.shape[0]
    if rows and columns and inner:
        # Fortran sees the transposes, so the factors change places.
        sizes = (how_b, how_a, columns, rows, inner, scale + 0j)
        _gemm((*sizes, b, b.shape[1], a, a.shape[1], keep + 0j, out, columns))


@compiled
def transposed(matrix: np.ndarray, rows: int) -> np.ndarray:
    """The transpose of the first `rows` rows, contiguous."""
    out = np.empty((matrix.shape[1], rows), np.complex128)
    for i in range(rows):
        for k in range(matrix.shape[1]):
            out[k, i] = matrix[i, k]
    return out


@compiled
def qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = matrix.shape
    rank = min(rows, columns)
    packed = transposed(matrix, rows)
    reflectors, work = np.empty(rank, np.complex128), np.empty(32 * columns, np.complex128)
    info = np.empty(1, np.int32)
    _geqrf((rows, columns, packed, rows, reflectors, work, len(work), info))
    triangle = np.zeros((rank, columns), np.complex128)
    for i in range(rank):
        for k in range(i, columns):
            triangle[i, k] = packed[k, i]
    _ungqr((rows, rank, rank, packed, rows, reflectors, work, len(work), info))
    return transposed(packed, rank), triangle


@compiled
def left_singular(matrix: np.ndarray, robust: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """The left singular vectors as rows, the singular values, and whether the driver converged."""
    m, n = matrix.shape
    rank = min(m, n)
    packed, values = transposed(matrix, m), np.empty(rank)
    left, right = np.empty((rank, m), np.complex128), np.empty((n, rank), np.complex128)
    work = np.empty(3 * rank * rank + 67 * max(m, n), np.complex128)
    reals = np.empty(rank * max(5 * rank + 7, 2 * (m + n) + 1))
    integers, info = np.empty(8 * rank, np.int32), np.empty(1, np.int32)
    arrays = (m, n, packed, m, values, left, m, right, rank, work, len(work), reals)
    if robust:
        _gesvd((_THIN, _THIN, *arrays, info))
    else:
        _gesdd((_THIN, *arrays, integers, info))
    return left, values, info[0] == 0


@inlined
def squared_length(vector: np.ndarray) -> float:
    real = imaginary = 0.0
    for i in range(len(vector)):
        real += vector[i].real ** 2
        imaginary += vector[i].imag ** 2
    return real + imaginary
