"""DCT JPEG, through JPEG XL's lossless transcoding. Rebuilding the JPEG is part of ISO 18181-2, so it cannot drift."""

import imagecodecs

from slicecodecs.errors import RecodeError
from slicecodecs.recode.markers import frame_header
from slicecodecs.recode.reading import Shape, check_shape

PROCESSES = (0xC0, 0xC1, 0xC2)  # baseline, extended and progressive, with Huffman coding


def transcode(frame: bytes, shape: Shape | None) -> bytes:
    header = frame_header(frame)
    check_shape(header.shape, shape)
    if header.precision != 8:
        raise RecodeError(f"The frame is lossy JPEG of {header.precision} bits.")
    try:
        transcoded = bytes(imagecodecs.jpegxl_encode_jpeg(frame, numthreads=1))
    except (RuntimeError, ValueError):
        raise RecodeError("JPEG XL cannot hold this JPEG.") from None
    if rebuild(transcoded) != frame:
        raise RecodeError("JPEG XL does not give this JPEG back as it was.")
    return transcoded


def rebuild(transcoded: bytes) -> bytes:
    try:
        return bytes(imagecodecs.jpegxl_decode_jpeg(transcoded, numthreads=1))
    except (RuntimeError, ValueError):
        raise RecodeError("JPEG XL does not give the JPEG back.") from None
