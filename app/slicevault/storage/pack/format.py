"""A pack's fixed structures: its label and its index."""

import struct
import zlib
from dataclasses import astuple, dataclass
from typing import Annotated, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt

MAGIC = b"SLVPACK\n"
VERSION = 2
BLOCK_BYTES = 1 << 22  # the most that one zstd block of envelopes or bytes holds
MOST_INDEX_BYTES = 1 << 26

# The sources that a member's bytes come from. Pixel streams are numbered from FIRST_STREAM.
REBUILT, ENVELOPES, BYTES, FIRST_STREAM = -1, 0, 1, 2
RECIPES = -2  # Blocks like those of BYTES, but no piece names them.

_LABEL = struct.Struct("<8sHQQIII")
LABEL_BYTES = _LABEL.size + 4


class PackError(ValueError):
    """The pack is damaged, or is no pack. Nothing wrong has been returned."""


class NewerPackError(PackError):
    pass


@dataclass(frozen=True)
class Label:
    version: int
    shared_offset: int
    shared_length: int  # It holds the streams' heads and the envelopes, and ends with the index.
    parity: int  # In version 1, the number of parity cells. Since then, the file's size in units, which decides that.
    index_length: int
    index_plain_length: int

    def to_bytes(self) -> bytes:
        fields = _LABEL.pack(MAGIC, *astuple(self))
        return fields + zlib.crc32(fields).to_bytes(4, "little")

    @classmethod
    def parse(cls, data: bytes) -> Self:
        if not data.startswith(MAGIC):
            raise PackError("This is not a slicevault pack, or both its ends are damaged.")
        if len(data) != LABEL_BYTES or zlib.crc32(data[:-4]) != int.from_bytes(data[-4:], "little"):
            raise PackError("The pack is damaged or truncated: its label fails its checksum.")
        _, version, *fields = _LABEL.unpack_from(data)
        if not 1 <= version <= VERSION:
            raise NewerPackError(f"The pack has format version {version}, and we read {VERSION}. Upgrade slicevault.")
        return cls(version, *fields)


class Block(NamedTuple):
    offset: NonNegativeInt  # in the shared section for envelopes, in the content for bytes
    length: Annotated[int, Field(ge=0, le=BLOCK_BYTES)]  # equal to plain_length if it is not compressed
    plain_length: Annotated[int, Field(gt=0, le=BLOCK_BYTES)]
    crc: NonNegativeInt


class Piece(NamedTuple):
    """The next `length` bytes of a source. Members use each source up in order, so no offset is stored."""

    source: Annotated[int, Field(ge=REBUILT)]
    length: PositiveInt


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")  # A new key may change what the others mean.


class Guide(_Record):
    """The slices of an earlier stream that a stream is coded from, one for each of its own."""

    source: Annotated[int, Field(ge=FIRST_STREAM)]
    slices: tuple[tuple[NonNegativeInt, PositiveInt], ...]  # runs of them: the first, and how many
    saved: NonNegativeInt = 0  # bytes, by a trial on a sample


class Stream(_Record):
    """A slicecodecs stream. As a source, it is its slices as they were laid out in their files."""

    head_offset: NonNegativeInt  # in the shared section
    head_length: PositiveInt
    groups_offset: NonNegativeInt  # in the content; the groups follow one another
    planar: bool = False
    big_endian: bool = False
    guide: Guide | None = None


class Source(_Record):
    """The instance that a near-lossless member was derived from, and has replaced."""

    uid: str
    dataset_sha256: str


class Member(_Record):
    uid: str = ""
    name: str = ""  # the relative path, percent-encoded, in packs that `slicevault pack` writes
    received: int = 0  # milliseconds since 1970
    token: str = ""  # tells this arrival from any other of the same instance
    source: Source | None = None
    sha256: str = Field(pattern="^[0-9a-f]{64}$")
    pieces: tuple[Piece, ...]
    skip: NonNegativeInt = 0  # bytes of its first stream that come before its own, and are samples of rebuilt frames

    @property
    def size(self) -> int:
        return sum(piece.length for piece in self.pieces)


class Batch(_Record):
    """Ties together the packs of one `slicevault pack`, so that a missing one is noticed."""

    id: str
    packs: PositiveInt
    number: NonNegativeInt


class Index(_Record):
    envelopes: tuple[Block, ...] = ()
    bytes: tuple[Block, ...] = ()
    streams: tuple[Stream, ...] = ()
    recipes: tuple[Block, ...] = ()  # They end with the table of rebuilt frames.
    frames: NonNegativeInt = 0  # in that table
    table_length: NonNegativeInt = 0
    members: tuple[Member, ...]
    batch: Batch | None = None
