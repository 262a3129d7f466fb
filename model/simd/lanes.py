"""Eight single-precision numbers that a kernel treats as one.

Arithmetic, `**`, `abs`, `min`, `max` and the `exp`, `log`, `log10` and `sqrt` of math or NumPy act on every lane, in
one vector instruction where the processor has it. Plain numbers mix with lanes. A lane never affects another, so
a result does not depend on what it shared a vector with. In memory, lanes are the last axis of a float32 array.

Where Python would raise an error or give a complex number, a lane is infinite or NaN. So is one that overflows, and
it stays so: a number over infinity is NaN, since zero might be far from the truth.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from .compiling import inlined, intrinsic, overload

WIDTH = 8
Lanes = Any  # for annotations: the type exists only inside kernels
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")

    def unify(self, context: Any, other: Any) -> Any:
        """A variable may hold a number on one branch and lanes on another."""
        return self if isinstance(other, _NUMBERS) else None


LANES = LanesType()
_NUMBERS = types.Float, types.Integer, types.Boolean
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Lanes as they are, or a number in every lane."""
    if kind == LANES:
        return value
    single = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(None), single, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _mixes(*kinds: Any) -> bool:
    return LANES in kinds and all(isinstance(kind, (LanesType, *_NUMBERS)) for kind in kinds)


def _binary(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        return emit(builder, left, right)

    type_callable(function)(lambda _: lambda left, right: LANES if _mixes(left, right) else None)
    lower_builtin(function, LanesType, LanesType)(lower)
    for number in _NUMBERS:
        lower_builtin(function, LanesType, number)(lower)
        lower_builtin(function, number, LanesType)(lower)


def _unary(function: Callable[..., Any], name: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), values)

    type_callable(function)(lambda _: lambda value: LANES if value == LANES else None)
    lower_builtin(function, LanesType)(lower)


def _instruction(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


_add, _subtract, _multiply = _instruction("fadd"), _instruction("fsub"), _instruction("fmul")


def _divide(builder: Any, left: Any, right: Any) -> Any:
    return _add(builder, builder.fdiv(left, right), _multiply(builder, right, _FLOATS(None)))


for _name, _emit in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _binary(getattr(operator, _name), _emit)
    _binary(getattr(operator, f"i{_name}"), _emit)
_binary(min, lambda builder, left, right: builder.select(builder.fcmp_ordered("<", right, left), right, left))
_binary(max, lambda builder, left, right: builder.select(builder.fcmp_ordered(">", right, left), right, left))
_unary(abs, "fabs")
_unary(math.sqrt, "sqrt")
for _number in _NUMBERS:
    lower_cast(_number, LanesType)(lambda context, builder, kind, _, value: _vector(context, builder, value, kind))


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return LANES(value), lambda context, builder, signature, values: _vector(context, builder, values[0], value)


@intrinsic
def where_positive(_: Any, test: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `test` is over zero, and `no` in the others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        test, yes, no = (_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        return builder.select(builder.fcmp_ordered(">", test, _FLOATS(None)), yes, no)

    return LANES(test, yes, no), lower


def vector_at(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """For intrinsics: the address of the lanes at these indices of an array."""
    indices = [*indices, context.get_constant(types.intp, 0)][: kind.ndim]
    first = cgutils.get_item_pointer(context, builder, kind, context.make_array(kind)(context, builder, array), indices)
    return builder.bitcast(first, _FLOATS.as_pointer())


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, place = signature.args[:2]
    several = isinstance(place, types.BaseTuple)
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), place, strict=True) if several else [(values[1], place)]
    return vector_at(context, builder, kind, values[0], [context.cast(builder, *pair, types.intp) for pair in pairs])


def _holds_lanes(array: Any, place: Any) -> bool:
    depth = len(place) if isinstance(place, types.BaseTuple) else 1
    return array.dtype == types.float32 and array.layout == "C" and array.ndim - depth in (0, 1)


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    """`array[place]` as lanes; or, if `place` names one number, those from there on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (LANES(array, place), lower) if _holds_lanes(array, place) else None


@intrinsic
def store(_: Any, array: Any, place: Any, value: Any) -> Any:
    """`array[place] = value`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(_vector(context, builder, values[2], value), _address(context, builder, signature, values), 4)
        return context.get_dummy_value()

    return (types.none(array, place, value), lower) if _holds_lanes(array, place) else None


@intrinsic
def eight_from(_: Any, array: Any, starts: Any) -> Any:
    """For each lane, the eight numbers of a flattened array from its own whole-numbered start on, as eight lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, places = context.make_array(array)(context, builder, values[0]).data, builder.fptosi(values[1], _INTEGERS)
        firsts = [builder.gep(data, [builder.extract_element(places, ir.IntType(32)(at))]) for at in range(WIDTH)]
        rows = [builder.load(builder.bitcast(first, _FLOATS.as_pointer()), align=4) for first in firsts]
        for bit in (1, 2, 4):  # a transposition swaps each bit of a row's index with that of a column's
            low = _INTEGERS([WIDTH + at - bit if at & bit else at for at in range(WIDTH)])
            high = _INTEGERS([WIDTH + at if at & bit else at + bit for at in range(WIDTH)])
            rows = [
                builder.shuffle_vector(rows[at & ~bit], rows[at | bit], high if at & bit else low)
                for at in range(WIDTH)
            ]
        return context.make_tuple(builder, signature.return_type, rows)

    usable = array.dtype == types.float32 and array.layout == "C"
    return (types.UniTuple(LANES, WIDTH)(array, LANES), lower) if usable else None


@intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    """The number in one lane."""
    return types.float32(LANES, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


@intrinsic
def with_lane(_: Any, lanes: Any, index: Any, value: Any) -> Any:
    """Lanes with one of them replaced."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return LANES(LANES, types.intp, types.float32), lower


@intrinsic
def _turned(_: Any, lanes: Any, by: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = _INTEGERS([index ^ by.literal_value for index in range(WIDTH)])
        return builder.shuffle_vector(values[0], values[0], order)

    return (LANES(lanes, by), lower) if isinstance(by, types.IntegerLiteral) else None


def _across(combine: Callable[[Any, Any], Any]) -> Any:
    def reduce(lanes: Lanes) -> float:
        lanes = combine(lanes, _turned(lanes, 4))
        lanes = combine(lanes, _turned(lanes, 2))
        return lane(combine(lanes, _turned(lanes, 1)), 0)

    return inlined(reduce)


total, least, greatest = _across(operator.add), _across(min), _across(max)  # each one number, from all the lanes


@intrinsic
def _times_power_of_two(_: Any, lanes: Any, power: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.add(builder.fptosi(values[1], _INTEGERS), _INTEGERS([127] * WIDTH))
        return builder.fmul(values[0], builder.bitcast(builder.shl(biased, _INTEGERS([23] * WIDTH)), _FLOATS))

    return LANES(LANES, LANES), lower


@intrinsic
def _binary_exponent(_: Any, lanes: Any) -> Any:
    """The whole part of log2."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.lshr(builder.bitcast(values[0], _INTEGERS), _INTEGERS([23] * WIDTH))
        return builder.sitofp(builder.sub(biased, _INTEGERS([127] * WIDTH)), _FLOATS)

    return LANES(LANES), lower


_ROUNDER = 1.5 * 2**23  # adding it leaves a single-precision number no fractional part
_LOG_TWO_HEAD = 355 / 512  # whole multiples of it are exact
_LOG_TWO_TAIL = math.log(2) - _LOG_TWO_HEAD


@inlined
def rounded(x: Lanes) -> Lanes:
    """To the nearest whole number, for x under 2²² in size."""
    return (x + _ROUNDER) - _ROUNDER


@inlined
def exp(x: Lanes) -> Lanes:
    """To single precision, from exp(-87) to exp(88), where it is held."""
    x = min(max(x, -87.0), 88.0)
    twos = rounded(x * (1 / math.log(2)))
    rest = x - twos * _LOG_TWO_HEAD - twos * _LOG_TWO_TAIL
    square = rest * rest
    high = (1 / 24 + rest * (1 / 120)) + square * (1 / 720 + rest * (1 / 5040))
    series = 1 + (rest + square * ((1 / 2 + rest * (1 / 6)) + square * high))
    return _times_power_of_two(series, max(spread(-127.0), twos))  # a NaN stays in the series


@inlined
def log(x: Lanes) -> Lanes:
    """Of numbers over zero, to single precision."""
    twos = _binary_exponent(x * math.sqrt(2))
    near_one = _times_power_of_two(x, 0 - twos)
    ratio = (near_one - 1) / (near_one + 1)
    square = ratio * ratio
    series = 2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9))))
    return twos * math.log(2) + ratio * series


@inlined
def _any_exp(x: Lanes) -> Lanes:
    """Infinite or zero beyond the range of `exp`."""
    return where_positive(abs(x - 0.5) - 87.5, where_positive(x, math.inf, 0.0), exp(x))


@inlined
def _any_log(x: Lanes) -> Lanes:
    """Also of the least and the greatest numbers, of zero and of infinity. It is NaN below zero."""
    twos = where_positive(x - 1e30, 32.0, where_positive(1e-30 - x, -32.0, 0.0))
    found = log(_times_power_of_two(x, 0 - twos)) + twos * math.log(2)
    return where_positive(x, where_positive(math.inf - x, found, x), math.sqrt(x) - math.inf)


@inlined
def _any_power(base: Lanes, exponent: Lanes) -> Lanes:
    """A base below zero has a power only if the exponent is a whole number."""
    fraction, oddness = abs(exponent - rounded(exponent)), abs(0.5 * exponent - rounded(0.5 * exponent))
    sign = where_positive(0 - base, where_positive(fraction, math.nan, where_positive(oddness, -1.0, 1.0)), 1.0)
    return where_positive(abs(exponent), sign * _any_exp(exponent * _any_log(abs(base))), 1 + exponent)


def _define(function: Callable[..., Any], meaning: Callable[[Any], Any]) -> None:
    overload(function, strict=False)(lambda x: meaning if x == LANES else None)


_define(operator.neg, lambda x: 0 - x)
_define(np.sqrt, lambda x: math.sqrt(x))
for _module in (math, np):
    _define(_module.exp, lambda x: _any_exp(x))
    _define(_module.log, lambda x: _any_log(x))
    _define(_module.log10, lambda x: _any_log(x) * (1 / math.log(10)))


@overload(operator.pow, strict=False, jit_options={"forceinline": True})
def _power(base: Any, exponent: Any) -> Any:
    def repeated(base: Lanes, exponent: int) -> Lanes:
        result = spread(1.0)
        for _ in range(abs(exponent)):
            result *= base
        return result if exponent >= 0 else 1 / result

    def of_number(base: float, exponent: Lanes) -> Lanes:
        if base == 1:
            return spread(1.0)
        if 1e-30 < base < 1e30:
            return _any_exp(exponent * log(spread(base)))
        return _any_power(spread(base), exponent)

    if not _mixes(base, exponent):
        return None
    if isinstance(exponent, types.Integer):
        return repeated
    return (lambda base, exponent: _any_power(base, spread(exponent))) if base == LANES else of_number
