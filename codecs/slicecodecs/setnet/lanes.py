"""Sixteen 32-bit lanes as a numba value, in portable LLVM IR.

Every operation is exact, so each CPU computes the same bits; LLVM picks the instructions (VNNI, AVX2, SSE2, NEON).
Sums and products wrap. An integer operand fills every lane. A *mask* has all of a lane's bits set, or none.
A lane may hold a *pair* of int16, which the `pair_` functions treat apart.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes: TypeAlias = Any  # exists only inside kernels

I16, I32, I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
WORDS, HALVES = ir.VectorType(I32, LANES), ir.VectorType(I16, 2 * LANES)
FLOATS = ir.VectorType(ir.FloatType(), LANES)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, WORDS)


lanes = LanesType()


def shuffle(builder: Any, first: Any, indices: Iterable[int], second: Any = None) -> Any:
    order = list(indices)
    return builder.shuffle_vector(first, second or first, ir.Constant(ir.VectorType(I32, len(order)), order))


def splat(builder: Any, scalar: Any, count: int = LANES) -> Any:
    single = ir.Constant(ir.VectorType(scalar.type, 1), None)
    return shuffle(builder, builder.insert_element(single, scalar, I32(0)), [0] * count)


def call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _lower(emit: Callable[..., Any], view: Any = WORDS) -> Callable[..., Any]:
    """Turn emit(builder, *vectors) into a numba code generator."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [
            arg if kind == lanes else splat(builder, context.cast(builder, arg, kind, types.int32))
            for kind, arg in zip(signature.args, args, strict=True)
        ]
        return builder.bitcast(emit(builder, *(builder.bitcast(operand, view) for operand in operands)), WORDS)

    return codegen


def _unary(emit: Callable[..., Any], view: Any = WORDS) -> Any:
    return intrinsic(lambda _, a: (lanes(a), _lower(emit, view)))


def _binary(emit: Callable[..., Any], view: Any = WORDS) -> Any:
    return intrinsic(lambda _, a, b: (lanes(a, b), _lower(emit, view)))


def _named(name: str) -> Callable[..., Any]:
    return lambda builder, *args: call(builder, name, *args)


def _dot(builder: Any, a: Any, b: Any) -> Any:
    wide = ir.VectorType(I32, 2 * LANES)
    products = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    return builder.add(*(shuffle(builder, products, range(half, 2 * LANES, 2)) for half in (0, 1)))


def _divide(builder: Any, a: Any, b: Any) -> Any:
    # Below 2**24 no quotient is close enough to a whole number for IEEE division to round it up to one.
    return builder.fptosi(builder.fdiv(builder.sitofp(a, FLOATS), builder.sitofp(b, FLOATS)), WORDS)


def _log2(builder: Any, a: Any) -> Any:
    # Below 2**24 the conversion is exact, and a float's bits are its exponent followed by its mantissa.
    bits = builder.bitcast(builder.sitofp(a, FLOATS), WORDS)
    return builder.sub(builder.ashr(bits, ir.Constant(WORDS, 15)), ir.Constant(WORDS, 127 << 8))


def _pair(builder: Any, low: Any, high: Any) -> Any:
    raised = builder.bitcast(builder.shl(high, ir.Constant(WORDS, 16)), HALVES)
    order = (half + 2 * LANES * (half % 2) for half in range(2 * LANES))
    return shuffle(builder, builder.bitcast(low, HALVES), order, raised)


def _select(builder: Any, mask: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", mask, ir.Constant(WORDS, None)), a, b)


fill = _unary(lambda _, a: a)
lowest = _binary(_named("llvm.smin.v16i32"))
highest = _binary(_named("llvm.smax.v16i32"))
below = _binary(lambda builder, a, b: builder.sext(builder.icmp_signed("<", a, b), WORDS))
equal = _binary(lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), WORDS))
select = intrinsic(lambda _, mask, a, b: (lanes(mask, a, b), _lower(_select)))
shift_unsigned = _binary(lambda builder, a, b: builder.lshr(a, b))
divide = _binary(_divide)  # rounds toward zero; for operands below 2**24
log2_q8 = _unary(_log2)  # linear between powers of two; for 1 to 2**24
pair = _binary(_pair)  # of the low 16 bits of each
first_half = _unary(lambda builder, a: builder.ashr(builder.shl(a, ir.Constant(WORDS, 16)), ir.Constant(WORDS, 16)))
pair_dot = _binary(_dot, HALVES)
pair_sub = _binary(_named("llvm.ssub.sat.v32i16"), HALVES)
pair_abs = _unary(lambda builder, a: call(builder, "llvm.abs.v32i16", a, ir.IntType(1)(0)), HALVES)
pair_min = _binary(_named("llvm.smin.v32i16"), HALVES)
pair_max = _binary(_named("llvm.smax.v32i16"), HALVES)
pair_mul = _binary(lambda builder, a, b: builder.mul(a, b), HALVES)
pair_shift = _binary(lambda builder, a, b: builder.ashr(a, b), HALVES)


def _define_operator(python_operator: Any, instruction: str) -> None:
    type_callable(python_operator)(lambda _: lambda a, b: lanes if lanes in (a, b) else None)
    codegen = _lower(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for operands in ((lanes, lanes), (lanes, types.Integer), (types.Integer, lanes)):
        lower_builtin(python_operator, *operands)(codegen)


_define_operator(operator.add, "add")
_define_operator(operator.iadd, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
_define_operator(operator.lshift, "shl")
_define_operator(operator.rshift, "ashr")
