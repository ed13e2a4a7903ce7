"""Eight-lane vectors for kernels.

LLVM vectorises long loops by itself, but not the short rows of a banded matrix. These operations
name the vectors outright, and LLVM lowers them to whatever registers the processor has. They take
contiguous arrays and check no bounds.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], extending.intrinsic)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES_TYPE = _LanesType()


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _repeat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(first, first, zeros)


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index : index + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES_TYPE(array, types.intp), emit) if array.layout == "C" else None


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array[index : index + LANES] = lanes`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, types.intp, lanes), emit) if array.layout == "C" else None


@_intrinsic
def broadcast(_: Any, scalar: Any) -> Any:
    """The scalar in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeat(builder, arguments[0])

    return _LANES_TYPE(types.float64), emit


@_intrinsic
def multiply_add(_: Any, lanes: Any, scalar: Any, total: Any) -> Any:
    """`lanes * scalar + total`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], _repeat(builder, arguments[1]), flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _LANES_TYPE(lanes, types.float64, total), emit


@_intrinsic
def larger(_: Any, one: Any, other: Any) -> Any:
    """The larger of two vectors, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments[::-1])

    return one(one, other), emit


@_intrinsic
def shift_bits_left(_: Any, value: Any, places: Any) -> Any:
    """The float whose bits are those of `value`, moved left."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(64))
        return builder.bitcast(builder.shl(bits, arguments[1]), ir.DoubleType())

    return types.float64(types.float64, types.int64), emit
