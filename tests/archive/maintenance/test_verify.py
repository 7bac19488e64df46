import errno
import time

import pytest
from sqlalchemy import update

from slicevault.archive.errors import DamageError
from slicevault.archive.ingest.upload import Outcome
from slicevault.archive.maintenance import verify
from slicevault.archive.retrieval import search
from slicevault.catalog import tables
from tests.support.archives import (
    assert_holds_exactly,
    fetch,
    key_of,
    pack_all,
    put,
    remove,
    rows,
    ruin_group,
    silently,
    snapshot,
    spoil,
    store,
)
from tests.support.objects import dataset_bytes, file_bytes, image, instance
from tests.support.server import slicevault


def test_verify_exits_with_1_and_names_just_the_damaged_instances(archive, backend, packed, damaged):
    result = slicevault("verify", data=archive.settings.data, **backend(archive.settings.data))
    assert result.returncode == 1
    assert [each for each in packed if each.SOPInstanceUID in result.stderr] == damaged
    assert search.stats(archive).damaged_instances == len(damaged)


def test_a_failed_read_brings_the_scrub_and_sending_again_mends_the_set(archive, packed, damaged):
    with pytest.raises(DamageError):
        fetch(archive, damaged[0].SOPInstanceUID)
    verify.scrub(archive)
    assert search.stats(archive).damaged_instances == len(damaged)
    outcomes = [store(archive, dataset_bytes(file_bytes(each))).outcome for each in packed]
    assert outcomes == [Outcome.STORED if each in damaged else Outcome.DUPLICATE for each in packed]
    pack_all(archive)
    assert verify.verify_all(archive, silently).problems == []
    assert [fetch(archive, each.SOPInstanceUID).endswith(dataset_bytes(file_bytes(each))) for each in packed] == [
        True
    ] * 20


def make_the_scrub_due(archive):
    with archive.catalog.write() as connection:
        connection.execute(update(tables.sets).values(verified_at=time.time() - 31 * 86400))


@pytest.mark.parametrize("at", [0, 3000, -5000, -1], ids=["label", "pixels", "index", "parity"])
def test_the_scrub_writes_a_damaged_pack_anew(archive, packed, at):
    sound = snapshot(archive)
    spoil(archive, key_of(archive, packed[0]), at)
    make_the_scrub_due(archive)
    verify.scrub(archive)
    assert (snapshot(archive), rows(archive, tables.sets)[0].damage) == (sound, None)
    assert search.stats(archive).mended_objects == 1


def test_a_read_that_meets_damage_is_served_whole_and_has_the_pack_written_anew(archive, packed):
    sound = snapshot(archive)
    spoil(archive, key_of(archive, packed[0]), 3000)
    assert_holds_exactly(archive, packed)
    verify.scrub(archive)
    assert snapshot(archive) == sound


@pytest.mark.parametrize("cause", ["empty", "a folder", "an error"])
def test_a_pack_that_cannot_be_opened_is_reported_and_the_rest_are_checked(archive, monkeypatch, cause):
    for dataset in (datasets := [image(), image(), image()]):
        store(archive, dataset)
    pack_all(archive)
    bad, _, mendable = (key_of(archive, each) for each in datasets)
    spoil(archive, mendable, 100)
    if cause == "a folder" and not archive.store.is_remote:
        archive.store.remove(bad)
        (archive.settings.data / "objects" / bad).mkdir()
    elif cause == "empty":
        put(archive, bad, b"")
    else:
        size = archive.store.unchecked.size

        def refuse(key):
            if key == bad:
                raise PermissionError(errno.EACCES, "Permission denied")
            return size(key)

        monkeypatch.setattr(archive.store.unchecked, "size", refuse)
    make_the_scrub_due(archive)
    verify.scrub(archive)
    assert [bool(row.damage) for row in rows(archive, tables.sets)] == [True, False, False]
    assert search.stats(archive).mended_objects == 1
    tally = verify.verify_all(archive, silently)
    assert [each.SOPInstanceUID in str(tally.problems) for each in datasets] == [True, False, False]


def test_a_pack_that_is_put_back_clears_the_damage(archive, packed):
    ((key, content),) = snapshot(archive).items()
    ruin_group(archive, key, 0)
    assert verify.verify_all(archive, silently).problems
    put(archive, key, content)
    assert verify.verify_all(archive, silently).problems == []
    assert search.stats(archive).damaged_instances == 0


def test_a_lost_tombstone_is_written_anew_from_the_catalog(archive, packed):
    remove(archive, *packed)
    before = snapshot(archive)
    archive.store.remove(*before)
    assert len(verify.verify_all(archive, silently).problems) == 1
    assert snapshot(archive) == before


def test_the_scrub_keeps_to_its_rate(open_archive):
    archive = open_archive(scrub_megabytes_per_second=0.001)
    for _ in range(3):
        store(archive, instance())
    pack_all(archive)
    with archive.catalog.write() as connection:
        connection.execute(update(tables.sets).values(verified_at=1))
    for _ in range(3):
        verify.scrub(archive)
    assert sum(row.verified_at > 1 for row in rows(archive, tables.sets)) == 1


def test_a_missing_pack_is_damage_to_its_instances(archive, packed):
    archive.store.remove(rows(archive, tables.sets)[0].pack_key)
    assert sum("missing from storage" in each for each in verify.verify_all(archive, silently).problems) == 21
