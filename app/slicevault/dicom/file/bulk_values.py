"""Reads the values that the parser left in the file."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from slicevault.dicom.file.dataset import PIXEL_DATA, WORD_BYTES, DataSet, Element

CHUNK_BYTES = 1 << 20


def value_chunks(values: BinaryIO, dataset: DataSet, element: Element, span: range | None = None) -> Iterator[bytes]:
    """An element's value, or a span of it, in little endian order. `values` is `header.values_in(file)`."""
    span, vr = range(element.length) if span is None else span, element.vr
    if element.tag == PIXEL_DATA and vr == "OW":  # Writers of big endian swap a wide sample whole.
        vr = {32: "OL", 64: "OV"}.get(dataset.integer("BitsAllocated") or 0, vr)
    word = 1 if dataset.little_endian else WORD_BYTES.get(vr, 1)
    stop = min(element.length, span.stop + -span.stop % word)
    for at in range(span.start - span.start % word, stop, CHUNK_BYTES):
        length = min(CHUNK_BYTES, stop - at)
        if element.value is None:
            values.seek(element.offset + at)
            chunk = values.read(length)
        else:
            chunk = element.value[at : at + length]
        yield (swap_bytes(chunk, vr) if word > 1 else chunk)[max(0, span.start - at) : span.stop - at]


def swap_bytes(value: bytes, vr: str) -> bytes:
    """The value in the other byte order."""
    width = WORD_BYTES.get(vr, 1)
    whole = len(value) - len(value) % width
    return np.frombuffer(value[:whole], f"u{width}").byteswap().tobytes() + value[whole:]
