"""Cuts a pack's files down to a few stretches of slices, which pack about as well as all of them."""

import io
import itertools
import struct
from dataclasses import replace
from typing import BinaryIO, TypeVar

from slicevault.archive.packing.file_facts import FileFacts, SourceFile
from slicevault.archive.packing.related_series import can_be_related
from slicevault.dicom.file.header import Header, read_header
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.sample_format import PixelError

_Part = TypeVar("_Part")

MOST_BYTES = 12 << 20  # decoded
_STRETCH = 8  # slices. The codec codes no more together.
_MOST_STRETCH_BYTES, _MOST_FRAME_BYTES = 32 << 20, 64 << 20
_LAST_IMAGE_TAG = 0x0028FFFF
_ITEM, _SEQUENCE_END = b"\xfe\xff\x00\xe0", b"\xfe\xff\xdd\xe0\0\0\0\0"


def excerpt_of(files: list[FileFacts]) -> list[SourceFile]:
    """`files` are in the order of their pack. Empty if even one frame would take too long."""
    sizes = [max(each.size, each.frames * _frame_bytes(each)) for each in files]
    if sum(sizes) <= MOST_BYTES:
        return [each.item for each in files]
    if max(map(_frame_bytes, files)) > _MOST_FRAME_BYTES:
        return []
    if len({each.series for each in files}) > 1 and all(map(can_be_related, files)):
        # Related series gain only where they show the same places.
        in_order = sorted(files, key=_position)
        parts = [list(same) for _, same in itertools.groupby(in_order, _position)]
    else:
        parts = [[each] for each in files]
    chosen = [each for part in _stretches(parts, sum(sizes) / len(parts)) for each in part]
    if sum(max(each.size, each.frames * _frame_bytes(each)) for each in chosen) <= _MOST_STRETCH_BYTES:
        return [each.item for each in chosen]
    return [_shortened(chosen[len(chosen) // 2].item)]


def _frame_bytes(file: FileFacts) -> int:
    layout = file.compressed.layout if file.compressed else file.layout
    return layout.frame_bytes if layout else 0


def _position(file: FileFacts) -> int:
    return round(4 * (file.place.position or 0) + 0.123)  # The odd term keeps round positions off the boundaries.


def _stretches(parts: list[_Part], mean_bytes: float) -> list[_Part]:
    """Spread evenly, and starting where a group of the whole would."""
    length = max(1, min(_STRETCH, int(_MOST_STRETCH_BYTES / 1.2 // mean_bytes)))
    whole = max(1, len(parts) // length)
    count = min(whole, max(1, round(MOST_BYTES / (length * mean_bytes))))
    starts = (length * (whole * (2 * n + 1) // (2 * count)) for n in range(count))
    return [part for start in starts for part in parts[start : start + length]]


def _shortened(item: SourceFile) -> SourceFile:
    with item.open() as file:
        try:
            content = _with_fewer_frames(file, read_header(file, walk_fragments=False))
        except PixelError:  # It is packed as bytes, and its start will do.
            file.seek(0)
            content = file.read(MOST_BYTES)
    return replace(item, open=lambda: io.BytesIO(content))


def _with_fewer_frames(file: BinaryIO, header: Header) -> bytes:
    """What follows the description of the image is left out, since much of it is there for each frame."""
    dataset, frames = header.dataset, Frames(header.dataset, header.transfer_syntax)
    pixels, count = frames.element, dataset.element("NumberOfFrames")
    if header.deflated:
        raise PixelError("It is deflated.")
    decoded = (dataset.integer("Rows") or 0) * (dataset.integer("Columns") or 0) * 2
    if frames.count > pixels.length:
        raise PixelError("It has fewer frames than it says.")
    chosen = _stretches(list(range(frames.count)), max(pixels.length / frames.count, decoded))
    file.seek(0)
    start = bytearray(file.read(min(each.start for tag, each in dataset.items() if tag > _LAST_IMAGE_TAG)))
    if count and count.end <= len(start):
        start[count.offset : count.end] = str(len(chosen)).encode().ljust(count.length)
    file.seek(pixels.start)
    start += file.read(pixels.offset - pixels.start)
    parts = [b"".join(frames.compressed(file, index)) for index in chosen]
    if pixels.encapsulated:
        items = (_ITEM + struct.pack("<I", len(part)) + part for part in (b"", *parts))
        return b"".join((start, *items, _SEQUENCE_END))
    start[-4:] = struct.pack("<I" if dataset.little_endian else ">I", sum(map(len, parts)))
    return b"".join((start, *parts))
