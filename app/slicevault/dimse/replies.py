"""Encodes a reply's data set from the DICOM JSON model, in a character set that the caller can read."""

import base64
import struct
from collections.abc import Sequence
from typing import Any

from pydicom.valuerep import CUSTOMIZABLE_CHARSET_VR, format_number_as_ds

from slicevault import character_sets
from slicevault.dicom.attributes.json_model import JsonDataSet, attribute
from slicevault.dicom.file.dataset import NUMBER_FORMATS, SPECIFIC_CHARACTER_SET
from slicevault.dicom.file.header import IMPLICIT_LITTLE
from slicevault.dicom.file.parser import ITEM
from slicevault.dicom.file.writer import element_head, encode_element

LATIN_1, UTF_8 = "ISO_IR 100", "ISO_IR 192"
_CHARACTER_SET_KEY = f"{SPECIFIC_CHARACTER_SET:08X}"


def encode_reply(reply: JsonDataSet, transfer_syntax: str, asked: Sequence[str] = ()) -> bytes:
    """ASCII names no character set. Other text goes in the query's own (Latin-1 if it had none), or else UTF-8."""
    implicit_vr = transfer_syntax == IMPLICIT_LITTLE
    for character_set in ([], list(asked) or [LATIN_1]):
        try:
            return _encode(reply, implicit_vr, character_set)
        except UnicodeError:
            continue
    return _encode(reply, implicit_vr, [UTF_8])


def _encode(dataset: JsonDataSet, implicit_vr: bool, character_set: list[str], is_item: bool = False) -> bytes:
    dataset = {key: element for key, element in dataset.items() if key != _CHARACTER_SET_KEY}
    if character_set and not is_item:
        dataset[_CHARACTER_SET_KEY] = attribute("CS", character_set)
    return b"".join(
        encode_element(int(key, 16), element["vr"], _value(element, implicit_vr, character_set), implicit_vr)
        for key, element in sorted(dataset.items())
    )


def _value(element: dict[str, Any], implicit_vr: bool, character_set: list[str]) -> bytes:
    vr, values = element["vr"], element.get("Value", [])
    if "InlineBinary" in element:
        return base64.b64decode(element["InlineBinary"])
    if vr == "SQ":
        items = (_encode(item, implicit_vr, character_set, is_item=True) for item in values)
        return b"".join(element_head(ITEM, None, len(item)) + item for item in items)
    if vr == "AT":
        return b"".join(struct.pack("<HH", int(tag[:4], 16), int(tag[4:], 16)) for tag in values)
    if vr in NUMBER_FORMATS:
        try:
            return struct.pack(f"<{len(values)}{NUMBER_FORMATS[vr]}", *values)
        except struct.error:  # A number that its own VR cannot hold reads as absent.
            return b""
    texts = [_spelled(value, vr) for value in values]
    if vr not in CUSTOMIZABLE_CHARSET_VR:
        return "\\".join(texts).encode("ascii", "replace")
    return b"\\".join(_encode_text(text, vr, character_set) for text in texts)


def _spelled(value: Any, vr: str) -> str:
    if isinstance(value, dict):
        return "=".join(value.get(group, "") for group in ("Alphabetic", "Ideographic", "Phonetic")).rstrip("=")
    if vr == "DS" and isinstance(value, float):
        return format_number_as_ds(value)
    return "" if value is None else str(value)


def _encode_text(text: str, vr: str, character_set: list[str]) -> bytes:
    """Raises UnicodeError if the text does not fit."""
    if character_set == [UTF_8]:
        return text.encode(errors="replace")
    if (encoded := character_sets.encode(text, vr, "\\".join(character_set))) is None:
        raise UnicodeError
    return encoded
