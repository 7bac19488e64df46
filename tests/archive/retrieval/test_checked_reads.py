"""Reads from a large original, which has only its SHA-256 to be checked by."""

import numpy as np
import pytest

from slicevault.archive.errors import DamageError
from slicevault.archive.retrieval import read_instance
from slicevault.storage.objects import CHUNK_BYTES
from tests.support.archives import lookup, pack_all, put, spoil, store
from tests.support.objects import file_bytes, instance

DOCUMENT = instance(EncapsulatedDocument=np.random.default_rng(0).bytes(5 * CHUNK_BYTES // 2))
FILE = file_bytes(DOCUMENT)


@pytest.fixture
def original(archive, monkeypatch):
    monkeypatch.setattr(read_instance, "WHOLE_BYTES", CHUNK_BYTES)
    store(archive, FILE)
    return lookup(archive, DOCUMENT.SOPInstanceUID)


def read(archive, original, offset, length):
    with read_instance.open_checked(archive, original) as file:
        file.seek(offset)
        return file.read(length)


def test_the_whole_is_hashed_once_for_any_number_of_reads(archive, original, monkeypatch):
    assert read(archive, original, 0, 10) == FILE[:10]
    monkeypatch.delattr(read_instance, "chunks")
    for offset in (CHUNK_BYTES - 3, 2 * CHUNK_BYTES, len(FILE) - 4, len(FILE)):
        assert read(archive, original, offset, 10) == FILE[offset : offset + 10]


def test_damage_anywhere_stops_the_first_read(archive, original):
    spoil(archive, original.object_key, len(FILE) - 1)
    with pytest.raises(DamageError):
        read(archive, original, 0, 10)


@pytest.mark.parametrize("tail", [b"", b"?" + FILE[2 * CHUNK_BYTES + 6 :]], ids=["cut", "changed"])
def test_damage_after_the_first_read_is_still_never_given_out(archive, original, tail):
    read(archive, original, 0, 10)
    put(archive, original.object_key, FILE[: 2 * CHUNK_BYTES + 5] + tail, forget=False)
    assert read(archive, original, 0, 10) == FILE[:10]
    with pytest.raises(DamageError):
        read(archive, original, 2 * CHUNK_BYTES, 10)


def test_a_reader_follows_the_original_into_its_pack(archive, original):
    pack_all(archive)
    assert read(archive, original, CHUNK_BYTES - 3, 10) == FILE[CHUNK_BYTES - 3 :][:10]
