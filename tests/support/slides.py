"""A sparse slide, in which each tile has an item that says where it is."""

import struct

import numpy as np
from pydicom import uid

from tests.support.objects import file_bytes, image

_ITEM, _ITEM_END, _SEQUENCE_END = (struct.pack("<HH", 0xFFFE, number) for number in (0xE000, 0xE00D, 0xE0DD))


def _element(tag, vr, value):
    value += b" " * (len(value) % 2)
    return struct.pack("<HH2sH", tag >> 16, tag & 0xFFFF, vr, len(value)) + value


def _sequence(tag, items, delimited):
    def enclosed(head, value, end):
        return head + (b"\xff" * 4 + value + end + bytes(4) if delimited else struct.pack("<I", len(value)) + value)

    head = struct.pack("<HH2s2x", tag >> 16, tag & 0xFFFF, b"SQ")
    return enclosed(head, b"".join(enclosed(_ITEM, item, _ITEM_END) for item in items), _SEQUENCE_END)


def _tile(number, delimited):
    row, column = divmod(number, 400)
    position = [
        _element(0x0040072A, b"DS", b"%g" % (column * 0.0641)),
        _element(0x0040073A, b"DS", b"%g" % (row * 0.0641)),
        _element(0x0040074A, b"DS", b"0"),
        _element(0x0048021E, b"SL", struct.pack("<i", 4 * column + 1)),
        _element(0x0048021F, b"SL", struct.pack("<i", 4 * row + 1)),
    ]
    groups = {
        0x00209111: _element(0x00209157, b"UL", struct.pack("<II", column + 1, row + 1)),
        0x00480207: _element(0x00480106, b"SH", b"1"),
        0x0048021A: b"".join(position),
    }
    return b"".join(_sequence(tag, [item], delimited) for tag, item in groups.items())


def sparse_slide(tiles, delimited=False, last_has=b""):
    """The data set without its tiles' items, and the file with them. `last_has` is more elements for the last item."""
    pixels = (np.arange(tiles * 16) // 16 % 251).astype(np.uint8).reshape(tiles, 4, 4)
    source = image(pixels, SOPClassUID=uid.VLWholeSlideMicroscopyImageStorage, Modality="SM")
    items = [last_has * (number == tiles - 1) + _tile(number, delimited) for number in range(tiles)]
    before, pixel_tag, after = file_bytes(source).partition(b"\xe0\x7f\x10\x00OB")
    return source, before + _sequence(0x52009230, items, delimited) + pixel_tag + after
