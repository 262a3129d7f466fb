"""Compiling an energy rule, ours or a user's, into the walk.

A rule is a plain function of a `Step` and of the model's parameters by name. It is compiled for eight points at
once. One that branches on an energy or a parameter, or calls what lanes lack, is applied to each point in turn, in
double precision. So is a user's rule at any step where single precision overflows, as the square of an energy may.
"""

import math
from collections import namedtuple
from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import NativeValue, models, register_model, unbox

from ..arrays import Array
from ..simd.compiling import intrinsic, kernel, overload
from ..simd.fingerprint import fingerprint
from ..simd.lanes import LANES, WIDTH, Lanes, lane, spread, total, vector_at, with_lane

_RULES: dict[Any, "Rule"] = {}
_NUMBERS = count()


class RuleType(types.Opaque):
    pass


register_model(RuleType)(models.OpaqueModel)
unbox(RuleType)(lambda _, rule, __: NativeValue(rule))


class Rule:
    """A function and the names of its parameters. To a kernel it is a type, so each rule is compiled apart."""

    def __init__(self, function: Callable[..., Any], names: tuple[str, ...]) -> None:
        self.names = names
        self.is_ours = function.__module__.startswith(
            "halocal.model."
        )  # a user's may call what the cache cannot follow
        self.function = kernel(getattr(function, "py_func", function), cached=False, forceinline=True)
        self.parameters = namedtuple("Parameters", names, rename=True)  # type: ignore[misc]
        label = fingerprint(self.function, names) if self.is_ours else next(_NUMBERS)
        self._numba_type_ = RuleType(f"rule {label}")
        _RULES[self._numba_type_] = self


get_rule = cache(Rule)


@intrinsic
def named_parameters(_: Any, rule: Any, values: Any) -> Any:
    """The rows of an array (parameter, lane), under the rule's names."""
    kind = types.NamedUniTuple(LANES, len(_RULES[rule].names), _RULES[rule].parameters)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = [[context.get_constant(types.intp, row)] for row in range(len(kind))]
        found = [builder.load(vector_at(context, builder, values, arguments[1], row), align=4) for row in rows]
        return context.make_tuple(builder, kind, found)

    return kind(rule, values), lower


@intrinsic
def _one_lane(_: Any, fields: Any, index: Any) -> Any:
    """A named tuple of lanes and numbers, as plain numbers."""
    kind = types.NamedUniTuple(types.float64, len(fields), fields.instance_class)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = []
        for field, value in zip(fields, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            if field == LANES:
                field, value = types.float32, builder.extract_element(value, arguments[1])
            numbers.append(context.cast(builder, value, field, types.float64))
        return context.make_tuple(builder, kind, numbers)

    return kind(fields, types.intp), lower


@intrinsic
def _widened(_: Any, fields: Any) -> Any:
    """A named tuple of lanes and numbers, with the numbers in double precision."""
    kinds = [field if field == LANES else types.float64 for field in fields]
    kind = types.BaseTuple.from_types(kinds, fields.instance_class)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        triples = zip(cgutils.unpack_tuple(builder, arguments[0]), fields, kinds, strict=True)
        return context.make_tuple(builder, kind, [context.cast(builder, *triple) for triple in triples])

    return kind(fields), lower


def apply_rule(rule: Rule, step: Any, parameters: Array) -> Lanes:
    """Inside a kernel: the energy after this step."""
    raise NotImplementedError("only kernels can call this")


@overload(apply_rule, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _apply_rule(rule: Any, step: Any, parameters: Any) -> Any:
    function = _RULES[rule].function

    def together(rule: Any, step: Any, parameters: Any) -> Lanes:
        return spread(function(step, parameters))

    def in_turn(rule: Any, step: Any, parameters: Any) -> Lanes:
        energy = spread(0.0)
        for index in range(WIDTH):
            energy = with_lane(energy, index, function(_one_lane(step, index), _one_lane(parameters, index)))
        return energy

    def together_where_finite(rule: Any, step: Any, parameters: Any) -> Lanes:
        energy = spread(function(_widened(step), parameters))
        if not math.isfinite(total(energy)):
            for index in range(WIDTH):
                if not math.isfinite(lane(energy, index)):
                    energy = with_lane(energy, index, function(_one_lane(step, index), _one_lane(parameters, index)))
        return energy

    try:
        numba.typeof(function).get_call_type(function.typingctx, (step, parameters), {})
    except NumbaError:
        return in_turn
    return together if _RULES[rule].is_ours else together_where_finite
