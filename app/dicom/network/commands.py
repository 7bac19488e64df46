"""Command sets (PS3.7 sections 9.3 and 10.3), as keyword -> value."""

from enum import IntEnum
from typing import Any

from pydicom.charset import default_encoding
from pydicom.datadict import DicomDictionary, keyword_dict
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.tag import BaseTag
from pynetdicom.dimse_messages import DIMSEMessage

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


def message_of(command: Command) -> DIMSEMessage:
    """Empty values are left out. pynetdicom's primitives are passed by: they refuse UIDs and titles that we hold."""
    elements = [_element(keyword, value) for keyword, value in command.items() if value not in (None, "")]
    elements.append(_raw(0, "UL", sum(8 + element.length for element in elements).to_bytes(4, "little")))
    message = DIMSEMessage()
    message.command_set = Dataset({element.tag: element for element in elements})
    message.command_set.set_original_encoding(True, True, default_encoding)
    return message


def command_of(message: DIMSEMessage) -> Command:
    """Text is taken as it is written, conformant or not."""
    command: Command = {}
    for element in message.command_set.values():  # These are raw, but for the two that pynetdicom has looked at.
        keyword, vr = _FIELDS.get(int(element.tag), ("", ""))
        value = element.value
        if vr == "US" and isinstance(value, int | bytes):
            command[keyword] = value if isinstance(value, int) else int.from_bytes(value[:2], "little")
        elif vr in ("UI", "AE", "LO"):
            command[keyword] = printable((value or b"")[:256])
    return command


def printable(value: bytes) -> str:
    """A peer's text without its padding, and safe to log."""
    return "".join(chr(byte) if 0x20 <= byte < 0x7F else "?" for byte in value.strip(b"\0 "))


def _element(keyword: str, value: Any) -> RawDataElement:
    tag = keyword_dict[keyword]
    vr = _FIELDS[tag][1]
    if vr == "US":
        return _raw(tag, vr, value.to_bytes(2, "little"))
    text = (value[:64].replace("\\", "/") if vr == "LO" else value).encode("ascii", "replace")
    return _raw(tag, vr, text + (b"\0" if vr == "UI" else b" ") * (len(text) % 2))


def _raw(tag: int, vr: str, value: bytes) -> RawDataElement:
    """pydicom writes these as they are. Converting values would cost a millisecond for each image and each match."""
    return RawDataElement(BaseTag(tag), vr, len(value), value, 0, True, True)
