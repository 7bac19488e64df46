"""Parsed elements, and tolerant access to their values: a bad value reads as absent, never as an error."""

import logging
import math
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pydicom.datadict import keyword_dict

from slicevault import character_sets
from slicevault.dicom.file.long_sequence import LongSequence

NUMBER_FORMATS = {"US": "H", "SS": "h", "UL": "I", "SL": "i", "UV": "Q", "SV": "q", "FL": "f", "FD": "d"}
BINARY_VRS = frozenset({"OB", "OD", "OF", "OL", "OV", "OW", "UN"})
SINGLE_TEXT_VRS = frozenset({"LT", "ST", "UT", "UR"})  # A backslash in these is only a character.
LONG_VRS = BINARY_VRS | {"SQ", "SV", "UC", "UR", "UT", "UV"}  # PS3.5 7.1.2: four bytes of length
WORD_BYTES = {"AT": 2, "OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8} | {
    vr: struct.calcsize(code) for vr, code in NUMBER_FORMATS.items()
}

SPECIFIC_CHARACTER_SET = 0x00080005
PIXEL_DATA = 0x7FE00010
PIXEL_TAGS = (PIXEL_DATA, 0x7FE00008, 0x7FE00009)  # then Float and Double Float Pixel Data
_CODE_VRS, _PLAIN_CODE = frozenset({"UI", "CS", "IS", "DA", "TM"}), re.compile(rb"([\w.]+)[\0 ]?")
_ELEMENT_BYTES = 256  # about what a parsed element weighs, beside its value

# pydicom's warnings about text that it cannot decode quote the text, which may be a patient's name.
warnings.filterwarnings("ignore", module=r"pydicom(\.|$)")
logging.getLogger("pydicom").setLevel(logging.CRITICAL)


@dataclass(slots=True)
class Element:
    """Offsets count from the start of the file or, if it is deflated, of the inflated data set."""

    tag: int
    vr: str  # as written or, where the file gives none, from the dictionary
    start: int  # of the tag
    offset: int  # of the value
    length: int  # of the value, with the delimiter if it has one
    value: bytes | None = None  # None for sequences, and for bulk data, which stays in the file
    items: "Sequence[DataSet] | None" = None
    encapsulated: bool = False
    swapped_bytes: int = 0  # of wide big endian samples, once that has been worked out
    writer: str = ""  # of big endian pixels, the file's Implementation Class UID, which helps with that

    @staticmethod
    def of(tag: int, vr: str, value: bytes) -> "Element":
        """One that is in no file."""
        return Element(tag, vr, 0, 0, len(value), value)

    @property
    def end(self) -> int:
        return self.offset + self.length


class DataSet(dict[int, Element]):
    """Elements by tag, in file order. Methods take a tag or a keyword."""

    __slots__ = ("default_character_set", "little_endian", "parent")

    def __init__(
        self, little_endian: bool = True, parent: "DataSet | None" = None, default_character_set: str = ""
    ) -> None:
        self.little_endian = little_endian
        self.parent = parent
        self.default_character_set = default_character_set  # for text that declares none. Only the top level's counts.

    def copied(self) -> "DataSet":
        """With the same elements, and not copies of them."""
        result = DataSet(self.little_endian, self.parent, self.default_character_set)
        result.update(self)
        return result

    def element(self, key: int | str) -> Element | None:
        return self.get(keyword_dict[key] if isinstance(key, str) else key)

    def texts(self, key: int | str) -> list[str]:
        """Each value as text, without padding. An empty element has no values."""
        element = self.element(key)
        if element is None or not element.value:
            return []
        if element.vr in NUMBER_FORMATS:
            return [str(number) for number in self.unpack(element)]
        text = self._decode(element.value, element.vr)
        if element.vr in SINGLE_TEXT_VRS:
            values = [text.rstrip("\0 ")]
        else:
            values = [value.strip("\0 ") for value in text.split("\\")]
        return [] if values == [""] else values

    def text(self, key: int | str) -> str:
        element = self.element(key)
        if element and element.vr in _CODE_VRS and element.value and (plain := _PLAIN_CODE.fullmatch(element.value)):
            return plain[1].decode()  # the usual case, in a third of the time
        return "\\".join(self.texts(key))

    def numbers(self, key: int | str) -> list[float]:
        """All the values, or none if any is not a finite number."""
        try:
            numbers = [float(text) for text in self.texts(key)]
        except ValueError:
            return []
        return numbers if all(map(math.isfinite, numbers)) else []

    def integer(self, key: int | str) -> int | None:
        element = self.element(key)
        if element is None or not element.value:
            return None
        if element.vr == "US" and len(element.value) == 2:  # the usual case, which needs no text
            return int.from_bytes(element.value, "little" if self.little_endian else "big")
        numbers = self.numbers(key)
        return int(numbers[0]) if numbers and abs(numbers[0]) < 2**31 else None

    def sequence(self, key: int | str) -> "Sequence[DataSet]":
        element = self.element(key)
        return (element and element.items) or []

    def walk(self, tag: int | None = None) -> "Iterator[DataSet]":
        """This data set and every item inside it. With a tag, it may pass over items that do not have that."""
        yield self
        for element in self.values():
            if not (items := element.items):
                continue
            if isinstance(items, LongSequence) and tag is not None and tag not in items.tags:
                items = items.first
            for item in items:
                yield from item.walk(tag)

    def weight(self) -> int:
        """About how many bytes of memory it takes."""
        total = 0
        for element in self.values():
            items, total = element.items or (), total + _ELEMENT_BYTES + len(element.value or b"")
            if isinstance(items, LongSequence):
                total += len(items.encoded) + 16 * len(items)
                items = items.first
            total += sum(item.weight() for item in items)
        return total

    def unpack(self, element: Element) -> tuple[float, ...]:
        """The values of a binary number element."""
        value, order = element.value or b"", "<" if self.little_endian else ">"
        count = len(value) // WORD_BYTES[element.vr]
        return struct.unpack_from(f"{order}{count}{NUMBER_FORMATS.get(element.vr, 'H')}", value)

    def _decode(self, value: bytes, vr: str) -> str:
        if value.isascii() and b"\x1b" not in value:
            return value.decode("ascii")
        return character_sets.decode(value, vr, self.character_set, self.root.default_character_set)

    @property
    def character_set(self) -> str:
        """Specific Character Set as it is written, here or further up."""
        if element := self.get(SPECIFIC_CHARACTER_SET):
            return (element.value or b"").decode("latin-1")
        return "" if self.parent is None else self.parent.character_set

    @property
    def root(self) -> "DataSet":
        return self if self.parent is None else self.parent.root
