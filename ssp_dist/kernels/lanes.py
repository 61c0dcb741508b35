"""Four numbers that one instruction works on. They exist only inside kernels.

LLVM makes no vector code of a row's entries, since it cannot know that they differ in their
columns. On a processor with narrower vectors, it splits these.

Nothing is checked: an array must be contiguous, and of float64 unless it is only prefetched.
"""

import inspect
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 4
Lanes = Any
Places = tuple[Any, Any, Any, Any]  # in an array, one for each lane

_VECTOR, _PAIR = (ir.VectorType(ir.DoubleType(), count) for count in (LANES, 2))
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any):
        super().__init__(manager, numba_type, _VECTOR)


def _instructions(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Makes a function of kernels from one that gets LLVM's builder, and arrays as pointers."""

    def define(build: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = (
                _unpacked(context, builder, *each)
                for each in zip(signature.args, values, strict=True)
            )
            built = build(builder, *unpacked)
            if isinstance(built, tuple):
                return context.make_tuple(builder, result, built)
            return context.get_dummy_value() if built is None else built

        def handle(*arguments: Any) -> Any:
            raise TypeError(f"{build.__name__} runs only in a kernel")

        def typer(*arguments: Any) -> Any:
            return result

        _, *parameters = inspect.signature(build).parameters.values()
        typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        type_callable(handle)(lambda context: typer)
        lower_builtin(handle, types.VarArg(types.Any))(lower)
        return handle

    return define


def _unpacked(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    if isinstance(numba_type, types.Array):
        return context.make_array(numba_type)(context, builder, value).data
    if isinstance(numba_type, types.BaseTuple):
        return cgutils.unpack_tuple(builder, value)
    return value


def _pick(builder: Any, first: Any, second: Any, *places: int) -> Any:
    """From the two vectors, put end to end."""
    mask = ir.Constant(ir.VectorType(_INDEX, len(places)), list(places))
    return builder.shuffle_vector(first, second, mask)


def _address(builder: Any, array: Any, at: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(array, [at], inbounds=True), vector.as_pointer())


def _as_lanes(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    one = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return _pick(builder, one, one, 0, 0, 0, 0)


@_instructions(_LANES)
def spread(builder: Any, number: Any) -> Any:
    return _as_lanes(builder, number)


@_instructions(_LANES)
def load(builder: Any, array: Any, at: Any) -> Any:
    return builder.load(_address(builder, array, at, _VECTOR), align=8)


@_instructions(types.none)
def store(builder: Any, array: Any, at: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, array, at, _VECTOR), align=8)


@_instructions(types.UniTuple(_LANES, 2))
def load_pairs(builder: Any, array: Any, places: Any, offset: Any) -> Any:
    """The numbers `offset` beyond the places, and those that follow them."""
    array = builder.gep(array, [offset], inbounds=True)
    pairs = [builder.load(_address(builder, array, at, _PAIR), align=8) for at in places]
    even, odd = (_pick(builder, pairs[i], pairs[i + 2], 0, 1, 2, 3) for i in (0, 1))
    return _pick(builder, even, odd, 0, 4, 2, 6), _pick(builder, even, odd, 1, 5, 3, 7)


@_instructions(types.none)
def store_pairs(builder: Any, array: Any, places: Any, first: Any, second: Any) -> None:
    """At distinct places. Whole pairs: a load of more than a recent store waits for the cache."""
    mixed = _pick(builder, first, second, 0, 4, 2, 6), _pick(builder, first, second, 1, 5, 3, 7)
    for lane, at in enumerate(places):
        source, half = mixed[lane % 2], lane // 2 * 2
        pair = _pick(builder, source, source, half, half + 1)
        builder.store(pair, _address(builder, array, at, _PAIR), align=8)


@_instructions(types.none)
def prefetch(builder: Any, array: Any, at: Any) -> None:
    """Asks for an item to be brought into the cache. It need not exist."""
    address = builder.bitcast(builder.gep(array, [at]), cgutils.voidptr_t)
    signature = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    to_read, nearest_cache, of_data = map(_INDEX, (0, 3, 1))
    builder.call(function, [address, to_read, nearest_cache, of_data])


@_instructions(_LANES)
def clip_lanes(builder: Any, lanes: Any, low: Any, high: Any) -> Any:
    lanes = builder.select(builder.fcmp_ordered("<", lanes, low), low, lanes)
    return builder.select(builder.fcmp_ordered(">", lanes, high), high, lanes)


@_instructions(types.float64)
def total(builder: Any, lanes: Any) -> Any:
    pair = builder.fadd(_pick(builder, lanes, lanes, 0, 1), _pick(builder, lanes, lanes, 2, 3))
    return builder.fadd(*(builder.extract_element(pair, _INDEX(lane)) for lane in (0, 1)))


def _define_arithmetic(function: Callable[..., Any], instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_as_lanes(builder, value) for value in values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(function)(lambda context: result)
    for left in (_LanesType, types.float64):
        lower_builtin(function, left, _LanesType)(lower)


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    _define_arithmetic(_function, _instruction)
