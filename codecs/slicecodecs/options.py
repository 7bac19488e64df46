"""Checks a caller's options against a codec's `Options` dataclass."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

from slicecodecs.errors import OptionError


def parse_options(codec_id: str, options_type: type[Any], given: Mapping[str, Any]) -> Any:
    hints = get_type_hints(options_type, include_extras=True)
    for name in given:
        if name not in hints:
            raise OptionError(f"{codec_id} has no option {name!r}. {suggest(name, hints, 'options')}")
    return options_type(**{name: _checked(codec_id, name, hints[name], value) for name, value in given.items()})


def suggest(wrong: str, valid: Iterable[str], plural: str) -> str:
    """A sentence or two that give the nearest valid name and list them all."""
    names = list(valid)
    nearest = "".join(f"Did you mean {name!r}? " for name in difflib.get_close_matches(wrong.lower(), names, 1))
    return f"{nearest}Valid {plural}: {', '.join(names) or 'none'}."


def _checked(codec_id: str, name: str, hint: Any, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if get_origin(hint) is Annotated:
        span = get_args(hint)[1]
        if type(value) is int and value in span:
            return value
        expected = f"a whole number from {span.start} to {span[-1]}"
    else:
        choices = get_args(hint) if get_origin(hint) is Literal else (True, False)
        for choice in choices:
            if type(choice) is type(value) and str(choice).lower() == str(value).lower():
                return choice
        expected = "one of " + ", ".join(map(repr, choices))
    raise OptionError(f"Option {name!r} of {codec_id} must be {expected}, not {value!r}.")
