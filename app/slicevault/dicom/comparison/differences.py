"""The elements in which two data sets differ. How they are encoded plays no part."""

import io
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation

from pydicom.datadict import keyword_dict, keyword_for_tag

from slicevault.dicom.comparison.pixels import STORAGE_KEYWORDS, have_same_pixels
from slicevault.dicom.comparison.side import Side, are_equal
from slicevault.dicom.comparison.transcoder_notes import without_notes
from slicevault.dicom.file.dataset import BINARY_VRS, PIXEL_DATA, SINGLE_TEXT_VRS, WORD_BYTES, DataSet, Element
from slicevault.dicom.file.header import IMPLICIT_LITTLE
from slicevault.dicom.file.parser import (
    ITEM,
    MOST_DEPTH,
    MOST_INLINE_TEXT_BYTES,
    SEQUENCE_END,
    UNDEFINED,
    LimitError,
    MalformedError,
    Parser,
)
from slicevault.dicom.file.writer import element_head

# Length to End, the tables of fragments, and Data Set Trailing Padding
_ENCODING_TAGS = frozenset({0x00080001, 0x7FE00001, 0x7FE00002, 0x7FE00003, 0xFFFCFFFC})
_STORAGE_TAGS = frozenset(keyword_dict[keyword] for keyword in STORAGE_KEYWORDS)
_ITEM_START = element_head(ITEM, None, 0)[:4]
_MOST_SHOWN = 200


@dataclass(frozen=True)
class Difference:
    attribute: str  # a keyword or a tag, after those of the sequences that it is in
    first: str | None  # None where it is absent
    second: str | None


def differences(one: Side, other: Side, ignored: Collection[int] = ()) -> Iterator[Difference]:
    """`ignored` is top-level tags. The pixels come last, so stopping at the first difference decodes little."""
    first, second = without_notes(one.dataset, one.syntax, other.dataset, other.syntax)
    return _among(replace(one, dataset=first), replace(other, dataset=second), "", ignored)


def _among(one: Side, other: Side, path: str, ignored: Collection[int] = ()) -> Iterator[Difference]:
    tags = (one.dataset.keys() | other.dataset.keys()) - _ENCODING_TAGS - set(ignored)
    has_pixels = PIXEL_DATA in one.dataset and PIXEL_DATA in other.dataset
    for tag in sorted(tags - {PIXEL_DATA, *_STORAGE_TAGS} if has_pixels else tags):
        if tag & 0xFFFF and tag >> 16 != 2:  # not a group length or stray meta information
            yield from _in_element(one, other, tag, path)
    if has_pixels and not have_same_pixels(one, other):
        for tag in sorted(_STORAGE_TAGS & tags):
            yield from _in_element(one, other, tag, path)
        yield _difference(one, other, PIXEL_DATA, path)


def _in_element(one: Side, other: Side, tag: int, path: str) -> Iterator[Difference]:
    a, b = one.dataset.get(tag), other.dataset.get(tag)
    if a and b and a.items is None and b.items is None and _have_same_value(one, a, other, b):
        return
    first, second = (_items_of(one, a, path), _items_of(other, b, path)) if a and b else (None, None)
    if first is None or second is None or len(first[1]) != len(second[1]):
        yield _difference(one, other, tag, path)
        return
    for number, (ours, theirs) in enumerate(zip(first[1], second[1], strict=True)):
        yield from _among(
            replace(first[0], dataset=ours), replace(second[0], dataset=theirs), f"{path}{_name_of(tag)}[{number}]."
        )


def _have_same_value(one: Side, a: Element, other: Side, b: Element) -> bool:
    vr = b.vr if a.vr == "UN" else a.vr  # In implicit VR, a private element may be known on one side only.
    if a.vr == b.vr and one.dataset.little_endian == other.dataset.little_endian and a.value and a.value == b.value:
        return True
    if vr in BINARY_VRS or vr in WORD_BYTES or max(a.length, b.length) > MOST_INLINE_TEXT_BYTES:
        return are_equal(one.chunks(a), other.chunks(b))
    return _text_values(b"".join(one.chunks(a)), vr) == _text_values(b"".join(other.chunks(b)), vr)


def _text_values(value: bytes, vr: str) -> list[bytes | Decimal]:
    """PS3.5 6.2 says which spaces are padding."""
    if vr in SINGLE_TEXT_VRS or not value.isascii() or b"\x1b" in value:  # A backslash may be half of a character.
        return [value.rstrip(b" \0")]
    if vr in ("PN", "UC"):
        return [each.rstrip(b" \0") for each in value.split(b"\\")]
    values = (each.strip(b" \0") for each in value.split(b"\\"))
    return [_number(each) if vr in ("DS", "IS") else each for each in values]


def _number(text: bytes) -> bytes | Decimal:
    try:
        number = Decimal(text.decode())
    except InvalidOperation:
        return text
    return number if number.is_finite() else text


def _items_of(side: Side, element: Element, path: str) -> tuple[Side, Sequence[DataSet]] | None:
    """With where they are. Also those of a private sequence that came with no VR. None if it is no sequence."""
    if element.items is not None:
        return side, element.items
    if element.vr != "UN" or element.length > MOST_INLINE_TEXT_BYTES or path.count("[") >= MOST_DEPTH:
        return None
    if (value := b"".join(side.chunks(element))) and not value.startswith(_ITEM_START):
        return None
    encoded = element_head(element.tag, None, UNDEFINED) + value + element_head(SEQUENCE_END, None, 0)
    file, holder = io.BytesIO(encoded), DataSet(parent=side.dataset)
    try:
        Parser(file, len(encoded)).read(holder, implicit=True)
    except (MalformedError, LimitError):
        return None
    if holder[element.tag].end != len(encoded):
        return None
    return Side(file, holder, IMPLICIT_LITTLE), holder.sequence(element.tag)


def _difference(one: Side, other: Side, tag: int, path: str) -> Difference:
    return Difference(path + _name_of(tag), _shown(one.dataset, tag), _shown(other.dataset, tag))


def _name_of(tag: int) -> str:
    return keyword_for_tag(tag) or f"({tag >> 16:04X},{tag & 0xFFFF:04X})"


def _shown(dataset: DataSet, tag: int) -> str | None:
    if (element := dataset.get(tag)) is None:
        return None
    if element.items is not None:
        return f"{len(element.items)} item{'s' * (len(element.items) != 1)}"
    if element.value is None or element.vr in BINARY_VRS or element.vr == "AT":
        return f"{element.length} bytes"
    return dataset.text(tag)[:_MOST_SHOWN]
