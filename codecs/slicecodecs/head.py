"""A stream's head: all but the groups' own bytes. docs/formats/stream.md specifies it."""

import itertools
import math
import struct
import zlib
from dataclasses import dataclass

import imagecodecs
import numpy as np

from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import MOST_SAMPLES, MOST_SAMPLES_PER_PIXEL, Box, Layout
from slicecodecs.levels import MOST_PEAK, Levels
from slicecodecs.registry import AUTO, CODEC_IDS

MAGIC = b"SLCS"
VERSION = 2  # It differs only in having a guide, so a stream with none is written as version 1.
DTYPES = tuple(map(np.dtype, ("uint8", "int8", "uint16", "int16")))
MOST_ERROR = 255

_LEAD = struct.Struct("<4sBI")  # magic, version, length of the whole head
_CRC = struct.Struct("<I")


@dataclass(frozen=True)
class Group:
    length: int
    stored: bool  # holds plain samples, because the codec would have enlarged them
    data_crc: int
    levels_crc: int  # of what it decodes to, so that even a faulty decoder cannot return wrong pixels


BLANK = Group(0, True, 0, 0)  # All its levels are 0, as in most of a segmentation. It has no bytes and no checksums.


@dataclass(frozen=True)
class Head:
    codec_id: str
    dimensions: int  # of the caller's array: 2, 3 or 4
    layout: Layout
    levels: Levels
    model: bytes
    groups: tuple[Group, ...]
    is_guided: bool = False

    def boxes(self, group_slices: int) -> list[Box]:
        boxes = list(itertools.islice(self.layout.boxes(group_slices), len(self.groups) + 1))
        if len(boxes) != len(self.groups):
            raise StreamError("The stream is damaged: its groups do not cover its shape.")
        return boxes

    def to_bytes(self) -> bytes:
        layout, levels, fields = self.layout, self.levels, FieldWriter()
        fields.sized(self.codec_id.encode("ascii"))
        fields.unsigned(DTYPES.index(levels.dtype), self.dimensions, layout.samples, layout.rows, layout.columns)
        fields.unsigned(len(layout.runs), *layout.runs)
        fields.signed(levels.low, levels.high, levels.exact.start)
        fields.unsigned(len(levels.exact), levels.max_error)
        fields.sized(self.model)
        fields.unsigned(len(self.groups))
        for group in self.groups:
            fields.unsigned(group.length << 1 | group.stored)
            if group != BLANK:
                fields.raw(_CRC.pack(group.data_crc) + _CRC.pack(group.levels_crc))
        body = fields.getvalue()
        head = _LEAD.pack(MAGIC, VERSION if self.is_guided else 1, _LEAD.size + len(body) + _CRC.size) + body
        return head + _CRC.pack(zlib.crc32(head))


def head_length(data: bytes) -> int:
    """The length of the head that `data` starts with, once its checksum holds."""
    if data[: len(MAGIC)] != MAGIC[: len(data)] or not data:
        raise StreamError("This is not a slicecodecs stream: it does not start with 'SLCS'.")
    if len(data) < _LEAD.size:
        raise StreamError(f"The stream is truncated: it has only {len(data)} bytes.")
    _, version, length = _LEAD.unpack_from(data)
    if not 1 <= version <= VERSION:
        raise StreamError(f"The stream has format version {version}, and we read {VERSION}: it is damaged or newer.")
    if length > len(data):
        raise StreamError(f"The stream is truncated or damaged: its head needs {length} bytes of {len(data)}.")
    end = length - _CRC.size
    if end < _LEAD.size or zlib.crc32(data[:end]) != _CRC.unpack_from(data, end)[0]:
        raise StreamError("The stream is damaged: its head fails its checksum.")
    return length


def parse_head(data: bytes) -> Head:
    fields = FieldReader(data[_LEAD.size : head_length(data) - _CRC.size])
    codec_id = fields.sized().decode("latin-1")
    if codec_id not in CODEC_IDS or codec_id == AUTO:
        raise StreamError(f"The stream needs the codec {codec_id[:32]!r}, which this version lacks.")
    dtype, dimensions = DTYPES[fields.unsigned(0, len(DTYPES) - 1)], fields.unsigned(2, 4)
    samples = fields.unsigned(1, MOST_SAMPLES_PER_PIXEL if dimensions == 4 else 1)
    rows, columns = fields.unsigned(1, MOST_SAMPLES), fields.unsigned(1, MOST_SAMPLES)
    run_count = fields.unsigned(1, 1 if dimensions == 2 else fields.remaining)
    runs = tuple(fields.unsigned(1, 1 if dimensions == 2 else MOST_SAMPLES) for _ in range(run_count))

    limits = np.iinfo(dtype)
    low = fields.signed(limits.min, limits.max)
    high, exact_start = fields.signed(low, limits.max), fields.signed(limits.min, limits.max)
    exact = range(exact_start, exact_start + fields.unsigned(0, MOST_PEAK + 1))
    levels = Levels(dtype, low, high, fields.unsigned(0, MOST_ERROR), exact)
    layout = Layout(runs, samples, rows, columns, levels.peak, levels.max_error)
    if math.prod(layout.shape) > MOST_SAMPLES or layout.peak > MOST_PEAK:
        raise StreamError("The stream is damaged: its shape or its range of values is past the limit.")

    model = fields.sized()
    groups = tuple(_parse_group(fields) for _ in range(fields.unsigned(1, fields.remaining)))
    fields.finish()
    return Head(codec_id, dimensions, layout, levels, model, groups, is_guided=data[len(MAGIC)] > 1)


def _parse_group(fields: FieldReader) -> Group:
    length, stored = divmod(fields.unsigned(), 2)
    if stored and not length:
        return BLANK
    data_crc, levels_crc = struct.unpack("<II", fields.raw(8))
    return Group(length, bool(stored), data_crc, levels_crc)


def levels_crc(block: np.typing.NDArray[np.uint16], before: int = 0) -> int:
    """As zlib's, ten times as fast."""
    data = np.ascontiguousarray(block, "<u2").reshape(-1).view(np.uint8).data
    return imagecodecs.deflate_crc32(data, before)  # type: ignore[arg-type]
