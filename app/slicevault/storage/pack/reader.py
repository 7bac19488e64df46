"""Reads a pack, fetching only the byte ranges that are needed."""

import bisect
import contextlib
import functools
import hashlib
import io
import itertools
import operator
import zlib
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any, BinaryIO, Literal, NamedTuple

from numpy.typing import NDArray
from pydantic import ValidationError

from slicevault.storage.cache import ByteCache
from slicevault.storage.checked_chunks import ChecksumError, checked_chunks
from slicevault.storage.objects import ObjectStore
from slicevault.storage.pack.blocks import decompress, read_block
from slicevault.storage.pack.body import open_body
from slicevault.storage.pack.format import (
    BYTES,
    ENVELOPES,
    FIRST_STREAM,
    REBUILT,
    RECIPES,
    Block,
    Index,
    NewerPackError,
    PackError,
)
from slicevault.storage.pack.frame_table import ITEM_HEAD_BYTES, FrameTable
from slicevault.storage.pack.rebuilt_frames import RebuiltFrames
from slicevault.storage.pack.slabs import PixelSource, PreviewReading
from slicevault.storage.pack.streams import EVERYTHING, Streams
from slicevault.storage.ranged import RangedFile

# How far to decode before it is asked for: not at all, to the end of the member, or on into the members after it.
ReadAhead = Literal["none", "member", "pack"]

_START = operator.attrgetter("start")


class Extent(NamedTuple):
    start: int  # in the member
    source: int
    offset: int  # in the source
    length: int


class Pack:
    """Raises PackError on damage that parity cannot make good, and then only for the members that it touches."""

    def __init__(self, store: ObjectStore, key: str, cache: ByteCache, pool: Executor) -> None:
        self._store, self.key, self._cache, self._pool = store, key, cache, pool
        self.size = store.size(key)
        self._label, self._body = open_body(self._read, self.size)
        self.version, self.index = self._label.version, self._read_index()
        self._streams = Streams(self.index.streams, self._body, cache, (key, store), pool)
        self._blocks = {ENVELOPES: self.index.envelopes, BYTES: self.index.bytes, RECIPES: self.index.recipes}
        self._block_starts = {
            source: list(itertools.accumulate((block.plain_length for block in blocks), initial=0))
            for source, blocks in self._blocks.items()
        }
        self.extents = list(self._lay_out())

    def open(self, member: int, ahead: ReadAhead = "none", preview: PreviewReading | None = None) -> BinaryIO:
        """The member's file. Reading its envelope decodes no pixels."""
        if member >= len(self.extents):
            raise PackError(f"The pack has no member {member}.")
        return io.BufferedReader(_MemberFile(self, member, ahead, preview))

    def checked_chunks(self, member: int) -> Iterator[bytes]:
        """The member's whole file. Raises PackError before the last chunk unless its SHA-256 holds."""
        entry = self.index.members[member]
        with self.open(member, "pack") as file:
            try:
                yield from checked_chunks(file, entry.size, bytes.fromhex(entry.sha256))
            except ChecksumError:
                raise PackError(f"The pack is damaged: {entry.name or entry.uid} fails its SHA-256.") from None

    def pixels(self, source: int) -> PixelSource:
        return self._streams.pixels(source)

    def rebuilt_frames(self) -> RebuiltFrames:
        def load() -> RebuiltFrames:
            length, key = self.index.table_length, (self.key, self._store, REBUILT)
            read_recipes = functools.partial(self._read_plain, RECIPES)
            table = FrameTable(read_recipes(self._block_starts[RECIPES][-1] - length, length), self.index.frames)
            return RebuiltFrames(table, read_recipes, self._streams, self._cache, key, self._pool)

        return self._cache.get((self.key, self._store, REBUILT), 4 * self.index.table_length, load)

    def first_slices(self, member: int) -> dict[int, int]:
        """For each stream that has pixels of the member, the first slice that they are in."""
        found: dict[int, int] = {}
        for _, source, offset, length in self.extents[member]:
            if source >= FIRST_STREAM:
                found.setdefault(source, offset // self.pixels(source).frame_bytes)
            elif source == REBUILT:
                table = self.rebuilt_frames().table
                for number in (table.number_at(offset), table.number_at(offset + length - 1)):
                    if table[number].stream:
                        found.setdefault(table[number].stream, table[number].slice)
        return found

    def chunk_at(
        self, source: int, offset: int, ahead_to: int, preview: PreviewReading | None
    ) -> tuple[int, memoryview]:
        """The block, slab or frame that holds `offset`, and where it starts. Work begins on those before `ahead_to`."""
        if source >= FIRST_STREAM:
            return self._streams.chunk_at(source, offset, ahead_to, preview)
        return self.rebuilt_frames().chunk_at(offset, ahead_to) if source == REBUILT else self._block_at(source, offset)

    def early_pixels(self, member: int, extent: Extent) -> memoryview | None:
        """A member's pixels before the rest of their group is decoded. Its own SHA-256 vouches for them."""
        others = [each for each in self.extents[member] if each != extent]
        if any(each.source != ENVELOPES for each in others):
            return None
        if (pixels := self._streams.unchecked(extent.source, extent.offset, extent.length)) is None:
            return None
        digest = hashlib.sha256()
        for each in self.extents[member]:
            digest.update(pixels if each == extent else self._read_plain(ENVELOPES, each.offset, each.length))
        return pixels if digest.hexdigest() == self.index.members[member].sha256 else None

    def decode_ahead(self, member: int, frame: int) -> None:
        """Returns once that frame of the member is in the cache. Raises PackError."""
        for _, source, offset, _ in self.extents[member]:
            if source == REBUILT:
                frames = self.rebuilt_frames()
                number = min(frames.table.number_at(offset) + frame, len(frames.table) - 1)
                frames.chunk_at(int(frames.table.starts[number]) + ITEM_HEAD_BYTES, 0)
                return
            if source >= FIRST_STREAM:
                self._streams.chunk_at(source, offset + frame * self.pixels(source).frame_bytes, 0, None)
                return

    def flaws(self) -> list[str]:
        """Checks every stored byte against its checksum, and decodes nothing. Empty if the pack is as written."""
        found = self._body.flaws()
        if self.size != self._body.size:
            found.insert(0, f"it has {self.size} bytes, not {self._body.size}")
        spans = [(block.offset, block.length, block.crc) for block in (*self.index.bytes, *self.index.recipes)]
        for source in range(FIRST_STREAM, FIRST_STREAM + len(self.index.streams)):
            with contextlib.suppress(PackError):  # Then its cells were counted above.
                pixels = self.pixels(source)
                groups = zip(pixels.group_offsets, pixels.decoder.head.groups, strict=False)
                spans += [(offset, group.length, group.data_crc) for offset, group in groups]
        if failed := sum(zlib.crc32(self._body.read_unchecked(offset, length)) != crc for offset, length, crc in spans):
            found.append(f"{failed} of its {len(spans)} groups fail their checksums")
        return found

    def as_written(self) -> Iterator[bytes]:
        """The whole file, with what parity can undo of its damage undone. Raises PackError for the rest."""
        return self._body.as_written()

    def take_note_of_damage(self) -> bool:
        """Whether a read has needed parity since the last call."""
        met, self._body.has_met_damage = self._body.has_met_damage, False
        return met

    def _read(self, offset: int, length: int) -> bytes:
        length = min(length, self.size - offset)
        return self._store.read(self.key, offset, length) if length > 0 else b""

    def _read_index(self) -> Index:
        label = self._label
        packed = self._body.read_shared(label.shared_length - label.index_length, label.index_length)
        try:
            return Index.model_validate_json(decompress(packed, label.index_plain_length))
        except ValidationError as error:
            if any(problem["type"] == "extra_forbidden" for problem in error.errors()):
                raise NewerPackError("The pack uses a feature that this release lacks. Upgrade slicevault.") from None
            raise PackError("The pack is damaged: its index makes no sense.") from None

    def _lay_out(self) -> Iterator[list[Extent]]:
        used: Counter[int] = Counter()
        for member in self.index.members:
            extents, start, skip = [], 0, member.skip
            for source, length in member.pieces:
                if source >= FIRST_STREAM + len(self.index.streams):
                    raise PackError("The pack is damaged: a member names a stream that is not there.")
                if source >= FIRST_STREAM:
                    used[source], skip = used[source] + skip, 0
                extents.append(Extent(start, source, used[source], length))
                used[source] += length
                start += length
            yield extents

    def _block_at(self, source: int, offset: int) -> tuple[int, memoryview]:
        starts = self._block_starts[source]
        if not 0 <= offset < starts[-1]:
            raise PackError("The pack is damaged: a member reaches past the end of its blocks.")
        number = bisect.bisect_right(starts, offset) - 1
        block = self._blocks[source][number]
        plain = self._cache.get(
            (self.key, self._store, source, number), block.plain_length, lambda: self._read_block(source, block)
        )
        return starts[number], memoryview(plain)

    def _read_block(self, source: int, block: Block) -> bytes:
        if source == ENVELOPES:
            return read_block(self._body.read_shared, block)
        try:
            return read_block(self._body.read_unchecked, block)
        except PackError:
            return read_block(self._body.read, block)

    def _read_plain(self, source: int, offset: int, length: int) -> bytes:
        parts, end = [], offset + length
        while offset < end:
            start, block = self._block_at(source, offset)
            parts.append(block[offset - start : end - start])
            offset = start + len(block)
        return b"".join(parts)


class _MemberFile(RangedFile):
    """Each read stops where its extent does, so a buffer over this never strays from envelope into pixels."""

    def __init__(self, pack: Pack, member: int, ahead: ReadAhead, preview: PreviewReading | None) -> None:
        self._pack, self._member, self._ahead, self._preview = pack, member, ahead, preview
        self._extents = pack.extents[member]
        super().__init__(sum(extent.length for extent in self._extents))
        self._held = (RECIPES, 0, memoryview(b""))  # the last chunk, which the cache may have let go

    def read_at(self, at: int, buffer: Any) -> int:
        if at >= self._size:
            return 0
        extent, offset = self._locate(at)
        source, start, chunk = self._held
        if source != extent.source or not start <= offset < start + len(chunk):
            is_alone = extent.source >= FIRST_STREAM and self._ahead != "pack" and not self._preview
            if is_alone and (early := self._pack.early_pixels(self._member, extent)):
                start, chunk = extent.offset, early
            else:
                start, chunk = self._pack.chunk_at(extent.source, offset, self._ahead_to(extent), self._preview)
            self._held = extent.source, start, chunk
        count = min(len(buffer), extent.offset + extent.length - offset, start + len(chunk) - offset)
        buffer[:count] = chunk[offset - start : offset - start + count]
        return count

    def starts_frame(self, at: int) -> bool | None:
        """Whether a rebuilt frame's first item is here. None if this is no part of one."""
        extent, offset = self._locate(at)
        if extent.source != REBUILT:
            return None
        table = self._pack.rebuilt_frames().table
        return table.starts[table.number_at(offset)] == offset

    def samples_at(self, at: int, length: int) -> tuple[NDArray[Any], int] | None:
        """If these bytes are a rebuilt frame's items, its samples and traits, provided that a decoder gives them."""
        if not self.starts_frame(at):
            return None
        (extent, offset), frames = self._locate(at), self._pack.rebuilt_frames()
        number = frames.table.number_at(offset)
        if frames.table.starts[number + 1] != offset + length or not (traits := frames.table[number].traits):
            return None
        samples = frames.samples(number, self._ahead_to(extent), self._preview)
        return None if samples is None else (samples, traits)

    def _locate(self, at: int) -> tuple[Extent, int]:
        extent = self._extents[bisect.bisect_right(self._extents, at, key=_START) - 1]
        return extent, extent.offset + at - extent.start

    def _ahead_to(self, extent: Extent) -> int:
        return {"none": 0, "member": extent.offset + extent.length, "pack": EVERYTHING}[self._ahead]
