"""The object store's interface: immutable objects under opaque keys."""

import contextlib
import ctypes
import fcntl
import hashlib
import io
import os
import re
import secrets
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self

ORIGINALS, PACKS, TOMBSTONES = "originals/", "packs/", "tombstones/"
CHUNK_BYTES = 1 << 20  # how much of an object is handled at a time

_sync_file_range = getattr(ctypes.CDLL(None), "sync_file_range", None)  # Linux alone has it.
_SYNC_FILE_RANGE_WRITE = 2  # It waits for nothing, and so leaves any error for the sync to report.


class ObjectMissingError(OSError):
    """Usually the object has just been replaced by a pack, and the catalog says by which."""


@dataclass(frozen=True)
class ObjectInfo:
    key: str
    size: int
    modified: float


def original_key(sha256: bytes, received_at: float) -> str:
    """With part of the checksum and the time of arrival in its key, an original needs no catalog."""
    arrival = milliseconds(received_at)
    folder = arrival >> 16 & 0xFF  # A minute's arrivals share a folder, since making one costs a sync.
    return f"{ORIGINALS}{folder:02x}/{sha256.hex()[:32]}-{arrival}-{secrets.token_hex(6)}.dcm"


def parse_original_key(key: str) -> tuple[bytes, float] | None:
    """The start of the SHA-256, and the time of arrival. None for a file that is not ours."""
    found = re.fullmatch(rf"{ORIGINALS}../([0-9a-f]{{32}})-([0-9]+)-[0-9a-f]+\.dcm", key)
    return (bytes.fromhex(found[1]), int(found[2]) / 1000) if found else None


def milliseconds(seconds: float) -> int:
    return round(seconds * 1000)


def pack_key() -> str:
    name = uuid.uuid4().hex
    return f"{PACKS}{name[:2]}/{name}.pack"


class Draft:
    """A local file that is being written. Closing it removes it, unless a store has taken it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / f"{secrets.token_hex(16)}.part"
        descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        self.file: BinaryIO = os.fdopen(descriptor, "r+b", io.DEFAULT_BUFFER_SIZE)
        self._digest = hashlib.sha256()
        fcntl.flock(self.file, fcntl.LOCK_EX)  # The lock ends with the process, however that ends.

    @staticmethod
    def remove_if_abandoned(path: Path) -> None:
        with path.open("rb") as file, contextlib.suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if path.stat().st_size or path.stat().st_mtime < time.time() - 60:  # A new draft is not locked yet.
                path.unlink()

    def append(self, data: bytes) -> None:
        self.file.write(data)
        self._digest.update(data)

    def begin_writing_out(self) -> None:
        """Only a hint: the disk works while we do, so the sync that follows is shorter."""
        self.file.flush()
        if _sync_file_range:
            _sync_file_range(self.file.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), _SYNC_FILE_RANGE_WRITE)

    @property
    def sha256(self) -> bytes:
        """Of all that was appended."""
        return self._digest.digest()

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # On a full disk, it fails to flush what nobody wants any more.
            self.file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ObjectStore(ABC):
    """Reading a key that is not there raises ObjectMissingError; any other failure is an OSError."""

    @abstractmethod
    def prepare(self) -> None:
        """Make the place for the objects, if it is not there."""

    @abstractmethod
    def check_ready(self) -> None: ...

    @abstractmethod
    def put(self, key: str, draft: Draft) -> None:
        """Returns once the object would survive a power cut. It appears whole or not at all."""

    @abstractmethod
    def read(self, key: str, offset: int, length: int) -> bytes:
        """Fewer bytes only where the object ends."""

    @abstractmethod
    def open(self, key: str) -> BinaryIO: ...

    @abstractmethod
    def size(self, key: str) -> int: ...

    @abstractmethod
    def remove(self, key: str) -> None:
        """Removing what is not there succeeds."""

    @abstractmethod
    def list(self, prefix: str) -> Iterator[ObjectInfo]: ...
