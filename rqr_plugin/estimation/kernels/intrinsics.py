"""The type behind ``lanes.py``, and its operations, written as LLVM instructions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rqr_plugin.estimation.kernels.lanes import WIDTH

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments as vectors, with plain numbers copied to every lane."""
    vectors = []
    first = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    for kind, value in zip(signature.args, args, strict=True):
        if kind != _lanes:
            number = context.cast(builder, value, kind, types.float64)
            seed = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(seed, seed, first)
        vectors.append(value)
    return vectors


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def _typer(context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # "contract" allows fused multiply-add and nothing else: the order of sums is kept.
        operands = _vectors(context, builder, signature, args)
        return getattr(builder, instruction)(*operands, flags=("contract",))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Read the ``row``-th group of eight floats of a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(array, row), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write the ``row``-th group of eight floats of a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, row, value), generate


@intrinsic
def gather(typing: Any, array: Any, places: Any, offset: Any) -> Any:
    """Read ``array[place + offset]`` in each lane, where ``places`` are whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        data = builder.gep(data, [context.cast(builder, args[2], signature.args[2], types.intp)])
        indices = builder.fptosi(args[1], ir.VectorType(ir.IntType(32), WIDTH))
        found = ir.Constant(_FLOATS, None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            value = builder.load(builder.gep(data, [builder.extract_element(indices, lane)]))
            found = builder.insert_element(found, value, lane)
        return found

    return _lanes(array, places, offset), generate


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    """Round down numbers from 0 to two billion."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = builder.fptosi(args[0], ir.VectorType(ir.IntType(32), WIDTH))
        return builder.sitofp(whole, _FLOATS)

    return _lanes(value), generate


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Put one number in every lane."""
    return _lanes(number), lambda *call: _vectors(*call)[0]


@intrinsic
def where_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Take ``then`` in the lanes where ``left < right`` and ``otherwise`` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, yes, no = _vectors(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return _lanes(left, right, then, otherwise), generate


@intrinsic
def any_less(typing: Any, left: Any, right: Any) -> Any:
    """Whether ``left < right`` in at least one lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        less = builder.fcmp_ordered("<", *_vectors(context, builder, signature, args))
        bits = builder.bitcast(less, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, ir.IntType(WIDTH)(0))

    return types.boolean(left, right), generate


def _define_choice(comparison: str) -> Any:
    @intrinsic
    def choose(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            a, b = _vectors(context, builder, signature, args)
            return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

        return _lanes(left, right), generate

    return choose


minimum = _define_choice("<")
maximum = _define_choice(">")


@intrinsic
def low_bits_as_exponent(typing: Any, value: Any) -> Any:
    """The power of 2 whose exponent field is the low bits of ``value``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _INTEGERS)
        return builder.bitcast(builder.shl(bits, ir.Constant(_INTEGERS, [52] * WIDTH)), _FLOATS)

    return _lanes(value), generate
