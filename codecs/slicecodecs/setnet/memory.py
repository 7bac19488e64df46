"""Moves lanes to and from flat arrays. Under NUMBA_BOUNDSCHECK=1 every access is checked, as numba's own are."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from slicecodecs.setnet.lanes import I16, I32, I64, LANES, WORDS, lanes, shuffle

_CACHE_LINE = 64


def aligned_zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line, so that vectors do not straddle two."""
    size = count * np.dtype(dtype).itemsize
    space = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -space.ctypes.data % _CACHE_LINE
    return space[start : start + size].view(dtype)


def address(context: Any, builder: Any, array_type: Any, args: Any, kind: Any, count: int) -> Any:
    """A pointer to `count` elements, seen as one `kind`. The arguments start with the array and the index."""
    array, index = args[:2]
    parts = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, parts.nitems)
    return builder.bitcast(builder.gep(parts.data, [index]), kind.as_pointer())


def _mask_bits(builder: Any, mask: Any) -> Any:
    return builder.bitcast(builder.icmp_signed("<", mask, ir.Constant(WORDS, None)), I16)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Sixteen elements, widened to 32 bits. Floats come as their bits."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.IntType(array.dtype.bitwidth), LANES)
        vector = builder.load(address(context, builder, array, args, kind, LANES), align=1)
        return (builder.zext if array.dtype in types.unsigned_domain else builder.sext)(vector, WORDS)

    return lanes(array, types.intp), codegen


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Sixteen elements, cut to the array's width."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.IntType(array.dtype.bitwidth), LANES)
        builder.store(builder.trunc(args[2], kind), address(context, builder, array, args, kind, LANES), align=1)

    return types.void(array, types.intp, lanes), codegen


def part_store(first: int, count: int) -> Any:
    """A `store` of some lanes only, to an int32 array."""

    def typer(_: Any, array: Any, index: Any, value: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            part = shuffle(builder, args[2], range(first, first + count))
            builder.store(part, address(context, builder, array, args, part.type, count), align=4)

        return types.void(array, types.intp, lanes), codegen

    return intrinsic(typer)


@intrinsic
def word(_: Any, array: Any, index: Any) -> Any:
    """array[index], without the test for a negative index."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, array, args, context.get_data_type(array.dtype), 1))

    return array.dtype(array, types.intp), codegen


@intrinsic
def lane_numbers(_: Any) -> Any:
    return lanes(), lambda *_: ir.Constant(WORDS, list(range(LANES)))


@intrinsic
def lanes_in(_: Any, mask: Any) -> Any:
    """A bit for each lane of the mask, so 0 if it has none."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(_mask_bits(builder, args[0]), I64)

    return types.int64(lanes), codegen


@intrinsic
def deal(_: Any, array: Any, index: Any, mask: Any) -> Any:
    """Hand the uint16 from array[index] on to the mask's lanes, in order; return them and the next index.

    Reads up to sixteen elements, however few it hands out.
    """
    half = LANES // 2
    turns = [(bits & ((1 << lane) - 1)).bit_count() for bits in range(1 << half) for lane in range(half)]

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, at, bits = args[0], args[1], builder.zext(_mask_bits(builder, args[2]), I64)
        table = context.insert_unique_const(builder.module, "setnet_turns", cgutils.make_bytearray(bytes(turns)))
        table, kind = builder.bitcast(table, ir.VectorType(ir.IntType(8), half).as_pointer()), ir.VectorType(I32, half)
        halves = []
        for wanted in (builder.and_(bits, I64(255)), builder.lshr(bits, I64(half))):
            source = address(context, builder, array, (data, at), ir.VectorType(I16, half), half)
            offered = builder.zext(builder.load(source, align=2), kind)
            order = builder.zext(builder.load(builder.gep(table, [wanted]), align=1), kind)
            dealt = ir.Constant(kind, None)
            for lane in map(I32, range(half)):  # LLVM makes one permutation of this.
                turn = builder.extract_element(order, lane)
                dealt = builder.insert_element(dealt, builder.extract_element(offered, turn), lane)
            halves.append(dealt)
            at = builder.add(at, builder.ctpop(wanted))
        dealt = shuffle(builder, halves[0], range(LANES), halves[1])
        return context.make_tuple(builder, signature.return_type, [dealt, at])

    return types.Tuple([lanes, types.intp])(array, types.intp, lanes), codegen
