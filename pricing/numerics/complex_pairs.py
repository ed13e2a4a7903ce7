"""Two complex numbers in one vector register, for kernels.

LLVM does not vectorise a butterfly, which reads and writes too many streams. A pair adds, subtracts
and multiplies like a complex number. Arrays must be contiguous, and no bounds are checked.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types

_ONE = ir.VectorType(ir.DoubleType(), 2)
_TWO = ir.VectorType(ir.DoubleType(), 4)
_intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], extending.intrinsic)


class _PairType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="ComplexPair")


_PAIR = _PairType()


@extending.register_model(_PairType)
class _PairModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _TWO)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffled(builder: Any, order: list[int], first: Any, second: Any = None) -> Any:
    places = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second or first, places)


def _signed(builder: Any, pair: Any, real: float) -> Any:
    """The real parts times this sign, and the imaginary parts times the other."""
    return builder.fmul(pair, ir.Constant(_TWO, [real, -real] * 2), flags=["contract"])


def _product(builder: Any, left: Any, right: Any) -> Any:
    real = _shuffled(builder, [0, 0, 2, 2], right)
    imaginary = _signed(builder, _shuffled(builder, [1, 1, 3, 3], right), -1.0)
    crossed = builder.fmul(_shuffled(builder, [1, 0, 3, 2], left), imaginary)
    return builder.fadd(builder.fmul(left, real, flags=["contract"]), crossed, flags=["contract"])


def _define(operation: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    extending.type_callable(operation)(lambda _: lambda a, b: _PAIR if a == b == _PAIR else None)
    extending.lower_builtin(operation, _PAIR, _PAIR)(
        lambda _, builder, __, two: emit(builder, *two)
    )


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, _product)


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index : index + 2]`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data, place = arguments
        return builder.load(_address(context, builder, array, data, place, _TWO), align=8)

    return (_PAIR(array, types.intp), emit) if array.layout == "C" else None


@_intrinsic
def store(_: Any, array: Any, index: Any, pair: Any) -> Any:
    """`array[index : index + 2] = pair`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data, place, both = arguments
        builder.store(both, _address(context, builder, array, data, place, _TWO), align=8)

    return (types.void(array, types.intp, pair), emit) if array.layout == "C" else None


@_intrinsic
def gather(_: Any, array: Any, first: Any, second: Any) -> Any:
    """`array[first], array[second]`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data, *places = arguments
        addresses = (_address(context, builder, array, data, place, _ONE) for place in places)
        return _shuffled(builder, [0, 1, 2, 3], *(builder.load(at, align=8) for at in addresses))

    return (_PAIR(array, types.intp, types.intp), emit) if array.layout == "C" else None


@_intrinsic
def scatter(_: Any, array: Any, first: Any, second: Any, pair: Any) -> Any:
    """`array[first], array[second] = pair`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data, *places, both = arguments
        for place, half in zip(places, ([0, 1], [2, 3]), strict=True):
            address = _address(context, builder, array, data, place, _ONE)
            builder.store(_shuffled(builder, half, both), address, align=8)

    return (types.void(array, types.intp, types.intp, pair), emit) if array.layout == "C" else None


@_intrinsic
def scaled(_: Any, pair: Any, factor: Any) -> Any:
    """The pair times a real number."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_ONE, None), arguments[1], ir.IntType(32)(0))
        return builder.fmul(arguments[0], _shuffled(builder, [0] * 4, first), flags=["contract"])

    return pair(pair, types.float64), emit


@_intrinsic
def times_i(_: Any, pair: Any) -> Any:
    """The pair times i."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _signed(builder, _shuffled(builder, [1, 0, 3, 2], arguments[0]), -1.0)

    return pair(pair), emit


@_intrinsic
def reflected(_: Any, pair: Any) -> Any:
    """The conjugates, in the other order."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _signed(builder, _shuffled(builder, [2, 3, 0, 1], arguments[0]), 1.0)

    return pair(pair), emit
