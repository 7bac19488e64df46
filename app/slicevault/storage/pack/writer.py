"""Writes a pack. Pixels and bulk bytes go straight to the file; the shared section and parity come last."""

from collections.abc import Iterable
from typing import BinaryIO

from slicecodecs.encoder import Encoded
from slicevault.storage.pack.blocks import BlockWriter, compress
from slicevault.storage.pack.cells import spread_into_cells
from slicevault.storage.pack.format import (
    BYTES,
    ENVELOPES,
    FIRST_STREAM,
    LABEL_BYTES,
    REBUILT,
    RECIPES,
    VERSION,
    Batch,
    Guide,
    Index,
    Label,
    Member,
    Piece,
    Stream,
)
from slicevault.storage.pack.frame_table import ITEM_HEAD_BYTES, RebuiltFrame, table_bytes
from slicevault.storage.pack.geometry import SIZE_UNIT, Geometry

_ENVELOPE_LEVEL, _BYTES_LEVEL, _RECIPE_LEVEL, _INDEX_LEVEL = 18, 12, 12, 18


class BytesGauge:
    """Works out the room that bytes would take in a pack, and keeps none of them."""

    def __init__(self) -> None:
        self._blocks = BlockWriter(lambda _: 0, _BYTES_LEVEL)
        self.write = self._blocks.write

    def size(self) -> int:
        return sum(block.length for block in self._blocks.finish())


class PackWriter:
    """Add a member's pieces, in order, before those of the next member."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._shared = bytearray()
        self._blocks = {
            ENVELOPES: BlockWriter(self._append_shared, _ENVELOPE_LEVEL),
            BYTES: BlockWriter(self._append, _BYTES_LEVEL),
            RECIPES: BlockWriter(self._append, _RECIPE_LEVEL),
        }
        self._frames: list[RebuiltFrame] = []
        self._streams: list[Stream] = []
        self.members: list[Member] = []
        file.write(bytes(LABEL_BYTES))

    def add_plain(self, source: int, chunks: Iterable[bytes]) -> list[Piece]:
        """Append to ENVELOPES or BYTES. Returns the piece, or nothing if there were no bytes."""
        length = 0
        for chunk in chunks:
            self._blocks[source].write(chunk)
            length += len(chunk)
        return [Piece(source, length)] if length else []

    def add_frame(self, frame: RebuiltFrame, recipe: bytes) -> Piece:
        self._blocks[RECIPES].write(recipe)
        self._frames.append(frame)
        return Piece(REBUILT, sum(frame.fragments) + ITEM_HEAD_BYTES * len(frame.fragments))

    def add_stream(self, encoded: Encoded, planar: bool, big_endian: bool, guide: Guide | None = None) -> int:
        """Returns the stream's number as a source."""
        head = encoded.head.to_bytes()
        stream = Stream(
            head_offset=self._append_shared(head),
            head_length=len(head),
            groups_offset=self._file.tell(),
            planar=planar,
            big_endian=big_endian,
            guide=guide,
        )
        self._file.writelines(encoded.groups)
        self._streams.append(stream)
        return FIRST_STREAM + len(self._streams) - 1

    def finish(self, batch: Batch | None = None) -> int:
        """Returns the pack's size."""
        table = table_bytes(self._frames) if self._frames else b""
        if len(self._frames) > 1:
            self._blocks[RECIPES].finish()  # The table compresses in another way, and is read more often.
        self._blocks[RECIPES].write(table)
        index = Index(
            envelopes=self._blocks[ENVELOPES].finish(),
            bytes=self._blocks[BYTES].finish(),
            streams=tuple(self._streams),
            recipes=self._blocks[RECIPES].finish(),
            frames=len(self._frames),
            table_length=len(table),
            members=tuple(self.members),
            batch=batch,
        )
        plain = index.model_dump_json(exclude_defaults=True).encode()
        packed = compress(plain, _INDEX_LEVEL)
        offset = self._append(bytes(self._shared + packed))
        geometry = Geometry.for_content(self._file.tell())
        label = Label(
            version=VERSION,
            shared_offset=offset,
            shared_length=self._file.tell() - offset,
            parity=geometry.size // SIZE_UNIT,
            index_length=len(packed),
            index_plain_length=len(plain),
        )
        self._file.seek(0)
        self._file.write(label.to_bytes())
        spread_into_cells(self._file, geometry)
        self._file.flush()
        return geometry.size

    def _append(self, data: bytes) -> int:
        offset = self._file.tell()
        self._file.write(data)
        return offset

    def _append_shared(self, data: bytes) -> int:
        self._shared += data
        return len(self._shared) - len(data)
