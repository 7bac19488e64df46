"""Walks an encoded data set (PS3.5 section 7) and records where each element lies.

pydicom reads values; an archive also needs exact offsets, bounded memory, and all that precedes a fault.
"""

import contextlib
import functools
import struct
from typing import BinaryIO

from pydicom.datadict import DicomDictionary, get_private_entry, mask_match
from pydicom.datadict import RepeatersDictionary as Repeaters
from pydicom.valuerep import STANDARD_VR

from slicevault.dicom.file.dataset import BINARY_VRS, LONG_VRS, PIXEL_TAGS, WORD_BYTES, DataSet, Element
from slicevault.dicom.file.item_shapes import ItemShapes
from slicevault.dicom.file.long_sequence import LongSequence

MOST_DEPTH = 64
MOST_ELEMENTS = 2_000_000  # that are held in memory
MOST_STEPS = 20_000_000  # with the fragments, and with what is read of long sequences
LONG_SEQUENCE_ELEMENTS = 50_000  # A sequence's items after so many elements stay encoded.
MOST_INLINE_BINARY_BYTES = 1024
MOST_INLINE_TEXT_BYTES = 1 << 24
MOST_VALUE_BYTES = 1 << 28  # all inline values together

UNDEFINED = 0xFFFFFFFF
ITEM, ITEM_END, SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
WRITTEN_VRS = {vr.value.encode(): str(vr.value) for vr in STANDARD_VR}

_SHORT_VRS = frozenset(WRITTEN_VRS.values()) - LONG_VRS
_TEXT_TAGS = {tag: vr for tag, (vr, *_) in DicomDictionary.items() if vr in _SHORT_VRS and vr not in WORD_BYTES}
_SHORT_BYTES = 64
_MOST_GAP_BYTES, _GAP_STEP_BYTES = 1 << 20, 1 << 10
_TOO_MANY_BYTES = f"its attributes, bulk data aside, pass the limit of {MOST_VALUE_BYTES >> 20} MiB"

_HEADS = {True: struct.Struct("<HHI"), False: struct.Struct(">HHI")}
_SEQUENCE_END_BYTES = _HEADS[True].pack(0xFFFE, 0xE0DD, 0)


class MalformedError(ValueError):
    """The encoding breaks off or makes no sense from here on."""


class StrayItemError(MalformedError):
    """An item stands outside any sequence. All else has been read."""


class LimitError(ValueError):
    """The object is past one of the archive's stated limits."""


class Parser:
    """Reads from the file's current position. `size` is None where the end is not known in advance."""

    def __init__(self, file: BinaryIO, size: int | None, *, walk_fragments: bool = True) -> None:
        self._file = file
        self._size, self._room = size, UNDEFINED if size is None else size
        self._walk_fragments = walk_fragments
        self._count = self._released = self._value_bytes = 0
        self._stray_at: int | None = None
        self._open_lengths = 0  # how many of the sequences that are being read have a length
        self._may_leave_encoded = size is not None  # It needs to seek back, which is slow in a deflated file.
        self._ambiguous: list[Element] = []
        self.at = file.tell()

    def read(self, dataset: DataSet, implicit: bool, only_group: int | None = None) -> None:
        """Fill `dataset`, which keeps what was read even if this raises MalformedError."""
        try:
            self._elements(dataset, implicit, self._size, 0, only_group)
        finally:
            self._settle_signs(dataset)
        if self._stray_at is not None:
            raise StrayItemError(f"an item at byte {self._stray_at} stands outside any sequence")

    def _settle_signs(self, top: DataSet) -> None:
        if self._ambiguous and top.integer("PixelRepresentation") == 1:
            for element in self._ambiguous:
                element.vr = "SS"

    def _elements(
        self, dataset: DataSet, implicit: bool, end: int | None, depth: int, only_group: int | None = None
    ) -> None:
        unpack, order = _HEADS[dataset.little_endian].unpack, "little" if dataset.little_endian else "big"
        room = self._size or 0
        while end is None or self.at < end:
            start, head = self.at, self._file.read(8)
            if not depth and not head.strip(b"\0"):
                if len(head) == 8 and only_group is None and self._skip_gap(dataset):
                    continue
                return  # The end, or zeros that pad the file.
            if len(head) < 8:
                raise MalformedError(f"it ends inside an element at byte {start}")
            group, number, length = unpack(head)
            tag = group << 16 | number
            if only_group is not None and group != only_group:
                return
            self.at += 8
            if group == 0xFFFE:
                if tag == ITEM_END and depth:
                    return
                if tag == SEQUENCE_END and depth and end is None and not _ends_in_sequence(dataset):
                    self._skip_to(start)  # Some writers do not close a sequence's last item.
                    return
                if tag not in (ITEM_END, SEQUENCE_END) and length:  # Others close a sequence twice.
                    self._stray_item(dataset, implicit, length, depth)
                continue
            # Some writers switch to implicit VR inside an explicit data set.
            vr = None if implicit else WRITTEN_VRS.get(head[4:6])
            if vr in LONG_VRS:
                length = int.from_bytes(self._take(4), order)  # type: ignore[arg-type]
            elif vr:
                length = int.from_bytes(head[6:], order)  # type: ignore[arg-type]
            plain_vr = vr or _TEXT_TAGS.get(tag, "")
            if plain_vr in _SHORT_VRS and length <= _SHORT_BYTES and self.at + length <= room and tag not in PIXEL_TAGS:
                self._count_one()  # Most elements are short, and need none of the care below.
                dataset.setdefault(tag, Element(tag, plain_vr, start, self.at, length, self._take(length)))
                continue
            element = Element(tag, vr or "UN", start, self.at, length)
            dataset.setdefault(tag, element)
            self._value(element, dataset, vr, depth)

    def _skip_gap(self, dataset: DataSet) -> bool:
        """Called after eight zeros. Goes to the next element, if there is one behind them and any that follow."""
        at, ahead = self.at + 8, b""
        while at - self.at < _MOST_GAP_BYTES and len(ahead) < 4 and (more := self._file.read(_GAP_STEP_BYTES)):
            ahead += more
            zeros = (len(ahead) - len(ahead.lstrip(b"\0"))) // 2 * 2  # Elements start at even distances.
            at, ahead = at + zeros, ahead[zeros:]
        if not dataset or len(ahead) < 4:
            return False
        group, number, _ = _HEADS[dataset.little_endian].unpack(ahead[:4] + bytes(4))
        if (tag := group << 16 | number) <= next(reversed(dataset)) or _listed_vr(tag, dataset) == "UN":
            return False
        self._skip_to(at)
        return True

    def _stray_item(self, parent: DataSet, implicit: bool, length: int, depth: int) -> None:
        """What it holds is left out: it may be another patient's ID, or another image's UID."""
        start = self.at - 8
        if self._open_lengths or depth >= MOST_DEPTH or (length != UNDEFINED and self.at + length > self._room):
            raise MalformedError(f"an item at byte {start} stands outside any sequence")
        self._count_one()
        self._stray_at = self._stray_at or start
        if length == UNDEFINED:
            self._elements(DataSet(parent.little_endian, parent), implicit, None, depth + 1)
        else:
            self._skip_to(self.at + length)

    def _value(self, element: Element, dataset: DataSet, written_vr: str | None, depth: int) -> None:
        self._count_one()
        if written_vr is None or (written_vr == "UN" and dataset.little_endian and not element.tag & 0x10000):
            element.vr = self._dictionary_vr(element, dataset)
        if element.length == UNDEFINED:
            element.length = 0
            if element.tag in PIXEL_TAGS or written_vr in ("OB", "OW"):
                element.vr, element.encapsulated = "OB", True
                self._fragments(dataset.little_endian, depth)
            else:
                element.vr = "SQ"
                self._items(element, dataset, written_vr == "SQ", None, depth)
            element.length = self.at - element.offset
            return
        if self._size is not None and element.end > self._size:
            missing, element.length = element.end - self._size, self._size - element.offset
            element.vr = element.vr if element.vr in BINARY_VRS else "UN"
            raise MalformedError(f"{_name(element.tag)} lacks its last {missing} bytes")
        if element.vr == "SQ":
            self._open_lengths += 1
            try:
                self._items(element, dataset, written_vr == "SQ", element.end, depth)
            except MalformedError:  # Its length says where the next element is, so only this one is opaque.
                element.vr, element.items = "UN", None
            self._open_lengths -= 1
            if self.at != element.end:
                self._skip_to(element.end)
        elif element.tag in PIXEL_TAGS or element.length > (
            MOST_INLINE_BINARY_BYTES if element.vr in BINARY_VRS else MOST_INLINE_TEXT_BYTES
        ):
            self._skip_to(element.end)
        else:
            self._value_bytes += element.length
            element.value = self._take(element.length)

    def _items(self, element: Element, parent: DataSet, explicit: bool, end: int | None, depth: int) -> None:
        if depth >= MOST_DEPTH:
            raise LimitError(f"its sequences nest deeper than the limit of {MOST_DEPTH}")
        items, held = list[DataSet](), self._count - self._released
        element.items = items
        while (end is None or self.at < end) and self._next_item(items, parent, element.tag, explicit, depth):
            count = self._count - self._released - held
            has_bulk_data = self.at - element.offset >= count * _SHORT_BYTES
            if count > LONG_SEQUENCE_ELEMENTS and not has_bulk_data and self._may_leave_encoded:
                parse = functools.partial(_parsed_item, parent, element.tag, explicit)
                element.items = rest = LongSequence(items, parse)
                self._may_leave_encoded = False
                try:
                    return self._encoded_items(rest, parent, element.tag, explicit, end, depth)
                finally:
                    self._may_leave_encoded = True
        return None

    def _next_item(self, items: list[DataSet], parent: DataSet, sequence: int, explicit: bool, depth: int) -> bool:
        """False at the sequence's end."""
        little_endian = parent.little_endian or not explicit  # PS3.5 6.2.2: inside UN, always implicit little endian
        tag, length = self._item_head(little_endian)
        if tag == ITEM:
            items.append(DataSet(little_endian, parent))
            self._elements(items[-1], not explicit, None if length == UNDEFINED else self.at + length, depth + 1)
        elif tag not in (ITEM_END, SEQUENCE_END):
            raise MalformedError(f"the sequence {_name(sequence)} holds something other than items")
        return tag != SEQUENCE_END

    def _encoded_items(
        self, rest: LongSequence[DataSet], parent: DataSet, sequence: int, explicit: bool, end: int | None, depth: int
    ) -> None:
        shapes = ItemShapes()
        while end is None or self.at < end:
            start, held = self.at, self._count - self._released
            value_bytes, ambiguous = self._value_bytes, len(self._ambiguous)
            encoded = self._file.read(shapes.longest)
            self._skip_to(start + (length := shapes.length_at(encoded)))
            if length:
                rest.append(encoded[:length], start)
                self._count_one()
            elif not self._next_item(items := list[DataSet](), parent, sequence, explicit, depth):
                return
            elif items:
                length = self.at - start
                if value_bytes + length > MOST_VALUE_BYTES:
                    raise LimitError(_TOO_MANY_BYTES)
                self._skip_to(start)
                rest.append(encoded := self._take(length), start)
                rest.tags.update(*items[0].walk())
                shapes.learn(items[0], encoded, start)
            del self._ambiguous[ambiguous:]
            self._released, self._value_bytes = self._count - held, value_bytes + length

    def _fragments(self, little_endian: bool, depth: int) -> None:
        if not self._walk_fragments and not depth and self._size is not None:
            self._file.seek(self._size - 8)
            if self._file.read(8) == _SEQUENCE_END_BYTES:
                self.at = self._size
                return
            self._file.seek(self.at)
        while True:
            tag, length = self._item_head(little_endian)
            self._released += 1
            if tag == SEQUENCE_END:
                return
            if tag != ITEM or (self._size is not None and self.at + length > self._size):
                raise MalformedError(f"its compressed pixel data breaks off at byte {self.at}")
            self._skip_to(self.at + length)

    def _item_head(self, little_endian: bool) -> tuple[int, int]:
        self._count_one()
        group, number, length = _HEADS[little_endian].unpack(self._take(8))
        return group << 16 | number, length

    def _count_one(self) -> None:
        self._count += 1
        if self._count - self._released > MOST_ELEMENTS:
            raise LimitError(f"it has more than the limit of {MOST_ELEMENTS} elements and items")
        if self._count > MOST_STEPS:
            raise LimitError(f"its long sequences and fragments pass the limit of {MOST_STEPS} elements and items")
        if self._value_bytes > MOST_VALUE_BYTES:
            raise LimitError(_TOO_MANY_BYTES)

    def _take(self, length: int) -> bytes:
        data = self._file.read(length)
        if len(data) < length:
            raise MalformedError(f"it ends inside an element at byte {self.at}")
        self.at += length
        return data

    def _skip_to(self, offset: int) -> None:
        self.at = self._file.seek(offset)
        if self.at != offset:
            raise MalformedError(f"it ends inside an element at byte {self.at}")

    def _dictionary_vr(self, element: Element, dataset: DataSet) -> str:
        vr = _listed_vr(element.tag, dataset)
        if " or " in vr:
            vr = "OW" if "OW" in vr else "US"
            if vr == "US" and not element.length % 2:
                self._ambiguous.append(element)
        if vr == "OW" and element.tag in PIXEL_TAGS:
            return "OB" if element.length % 2 else vr
        fits = element.length % (4 if vr == "AT" else WORD_BYTES.get(vr, 1)) == 0
        return vr if fits and vr.encode() in WRITTEN_VRS else "UN"


def _ends_in_sequence(dataset: DataSet) -> bool:
    last = next(reversed(dataset.values()), None)
    return last is not None and (last.items is not None or last.encapsulated)


def _parsed_item(parent: DataSet, tag: int, explicit: bool, file: BinaryIO, end: int) -> DataSet:
    """One of a long sequence. It has been read before, so it has no flaw that was not reported."""
    parser, items = Parser(file, end), list[DataSet]()
    parser._may_leave_encoded = False
    with contextlib.suppress(MalformedError):  # An item that was never closed ends with its bytes.
        parser._next_item(items, parent, tag, explicit, 0)
    parser._settle_signs(parent.root)
    return items[0]


def _listed_vr(tag: int, dataset: DataSet) -> str:
    if entry := DicomDictionary.get(tag):
        return entry[0]
    if not tag & 0xFFFF:
        return "UL"  # a group length
    if not tag & 0x10000:
        mask = mask_match(tag)
        return Repeaters[mask][0] if mask else "UN"
    if tag & 0xFFFF < 0x100:
        return "LO"  # a private creator
    try:
        return get_private_entry(tag, dataset.text(tag & 0xFFFF0000 | tag >> 8 & 0xFF))[0]
    except KeyError:
        return "UN"


def _name(tag: int) -> str:
    keyword = DicomDictionary[tag][4] if tag in DicomDictionary else "the element"
    return f"{keyword} ({tag >> 16:04X},{tag & 0xFFFF:04X})"
