"""The transfer syntaxes that encapsulate their pixels, and their media types (PS3.18 table 8.7.3-5)."""

from dataclasses import dataclass

OCTET_STREAM = "application/octet-stream"
RLE = "1.2.840.10008.1.2.5"
DEFLATED_FRAMES = "1.2.840.10008.1.2.8.1"
UNCOMPRESSED_FRAMES = "1.2.840.10008.1.2.1.98"
_JPEG = "1.2.840.10008.1.2.4."
JPEG_XL_LOSSLESS, JPEG_IN_JPEG_XL = _JPEG + "110", _JPEG + "111"


@dataclass(frozen=True)
class Compression:
    media_type: str
    lossy_method: str = ""  # the term for Lossy Image Compression Method, if the syntax allows loss


DECODABLE = {
    _JPEG + "50": Compression("image/jpeg", "ISO_10918_1"),
    _JPEG + "51": Compression("image/jpeg", "ISO_10918_1"),
    _JPEG + "53": Compression("image/jpeg", "ISO_10918_1"),  # These two are retired, and still in old archives.
    _JPEG + "55": Compression("image/jpeg", "ISO_10918_1"),
    _JPEG + "57": Compression("image/jpeg"),
    _JPEG + "70": Compression("image/jpeg"),
    _JPEG + "80": Compression("image/jls"),
    _JPEG + "81": Compression("image/jls", "ISO_14495_1"),
    _JPEG + "90": Compression("image/jp2"),
    _JPEG + "91": Compression("image/jp2", "ISO_15444_1"),
    _JPEG + "110": Compression("image/jxl"),
    _JPEG + "111": Compression("image/jxl", "ISO_10918_1"),
    _JPEG + "112": Compression("image/jxl", "ISO_18181_1"),
    _JPEG + "201": Compression("image/jphc"),
    _JPEG + "202": Compression("image/jphc"),
    _JPEG + "203": Compression("image/jphc", "ISO_15444_15"),
    RLE: Compression("image/dicom-rle"),
    DEFLATED_FRAMES: Compression("application/x-deflate"),
    UNCOMPRESSED_FRAMES: Compression(OCTET_STREAM),
}

# What packing tries to make smaller: by its samples, or else by transcoding. 81 and 91 may be lossless too.
REBUILT_FROM_SAMPLES = frozenset({RLE, *(_JPEG + number for number in ("57", "70", "80", "81", "90", "91"))})
DCT_JPEG = frozenset(_JPEG + number for number in ("50", "51", "53", "55"))
# These give back the samples that went in, with no colour transform and with chroma for every pixel.
SAMPLES_AS_GIVEN = frozenset({RLE, *(_JPEG + number for number in ("57", "70", "80", "81"))})

_OTHER_MEDIA_TYPES = {_JPEG + "92": "image/jpx", _JPEG + "93": "image/jpx"} | {
    f"{_JPEG}{number}{fragmentable}": "video/mpeg" if number < 102 else "video/mp4"
    for number in range(100, 109)
    for fragmentable in ("", ".1")
}


def media_type_of(syntax: str) -> str:
    """Of a compressed frame or, for video, of the whole stream."""
    return DECODABLE[syntax].media_type if syntax in DECODABLE else _OTHER_MEDIA_TYPES.get(syntax, OCTET_STREAM)


def media_types_of(syntax: str) -> list[str]:
    """The usual one first. Clients also ask for HEVC by a name of its own."""
    usual = media_type_of(syntax)
    return [usual, "video/h265"] if syntax.startswith((_JPEG + "107", _JPEG + "108")) else [usual]


def is_video(syntax: str) -> bool:
    return media_type_of(syntax).startswith("video/")
