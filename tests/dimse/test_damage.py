"""Damaged bytes are never delivered, and never committed."""

import numpy as np
import pytest
from pydicom import uid

from slicevault.archive.retrieval.read_instance import WHOLE_BYTES
from tests.dimse.clients import EXPLICIT, IMPLICIT, commit, find, get, move, peer, study_of
from tests.storage.damage import beyond_parity, flipped
from tests.support.objects import image, instance, new_uid
from tests.support.server import Server, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory, _receiver):
    config = peer("VIEWER", ["find", "retrieve", "commit"], _receiver.port)
    server = Server(tmp_path_factory.mktemp("unpacked"), config, quiet_seconds=3600)
    yield server.start()
    server.stop()


def store_and_damage(server, dataset, damage):
    """Changes the largest object that storing the data set leaves."""
    before = set(server.object_files())
    server.stow([dataset]).raise_for_status()
    (path,) = set(server.object_files()) - before
    damage(path)


def flip_last_bit(path):
    data = bytearray(path.read_bytes())
    data[-1] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("syntax", [EXPLICIT, IMPLICIT], ids=["as stored", "transcoded"])
@pytest.mark.parametrize("rows", [16, WHOLE_BYTES // 2048 + 1000], ids=["small", "streamed"])
def test_a_damaged_instance_fails_and_the_others_arrive(unpacked, receiver, rows, syntax):
    shared = {"StudyInstanceUID": new_uid(), "SeriesInstanceUID": new_uid()}
    damaged, sound = image(np.ones((rows, 1024), np.uint16), **shared), image(**shared)
    store_and_damage(unpacked, damaged, flip_last_bit)
    unpacked.stow([sound]).raise_for_status()
    receiver.syntaxes = [syntax]
    moved = (*move(unpacked, study_of(sound)), receiver.objects)
    for status, failed, objects in (moved, get(unpacked, study_of(sound), (uid.CTImageStorage, syntax))):
        assert (status.Status, failed, list(objects)) == (0xB000, [damaged.SOPInstanceUID], [sound.SOPInstanceUID])


@pytest.mark.parametrize("damage", [flip_last_bit, lambda path: path.unlink()], ids=["changed", "missing"])
def test_a_damaged_instance_is_found_but_not_committed(unpacked, damage):
    dataset = instance()
    store_and_damage(unpacked, dataset, damage)
    assert commit(unpacked, [dataset]) == (2, set(), {dataset.SOPInstanceUID: 0x0110})
    query = study_of(dataset)
    query.InstitutionName = ""
    assert len(find(unpacked, query)[0]) == 1


def damage_a_pack(site, harm):
    site.wait_packed()
    dataset = image(np.random.default_rng(0).integers(0, 4096, (300, 300), np.uint16))
    before = set(site.object_files())
    site.stow([dataset]).raise_for_status()
    site.wait_packed()
    (pack,) = (path for path in set(site.object_files()) - before if path.suffix == ".pack")
    pack.write_bytes(harm(sound := pack.read_bytes(), len(sound) // 2))
    return dataset, pack, sound


def test_a_pack_that_has_lost_a_sector_is_moved_whole_and_then_mended(site, receiver):
    dataset, pack, sound = damage_a_pack(site, lambda data, at: flipped(data, at, 4096))
    assert move(site, study_of(dataset))[0].Status == 0
    assert receiver.objects[dataset.SOPInstanceUID].dataset.PixelData == dataset.PixelData
    wait_for(lambda: pack.read_bytes() == sound, "the pack to be written anew")


def test_damage_beyond_parity_is_neither_moved_nor_committed(site, receiver):
    dataset, _, _ = damage_a_pack(site, beyond_parity)
    status, failed = move(site, study_of(dataset))
    assert (status.Status, failed, receiver.objects) == (0xA702, [dataset.SOPInstanceUID], {})
    assert commit(site, [dataset]) == (2, set(), {dataset.SOPInstanceUID: 0x0110})
