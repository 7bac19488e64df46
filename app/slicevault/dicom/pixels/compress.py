"""Compresses one frame without loss, through imagecodecs, for a receiver that asks for that."""

import imagecodecs
import numpy as np

from slicevault.dicom.file.dataset import PIXEL_DATA, DataSet
from slicevault.dicom.pixels.decompress import Frame
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat

JPEG_LS, HTJ2K, HTJ2K_RPCL = "1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.201", "1.2.840.10008.1.2.4.202"
COMPRESSED_TARGETS = (JPEG_LS, HTJ2K, HTJ2K_RPCL)

_JPEG_LS_START = b"\xff\xd8\xff\xf7"
_MOST_THUMBNAIL_SIDE = 64  # PS3.5 10.18.1: the lowest resolution of the RPCL syntax


def can_compress_frames(dataset: DataSet) -> bool:
    try:
        form = SampleFormat.of(dataset)
    except PixelError:
        return False
    return PIXEL_DATA in dataset and form.bits_allocated in (8, 16) and form.shape[2] in (1, 3)


def compress(frame: Frame, syntax: str) -> bytes:
    """Every bit of each sample, with no colour transform. The length is even. Raises PixelError."""
    values = np.ascontiguousarray(frame.values[..., 0] if frame.values.shape[2] == 1 else frame.values)
    try:
        if syntax == JPEG_LS:
            data = bytes(imagecodecs.jpegls_encode(values.view(f"u{values.itemsize}"), out=2 * values.nbytes + 1024))
            data = data[data.index(_JPEG_LS_START) :]  # without the SPIFF header, which PS3.5 8.2.3 has no place for
        else:
            levels = max(5, ((max(values.shape[:2]) - 1) // _MOST_THUMBNAIL_SIDE).bit_length())
            parts = imagecodecs.HTJ2K.TILEPART.RESOLUTIONS if syntax == HTJ2K_RPCL else None
            data = bytes(
                imagecodecs.htj2k_encode(
                    values, rgb=False, planar=False, reversible=True, tlm=True, resolutions=levels, tilepart=parts
                )
            )
    except (RuntimeError, ValueError) as error:
        raise PixelError(f"A frame cannot be compressed: {error}.") from None
    return data + bytes(len(data) % 2)
