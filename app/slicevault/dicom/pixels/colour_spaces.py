"""RGB and the YBR spaces of PS3.3 C.7.6.3.1.2, and frames in the space that their data set states."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicevault.dicom.pixels.decompress import Frame, at_full_size
from slicevault.dicom.pixels.sample_format import SampleFormat

YBR_SPACES = ("YBR_FULL", "YBR_PARTIAL")  # how their names start

_TO_RGB = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]])
_BAND_ROWS = 256  # Floating point is used on this many rows at a time.


def rgb_from_ybr(values: NDArray[Any], photometric: str, bits: int) -> NDArray[Any]:
    """Onto 0 to 1, before clipping."""
    origin, extent = _range_of(photometric, bits)
    return (values - origin) / extent @ _TO_RGB


def in_stated_space(frame: Frame, form: SampleFormat) -> Frame:
    """For a frame that goes out with no attributes of its own. Once decoded, YBR_RCT and YBR_ICT mean RGB."""
    if frame.photometric != "RGB" or form.shape[2] != 3 or not form.photometric.startswith(YBR_SPACES):
        return frame
    origin, extent = _range_of(form.photometric, form.bits_stored)
    top, result = 2**form.bits_stored - 1, np.empty_like(frame.values)
    matrix = np.linalg.inv(_TO_RGB) * extent / top
    for at in range(0, len(result), _BAND_ROWS):
        result[at : at + _BAND_ROWS] = (frame.values[at : at + _BAND_ROWS] @ matrix + origin).round().clip(0, top)
    return at_full_size(Frame(result, form.photometric, frame.lossy))


def stated_bytes(frame: Frame, form: SampleFormat) -> bytes:
    """As a native frame with the same attributes would be."""
    values = in_stated_space(frame, form).values
    if not (form.photometric.endswith("_422") and form.shape[2] == 3) or form.size % 2:
        return form.native(values)
    pairs = values.reshape(-1, 2, 3)
    chroma = (pairs[:, 0, 1:].astype(np.int64) + pairs[:, 1, 1:]) // 2
    return np.concatenate([pairs[..., 0], chroma.astype(values.dtype)], axis=1).tobytes()


def _range_of(photometric: str, bits: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Where black is, and how far each sample reaches. In 8 bits, the partial kind spans 16 to 235, or to 240."""
    middle = 2.0 ** (bits - 1)
    if photometric.startswith("YBR_FULL"):
        return np.array([0, middle, middle]), np.full(3, 2 * middle - 1)
    return np.array([16, 128, 128]) * middle / 128, np.array([219, 224, 224]) * middle / 128
