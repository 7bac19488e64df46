"""Small float32 matrices inside kernels. BLAS is no faster at these sizes, and numba reaches it only through SciPy."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from slicecodecs.jit import kernel
from slicecodecs.setnet.lanes import FLOATS, LANES, WORDS, call, fill, lanes, splat
from slicecodecs.setnet.memory import aligned_zeros, load, store, word

Matrix = NDArray[np.float32]
ROWS = 4  # A product has a multiple of this many rows, and a multiple of LANES columns.
NO, YES = np.False_, np.True_  # Python's own would compile `multiply` once for each combination.


def padded_zeros(rows: int, columns: int) -> Matrix:
    rows, columns = -(-rows // ROWS) * ROWS, -(-columns // LANES) * LANES
    return aligned_zeros(rows * columns, np.float32).reshape(rows, columns)


@intrinsic
def to_floats(_: Any, integers: Any, factor: Any) -> Any:
    """The integers times the factor. Here and below, lanes hold the bits of floats."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.fmul(builder.sitofp(args[0], FLOATS), splat(builder, args[1])), WORDS)

    return lanes(lanes, types.float32), codegen


@intrinsic
def _add_product(_: Any, total: Any, factor: Any, row: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = splat(builder, args[1]), builder.bitcast(args[2], FLOATS), builder.bitcast(args[0], FLOATS)
        return builder.bitcast(call(builder, "llvm.fmuladd.v16f32", *terms), WORDS)

    return lanes(lanes, types.float32, lanes), codegen


@kernel(_nrt=False, no_cfunc_wrapper=True)
def multiply(left: Matrix, transposed: np.bool_, right: Matrix, product: Matrix, add: np.bool_) -> None:
    """Set the product to left @ right or left.T @ right, or add that to it. `left` may be larger than needed."""
    down, along = (1, left.shape[1]) if transposed else (left.shape[1], 1)
    width = product.shape[1]
    for column in range(0, width, LANES):
        for row in range(0, len(product), ROWS):
            source, target = row * down, row * width + column
            a = b = c = d = fill(0)
            if add:
                a, b = load(product, target), load(product, target + width)
                c, d = load(product, target + 2 * width), load(product, target + 3 * width)
            for inner in range(len(right)):
                terms = load(right, inner * width + column)
                a = _add_product(a, word(left, source), terms)
                b = _add_product(b, word(left, source + down), terms)
                c = _add_product(c, word(left, source + 2 * down), terms)
                d = _add_product(d, word(left, source + 3 * down), terms)
                source += along
            store(product, target, a)
            store(product, target + width, b)
            store(product, target + 2 * width, c)
            store(product, target + 3 * width, d)
