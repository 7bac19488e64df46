"""Reads a table of int16 at a different place for each lane.

Each lane's operands are *notes* in an int32 array. Scalar code fetches those sooner than a lane of a register.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from slicecodecs.setnet.lanes import I16, I32, I64, LANES, WORDS, lanes, shuffle, splat
from slicecodecs.setnet.memory import address

SEARCHED = 32
_PACKED_ORDER = (*range(8), *range(16, 24), *range(8, 16), *range(24, 32))  # as AVX2 leaves it; a count has no order


def _places(context: Any, builder: Any, kind: Any, notes: Any) -> Iterator[Any]:
    """The first sixteen notes. The loads are atomic only so that LLVM does not take them from the register."""
    for lane in range(LANES):
        note = address(context, builder, kind, (notes, I64(lane)), I32, 1)
        yield builder.zext(builder.load_atomic(note, "monotonic", 4), I64)


def _as_lanes(builder: Any, scalars: Iterable[Any]) -> Any:
    vector = ir.Constant(WORDS, None)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, I32(lane))
    return vector


def _count_above(builder: Any, row: Any, value: Any) -> Any:
    greater = builder.icmp_signed(">", builder.load(row, align=2), splat(builder, value, SEARCHED))
    return builder.ctpop(builder.bitcast(shuffle(builder, greater, _PACKED_ORDER), I32))


@intrinsic
def count_above(_: Any, table: Any, index: Any, value: Any) -> Any:
    """How many of the SEARCHED entries from table[index] on exceed the value."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = address(context, builder, table, args, ir.VectorType(I16, SEARCHED), SEARCHED)
        return _count_above(builder, row, args[2])

    return types.int32(table, types.intp, types.int16), codegen


@intrinsic
def counts_above(_: Any, table: Any, notes: Any) -> Any:
    """`count_above` for each lane. The notes are sixteen indices and then sixteen values."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def count(lane: int, index: Any) -> Any:
            row = address(context, builder, table, (args[0], index), ir.VectorType(I16, SEARCHED), SEARCHED)
            value = builder.load(address(context, builder, notes, (args[1], I64(LANES + lane)), I16, 1))
            return _count_above(builder, row, value)

        return _as_lanes(builder, map(count, range(LANES), _places(context, builder, notes, args[1])))

    return lanes(table, notes), codegen


@intrinsic
def pairs_at(_: Any, table: Any, notes: Any) -> Any:
    """For each lane, the two entries from the index in its note on."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def pair(index: Any) -> Any:
            return builder.load(address(context, builder, table, (args[0], index), I32, 2), align=2)

        return _as_lanes(builder, map(pair, _places(context, builder, notes, args[1])))

    return lanes(table, notes), codegen
