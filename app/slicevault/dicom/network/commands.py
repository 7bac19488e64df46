"""Command sets (PS3.7 sections 9.3 and 10.3), as keyword -> value."""

import io
from enum import IntEnum
from typing import Any

from pydicom.datadict import DicomDictionary, keyword_dict

from slicevault.dicom.file.dataset import DataSet
from slicevault.dicom.file.parser import LimitError, MalformedError, Parser
from slicevault.dicom.file.writer import encode_element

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


_FIELDS = {tag: (entry[4], entry[0]) for tag, entry in DicomDictionary.items() if tag <= 0xFFFF}
_PRINTABLE = bytes(byte if 0x20 <= byte < 0x7F else ord("?") for byte in range(256))


def encode_command(command: Command) -> bytes:
    """Empty values are left out. pynetdicom's primitives are passed by: they refuse UIDs and titles that we hold."""
    given = sorted((keyword_dict[keyword], value) for keyword, value in command.items() if value not in (None, ""))
    elements = b"".join(_encode(tag, value) for tag, value in given)
    return encode_element(0, "UL", len(elements).to_bytes(4, "little"), implicit_vr=True) + elements


def decode_command(encoded: bytes | bytearray) -> Command:
    """Text is taken as it is written, conformant or not. A malformed command comes back empty."""
    dataset, command = DataSet(), Command()
    try:
        Parser(io.BytesIO(encoded), len(encoded)).read(dataset, implicit=True)
    except (MalformedError, LimitError):
        return command
    for tag, element in dataset.items():
        keyword, vr = _FIELDS.get(tag, ("", ""))
        if vr == "US" and element.value:
            command[keyword] = int.from_bytes(element.value[:2], "little")
        elif vr in ("UI", "AE", "LO"):
            command[keyword] = printable((element.value or b"")[:256])
    return command


def printable(value: bytes) -> str:
    """A peer's text without its padding, and safe to log."""
    return value.strip(b"\0 ").translate(_PRINTABLE).decode()


def _encode(tag: int, value: Any) -> bytes:
    vr = _FIELDS[tag][1]
    if vr == "US":
        return encode_element(tag, vr, value.to_bytes(2, "little"), implicit_vr=True)
    text = value[:64].replace("\\", "/") if vr == "LO" else value
    return encode_element(tag, vr, text.encode("ascii", "replace"), implicit_vr=True)
