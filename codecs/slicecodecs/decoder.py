"""Decodes a stream's groups, in any order and on any thread."""

import copy
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block, Codec, EmbeddedCodec
from slicecodecs.errors import StreamError
from slicecodecs.guides import GUIDED_CODEC, Guided, GuideSource
from slicecodecs.head import BLANK, Head, levels_crc
from slicecodecs.layout import MOST_GROUP_SLICES
from slicecodecs.registry import STORED, codec_class
from slicecodecs.stored import Stored
from slicecodecs.threads import map_threaded


def _no_guide(number: int) -> NDArray[Any]:
    raise StreamError("The stream was encoded with a guide, and needs the same one to be decoded.")


class Decoder:
    """Groups come back in the stream's dtype, shaped (slices, samples, rows, columns), and fill `boxes[number]`."""

    def __init__(self, head: Head) -> None:
        self.head = head
        if head.is_guided and head.codec_id != GUIDED_CODEC:
            raise StreamError(f"The stream is damaged: {head.codec_id} takes no guide.")
        if head.is_guided:
            self.codec: Codec = Guided(head.model, head.layout, _no_guide)
        else:
            self.codec = codec_class(head.codec_id)(head.model, head.layout)
        if head.codec_id != STORED and not 1 <= self.codec.group_slices <= MOST_GROUP_SLICES:
            raise StreamError(f"The stream is damaged: its groups claim {self.codec.group_slices} slices.")
        self.boxes = head.boxes(self.codec.group_slices)

    def with_guide(self, guide: GuideSource) -> "Decoder":
        """A decoder of a guided stream that shares this one's model."""
        assert isinstance(self.codec, Guided)
        other, codec = copy.copy(self), copy.copy(self.codec)
        other.codec, codec.source = codec, guide
        return other

    def decode_group(self, number: int, data: bytes, out: NDArray[Any] | None = None) -> NDArray[Any]:
        if out is None:
            out = np.empty(self.head.layout.block_shape(self.boxes[number]), self.head.levels.dtype)
        for _ in self.decode_in_steps(number, data, out):
            pass
        return out

    def decode_in_steps(self, number: int, data: bytes, out: NDArray[Any]) -> Iterator[int]:
        """Yields how many slices of `out` are filled, while more are to come. Only the end vouches for them."""
        group, box = self.head.groups[number], self.boxes[number]
        if len(data) != group.length or zlib.crc32(data) != group.data_crc:
            raise StreamError(f"The stream is damaged: group {number} fails its checksum.")
        if group == BLANK:
            self._values(np.zeros(self.head.layout.block_shape(box), np.uint16), out)
            return
        done = crc = 0
        for block in (Stored(b"", self.head.layout) if group.stored else self.codec).decode_in_steps(data, box):
            crc, done = levels_crc(block, crc), done + len(block)
            if done == len(out) and crc != group.levels_crc:
                cause = "damaged, or this is not its guide" if self.head.is_guided else "damaged"
                raise StreamError(f"The stream is {cause}: the pixels of group {number} fail their checksum.")
            self._values(block, out[done - len(block) : done])
            if done < len(out):
                yield done

    def preview_group(self, number: int, prefix: bytes, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """An approximation from the first bytes of a group. Nothing can check it."""
        if not isinstance(self.codec, EmbeddedCodec):
            raise StreamError(f"A {self.head.codec_id} stream cannot be decoded from a prefix; a spiht3d one can.")
        return self._values(self.codec.preview(prefix, self.boxes[number]), out)

    def decode_volume(
        self,
        groups: Sequence[bytes],
        *,
        threads: int | None = None,
        preview: bool = False,
        out: NDArray[Any] | None = None,
        before_overwriting: Callable[[NDArray[Any], NDArray[Any]], None] | None = None,
    ) -> NDArray[Any]:
        """All the groups, as one array shaped (slices, rows, columns, samples).

        `before_overwriting` is given each part of `out` and the values that are about to replace it.
        """
        slices, samples, rows, columns = self.head.layout.shape
        volume = np.empty((slices, rows, columns, samples), self.head.levels.dtype) if out is None else out
        planes, decode = np.moveaxis(volume, 3, 1), self.preview_group if preview else self.decode_group

        def fill(number: int) -> None:
            target = planes[self.boxes[number].index]
            if before_overwriting:
                before_overwriting(target, values := decode(number, groups[number]))
                target[...] = values
            else:
                decode(number, groups[number], target)

        map_threaded(fill, range(len(groups)), threads)
        return volume

    def _values(self, block: Block, out: NDArray[Any] | None) -> NDArray[Any]:
        if out is None:
            out = np.empty(block.shape, self.head.levels.dtype)
        self.head.levels.to_values(block, out)
        return out
