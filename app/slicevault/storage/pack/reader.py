"""Reads a pack, fetching only the byte ranges that are needed."""

import bisect
import contextlib
import io
import itertools
import zlib
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any, BinaryIO, Literal, NamedTuple

from pydantic import ValidationError

from slicecodecs.threads import usable_cores
from slicevault.storage.cache import ByteCache
from slicevault.storage.checked_chunks import ChecksumError, checked_chunks
from slicevault.storage.objects import ObjectStore
from slicevault.storage.pack.blocks import decompress, read_block
from slicevault.storage.pack.body import open_body
from slicevault.storage.pack.format import (
    BYTES,
    ENVELOPES,
    FIRST_STREAM,
    Block,
    Index,
    NewerPackError,
    PackError,
)
from slicevault.storage.pack.slabs import PixelSource, PreviewReading, Slab
from slicevault.storage.ranged import RangedFile

# How far to decode before it is asked for: not at all, to the end of the member, or on into the members after it.
ReadAhead = Literal["none", "member", "pack"]

_DECODER_BYTES = 1 << 20  # about what a codec's tables take, for the cache's accounts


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
        self.index = self._read_index()
        self._blocks = {ENVELOPES: self.index.envelopes, BYTES: self.index.bytes}
        self._block_starts = {
            source: list(itertools.accumulate((block.plain_length for block in blocks), initial=0))
            for source, blocks in self._blocks.items()
        }
        self.extents = list(self._lay_out())

    def open(self, member: int, ahead: ReadAhead = "none", preview: PreviewReading | None = None) -> BinaryIO:
        """The member's file. Reading its envelope decodes no pixels."""
        if member >= len(self.extents):
            raise PackError(f"The pack has no member {member}.")
        return io.BufferedReader(_MemberFile(self, self.extents[member], ahead, preview))

    def checked_chunks(self, member: int) -> Iterator[bytes]:
        """The member's whole file. Raises PackError before the last chunk unless its SHA-256 holds."""
        entry = self.index.members[member]
        with self.open(member, "pack") as file:
            try:
                yield from checked_chunks(file, entry.size, bytes.fromhex(entry.sha256))
            except ChecksumError:
                raise PackError(f"The pack is damaged: {entry.name or entry.uid} fails its SHA-256.") from None

    def pixels(self, source: int) -> PixelSource:
        stream = self.index.streams[source - FIRST_STREAM]

        def load() -> PixelSource:
            return PixelSource(stream, self._body.read_shared(stream.head_offset, stream.head_length), self._body)

        return self._cache.get((self.key, self._store, source), _DECODER_BYTES + 4 * stream.head_length, load)

    def chunk_at(
        self, source: int, offset: int, ahead_to: int, preview: PreviewReading | None
    ) -> tuple[int, memoryview]:
        """The block or slab that holds `offset`, and where it starts. Slabs before `ahead_to` start to decode."""
        if source < FIRST_STREAM:
            return self._block_at(source, offset)
        pixels = self.pixels(source)
        number = pixels.slab_at(offset)
        if preview:  # never cached, so that it cannot be taken for the image
            return pixels.starts[number], pixels.start(number, self._pool, preview).wait()
        slab = self._slab(source, pixels, number)
        for later in range(number + 1, min(number + 1 + 2 * usable_cores(), len(pixels.starts) - 1)):
            if pixels.starts[later] >= ahead_to or pixels.starts[later + 1] - offset > self._cache.capacity // 4:
                break
            self._slab(source, pixels, later)
        try:
            return pixels.starts[number], slab.wait()
        except Exception:
            self._cache.discard((self.key, self._store, source, number))
            raise

    def flaws(self) -> list[str]:
        """Checks every stored byte against its checksum, and decodes nothing. Empty if the pack is as written."""
        found = self._body.flaws()
        if self.size != self._body.size:
            found.insert(0, f"it has {self.size} bytes, not {self._body.size}")
        spans = [(block.offset, block.length, block.crc) for block in self.index.bytes]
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
            extents, start = [], 0
            for source, length in member.pieces:
                if source >= FIRST_STREAM + len(self.index.streams):
                    raise PackError("The pack is damaged: a member names a stream that is not there.")
                extents.append(Extent(start, source, used[source], length))
                used[source] += length
                start += length
            yield extents

    def _block_at(self, source: int, offset: int) -> tuple[int, memoryview]:
        starts = self._block_starts[source]
        if offset >= starts[-1]:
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

    def _slab(self, source: int, pixels: PixelSource, number: int) -> Slab:
        size = pixels.starts[number + 1] - pixels.starts[number]
        return self._cache.get((self.key, self._store, source, number), size, lambda: pixels.start(number, self._pool))


class _MemberFile(RangedFile):
    """Each read stops where its extent does, so a buffer over this never strays from envelope into pixels."""

    def __init__(self, pack: Pack, extents: list[Extent], ahead: ReadAhead, preview: PreviewReading | None) -> None:
        self._pack, self._extents, self._ahead, self._preview = pack, extents, ahead, preview
        super().__init__(sum(extent.length for extent in extents))
        self._held = (-1, 0, memoryview(b""))  # the last chunk, which the cache may have let go

    def read_at(self, at: int, buffer: Any) -> int:
        extent = next((extent for extent in self._extents if at < extent.start + extent.length), None)
        if extent is None:
            return 0
        offset, end = extent.offset + at - extent.start, extent.offset + extent.length
        source, start, chunk = self._held
        if source != extent.source or not start <= offset < start + len(chunk):
            ahead_to = {"none": 0, "member": end, "pack": 1 << 62}[self._ahead]
            start, chunk = self._pack.chunk_at(extent.source, offset, ahead_to, self._preview)
            self._held = extent.source, start, chunk
        count = min(len(buffer), end - offset, start + len(chunk) - offset)
        buffer[:count] = chunk[offset - start : offset - start + count]
        return count
