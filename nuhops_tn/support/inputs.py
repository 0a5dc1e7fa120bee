"""Turn what people type into numbers and arrays, or say what is wrong with it."""

import math
import numbers
from typing import Any

import numpy as np
import scipy.sparse

from nuhops_tn.support.memory import TooLarge, require_memory

_COPIES = 3  # of an array, while it is converted and checked
_NOT_OF_HILBERT_SPACE = {
    "super": "give the operator itself, and a dissipator by its jump operators in c_ops",
    "operator-ket": "turn it back with qutip.vector_to_operator",
    "operator-bra": "turn its .dag() back with qutip.vector_to_operator",
}


def is_qobj(value: Any) -> bool:
    return hasattr(value, "full") and hasattr(value, "dims")


def qobj_dims(value: Any, name: str) -> list[int]:
    """The factors of the space that a `Qobj` lives in or acts on. Anything else states none."""
    if not is_qobj(value):
        return []
    if cure := _NOT_OF_HILBERT_SPACE.get(getattr(value, "type", "")):
        raise TypeError(f"{name} is a Qobj of type {value.type!r}; {cure}")
    rows, columns = ([int(dim) for dim in side] for side in value.dims)
    if value.shape[0] != value.shape[1]:
        return rows
    if len(rows) > 1 and len(columns) > 1 and rows != columns:
        raise ValueError(
            f"{name} has dims {value.dims}, so it maps one space to another; "
            "give one whose rows and columns have the same dims"
        )
    return max(rows, columns, key=len)


def is_number(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "biufc"
    return isinstance(value, numbers.Number | np.bool_)


def complex_number(value: Any, name: str) -> complex:
    if not is_number(value):
        raise TypeError(f"{name} must be a number, got {type(value).__name__}")
    try:
        number = complex(value)
    except OverflowError:
        raise ValueError(f"{name} must be below 1e308") from None
    if not np.isfinite(number):
        raise ValueError(f"{name} must be finite, got {value}")
    return number


def real_number(
    value: Any, name: str, *, at_least: float = -np.inf, above: float = -np.inf
) -> float:
    number = complex_number(value, name)
    if number.imag:
        raise ValueError(f"{name} must be real, got {value}")
    if number.real < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, got {value}")
    if number.real <= above:
        raise ValueError(f"{name} must be above {above:g}, got {value}")
    return number.real


def whole_number(value: Any, name: str, *, at_least: int, at_most: float = np.inf) -> int:
    number = real_number(value, name, at_least=at_least)
    if isinstance(value, bool) or number != int(number):
        raise ValueError(f"{name} must be a whole number, got {value}")
    if number > at_most:
        raise ValueError(f"{name} must be at most {at_most:g}, got {value}")
    return int(number)


def complex_array(value: Any, name: str) -> np.ndarray:
    """A finite complex copy of an array-like, sparse matrix or `Qobj`."""
    qobj_dims(value, name)
    # These can be far larger than the memory that they take.
    if isinstance(value, range):
        require_memory(
            _COPIES * (value.stop - value.start) // value.step, name, "give fewer values"
        )
    elif is_qobj(value) or scipy.sparse.issparse(value) or isinstance(value, np.ndarray):
        require_memory(
            _COPIES * math.prod(value.shape), f"{name} as a full array", "make it smaller"
        )
    if is_qobj(value):
        value = value.full()
    elif scipy.sparse.issparse(value):
        value = value.toarray()
    try:
        array = np.array(value)
        if array.dtype.kind in "USV" or value is None:
            raise TypeError
        array = array.astype(complex)
    except TooLarge:
        raise
    except OverflowError:
        raise ValueError(f"{name} must hold numbers below 1e308") from None
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, got {type(value).__name__}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; give finite numbers")
    return array


def complex_vector(value: Any, name: str) -> np.ndarray:
    """A one-dimensional array from a number, a sequence, a row or a column."""
    array = complex_array(value, name)
    if sum(length > 1 for length in array.shape) > 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    return array.ravel()


def real_vector(value: Any, name: str) -> np.ndarray:
    vector = complex_vector(value, name)
    if vector.imag.any():
        raise ValueError(f"{name} must be real")
    if not vector.size:
        raise ValueError(f"{name} is empty; give at least one value")
    return vector.real.copy()


def increasing_times(value: Any, name: str) -> np.ndarray:
    times = real_vector(value, name)
    wrong = np.flatnonzero(np.diff(times) <= 0)
    if wrong.size:
        raise ValueError(
            f"{name} must increase strictly, but {times[wrong[0] + 1]:g} follows "
            f"{times[wrong[0]]:g}; sort them and drop repeats, as np.unique does"
        )
    return times


def square_matrix(value: Any, dim: int | None, name: str) -> scipy.sparse.csc_array:
    """A sparse complex matrix, made exactly Hermitian if it is so up to its own rounding."""
    if is_qobj(value):
        qobj_dims(value, name)
        value = value.to("csr").data_as("csr_matrix")
    dtype = getattr(value, "dtype", np.dtype(float))
    if not scipy.sparse.issparse(value):
        value = complex_array(value, name)
    shape = value.shape
    if len(shape) != 2 or shape[0] != shape[1] or dim not in (None, shape[0]):
        wanted = "a square matrix" if dim is None else f"a matrix of shape {(dim, dim)}"
        raise ValueError(f"{name} must be {wanted}, got shape {shape}")
    require_memory(_COPIES * shape[0], f"the rows of {name}", "make it smaller")
    matrix = scipy.sparse.csc_array(value, dtype=complex, copy=True)
    complex_array(matrix.data, name)
    rounding = np.finfo(dtype.name if dtype.kind in "fc" else "float64").eps
    if matrix.nnz and abs(matrix - matrix.conj().T).max() <= 8 * rounding * abs(matrix).max():
        matrix = (matrix + matrix.conj().T) / 2
    return matrix
