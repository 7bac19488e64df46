"""Opens what people bring: ZIP and tar files, compressed files, and the files of Orthanc's compressed store.

A member's name is only ever reported, never used as a path.
"""

import bz2
import contextlib
import errno
import gzip
import io
import lzma
import tarfile
import tempfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from slicevault.archive.import_export import zip_files
from slicevault.archive.ingest.upload import RefusedError
from slicevault.dicom.file.header import PREAMBLE_BYTES, NotDicomError, find_start
from slicevault.storage.objects import CHUNK_BYTES
from slicevault.storage.ranged import RangedFile

MOST_DEPTH = 4
_LEAD_BYTES = tarfile.BLOCKSIZE
_MOST_IN_MEMORY = 1 << 25
_DAMAGE = (*zip_files.ZIP_ERRORS, tarfile.TarError, lzma.LZMAError, ValueError, OSError)


@dataclass(frozen=True)
class Content:
    name: str
    file: BinaryIO | None = None  # It is open until the next content is asked for. None if it is not DICOM.
    problem: str = ""
    is_from_orthanc: bool = False


class _LimitError(Exception):
    pass


class Unpacker:
    """For one file that the user gave. All that is inside it, at any depth, shares the limits of one ZIP."""

    def __init__(self, scratch: Path, most_object_bytes: int, check_room: Callable[[], None]) -> None:
        self._scratch, self._most_object_bytes, self._check_room = scratch, most_object_bytes, check_room
        self._members = self._bytes = 0

    def contents(self, file: BinaryIO, name: str) -> Iterator[Content]:
        """The file itself, if it is no container."""
        try:
            yield from self._contents(file, name, 0)
        except _LimitError:
            limits = f"{zip_files.MOST_MEMBERS} files, {zip_files.MOST_INFLATED_BYTES >> 30} GiB"
            yield Content(name, problem=f"It is past the limit of {limits} or {MOST_DEPTH} containers deep.")

    def _contents(self, file: BinaryIO, name: str, depth: int) -> Iterator[Content]:
        with _as_problem(name, problems := list[Content]()):
            kind = _kind_of(_lead_of(file))
            if kind and depth >= MOST_DEPTH:
                raise _LimitError
            if kind is None:
                yield Content(name, file)
            elif kind == "zip":
                yield from self._zip(file, name, depth)
            elif kind == "tar":
                yield from self._tar(file, name, depth)
            elif kind == "orthanc":
                with self._spooled(b"", io.BufferedReader(_OrthancFile(file))) as inner:
                    yield Content(name, inner, is_from_orthanc=True)
            else:
                yield from self._compressed(_DECOMPRESSORS[kind](file), name, depth)
        yield from problems

    def _zip(self, file: BinaryIO, name: str, depth: int) -> Iterator[Content]:
        with zip_files.opened(file) as (bundle, members):
            for member in members:
                with _as_problem(own := f"{name}/{member.filename}", problems := list[Content]()):
                    self._count(members=1)
                    with zip_files.open_member(bundle, member) as stream:
                        yield from self._member(stream, own, depth)
                yield from problems

    def _tar(self, file: Any, name: str, depth: int) -> Iterator[Content]:
        with tarfile.open(fileobj=zip_files.BoundedReads(file), mode="r:", tarinfo=_StrictTarInfo) as bundle:
            while member := bundle.next():
                self._count(members=1)
                if member.isfile():
                    yield from self._member(bundle.extractfile(member), f"{name}/{member.name}", depth)
                elif not member.isdir():
                    yield Content(f"{name}/{member.name}")

    def _compressed(self, stream: Any, name: str, depth: int) -> Iterator[Content]:
        with stream:
            if _kind_of(_lead_of(stream)) != "tar":
                yield from self._member(stream, name, depth)
                return
            # Its one checksum comes at its end, and a member that is changed must not be in the archive by then.
            while stream.read(CHUNK_BYTES):
                if self._bytes + stream.tell() > zip_files.MOST_INFLATED_BYTES:
                    raise _LimitError
            stream.seek(0)
            yield from self._tar(stream, name, depth)

    def _member(self, stream: Any, name: str, depth: int) -> Iterator[Content]:
        lead = stream.read(_LEAD_BYTES)
        if _kind_of(lead) or _may_be_dicom(lead):
            with _as_problem(name, problems := list[Content](), (RefusedError,)), self._spooled(lead, stream) as file:
                yield from self._contents(file, name, depth + 1)
            yield from problems
            return
        while chunk := stream.read(CHUNK_BYTES):  # Only its checksum shows that it is no image with a damaged start.
            self._count(size=len(chunk))
        yield Content(name)

    @contextlib.contextmanager
    def _spooled(self, lead: bytes, stream: Any) -> Iterator[Any]:
        most = zip_files.MOST_INFLATED_BYTES if _kind_of(lead) else self._most_object_bytes
        with tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY, dir=str(self._scratch)) as file:
            file.write(lead)
            while chunk := stream.read(CHUNK_BYTES):
                self._count(size=len(chunk))
                if file.tell() + len(chunk) > most:
                    raise RefusedError(f"The object is larger than max_object_megabytes ({most >> 20}).")
                try:
                    if file.tell() > _MOST_IN_MEMORY:
                        self._check_room()
                    file.write(chunk)
                except OSError as error:
                    raise RefusedError(f"There is no room to unpack it: {error.strerror or error}.") from None
            yield file

    def _count(self, members: int = 0, size: int = 0) -> None:
        self._members, self._bytes = self._members + members, self._bytes + size
        if self._members > zip_files.MOST_MEMBERS or self._bytes > zip_files.MOST_INFLATED_BYTES:
            raise _LimitError


@contextlib.contextmanager
def _as_problem(name: str, problems: list[Content], kinds: tuple[type[Exception], ...] = _DAMAGE) -> Iterator[None]:
    try:
        yield
    except kinds as error:
        cause = getattr(error, "strerror", None) or error
        problem = str(error) if isinstance(error, RefusedError) else f"It is damaged or unreadable: {cause}."
        problems.append(Content(name, problem=problem))


_DECOMPRESSORS: dict[str, Callable[[Any], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_SIGNATURES = {"zip": zip_files.SIGNATURES, "gzip": (b"\x1f\x8b\x08",), "bzip2": (b"BZh",), "xz": (b"\xfd7zXZ\0",)}


def is_container(file: BinaryIO) -> bool:
    """Whether it may hold many files, and so take long to open."""
    return _kind_of(_lead_of(file)) not in (None, "orthanc")


def orthanc_view(file: BinaryIO) -> BinaryIO | None:
    """A file of Orthanc's compressed store, inflated only as far as it is read. None for any other file."""
    return io.BufferedReader(_OrthancView(file), 1 << 16) if _kind_of(_lead_of(file)) == "orthanc" else None


def is_orthanc_view(file: BinaryIO) -> bool:
    return isinstance(getattr(file, "raw", None), _OrthancView)


def _lead_of(file: BinaryIO) -> bytes:
    file.seek(0)
    lead = file.read(_LEAD_BYTES)
    file.seek(0)
    return lead


def _kind_of(lead: bytes) -> str | None:
    if lead[PREAMBLE_BYTES : PREAMBLE_BYTES + 4] == b"DICM":  # A preamble may hold anything.
        return None
    if lead[257:262] == b"ustar":
        return "tar"
    if lead[5:9] == b"\0\0\0\x78":  # The start of a bare data set can look so too, but does not inflate.
        with contextlib.suppress(zlib.error):
            if zlib.decompressobj().decompress(lead[8:], 1):
                return "orthanc"
    return next((kind for kind, starts in _SIGNATURES.items() if lead.startswith(starts)), None)


def _may_be_dicom(lead: bytes) -> bool:
    try:
        find_start(io.BytesIO(lead))
    except NotDicomError:
        return False
    return True


class _StrictTarInfo(tarfile.TarInfo):
    """tarfile takes a header that is damaged or missing for the end of the file."""

    @classmethod
    def fromtarfile(cls, bundle: Any) -> Any:
        try:
            return super().fromtarfile(bundle)
        except tarfile.HeaderError as error:
            if isinstance(error, tarfile.EOFHeaderError):  # type: ignore[attr-defined]
                raise
            raise tarfile.ReadError("it is cut short, or a member's header is broken") from None


class _OrthancFile(io.RawIOBase):
    """Eight bytes of length, and then a zlib stream."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._inflater = file, zlib.decompressobj()
        self._left = int.from_bytes(file.read(8), "little")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(CHUNK_BYTES)
            if plain := self._inflater.decompress(packed, len(buffer)):
                buffer[: len(plain)] = plain
                self._left -= len(plain)
                return len(plain)
            if not packed:
                raise EOFError("it is cut short")
        if self._left:
            raise EOFError("it does not have the length that it gives")
        return 0


class _OrthancView(RangedFile):
    """Reading backwards starts again from the top. Closing it closes the file."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(int.from_bytes(_lead_of(file)[:8], "little"))
        self._file, self._stream, self._done = file, _OrthancFile(file), 0

    def read_at(self, offset: int, buffer: Any) -> int:
        if offset >= self._size:
            return 0
        if offset < self._done:
            self._file.seek(0)
            self._stream, self._done = _OrthancFile(self._file), 0
        try:
            while self._done < offset:
                self._done += self._stream.readinto(bytearray(min(CHUNK_BYTES, offset - self._done)))
            self._done += self._stream.readinto(buffer)
        except (EOFError, zlib.error) as error:
            raise OSError(errno.EIO, f"It is damaged: {error}") from None
        return self._done - offset

    def close(self) -> None:
        self._file.close()
        super().close()
