"""Finds the frames in encapsulated pixel data (PS3.5 A.4). Unlike pydicom, it recovers from a wrong offset table."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from slicevault.dicom.file.bulk_values import value_chunks
from slicevault.dicom.file.dataset import DataSet, Element
from slicevault.dicom.file.parser import ITEM, SEQUENCE_END
from slicevault.dicom.pixels.jpeg_markers import STARTS
from slicevault.dicom.pixels.native_layout import frame_count
from slicevault.dicom.pixels.sample_format import PixelError
from slicevault.dicom.pixels.stored_samples import holder_behind

EXTENDED_OFFSET_TABLE = 0x7FE00001
_ITEM_HEAD = struct.Struct("<HHI")


def items_of(fragments: list[range]) -> range:
    """From the first one's tag to the last one's end."""
    return range(fragments[0].start - _ITEM_HEAD.size, fragments[-1].stop)


class Fragments:
    """Spans count from the start of the element's value. An offset table spares a walk over the whole object."""

    def __init__(self, dataset: DataSet, element: Element) -> None:
        self._dataset, self._element, self._count = dataset, element, frame_count(dataset)
        self._starts: list[int] | None = None  # of each frame's first item, and then where the last frame ends

    def of_frame(self, values: BinaryIO, index: int) -> list[range]:
        """Raises PixelError."""
        starts = self._starts = self._starts or self._from_table(values) or self._from_walk(values)
        try:
            return list(self._items(values, *starts[index : index + 2]))
        except PixelError:  # The table is wrong.
            starts = self._starts = self._from_walk(values)
            return list(self._items(values, *starts[index : index + 2]))

    def all(self, values: BinaryIO) -> Iterator[range]:
        """Every item but the Basic Offset Table."""
        return self._items(values, self._table(values).stop, self._element.length)

    def _table(self, values: BinaryIO) -> range:
        return next(self._items(values, 0, self._element.length), range(0))

    def _from_table(self, values: BinaryIO) -> list[int] | None:
        table, extended = self._table(values), self._dataset.get(EXTENDED_OFFSET_TABLE)
        if len(table) == 4 * self._count:
            offsets = np.frombuffer(b"".join(value_chunks(values, self._dataset, self._element, table)), "<u4")
        elif extended and extended.length == 8 * self._count:
            offsets = np.frombuffer(b"".join(value_chunks(values, self._dataset, extended)), "<u8")
        else:
            return None
        starts = [*(table.stop + offset for offset in offsets.tolist()), self._element.length]
        return starts if offsets[0] == 0 and starts == sorted(set(starts)) else None

    def _from_walk(self, values: BinaryIO) -> list[int]:
        items, openings, holder = [], [], holder_behind(values)
        for span in self.all(values):
            if span:
                items.append(span.start - _ITEM_HEAD.size)
                known = holder.starts_frame(self._element.offset + items[-1]) if holder else None
                if values.read(min(8, len(span))).startswith(STARTS) if known is None else known:
                    openings.append(items[-1])
        for starts in (items, items[:1], openings):
            if len(starts) == self._count:
                return [*starts, self._element.length]
        raise PixelError(f"Its {len(items)} fragments do not make the {self._count} frames that the header describes.")

    def _items(self, values: BinaryIO, at: int, stop: int) -> Iterator[range]:
        """Leaves the file at the start of each item's value."""
        while at < stop:
            values.seek(self._element.offset + at)
            group, number, length = _ITEM_HEAD.unpack(values.read(_ITEM_HEAD.size).ljust(_ITEM_HEAD.size, b"\0"))
            if group << 16 | number == SEQUENCE_END:
                return
            start = at + _ITEM_HEAD.size
            if group << 16 | number != ITEM or (at := start + length) > stop:
                raise PixelError("Its compressed pixel data breaks off.")
            yield range(start, at)
