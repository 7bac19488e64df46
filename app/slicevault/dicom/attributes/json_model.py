"""The DICOM JSON model (PS3.18 annex F). The result is always strictly valid, whatever the values are."""

import base64
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydicom.datadict import dictionary_VR, keyword_dict

from slicevault.dicom.file.bulk_values import swap_bytes
from slicevault.dicom.file.dataset import (
    BINARY_VRS,
    NUMBER_FORMATS,
    SPECIFIC_CHARACTER_SET,
    WORD_BYTES,
    DataSet,
    Element,
)

JsonDataSet = dict[str, dict[str, Any]]

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NAME_GROUPS = ("Alphabetic", "Ideographic", "Phonetic")
_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"))
_MOST_REMEMBERED, _MOST_REMEMBERED_BYTES = 20_000, 256


def dataset_json(dataset: DataSet, bulk_url: str | None = None) -> JsonDataSet:
    """Bulk data is linked as `bulk_url/TAG`, or `bulk_url/TAG/ITEM/TAG` inside sequences. With no URL it is empty."""
    return {
        f"{tag:08X}": element_json(dataset, element, bulk_url)
        for tag, element in sorted(dataset.items())
        if _is_shown(tag)
    }


class SeriesEncoder:
    """Writes `dataset_json` as text. The instances of a series share most elements, which are encoded once."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, str, bytes, bool], bytes] = {}

    def encode(self, dataset: DataSet, bulk_url: str) -> bytes:
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        members = []
        for tag, element in sorted(dataset.items()):
            if not _is_shown(tag):
                continue
            value = element.value
            if element.items:
                items = (self.encode(item, f"{bulk_url}/{tag:08X}/{n}") for n, item in enumerate(element.items))
                members.append(b'"%08X":{"vr":"SQ","Value":[%b]}' % (tag, b",".join(items)))
            elif value is None or len(value) > _MOST_REMEMBERED_BYTES or _needs_character_set(element.vr, value):
                members.append(b'"%08X":%b' % (tag, json_bytes(element_json(dataset, element, bulk_url))))
            else:
                key = tag, element.vr, value, dataset.little_endian
                if key not in self._known:
                    self._known[key] = b'"%08X":%b' % (tag, json_bytes(element_json(dataset, element)))
                members.append(self._known[key])
        return b"{%b}" % b",".join(members)


def json_bytes(value: Any) -> bytes:
    return _ENCODER.encode(value).encode(errors="replace")


def _is_shown(tag: int) -> bool:
    return bool(tag & 0xFFFF) and tag >> 16 != 2  # F.2.2: no group lengths


def _needs_character_set(vr: str, value: bytes) -> bool:
    return vr not in NUMBER_FORMATS and (not value.isascii() or b"\x1b" in value)


def element_json(dataset: DataSet, element: Element, bulk_url: str | None = None) -> dict[str, Any]:
    vr, value = element.vr, element.value
    if element.items is not None:
        here = bulk_url and f"{bulk_url}/{element.tag:08X}"
        return attribute("SQ", [dataset_json(item, here and f"{here}/{n}") for n, item in enumerate(element.items)])
    if value is None:
        linked = bulk_url and (element.length or element.encapsulated)
        return {"vr": vr, "BulkDataURI": f"{bulk_url}/{element.tag:08X}"} if linked else {"vr": vr}
    if len(value) % (4 if vr == "AT" else WORD_BYTES.get(vr, 1)):
        vr = "UN"  # The length does not fit the VR.
    if vr in BINARY_VRS:
        value = value if dataset.little_endian else swap_bytes(value, vr)
        return {"vr": vr, "InlineBinary": base64.b64encode(value).decode()} if value else {"vr": vr}
    if vr == "AT":
        halves = dataset.unpack(element)
        return attribute(
            vr, [f"{group:04X}{number:04X}" for group, number in zip(halves[::2], halves[1::2], strict=True)]
        )
    if vr in NUMBER_FORMATS:
        return attribute(vr, [number if math.isfinite(number) else None for number in dataset.unpack(element)])
    if element.tag == SPECIFIC_CHARACTER_SET:
        return attribute("CS", ["ISO_IR 192"])  # F.2: JSON is always UTF-8.
    return text_attribute(vr, dataset.texts(element.tag))


def keyword_json(values: Mapping[str, Any]) -> JsonDataSet:
    """From keyword -> a value as DICOM spells it or, for a sequence, a list of such mappings."""
    result = {}
    for tag, value in sorted((keyword_dict[keyword], value) for keyword, value in values.items()):
        if isinstance(value, list):
            result[f"{tag:08X}"] = attribute("SQ", [keyword_json(item) for item in value])
        else:
            result[f"{tag:08X}"] = text_attribute(dictionary_VR(tag), str(value).split("\\") if value != "" else [])
    return result


def attribute(vr: str, values: Sequence[Any]) -> dict[str, Any]:
    return {"vr": vr, "Value": values} if values else {"vr": vr}


def text_attribute(vr: str, texts: Sequence[str]) -> dict[str, Any]:
    """Values as they are spelled in a file. An empty one, or a number that is not one, becomes null."""
    if vr in ("DS", "IS") or vr in NUMBER_FORMATS:
        return attribute(vr, [_number(text) for text in texts])
    if vr == "PN":
        names = [
            {key: group for key, group in zip(_NAME_GROUPS, text.split("="), strict=False) if group} for text in texts
        ]
        return attribute(vr, [name or None for name in names])
    return attribute(vr, [text or None for text in texts])


def _number(text: str) -> float | None:
    if len(text) > 64 or not _DECIMAL.fullmatch(text):
        return None
    if text.lstrip("+-").isdigit():
        return int(text)
    return number if math.isfinite(number := float(text)) else None
