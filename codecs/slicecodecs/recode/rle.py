"""The RLE of PS3.5 annex G: PackBits, in a segment for each byte of each sample. The recipe is a map of its packets."""

import itertools
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import RecodeError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.recode import rle_packets
from slicecodecs.recode.reading import Reading, Shape, Words, check_shape
from slicecodecs.recode.rle_packets import CONTEXTS, STEPS

_HEADER = struct.Struct("<16I")


def could_be(frame: bytes) -> bool:
    return len(frame) >= _HEADER.size and 1 <= _HEADER.unpack_from(frame)[0] <= 15


def readings(frame: bytes, shape: Shape | None, decoded: NDArray[Any] | None) -> Iterator[Reading]:
    if shape is None:
        raise RecodeError("An RLE frame does not say its shape, so that has to be given.")
    check_shape(shape, None)
    (count, *offsets), (rows, columns, samples) = _HEADER.unpack_from(frame), shape
    if count not in (samples, 2 * samples):
        raise RecodeError(f"The frame has {count} segments, which does not fit {samples} samples of 8 or 16 bits.")
    segments = [frame[start:stop] for start, stop in itertools.pairwise([*offsets[:count], len(frame)])]
    unpacked = [rle_packets.unpack(segment, rows * columns) for segment in segments]
    if decoded is None:
        planes, width = np.stack([each.plane for each in unpacked], -1), count // samples
        decoded = planes.view(f">u{width}").astype(f"u{width}").reshape(shape)

    by_row = all(each.steps[::columns].all() for each in unpacked)
    contexts = [rle_packets.contexts_of(each, columns if by_row else 0) for each in unpacked]
    usual = rle_packets.usual_rule()
    rule = _fitted(usual, np.concatenate(contexts), np.concatenate([each.steps for each in unpacked]))
    fields = FieldWriter()
    fields.unsigned(count // samples, by_row)
    _write_changes(fields, usual, rule)
    for segment, each, seen in zip(segments, unpacked, contexts, strict=True):
        _write_changes(fields, rule[seen], each.steps)
        tail = segment[each.packet_bytes :]
        is_padded = tail == bytes(each.packet_bytes % 2)
        fields.unsigned(rows * columns - len(each.steps), is_padded)
        fields.sized(b"" if is_padded else tail)
    yield Reading(decoded, fields.getvalue())


def join(words: Words, fields: FieldReader) -> bytes:
    rows, columns, samples = words.shape
    check_shape((rows, columns, samples), None)
    width, by_row, rule = fields.unsigned(1, 2), fields.unsigned(0, 1), rle_packets.usual_rule().copy()
    contexts, steps = _read_changes(fields, CONTEXTS)
    rule[contexts] = steps
    segments = []
    for sample, byte in itertools.product(range(samples), reversed(range(width))):
        exceptions = _read_changes(fields, rows * columns)
        packed = rows * columns - fields.unsigned(0, rows * columns)
        plane = (words[..., sample] >> 8 * byte).astype(np.uint8).reshape(-1)
        packets = rle_packets.pack(plane, packed, columns * by_row, rule, *exceptions)
        segments.append(packets + bytes(len(packets) % 2 * fields.unsigned(0, 1)) + fields.sized())
    fields.finish()
    offsets = itertools.accumulate(map(len, segments[:-1]), initial=_HEADER.size)
    return b"".join([_HEADER.pack(len(segments), *offsets, *bytes(15 - len(segments))), *segments])


def _fitted(usual: NDArray[np.uint8], contexts: NDArray[np.uint16], steps: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The step that this encoder takes most in each context. One frame's rule is much like the next one's."""
    votes = 2 * np.bincount(contexts * np.uint16(STEPS) + steps, minlength=CONTEXTS * STEPS).reshape(CONTEXTS, STEPS)
    votes[np.arange(CONTEXTS), usual] += 1
    return votes.argmax(axis=1).astype(np.uint8)


def _write_changes(fields: FieldWriter, expected: NDArray[np.uint8], real: NDArray[np.uint8]) -> None:
    places = np.flatnonzero(expected != real)
    fields.unsigned(len(places), *((np.diff(places, prepend=-1) - 1) * STEPS + real[places]))


def _read_changes(fields: FieldReader, length: int) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    numbers = [fields.unsigned(0, STEPS * length) for _ in range(fields.unsigned(0, length))]
    gaps, steps = np.divmod(np.array(numbers, np.int64), STEPS)
    places = np.cumsum(gaps + 1) - 1
    if len(places) and places[-1] >= length:
        raise RecodeError("Its map of packets is too long.")
    return places, steps.astype(np.uint8)
