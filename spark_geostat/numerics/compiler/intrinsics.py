"""What the functions of `simd` are, in LLVM. Only the building of a kernel imports this."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from spark_geostat.numerics.compiler.arguments import LANES

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS, _INTEGERS = ir.VectorType(_I64, LANES), ir.VectorType(_I32, LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class LanesType(types.Type):
    """Eight doubles, or the eight flags that comparing them gives."""


_vector, _flags = LanesType("Vector"), LanesType("Flags")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _vector else _FLAGS)


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_I32, LANES), order))


def _lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A vector as it is, or a number copied to every lane."""
    if isinstance(kind, LanesType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffled(builder, builder.insert_element(_DOUBLES(None), number, _I32(0)), [0] * LANES)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_lanes(context, builder, *pair) for pair in pairs))

    return lower


def _operator(symbol: Any, result: Any, emit: Callable[..., Any]) -> None:
    @type_callable(symbol)
    def _(context: Any) -> Any:
        return lambda a, b: result if isinstance(a, LanesType) or isinstance(b, LanesType) else None

    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(symbol, *kinds)(_lowering(emit))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name, _emit in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _operator(getattr(operator, _prefix + _name), _vector, getattr(ir.IRBuilder, _emit))
for _name, _emit in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _operator(getattr(operator, _name), _flags, _comparison(_emit))
_operator(operator.and_, _flags, ir.IRBuilder.and_)
_operator(operator.or_, _flags, ir.IRBuilder.or_)


def _function(result: Any, emit: Callable[..., Any], arity: int = 1) -> Any:
    """An intrinsic whose arguments are vectors, or numbers standing for them."""
    lower = _lowering(emit)
    typers = (
        lambda context, a: (result(a), lower),
        lambda context, a, b: (result(a, b), lower),
        lambda context, a, b, c: (result(a, b, c), lower),
    )
    return intrinsic(typers[arity - 1])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64")
        return builder.call(function, values)

    return emit


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable[..., Any]) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        for step in (4, 2, 1):
            swapped = _shuffled(builder, value, [lane ^ step for lane in range(LANES)])
            value = combine(builder, value, swapped)
        return builder.extract_element(value, _I32(0))

    return _function(types.float64, emit)


def _bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), _I64)


def _shifted(shift: Callable[..., Any]) -> Any:
    def emit(builder: Any, value: Any, places: Any) -> Any:
        word = shift(builder, builder.bitcast(value, _WORDS), builder.fptoui(places, _WORDS))
        return builder.bitcast(word, _DOUBLES)

    return _function(_vector, emit, 2)


def _fraction(builder: Any, value: Any) -> Any:
    mantissa = builder.and_(builder.bitcast(value, _WORDS), _WORDS([2**52 - 1] * LANES))
    return builder.bitcast(builder.or_(mantissa, _WORDS([1023 << 52] * LANES)), _DOUBLES)


fraction = _function(_vector, _fraction)
splat = _function(_vector, lambda builder, value: value)
sqrt = _function(_vector, _llvm("sqrt"))
sine = _function(_vector, _llvm("sin"))
ceil = _function(_vector, _llvm("ceil"))
absolute = _function(_vector, _llvm("fabs"))
fma = _function(_vector, _llvm("fmuladd"), 3)
minimum = _function(_vector, _smaller, 2)
maximum = _function(_vector, _larger, 2)
select = _function(_vector, ir.IRBuilder.select, 3)
total = _reduction(ir.IRBuilder.fadd)
lowest = _reduction(_smaller)
highest = _reduction(_larger)
bits = _function(types.int64, _bits)
count = _function(types.int64, lambda builder, flags: builder.ctpop(_bits(builder, flags)))
shift_left = _shifted(ir.IRBuilder.shl)
shift_right = _shifted(ir.IRBuilder.lshr)


@intrinsic
def lane_numbers(context: Any) -> Any:
    return _vector(), lambda *_: _DOUBLES([float(lane) for lane in range(LANES)])


@intrinsic
def trailing_zeros(context: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _, b, __, args: b.cttz(args[0], ir.IntType(1)(1))


def _access(step: int) -> tuple[Any, Any]:
    """Unchecked load and store at `step` times an index into a contiguous array's elements."""

    def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        element = builder.gep(data, [builder.mul(values[1], _I64(step))])
        return builder.bitcast(element, _DOUBLES.as_pointer())

    def read(context: Any, array: Any, index: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(address(context, builder, signature, values), align=8)

        return _vector(array, types.int64), lower

    def write(context: Any, array: Any, index: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            lanes = _lanes(context, builder, values[2], signature.args[2])
            builder.store(lanes, address(context, builder, signature, values), align=8)
            return context.get_dummy_value()

        return types.none(array, types.int64, value), lower

    return intrinsic(read), intrinsic(write)


load, store = _access(1)
get, put = _access(LANES)


@intrinsic
def gather(context: Any, array: Any, rows: Any, column: Any) -> Any:
    """Each lane's array[row, column], unchecked. An array of one dimension ignores the column."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own = context.make_array(array)(context, builder, values[0])
        strides = cgutils.unpack_tuple(builder, own.strides)
        shift = builder.mul(values[2], strides[-1]) if array.ndim > 1 else _I64(0)
        start = builder.gep(builder.bitcast(own.data, cgutils.voidptr_t), [shift])
        numbers, element = builder.fptosi(values[1], _INTEGERS), context.get_data_type(array.dtype)
        found = ir.VectorType(element, LANES)(None)
        for lane in map(_I32, range(LANES)):
            row = builder.zext(builder.extract_element(numbers, lane), _I64)
            at = builder.gep(start, [builder.mul(row, strides[0])])
            found = builder.insert_element(
                found, builder.load(builder.bitcast(at, element.as_pointer())), lane
            )
        return found if array.dtype == types.float64 else builder.sitofp(found, _DOUBLES)

    return _vector(array, rows, types.int64), lower


@intrinsic
def gather_rows(context: Any, array: Any, rows: Any) -> Any:
    """Of an (n, 8) array, each lane's row, whose number is its bit pattern: eight vectors, one per
    column. Loading whole rows and transposing them is several times faster than gathering.
    """
    result = types.UniTuple(_vector, LANES)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        table = builder.bitcast(data, _DOUBLES.as_pointer())
        words = builder.bitcast(values[1], _WORDS)
        numbers = (builder.extract_element(words, _I32(lane)) for lane in range(LANES))
        block = [builder.load(builder.gep(table, [number]), align=8) for number in numbers]
        for step in (1, 2, 4):  # swap this bit of the row number with that of the column number
            block = [
                builder.shuffle_vector(
                    block[i & ~step],
                    block[i | step],
                    ir.VectorType(_I32, LANES)(
                        [(j & ~step | i & step) + LANES * bool(j & step) for j in range(LANES)]
                    ),
                )
                for i in range(LANES)
            ]
        return context.make_tuple(builder, result, block)

    return result(array, rows), lower


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line of the element at a flat position."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.none(array, types.int64), lower
