"""Helpers that only kernels call."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inline(function: _Function) -> _Function:
    """As `jit.inline`, but with no entry from Python: for setnet's many helpers, entries double the compile time."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, error_model="numpy", **options)(function))
