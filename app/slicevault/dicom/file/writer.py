"""Writes elements (PS3.5 section 7) and file meta information."""

import struct
from importlib.metadata import version

from slicevault.dicom.file.dataset import LONG_VRS
from slicevault.dicom.file.header import PREAMBLE_BYTES
from slicevault.dicom.file.parser import UNDEFINED

IMPLEMENTATION_CLASS_UID = "2.25.210754096188405243637318950846120937514"
IMPLEMENTATION_VERSION_NAME = f"SLICEVAULT_{version('slicevault')}"[:16]


def element_head(tag: int, vr: str | None, length: int, little_endian: bool = True) -> bytes:
    """`vr=None` writes implicit VR, which items and delimiters always use."""
    order = "<" if little_endian else ">"
    if vr is None:
        return struct.pack(f"{order}HHI", tag >> 16, tag & 0xFFFF, length)
    if vr not in LONG_VRS and 0xFFFE < length < UNDEFINED:
        vr = "UN"  # PS3.5 6.2.2: too long for a two-byte length
    layout = f"{order}HH2s2xI" if vr in LONG_VRS else f"{order}HH2sH"
    return struct.pack(layout, tag >> 16, tag & 0xFFFF, vr.encode(), length)


def encode_element(tag: int, vr: str, value: bytes, implicit_vr: bool = False, little_endian: bool = True) -> bytes:
    if len(value) % 2:
        value += b"\0" if vr in ("UI", "OB", "UN") else b" "
    return element_head(tag, None if implicit_vr else vr, len(value), little_endian) + value


def file_start(sop_class_uid: str, sop_instance_uid: str, transfer_syntax: str, source_ae_title: str = "") -> bytes:
    """The preamble and file meta information that make a data set into a file."""
    values = [
        (0x00020001, "OB", "\0\1"),
        (0x00020002, "UI", sop_class_uid),
        (0x00020003, "UI", sop_instance_uid),
        (0x00020010, "UI", transfer_syntax),
        (0x00020012, "UI", IMPLEMENTATION_CLASS_UID),
        (0x00020013, "SH", IMPLEMENTATION_VERSION_NAME),
        (0x00020016, "AE", source_ae_title),
    ]
    meta = b"".join(encode_element(tag, vr, text.encode("ascii", "replace")) for tag, vr, text in values if text)
    return bytes(PREAMBLE_BYTES) + b"DICM" + encode_element(0x00020000, "UL", struct.pack("<I", len(meta))) + meta
