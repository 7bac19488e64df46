"""Reads a stored file against its SHA-256."""

import hashlib
from collections.abc import Iterator
from typing import BinaryIO

from slicevault.storage.objects import CHUNK_BYTES


class ChecksumError(ValueError):
    pass


def checked_chunks(file: BinaryIO, size: int, sha256: bytes) -> Iterator[bytes]:
    """The last chunk comes only after the SHA-256 has held, so a damaged file never looks complete.

    `size` only spares a small file a large buffer: a file that is longer or shorter fails too.
    """
    digest = hashlib.sha256()
    chunk = file.read(min(CHUNK_BYTES, size + 1))
    while following := file.read(min(CHUNK_BYTES, max(1, size - file.tell()))):
        digest.update(chunk)
        yield chunk
        chunk = following
    digest.update(chunk)
    if digest.digest() != sha256:
        raise ChecksumError("It fails its SHA-256.")
    yield chunk
