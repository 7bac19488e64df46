"""Reads the values that the parser left in the file."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from slicevault.dicom.file.dataset import PIXEL_DATA, WORD_BYTES, DataSet, Element
from slicevault.dicom.file.sample_order import swapped_width

CHUNK_BYTES = 1 << 20


def value_chunks(values: BinaryIO, dataset: DataSet, element: Element, span: range | None = None) -> Iterator[bytes]:
    """An element's value, or a span of it, in little endian order. `values` is `header.values_in(file)`."""
    span, word = range(element.length) if span is None else span, swapped_bytes(values, dataset, element)
    start, stop = span.start - span.start % word, min(element.length, span.stop + -span.stop % word)
    for at, chunk in zip(range(start, stop, CHUNK_BYTES), _as_written(values, element, start, stop), strict=True):
        yield (_reversed(chunk, word) if word > 1 else chunk)[max(0, span.start - at) : span.stop - at]


def swapped_bytes(values: BinaryIO, dataset: DataSet, element: Element) -> int:
    """How many bytes at a time are in the reverse of little endian order. Raises PixelError."""
    if dataset.little_endian:
        return 1
    word, bits = WORD_BYTES.get(element.vr, 1), dataset.integer("BitsAllocated") or 0
    if element.tag != PIXEL_DATA or element.encapsulated or bits not in (16, 32, 64) or bits <= 8 * word:
        return word
    if not element.swapped_bytes:
        sample = np.dtype(f"<{'i' if dataset.integer('PixelRepresentation') == 1 else 'u'}{bits // 8}")
        element.swapped_bytes = swapped_width(
            _as_written(values, element, 0, element.length),
            word,
            sample,
            writer=element.writer,
            dose_scaling=next(iter(dataset.numbers("DoseGridScaling")), 0),
        )
    return element.swapped_bytes


def swap_bytes(value: bytes, vr: str) -> bytes:
    """The value in the other byte order."""
    return _reversed(value, WORD_BYTES.get(vr, 1))


def _as_written(values: BinaryIO, element: Element, start: int, stop: int) -> Iterator[bytes]:
    for at in range(start, stop, CHUNK_BYTES):
        length = min(CHUNK_BYTES, stop - at)
        if element.value is None:
            values.seek(element.offset + at)
            yield values.read(length)
        else:
            yield element.value[at : at + length]


def _reversed(value: bytes, width: int) -> bytes:
    whole = len(value) - len(value) % width
    return np.frombuffer(value[:whole], f"u{width}").byteswap().tobytes() + value[whole:]
