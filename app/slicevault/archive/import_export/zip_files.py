"""ZIP files in and out. A member's name is only ever reported, never used as a path."""

import contextlib
import io
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, Any, BinaryIO

from slicevault.archive.handle import Archive
from slicevault.archive.import_export import deflate64
from slicevault.archive.import_export.exporting import relative_path
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.ingest.upload import RefusedError, Result, UnavailableError, Upload, ingest_file
from slicevault.archive.retrieval import outgoing
from slicevault.catalog.instances import Instance
from slicevault.dicom.file.header import PREAMBLE_BYTES

MOST_MEMBERS = 100_000
MOST_INFLATED_BYTES = 1 << 35
SIGNATURES = (b"PK\3\4", b"PK\5\6")
_MOST_DIRECTORY_BYTES = 1 << 26  # zipfile reads the whole directory into memory, and tarfile a long header.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError, OverflowError)


def finish_file_or_zip(archive: Archive, upload: Upload) -> list[tuple[str, Result]]:
    """What became of the file, or of each member by name. Raises as `Upload.finish` does."""
    if upload.draft is None or not _is_zip(upload.draft.file):
        return [("", upload.finish())]
    try:
        with opened(upload.draft.file) as (bundle, members):
            return [(member.filename, _ingest_member(archive, bundle, member, upload.sender)) for member in members]
    except RefusedError:
        raise
    except (*ZIP_ERRORS, ValueError, OSError) as error:
        raise RefusedError(f"The ZIP is damaged: {error}.") from None
    finally:
        upload.close()


@contextlib.contextmanager
def opened(file: BinaryIO) -> Iterator[tuple[zipfile.ZipFile, list[zipfile.ZipInfo]]]:
    """The ZIP and its files. Raises RefusedError if it is past a limit."""
    with zipfile.ZipFile(BoundedReads(file)) as bundle:
        members = [member for member in bundle.infolist() if not member.filename.endswith("/")]
        if len(members) > MOST_MEMBERS or sum(member.file_size for member in members) > MOST_INFLATED_BYTES:
            raise RefusedError(
                f"The ZIP is past the limit of {MOST_MEMBERS} files or {MOST_INFLATED_BYTES >> 30} GiB.", too_large=True
            )
        yield bundle, members


def open_member(bundle: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.flag_bits & 1:
        raise RefusedError("It is encrypted. Unpack the ZIP first.")
    if member.compress_type == deflate64.METHOD:
        return deflate64.open_member(bundle, member)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # Python has no bound on their memory.
        method = zipfile.compressor_names.get(member.compress_type, "an unknown method")  # type: ignore[attr-defined]
        raise RefusedError(f"It is compressed by {method}, and not by deflate or Deflate64. Unpack the ZIP first.")
    return bundle.open(member)


def _is_zip(file: BinaryIO) -> bool:
    try:
        file.seek(0)
        start = file.read(PREAMBLE_BYTES + 4)
    except OSError:
        return False  # `finish` will meet the same error, and report it.
    return start[:4] in SIGNATURES and start[PREAMBLE_BYTES:] != b"DICM"


def _ingest_member(archive: Archive, bundle: zipfile.ZipFile, member: zipfile.ZipInfo, sender: Sender) -> Result:
    try:
        with open_member(bundle, member) as file:
            return ingest_file(archive, file, member.file_size, sender)  # type: ignore[arg-type]
    except (RefusedError, UnavailableError) as error:
        return error.with_traceback(None)
    except (*ZIP_ERRORS, ValueError, OSError) as error:
        return RefusedError(f"It is damaged inside the ZIP: {error}.")


class BoundedReads:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int = -1) -> bytes:
        if size > _MOST_DIRECTORY_BYTES:
            raise RefusedError(f"Its directory is past the limit of {_MOST_DIRECTORY_BYTES >> 20} MiB.")
        return self._file.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def zip_chunks(archive: Archive, found: Iterable[Instance]) -> Iterator[bytes]:
    """The corrected files, uncompressed. After damage there is no directory, so it cannot pass as whole."""
    sink = _Sink()
    bundle = zipfile.ZipFile(sink, "w")
    for instance in found:
        member = zipfile.ZipInfo(relative_path(instance).as_posix(), _zip_time(instance.received_at))
        member.file_size, member.external_attr = instance.size, 0o600 << 16
        with bundle.open(member, "w") as file:
            for chunk in outgoing.chunks(archive, instance, "pack"):
                file.write(chunk)
                yield sink.drain()
    bundle.close()
    yield sink.drain()


def _zip_time(seconds: float) -> tuple[int, int, int, int, int, int]:
    """A clock that was wrong may have given a year that a ZIP cannot hold."""
    return min(max(time.localtime(seconds)[:6], (1980, 1, 1, 0, 0, 0)), (2107, 1, 1, 0, 0, 0))


class _Sink(io.RawIOBase):
    def __init__(self) -> None:
        self._pending: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pending.append(bytes(data))
        return len(data)

    def drain(self) -> bytes:
        data, self._pending = b"".join(self._pending), []
        return data
