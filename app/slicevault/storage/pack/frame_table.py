"""The table of a pack's rebuilt frames: those that arrived compressed, and are made again from a recipe."""

import itertools
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slicevault.storage.pack.format import PackError

ITEM_HEAD_BYTES = 8
_ITEM_TAG = b"\xfe\xff\x00\xe0"
_COLUMNS = 7


class RebuiltFrame(NamedTuple):
    fragments: tuple[int, ...]  # the length of each
    crc: int  # of the fragments, joined
    recipe_length: int
    traits: int  # what a decoder would say of its samples. 0 if one is not known to give these.
    stream: int = 0  # the source that has its samples, or 0 if it has none
    slice: int = 0


def item_head(length: int) -> bytes:
    return _ITEM_TAG + struct.pack("<I", length)


def table_bytes(frames: Sequence[RebuiltFrame]) -> bytes:
    """Column after column, and each a byte at a time, so that zstd finds what the frames have in common."""
    rows = [(sum(each.fragments), len(each.fragments), *each[1:]) for each in frames]
    columns = np.array(rows, np.int64).T.copy()
    columns[-1] = np.diff(columns[-1], prepend=0)
    cuts = np.array([[length for each in frames for length in each.fragments[:-1]]], np.int64)
    return b"".join(part.astype("<u4")[..., None].view(np.uint8).swapaxes(1, 2).tobytes() for part in (columns, cuts))


class FrameTable:
    """As a source, the frames are their items, one after another: each fragment with its tag and length before it."""

    def __init__(self, data: bytes, count: int) -> None:
        split, plain = 4 * _COLUMNS * count, np.frombuffer(data, np.uint8)
        if not count or len(data) < split or len(data) % 4:
            raise PackError("The pack is damaged: its table of frames is cut short.")
        self._columns, (self._cuts,) = (
            np.ascontiguousarray(part.swapaxes(1, 2)).view("<u4")[..., 0].astype(np.int64)
            for part in (plain[:split].reshape(_COLUMNS, 4, count), plain[split:].reshape(1, 4, -1))
        )
        lengths, fragments, _, recipe_lengths, _, _, slices = self._columns
        slices[:] = slices.cumsum() & 0xFFFFFFFF
        self.starts, self.recipe_starts, self._first_cuts = (
            np.concatenate([[0], column.cumsum()])
            for column in (lengths + ITEM_HEAD_BYTES * fragments, recipe_lengths, fragments - 1)
        )
        if not fragments.all() or self._first_cuts[-1] != len(self._cuts):
            raise PackError("The pack is damaged: its table of frames makes no sense.")

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, number: int) -> RebuiltFrame:
        length, _, *rest = self._columns[:, number].tolist()
        cuts = self._cuts[self._first_cuts[number] : self._first_cuts[number + 1]].tolist()
        if sum(cuts) > length:
            raise PackError("The pack is damaged: a frame's fragments are longer than it is.")
        return RebuiltFrame((*cuts, length - sum(cuts)), *rest)

    def number_at(self, offset: int) -> int:
        if offset >= self.starts[-1]:
            raise PackError("The pack is damaged: a member reaches past the end of its frames.")
        return int(self.starts.searchsorted(offset, "right")) - 1


def item_starts(frame: RebuiltFrame) -> list[int]:
    return list(itertools.accumulate((ITEM_HEAD_BYTES + length for length in frame.fragments[:-1]), initial=0))
