"""Gives a data set its corrected values, with the old ones in Original Attributes Sequence (PS3.3 C.12.1.1.9)."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

from pydicom.datadict import dictionary_VR, keyword_dict

from slicevault import character_sets
from slicevault.dicom.file.dataset import SPECIFIC_CHARACTER_SET, DataSet, Element

ORIGINAL_ATTRIBUTES = keyword_dict["OriginalAttributesSequence"]
_SYSTEM = "slicevault"
_UTF_8 = "ISO_IR 192"
_CHARACTER_SET_VRS = frozenset({"LO", "LT", "PN", "SH", "ST", "UC", "UT"})
_PATIENT_ID, _ISSUER = keyword_dict["PatientID"], keyword_dict["IssuerOfPatientID"]


def corrected(dataset: DataSet, values: Mapping[str, str], at: float) -> DataSet:
    """The same data set if it has those values. Otherwise a copy, whose unchanged elements are the same objects."""
    changes = {keyword_dict[keyword]: text for keyword, text in values.items() if dataset.text(keyword) != text}
    if not changes:
        return dataset
    encoded = {
        tag: character_sets.encode(text, dictionary_VR(tag), dataset.character_set) for tag, text in changes.items()
    }
    if None in encoded.values():
        result = in_utf_8(dataset)
        encoded = {tag: text.encode() for tag, text in changes.items()}
    else:
        result = dataset.copied()
    _record(result, {*changes, _ISSUER} if _PATIENT_ID in changes else set(changes), at)
    result |= {tag: _element(tag, value or b"") for tag, value in encoded.items()}
    _drop_outdated_group_lengths(dataset, result)
    return result


def in_utf_8(dataset: DataSet) -> DataSet:
    result = _in_utf_8(dataset, None)
    result[SPECIFIC_CHARACTER_SET] = _element(SPECIFIC_CHARACTER_SET, _UTF_8.encode())
    return result


def without_our_records(dataset: DataSet) -> DataSet:
    result = dataset.copied()
    if sequence := result.pop(ORIGINAL_ATTRIBUTES, None):
        items = [item for item in sequence.items or () if item.text("ModifyingSystem") != _SYSTEM]
        result |= {ORIGINAL_ATTRIBUTES: replace(sequence, items=items)} if items else {}
    return result


def _record(dataset: DataSet, tags: set[int], at: float) -> None:
    item = DataSet(dataset.little_endian, dataset)
    old = DataSet(dataset.little_endian, item)
    old |= {tag: _element(tag, dataset[tag].value or b"" if tag in dataset else b"") for tag in sorted(tags)}
    facts = {
        "AttributeModificationDateTime": datetime.datetime.fromtimestamp(at, datetime.UTC).strftime("%Y%m%d%H%M%S%z"),
        "ModifyingSystem": _SYSTEM,
        "SourceOfPreviousValues": "",
        "ReasonForTheAttributeModification": "CORRECT",
    }
    modified = keyword_dict["ModifiedAttributesSequence"]
    item[modified] = Element(modified, "SQ", 0, 0, 0, items=[old])
    item |= {keyword_dict[keyword]: _element(keyword_dict[keyword], text.encode()) for keyword, text in facts.items()}
    earlier = dataset.get(ORIGINAL_ATTRIBUTES)
    if earlier is None or earlier.items is None:
        earlier = Element(ORIGINAL_ATTRIBUTES, "SQ", 0, 0, 0)
    dataset[ORIGINAL_ATTRIBUTES] = replace(earlier, items=[*(earlier.items or ()), item])


def _element(tag: int, value: bytes, vr: str = "") -> Element:
    vr = vr or dictionary_VR(tag)
    return Element.of(tag, vr, value + (b"\0" if vr == "UI" else b" ") * (len(value) % 2))


def _in_utf_8(dataset: DataSet, parent: DataSet | None) -> DataSet:
    """A copy. An item with a character set of its own keeps that."""
    result = DataSet(dataset.little_endian, parent)
    for tag, element in dataset.items():
        if element.items and any(map(_needs_recoding, element.items)):
            items = [_in_utf_8(item, result) if _needs_recoding(item) else item for item in element.items]
            element = replace(element, items=items)
        elif _is_beyond_ascii(element):
            element = _element(tag, dataset.text(tag).encode(errors="replace"), element.vr)
        result[tag] = element
    if parent is not None:
        _drop_outdated_group_lengths(dataset, result)
    return result


def _needs_recoding(item: DataSet) -> bool:
    return SPECIFIC_CHARACTER_SET not in item and any(
        _is_beyond_ascii(element) or any(map(_needs_recoding, element.items or ())) for element in item.values()
    )


def _is_beyond_ascii(element: Element) -> bool:
    value = element.value or b""
    return element.vr in _CHARACTER_SET_VRS and (not value.isascii() or b"\x1b" in value)


def _drop_outdated_group_lengths(before: DataSet, after: DataSet) -> None:
    for group in {tag >> 16 for tag, element in after.items() if before.get(tag) is not element}:
        after.pop(group << 16, None)
