"""The checksum of a data set alone, which does not depend on how the file came."""

import hashlib
from typing import BinaryIO

from slicevault.dicom.file.header import Header

_CHUNK_BYTES = 1 << 20


def dataset_sha256(file: BinaryIO, header: Header, prefix: bytes = b"") -> bytes:
    """`prefix` is hashed first, in place of the file's own preamble and meta information."""
    digest = hashlib.sha256(prefix)
    file.seek(header.dataset_offset)
    while chunk := file.read(_CHUNK_BYTES):
        digest.update(chunk)
    return digest.digest()
