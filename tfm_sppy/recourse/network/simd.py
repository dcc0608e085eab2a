"""Several scenarios' numbers side by side, so that a kernel works on all of them at once.

A bundle has too few scenarios for the compiler to vectorise a loop over them, so the kernels use
this type instead. It adds, subtracts and multiplies like a float. It has single precision, which is
twice as fast and good enough to search for prices; no bound is ever worked out in it.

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
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FAST = ("nnan", "nsz", "contract")
"""These let the compiler use the processor's own minimum, and fuse a product with a sum."""


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _load(_: Any, array: Any, index: Any) -> Any:
    """`load(array, index)` returns the numbers of a contiguous array from this index on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(array, types.int64), emit


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`store(array, index, value)` is the reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, types.int64, _LANES), emit


def _spread(_: Any, number: Any) -> Any:
    """`spread(number)` returns that number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * WIDTH)

    return _LANES(types.float32), emit


def _total(_: Any, value: Any) -> Any:
    """`total(value)` returns the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, lanes = arguments[0], list(range(WIDTH))
        while half := len(lanes) // 2:
            low, high, lanes = lanes[:half], lanes[half:], lanes[:half]
            vector = builder.fadd(_shuffled(builder, vector, low), _shuffled(builder, vector, high))
        return builder.fpext(builder.extract_element(vector, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(_LANES), emit


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, both: instruction(builder, *both)

    return intrinsic(apply)


def _choice(comparison: str) -> Any:
    def choose(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(
            builder.fcmp_ordered(comparison, a, b, flags=_FAST), a, b, flags=_FAST
        )

    return _binary(choose)


def _define(symbol: Callable[[Any, Any], Any], instruction: Callable[..., Any]) -> None:
    apply = _binary(partial(instruction, flags=_FAST))

    def implement(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None

    overload(symbol)(implement)


def aligned_zeros(size: int) -> Singles:
    """Return an array in which each run of lanes lies within one line of the processor's cache."""
    spare = np.zeros(size + WIDTH, np.float32)
    start = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[start : start + size]


def _plain_load(array: Singles, index: int) -> Singles:
    return array[index : index + WIDTH].copy()


def _plain_store(array: Singles, index: int, value: Singles) -> None:
    array[index : index + WIDTH] = value


def _operations() -> tuple[Any, ...]:
    if config.DISABLE_JIT:
        plain_spread = partial(np.full, WIDTH, dtype=np.float32)
        return _plain_load, _plain_store, plain_spread, np.sum, np.minimum, np.maximum
    _define(operator.add, ir.IRBuilder.fadd)
    _define(operator.sub, ir.IRBuilder.fsub)
    _define(operator.mul, ir.IRBuilder.fmul)
    return *map(intrinsic, (_load, _store, _spread, _total)), _choice("<"), _choice(">")


load, store, spread, total, minimum, maximum = _operations()
