"""Whether two images decode alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicevault.dicom.comparison.side import Side, are_equal
from slicevault.dicom.file.dataset import PIXEL_DATA
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.native_layout import needed_bytes
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat

# They say how the samples are stored, which a transcoder may change.
STORAGE_KEYWORDS = ("PlanarConfiguration", "PhotometricInterpretation")


def have_same_pixels(one: Side, other: Side) -> bool:
    """False where it cannot be told."""
    try:
        first, second = Frames(one.dataset, one.syntax), Frames(other.dataset, other.syntax)
        return _are_stored_alike(one, first, other, second) or (
            first.count == second.count
            and not (_has_more_than_frames(first) or _has_more_than_frames(second))
            and all(_decode_alike(one, first, other, second, index) for index in range(first.count))
        )
    except PixelError:
        return False


def _are_stored_alike(one: Side, first: Frames, other: Side, second: Frames) -> bool:
    """It needs no decoder, so it also serves for video, and for pixels that do not fit their header."""
    if first.element.encapsulated != second.element.encapsulated or any(
        one.dataset.text(keyword) != other.dataset.text(keyword) for keyword in STORAGE_KEYWORDS
    ):
        return False
    if first.element.encapsulated:
        return one.syntax == other.syntax and are_equal(first.stream(one.values), second.stream(other.values))
    return are_equal(one.chunks(one.dataset[PIXEL_DATA]), other.chunks(other.dataset[PIXEL_DATA]))


def _has_more_than_frames(frames: Frames) -> bool:
    needed = needed_bytes(frames.dataset)
    return not frames.element.encapsulated and frames.element.length > needed + needed % 2


def _decode_alike(one: Side, first: Frames, other: Side, second: Frames, index: int) -> bool:
    a, b, form = first.decoded(one.values, index), second.decoded(other.values, index), SampleFormat.of(one.dataset)
    if a.photometric != b.photometric or a.values.dtype != b.values.dtype:
        return False
    return np.array_equal(a.values, b.values) or np.array_equal(_stored(a.values, form), _stored(b.values, form))


def _stored(values: NDArray[Any], form: SampleFormat) -> NDArray[Any]:
    """Codecs differ in whether they extend the sign. Any other use of the spare bits, as for an overlay, counts."""
    spare = form.bits_allocated - form.bits_stored
    if values.dtype.kind != "i" or not spare or (values >> form.bits_stored).any():
        return values
    return values << spare >> spare
