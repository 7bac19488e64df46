"""What a compressed frame's own markers say. It is read before decoding, since headers and frames disagree."""

import struct
from dataclasses import dataclass

from slicevault.dicom.pixels.sample_format import PixelError

JPEG_START = b"\xff\xd8\xff"
JPEG_2000_START = b"\xff\x4f\xff\x51"
JP2_BOX = b"\0\0\0\x0cjP  "
JPEG_XL_STARTS = (b"\xff\x0a", b"\0\0\0\x0cJXL ")
STARTS = (JPEG_START, JPEG_2000_START, JP2_BOX, *JPEG_XL_STARTS)

# Markers of ITU-T T.81 table B.1 and T.87 table C.1
SOF_LOSSLESS, SOF_JPEG_LS = 0xC3, 0xF7
_START_OF_FRAME = {*range(0xC0, 0xD0), SOF_JPEG_LS} - {0xC4, 0xC8, 0xCC}
_START_OF_SCAN, _JFIF, _ADOBE = 0xDA, 0xE0, 0xEE
# And of T.800 table A.2
_CODING_STYLE, _START_OF_TILE = 0x52, 0x90


@dataclass(frozen=True)
class Codestream:
    shape: tuple[int, int, int]  # rows, columns, samples
    precision: int
    lossy: bool | None  # None where the markers cannot tell
    transformed: bool | None  # whether colour was turned into luminance and chroma; None as above
    process: int = 0  # JPEG's start-of-frame marker


def read_jpeg(data: bytes) -> Codestream:
    """JPEG or JPEG-LS."""
    at, process, frame, jfif, adobe = 2, 0, b"", False, None
    while at + 4 <= len(data):
        marker = data[at + 1]
        if data[at] != 0xFF or marker in (0x00, 0xFF):  # Fill bytes
            at += 1
            continue
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        segment, at = data[at + 4 : end], end
        if marker in _START_OF_FRAME:
            process, frame = marker, segment
        elif marker == _JFIF:
            jfif |= segment.startswith(b"JFIF")
        elif marker == _ADOBE and segment.startswith(b"Adobe") and len(segment) > 11:
            adobe = segment[11] != 0
        elif marker == _START_OF_SCAN and len(frame) >= 9 and len(segment) >= 6:
            precision, rows, columns, samples = struct.unpack_from(">BHHB", frame)
            names, sampling = frame[6::3], frame[7::3]
            transformed = adobe
            if adobe is None:
                # JFIF means YCbCr, but is also written over RGB. Encoders give chroma tables of its own.
                jfif &= len(set(frame[8::3])) > 1 or len(set(segment[2:-3:2])) > 1
                transformed = False if names.upper() == b"RGB" else (jfif or len(set(sampling)) > 1 or None)
            near, point_transform = segment[-3], segment[-1] & 0x0F
            lossy = {SOF_JPEG_LS: near > 0, SOF_LOSSLESS: point_transform > 0}.get(process, True)
            if data.rfind(b"\xff\xd9") < at:  # libjpeg would paint the rest grey, and say nothing.
                raise PixelError("A JPEG frame breaks off before its end.")
            return Codestream((rows, columns, samples), precision, lossy, transformed, process)
    raise PixelError("A JPEG frame has no frame header or no scan.")


def read_jpeg_2000(data: bytes) -> Codestream:
    """A bare codestream, with or without high-throughput blocks."""
    try:
        right, bottom, left, top, samples, depth = struct.unpack_from(">4I16xHB", data, 8)
        at = 2
        while data[at + 1] not in (_CODING_STYLE, _START_OF_TILE):
            at += 2 + int.from_bytes(data[at + 2 : at + 4])
        transformed, reversible = data[at + 8], data[at + 13]
        is_reduced = samples == 3 and data[43] == data[44] and data[46:48] != b"\1\1"  # XRsiz and YRsiz, T.800 A.5.1
    except (struct.error, IndexError):
        raise PixelError("A JPEG 2000 frame has no whole main header.") from None
    # A reversible wavelet may still have had its last passes cut off.
    lossy = None if reversible else True
    return Codestream((bottom - top, right - left, samples), (depth & 0x7F) + 1, lossy, bool(transformed) or is_reduced)


def has_whole_chroma_cells(data: bytes) -> bool:
    """Whether the edges of a colour JPEG 2000 image, and of its tiles, all fall between samples of chroma."""
    edges = struct.unpack_from(">8I", data, 8)
    luminance, blue, red = (data[at : at + 2] for at in (43, 46, 49))
    steps = zip(edges, blue * 4, strict=True)
    return luminance == b"\1\1" and blue == red and all(step and edge % step == 0 for edge, step in steps)
