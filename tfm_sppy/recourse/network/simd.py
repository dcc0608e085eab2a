"""A SIMD vector for numba, with which a kernel works on several scenarios at once.

A bundle has too few scenarios for the compiler to vectorise a loop over them, so the kernels use
the type `Lanes` instead. It holds one number for each of `WIDTH` scenarios, and adds, subtracts and
multiplies like a float. Its other operations are `load`, `store`, `broadcast`, `sum_lanes`,
`minimum` and `maximum`. It has single precision, which is twice as fast and good enough to search
for prices; no bound is ever worked out in it.

Each operation is a numba intrinsic. That is a function which takes a typing context and the types
of the arguments, and returns a signature and a function that emits the LLVM instructions.

With `NUMBA_DISABLE_JIT=1` it is a short NumPy array, so that a debugger can step through a kernel.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model

from tfm_sppy.arrays import Singles

WIDTH = 16
"""The number of lanes. Sixteen numbers in single precision fill a cache line of 64 bytes."""
Lanes: TypeAlias = Any
"""The vector's type in annotations. Only numba knows its real type."""

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FAST_MATH = ("nnan", "nsz", "contract")
"""These let the compiler use the processor's own minimum, and fuse a product with a sum."""


class _LanesType(types.Type):
    """The vector's type in numba."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """This tells numba to represent the type as an LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def aligned_zeros(size: int) -> Singles:
    """Return an array in which each run of lanes lies within one line of the processor's cache."""
    padded = np.zeros(size + WIDTH, np.float32)
    start = -padded.ctypes.data // padded.itemsize % WIDTH
    return padded[start : start + size]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a pointer to the vector at an index of an array, which are the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Emit a vector that holds the given lanes of another."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _load(_: Any, array: Any, index: Any) -> Any:
    """Define `load(array, index)`, which reads a vector from a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(array, types.int64), emit


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Define `store(array, index, value)`, which writes a vector to a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, types.int64, _LANES), emit


def _broadcast(_: Any, number: Any) -> Any:
    """Define `broadcast(number)`, which returns that number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * WIDTH)

    return _LANES(types.float32), emit


def _sum_lanes(_: Any, value: Any) -> Any:
    """Define `sum_lanes(value)`, which adds the halves of a vector until one number is left."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        lanes = list(range(WIDTH))
        while half := len(lanes) // 2:
            low, high = lanes[:half], lanes[half:]
            vector = builder.fadd(_shuffled(builder, vector, low), _shuffled(builder, vector, high))
            lanes = low
        return builder.fpext(builder.extract_element(vector, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(_LANES), emit


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """Return an intrinsic of two vectors, given what emits its instructions."""

    def apply(_: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, both: instruction(builder, *both)

    return intrinsic(apply)


def _selection(comparison: str) -> Any:
    """Return an intrinsic that takes a in the lanes where `a comparison b`, and b elsewhere."""

    def choose(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(
            builder.fcmp_ordered(comparison, a, b, flags=_FAST_MATH), a, b, flags=_FAST_MATH
        )

    return _binary(choose)


def _overload_operator(symbol: Callable[[Any, Any], Any], instruction: Callable[..., Any]) -> None:
    """Make one of Python's operators apply an LLVM instruction to two vectors."""
    apply = _binary(partial(instruction, flags=_FAST_MATH))

    def implement(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None

    overload(symbol)(implement)


def _plain_load(array: Singles, index: int) -> Singles:
    return array[index : index + WIDTH].copy()


def _plain_store(array: Singles, index: int, value: Singles) -> None:
    array[index : index + WIDTH] = value


def _operations() -> tuple[Any, ...]:
    """Return the six named operations, as intrinsics or else as plain NumPy functions."""
    if config.DISABLE_JIT:
        plain_broadcast = partial(np.full, WIDTH, dtype=np.float32)
        return _plain_load, _plain_store, plain_broadcast, np.sum, np.minimum, np.maximum
    _overload_operator(operator.add, ir.IRBuilder.fadd)
    _overload_operator(operator.sub, ir.IRBuilder.fsub)
    _overload_operator(operator.mul, ir.IRBuilder.fmul)
    return (
        *map(intrinsic, (_load, _store, _broadcast, _sum_lanes)),
        _selection("<"),
        _selection(">"),
    )


load, store, broadcast, sum_lanes, minimum, maximum = _operations()
