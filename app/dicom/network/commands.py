"""Command sets (PS3.7 sections 9.3 and 10.3), as keyword -> value."""

import struct
from enum import IntEnum
from typing import Any

from pydicom.datadict import DicomDictionary

from app.dicom.encoding import encode_element

Command = dict[str, Any]

RESPONSE = 0x8000  # the bit that makes a request's Command Field into its response's
NO_DATA_SET = 0x0101
SUCCESS = 0x0000
VERIFICATION = "1.2.840.10008.1.1"


class Operation(IntEnum):
    C_STORE = 0x0001
    C_GET = 0x0010
    C_FIND = 0x0020
    C_MOVE = 0x0021
    C_ECHO = 0x0030
    N_EVENT_REPORT = 0x0100
    N_ACTION = 0x0130
    C_CANCEL = 0x0FFF


_BY_TAG = {tag: (entry[4], entry[0]) for tag, entry in DicomDictionary.items() if 0 < tag <= 0xFFFF}
_BY_KEYWORD = {keyword: (tag, vr) for tag, (keyword, vr) in _BY_TAG.items()}


def encode_command(command: Command) -> bytes:
    """Empty values are left out."""
    body = b"".join(
        encode_element(tag, vr, struct.pack("<H", value) if vr == "US" else _text(value, vr), implicit_vr=True)
        for tag, vr, value in sorted((*_BY_KEYWORD[keyword], value) for keyword, value in command.items())
        if value not in (None, "")
    )
    return encode_element(0, "UL", struct.pack("<I", len(body)), implicit_vr=True) + body


def decode_command(data: bytes) -> Command:
    """Keeps what can be read. UIDs are taken as they are written, conformant or not."""
    command: Command = {}
    at = 0
    while at + 8 <= len(data):
        group, number, length = struct.unpack_from("<HHI", data, at)
        value, at = data[at + 8 : at + 8 + length], at + 8 + length
        keyword, vr = _BY_TAG.get(group << 16 | number, ("", ""))
        if vr == "US":
            command[keyword] = int.from_bytes(value[:2], "little")
        elif vr in ("UI", "AE", "LO"):
            command[keyword] = printable(value[:256])
    return command


def printable(value: bytes) -> str:
    """A peer's text without its padding, and safe to log."""
    return "".join(chr(byte) if 0x20 <= byte < 0x7F else "?" for byte in value.strip(b"\0 "))


def _text(value: str, vr: str) -> bytes:
    if vr == "LO":
        value = value[:64].replace("\\", "/")
    return value.encode("ascii", "replace")
