"""Eight floats as one value, so that a kernel works on eight subjects at a time.

numba's automatic vectoriser gives up on sorting, searching and ``exp``, which are most of
the posterior. This type maps to an LLVM vector, which LLVM lowers to whatever the processor
has. Arithmetic works as on floats, and a plain number stands for itself in every lane.
Nothing here checks bounds, and only the last two functions run outside compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.compiled import helper, inlined

WIDTH = 8
Lanes = Any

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
def _low_bits_as_exponent(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _INTEGERS)
        return builder.bitcast(builder.shl(bits, ir.Constant(_INTEGERS, [52] * WIDTH)), _FLOATS)

    return _lanes(value), generate


# Adding this rounds a float to a whole number n and leaves n + 1023, the exponent field of
# 2**n, in its low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023


@inlined
def exp(x: Lanes) -> Lanes:
    """The exponential, to a relative 4e-16, of an argument held within ±300."""
    # The limit keeps products of two results clear of overflow and of slow subnormals.
    x = minimum(maximum(x, -300.0), 300.0)
    rounded = x * 1.4426950408889634 + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * 0.693145751953125 - n * 1.4286068203094173e-06
    s = r * r
    even = 1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600))
    even = 0.5 + s * (1 / 24 + s * (1 / 720 + s * even))
    odd = 1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800))))
    return (1.0 + (r + s * (even + r * odd))) * _low_bits_as_exponent(rounded)


@helper
def scratch(rows: int) -> Floats:
    """Zeroed room for ``rows`` vectors, each within one cache line."""
    raw = np.zeros((rows + 1) * WIDTH)
    return raw[-(np.int64(raw.ctypes.data) // 8) % WIDTH :]


def to_lanes(values: Floats) -> Floats:
    """(subjects, q) as (blocks, q, 8), filled up with copies of the last subject."""
    n, q = values.shape
    padded = np.empty((-(-n // WIDTH) * WIDTH, q))
    padded[:n] = values
    padded[n:] = values[-1]
    return np.ascontiguousarray(padded.reshape(len(padded) // WIDTH, WIDTH, q).transpose(0, 2, 1))


def from_lanes(values: Floats, n: int) -> Floats:
    """The inverse of `to_lanes`."""
    return values.transpose(0, 2, 1).reshape(len(values) * WIDTH, values.shape[1])[:n]
