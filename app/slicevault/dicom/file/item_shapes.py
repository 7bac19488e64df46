"""Tells that an item is well formed without parsing it, if it has the tags and lengths of one that was parsed.

The 150,000 tiles of a slide each have an item of some twenty elements, and these differ only in their values.
"""

from dataclasses import dataclass

from slicevault.dicom.file.dataset import DataSet

_MOST_SHAPES, _MOST_SHAPE_BYTES = 64, 4096


@dataclass(frozen=True)
class _Shape:
    length: int
    mask: int  # has ones where its bytes are no value
    bits: int


class ItemShapes:
    def __init__(self) -> None:
        self._shapes: list[_Shape] = []  # the one that was last seen first
        self.longest = 0

    def learn(self, item: DataSet, encoded: bytes, start: int) -> None:
        """`encoded` is the item with its head, and `start` is its offset."""
        if len(encoded) > _MOST_SHAPE_BYTES:
            return
        mask = bytearray(b"\xff" * len(encoded))
        for element in (each for holder in item.walk() for each in holder.values()):
            is_creator = element.tag & 0x10000 and element.tag & 0xFFFF < 0x100  # It decides the VRs of others.
            if element.value is not None and not is_creator:
                mask[element.offset - start : element.end - start] = bytes(element.length)
        ones = int.from_bytes(mask, "little")
        shape = _Shape(len(encoded), ones, int.from_bytes(encoded, "little") & ones)
        self._shapes = [shape, *self._shapes[: _MOST_SHAPES - 1]]
        self.longest = max(self.longest, shape.length)

    def length_at(self, data: bytes) -> int:
        """Of the item that `data` starts with, or 0 if its shape is new."""
        number = int.from_bytes(data, "little")
        for rank, shape in enumerate(self._shapes):
            if number & shape.mask == shape.bits and shape.length <= len(data):
                if rank:
                    self._shapes.insert(0, self._shapes.pop(rank))
                return shape.length
        return 0
