"""Gives a data set with native pixels compressed ones, and attributes that describe them."""

from collections.abc import Iterator
from typing import BinaryIO

from slicevault.dicom.conversion.decompress_dataset import MadePixels, set_value
from slicevault.dicom.file.dataset import PIXEL_DATA, DataSet
from slicevault.dicom.file.parser import ITEM, SEQUENCE_END
from slicevault.dicom.file.writer import element_head
from slicevault.dicom.pixels.compress import can_compress_frames, compress
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.sample_format import PixelError


def compressed(values: BinaryIO, native: DataSet, frames: Frames, syntax: str) -> DataSet:
    """A copy of `native`, whose pixels are `frames`. The first is done now, so most PixelErrors are raised here."""
    if not can_compress_frames(frames.dataset):
        raise PixelError("Only grey and colour images of 8 or 16 bits are compressed on the way out.")
    frames.spans(values, frames.count - 1)
    first = compress(frames.decoded(values, 0), syntax)

    def items() -> Iterator[bytes]:
        yield element_head(ITEM, None, 0)  # An empty offset table: there is one fragment for each frame.
        for index in range(frames.count):
            data = compress(frames.decoded(values, index), syntax) if index else first
            yield element_head(ITEM, None, len(data)) + data
        yield element_head(SEQUENCE_END, None, 0)

    result = DataSet(native.little_endian, native.parent)
    result.update(native)
    result[PIXEL_DATA] = MadePixels(PIXEL_DATA, "OB", 0, 0, 0, encapsulated=True, chunks=items())
    if native.integer("PlanarConfiguration"):
        set_value(result, "PlanarConfiguration", "US", bytes(2))
    if native.text("PhotometricInterpretation") == "YBR_FULL_422":  # Its chroma has been repeated.
        set_value(result, "PhotometricInterpretation", "CS", b"YBR_FULL")
    return result
