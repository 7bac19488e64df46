"""Two integer operations for kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from slicecodecs.jit import inner

wide = cast(Callable[[Any], int], np.int64)  # In numba, sums of unsigned numbers stay unsigned.


@inner
def bit_length(value: Any) -> int:
    """As `int.bit_length`, for values from 0 up. It is one instruction, and works on vectors."""
    return 64 - leading_zeros(wide(value))
