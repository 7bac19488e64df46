"""The items of a very long sequence. They stay encoded to save memory, and each is parsed when it is used."""

import io
from array import array
from collections.abc import Callable, Sequence
from typing import BinaryIO, Generic, TypeVar, overload

_Item = TypeVar("_Item")


class LongSequence(Sequence[_Item], Generic[_Item]):
    def __init__(self, first: list[_Item], parse: Callable[[BinaryIO, int], _Item]) -> None:
        """`first` are parsed already. `parse` gets a file at an item's start, and where the item ends."""
        self.first, self._parse = first, parse
        self.encoded, self._starts = bytearray(), array("Q", [0])
        self._offsets = array("Q")  # of each in the file
        self.tags: set[int] = set()  # of the elements in `encoded`, at any depth

    def append(self, encoded: bytes, offset: int) -> None:
        self._offsets.append(offset)
        self.encoded += encoded
        self._starts.append(len(self.encoded))

    def __len__(self) -> int:
        return len(self.first) + len(self._offsets)

    @overload
    def __getitem__(self, index: int) -> _Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[_Item]: ...
    def __getitem__(self, index: int | slice) -> _Item | list[_Item]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        if (number := range(len(self))[index] - len(self.first)) < 0:
            return self.first[number]
        start, stop = self._starts[number : number + 2]
        offset = self._offsets[number]
        return self._parse(_Excerpt(self.encoded[start:stop], offset), offset + stop - start)


class _Excerpt(io.BytesIO):
    """A part of a file, with the offsets of the whole."""

    def __init__(self, data: bytearray, offset: int) -> None:
        super().__init__(data)
        self._offset = offset

    def tell(self) -> int:
        return self._offset + super().tell()

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return self._offset + super().seek(offset - self._offset if whence == io.SEEK_SET else offset, whence)
