"""Four complex numbers as one SIMD value in compiled code, with `+`, `-` and `*`.

LLVM does not vectorise a short loop of unknown length, and rows of a few levels are the common
case. It maps these values to whatever vector registers the processor has. Nothing checks bounds:
arrays come from `padded`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from nuhops_tn.support.jit import compiled, inlined

WIDTH = 4
Lanes = Any

intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument

_VECTOR = ir.VectorType(ir.DoubleType(), 2 * WIDTH)
# Numbers of single precision are widened as they are loaded, and rounded as they are stored.
_STORED = {types.complex128: _VECTOR, types.complex64: ir.VectorType(ir.FloatType(), 2 * WIDTH)}
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@compiled
def padded(rows: int, columns: int) -> np.ndarray:
    """Zeros, in rows of whole lanes. A load may reach less than `WIDTH` past either end."""
    width = -(-columns // WIDTH) * WIDTH
    room = np.zeros(rows * width + 3 * WIDTH, np.complex128)
    start = 2 * WIDTH - np.int64(room.ctypes.data) // 16 % WIDTH  # on a cache line
    return room[start : start + rows * width].reshape(rows, width)


@inlined
def copy_rows(source: np.ndarray, target: np.ndarray) -> None:
    """Copy into or out of padded rows."""
    for row in range(len(source)):
        for column in range(min(source.shape[1], target.shape[1])):
            target[row, column] = source[row, column]


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """The numbers from the flat place `at` of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.fpext(builder.load(address, align=array.dtype.bitwidth // 16), _VECTOR)

    return _LANES(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        rounded = builder.fptrunc(arguments[2], _STORED[array.dtype])
        builder.store(rounded, address, align=array.dtype.bitwidth // 16)

    return types.void(array, types.int64, _LANES), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_value(arguments[0], i) for i in range(2)]
        return _repeated(builder, parts)

    return _LANES(types.complex128), generate


@intrinsic
def square(_: Any, value: Any) -> Any:
    """The sum of the lanes' squared moduli."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.fmul(arguments[0], arguments[0])
        for distance in (4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, distance.__xor__))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_LANES), generate


@intrinsic
def _add(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), lambda _, builder, __, pair: builder.fadd(*pair, flags=_FUSED)


@intrinsic
def _subtract(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), lambda _, builder, __, pair: builder.fsub(*pair, flags=_FUSED)


@intrinsic
def _multiply(_: Any, a: Any, b: Any) -> Any:
    """Lanes times lanes, or times a real number."""

    def by_real(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return builder.fmul(pair[0], _repeated(builder, pair[1:]), flags=_FUSED)

    def by_lanes(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        real = _shuffled(builder, pair[0], lambda i: i & ~1)
        imaginary = _shuffled(builder, pair[0], lambda i: i | 1)
        straight = builder.fmul(real, pair[1], flags=_FUSED)
        crossed = builder.fmul(imaginary, _shuffled(builder, pair[1], lambda i: i ^ 1))
        difference = builder.fsub(straight, crossed, flags=_FUSED)
        total = builder.fadd(straight, crossed, flags=_FUSED)
        return builder.shuffle_vector(difference, total, _mask(lambda i: i + i % 2 * 2 * WIDTH))

    return (_LANES(a, b), by_lanes) if b == _LANES else (_LANES(a, types.float64), by_real)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    if kind.layout != "C" or kind.dtype not in _STORED:
        raise TypeError(f"lanes need a contiguous complex array, got {kind}")
    data = context.make_array(kind)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _STORED[kind.dtype].as_pointer())


def _mask(source: Callable[[int], int]) -> Any:
    return ir.VectorType(ir.IntType(32), 2 * WIDTH)([source(i) for i in range(2 * WIDTH)])


def _shuffled(builder: Any, vector: Any, source: Callable[[int], int]) -> Any:
    return builder.shuffle_vector(vector, vector, _mask(source))


def _repeated(builder: Any, parts: Any) -> Any:
    vector = _VECTOR(None)
    for i, part in enumerate(parts):
        vector = builder.insert_element(vector, part, ir.IntType(32)(i))
    return _shuffled(builder, vector, lambda i: i % len(parts))


def _define(symbol: Any, operation: Any) -> None:
    @overload(symbol, jit_options={"forceinline": True})
    def choose(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: operation(a, b)) if a == _LANES else None


_define(operator.add, _add)
_define(operator.iadd, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)
