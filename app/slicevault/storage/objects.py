"""The object store's interface: immutable objects under opaque keys."""

import contextlib
import ctypes
import fcntl
import hashlib
import heapq
import io
import os
import re
import secrets
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self

from slicevault.storage.file_owners import Owner, hand_over, other_owner_of

ORIGINALS, PACKS, TOMBSTONES, MARKS = "originals/", "packs/", "tombstones/", "marks/"
DECISIONS = "decisions/"
RECORDS = (TOMBSTONES, DECISIONS)  # small, with their checksums in their keys, and copied in the catalog
KINDS = (PACKS, ORIGINALS, *RECORDS)
CHUNK_BYTES = 1 << 20  # how much of an object is handled at a time

_ORIGINAL_KEY = re.compile(
    rf"{ORIGINALS}../([0-9a-f]{{32}})-([0-9]+)(?:-[0-9a-f]+|\.([0-9a-f]+))(?:\.vs([0-9a-f]*))?\.dcm"
)
_sync_file_range = getattr(ctypes.CDLL(None), "sync_file_range", None)  # Linux alone has it.
_SYNC_FILE_RANGE_WRITE = 2  # It waits for nothing, and so leaves any error for the sync to report.


class ObjectMissingError(OSError):
    """Usually the object has just been replaced by a pack, and the catalog says by which."""


@dataclass(frozen=True)
class ObjectInfo:
    key: str
    size: int


@dataclass(frozen=True)
class OriginalKey:
    """What an original's key says, so that the original needs no catalog."""

    sha256: bytes  # The key has its first half.
    received: int  # milliseconds since 1970
    token: str  # empty for what arrived under version 1
    rival: str | None = None  # In a conflict, the token of the arrival that had the UID first.

    @classmethod
    def parse(cls, key: str) -> Self | None:
        """None for a file that is not ours."""
        found = _ORIGINAL_KEY.fullmatch(key)
        return cls(bytes.fromhex(found[1]), int(found[2]), found[3] or "", found[4]) if found else None

    def new_key(self) -> str:
        folder = self.received >> 16 & 0xFF  # A minute's arrivals share a folder, since making one costs a sync.
        token = f".{self.token}" if self.token else f"-{secrets.token_hex(6)}"
        rival = "" if self.rival is None else f".vs{self.rival}"
        return f"{ORIGINALS}{folder:02x}/{self.sha256[:16].hex()}-{self.received}{token}{rival}.dcm"


def new_token() -> str:
    """With the UID and the time, it names an arrival. It alone tells two apart if a clock repeats itself."""
    return secrets.token_hex(4)


def milliseconds(seconds: float) -> int:
    return round(seconds * 1000)


def pack_key() -> str:
    name = uuid.uuid4().hex
    return f"{PACKS}{name[:2]}/{name}.pack"


class Draft:
    """A local file that is being written. Closing it removes it, unless a store has taken it."""

    def __init__(self, folder: Path, copy_of: "Draft | None" = None) -> None:
        self.path = folder / f"{secrets.token_hex(16)}.part"
        self.owner: Owner | None = copy_of.owner if copy_of else other_owner_of(folder)
        descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        hand_over(self.path, self.owner)
        self.file: BinaryIO = os.fdopen(descriptor, "r+b", io.DEFAULT_BUFFER_SIZE)
        self._digest, self._is_moved = hashlib.sha256(), False
        fcntl.flock(self.file, fcntl.LOCK_EX)  # The lock ends with the process, however that ends.

    @staticmethod
    def clear_abandoned(folder: Path) -> None:
        """Removes what processes were writing when they died. None of it was acknowledged."""
        for path in folder.glob("*.part"):
            with contextlib.suppress(FileNotFoundError, BlockingIOError), path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if path.stat().st_size or abs(path.stat().st_mtime - time.time()) > 60:  # A new one is not locked yet.
                    path.unlink()

    def append(self, data: bytes) -> None:
        self.file.write(data)
        self._digest.update(data)

    def append_file(self, file: BinaryIO) -> None:
        while chunk := file.read(CHUNK_BYTES):
            self.append(chunk)

    def begin_writing_out(self) -> None:
        """Only a hint: the disk works while we do, so the sync that follows is shorter."""
        self.file.flush()
        if _sync_file_range:
            _sync_file_range(self.file.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), _SYNC_FILE_RANGE_WRITE)

    @property
    def sha256(self) -> bytes:
        """Of all that was appended."""
        return self._digest.digest()

    def move_to(self, path: Path) -> None:
        self.path.replace(path)
        self._is_moved = True

    def close(self) -> None:
        if not self._is_moved:
            self.path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # On a full disk, it fails to flush what nobody wants any more.
            self.file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ObjectStore(ABC):
    """Reading a key that is not there raises ObjectMissingError; any other failure is an OSError."""

    is_remote = False

    @abstractmethod
    def prepare(self) -> None:
        """Make the place for the objects, if it is not there."""

    def check_reachable(self) -> None:
        """Tells a store that is down, which raises OSError, from one object that cannot be read."""
        self.names(MARKS)

    @abstractmethod
    def check_writable(self) -> None:
        """Raises OSError if a put would fail. It leaves no object."""

    @abstractmethod
    def clear_unfinished(self) -> None:
        """Removes what is left of puts that were cut short."""

    @abstractmethod
    def put(self, key: str, draft: Draft) -> None:
        """Returns once the object would survive a power cut. It appears whole or not at all."""

    @abstractmethod
    def sync(self, key: str) -> None:
        """For an object that was found: whoever put it there may have died before it was durable."""

    @abstractmethod
    def read(self, key: str, offset: int, length: int) -> bytes:
        """Fewer bytes only where the object ends."""

    @abstractmethod
    def open(self, key: str) -> BinaryIO: ...

    @abstractmethod
    def size(self, key: str) -> int: ...

    @abstractmethod
    def remove(self, key: str) -> bool:
        """Removing what is not there succeeds. False if the store keeps an old version of the object all the same."""

    @abstractmethod
    def sync_removals(self) -> None:
        """Returns once no power cut would bring back what has been removed."""

    @abstractmethod
    def names(self, prefix: str) -> list[str]:
        """What follows the prefix in each of a few keys, all seen at one moment."""

    def keys_after(self, prefix: str, after: str, most: int) -> list[str]:
        """The first of those that sort after a key, in order. It fails as `list` does."""
        return heapq.nsmallest(most, (info.key for info in self.list(prefix) if info.key > after))

    @abstractmethod
    def list(self, prefix: str) -> Iterator[ObjectInfo]:
        """Raises OSError, and never passes over a part that it cannot read. A place that is not there is empty."""


def keys_in_any(stores: Iterable[ObjectStore], prefix: str, after: str, most: int) -> list[str]:
    return sorted({key for store in stores for key in store.keys_after(prefix, after, most)})[:most]
