"""Products of small float32 matrices inside kernels. BLAS is no faster at these sizes, and brings threads of its own."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from slicecodecs.jit import kernel
from slicecodecs.setnet.lanes import FLOATS, LANES, WORDS, call, fill, lanes, splat
from slicecodecs.setnet.memory import address, word

Matrix = NDArray[np.float32]
ROWS = 4  # A product has a multiple of this many rows, and a multiple of LANES columns.


@intrinsic
def _add_product(_: Any, total: Any, factor: Any, matrix: Any, index: Any) -> Any:
    """total + factor * matrix.flat[index : index + LANES], where the lanes hold the bits of floats."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = builder.load(address(context, builder, matrix, *args[2:], FLOATS, LANES), align=4)
        terms = splat(builder, args[1]), row, builder.bitcast(args[0], FLOATS)
        return builder.bitcast(call(builder, "llvm.fmuladd.v16f32", *terms), WORDS)

    return lanes(lanes, types.float32, matrix, types.intp), codegen


@intrinsic
def _store(_: Any, matrix: Any, index: Any, bits: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], address(context, builder, matrix, *args[:2], WORDS, LANES), align=4)

    return types.void(matrix, types.intp, lanes), codegen


@kernel(_nrt=False)
def multiply(left: Matrix, transposed: bool, right: Matrix, product: Matrix) -> None:
    """product = left @ right, or left.T @ right. Columns of `right` beyond the product's are left out."""
    down, along = (1, left.shape[1]) if transposed else (left.shape[1], 1)
    width = product.shape[1]
    for column in range(0, width, LANES):
        for row in range(0, len(product), ROWS):
            a = b = c = d = fill(0)
            source, at = row * down, column
            for _ in range(len(right)):
                a = _add_product(a, word(left, source), right, at)
                b = _add_product(b, word(left, source + down), right, at)
                c = _add_product(c, word(left, source + 2 * down), right, at)
                d = _add_product(d, word(left, source + 3 * down), right, at)
                source += along
                at += right.shape[1]
            _store(product, row * width + column, a)
            _store(product, (row + 1) * width + column, b)
            _store(product, (row + 2) * width + column, c)
            _store(product, (row + 3) * width + column, d)
