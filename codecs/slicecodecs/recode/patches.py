"""The few edits that turn what our encoder wrote into what the frame's own encoder did."""

import re
from typing import NamedTuple

import numpy as np

from slicecodecs.fields import FieldReader, FieldWriter

_MOST_CHANGED_BYTES = 1 << 18
_LEAST_GAP = 4  # bytes between two edits; closer ones are cheaper as one
_BEFORE_MARKER = re.compile(rb"(?=\xff[\xd0-\xda])")  # RSTn, EOI and SOS


class _Edit(NamedTuple):
    start: int  # in our bytes
    stop: int
    replacement: bytes


def patch_between(ours: bytes, real: bytes) -> bytes:
    if ours == real:
        return _written([])
    ways = [_middle(ours, real)], _in_place(ours, real), _by_marker(ours, real)
    return min((_written(edits) for edits in ways if edits), key=len)


def read_patch(fields: FieldReader) -> list[_Edit]:
    edits, stop = [], 0
    for _ in range(fields.unsigned(0, fields.remaining)):
        start = stop + fields.unsigned()
        stop = start + fields.unsigned()
        edits.append(_Edit(start, stop, fields.sized()))
    return edits


def patched(ours: bytes, edits: list[_Edit]) -> bytes:
    parts, at = [], 0
    for start, stop, replacement in edits:
        parts += [ours[at:start], replacement]
        at = stop
    return b"".join([*parts, ours[at:]])


def _written(edits: list[_Edit]) -> bytes:
    fields, at = FieldWriter(), 0
    fields.unsigned(len(edits))
    for start, stop, replacement in edits:
        fields.unsigned(start - at, stop - start)
        fields.sized(replacement)
        at = stop
    return fields.getvalue()


def _middle(ours: bytes, real: bytes, offset: int = 0) -> _Edit:
    """All that lies between their common start and their common end."""
    start = _common_length(ours, real)
    end = _common_length(ours[start:][::-1], real[start:][::-1])
    return _Edit(offset + start, offset + len(ours) - end, real[start : len(real) - end])


def _common_length(one: bytes, other: bytes) -> int:
    count = min(len(one), len(other))
    differs = np.frombuffer(one, np.uint8, count) != np.frombuffer(other, np.uint8, count)
    return int(differs.argmax()) if differs.any() else count


def _in_place(ours: bytes, real: bytes) -> list[_Edit]:
    """For JPEG 2000, where any code-block may end in other bytes."""
    if len(ours) != len(real):
        return []
    differs = np.frombuffer(ours, np.uint8) != np.frombuffer(real, np.uint8)
    if np.count_nonzero(differs) > _MOST_CHANGED_BYTES:
        return []
    places = np.flatnonzero(differs)
    is_first = np.diff(places, prepend=-_LEAST_GAP) >= _LEAST_GAP
    runs = zip(places[is_first].tolist(), (places[np.roll(is_first, -1)] + 1).tolist(), strict=True)
    return [_Edit(start, stop, real[start:stop]) for start, stop in runs]


def _by_marker(ours: bytes, real: bytes) -> list[_Edit]:
    """For JPEG, where any scan or restart interval may."""
    our_parts, real_parts = _BEFORE_MARKER.split(ours), _BEFORE_MARKER.split(real)
    if len(our_parts) != len(real_parts):
        return []
    edits, at = [], 0
    for our_part, real_part in zip(our_parts, real_parts, strict=True):
        if our_part != real_part:
            edits.append(_middle(our_part, real_part, at))
        at += len(our_part)
    return edits
