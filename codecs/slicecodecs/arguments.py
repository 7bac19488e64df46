"""Turns a caller's numbers into Python's own, since arithmetic on a NumPy scalar overflows in silence."""

import contextlib
import operator
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from slicecodecs.errors import OptionError


def whole_number(name: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    with contextlib.suppress(TypeError):
        number = operator.index(value)
        is_in_range = (least is None or least <= number) and (most is None or number <= most)
        if is_in_range and not isinstance(value, bool | np.bool):
            return number
    span = "" if least is None else f" from {least} " + ("up" if most is None else f"to {most}")
    raise OptionError(f"{name} must be a whole number{span}, not {value!r}.")


def whole_numbers(name: str, values: Any, count: int | None = None) -> tuple[int, ...]:
    with contextlib.suppress(TypeError):
        if not isinstance(values, str | bytes | Mapping | Set) and count in (None, len(items := list(values))):
            return tuple(whole_number(f"Each value of {name}", each) for each in items)
    raise OptionError(f"{name} must be {count or 'a list of'} whole numbers, not {values!r}.")


def thread_count(threads: Any) -> int | None:
    return None if threads is None else whole_number("threads", threads, 1)
