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
    pack_all,
    rows,
    silently,
    spoil,
    store,
    stored_objects,
)
from tests.support.objects import dataset_bytes, file_bytes, instance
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


def test_the_scrub_has_a_pack_with_a_damaged_index_written_anew(archive, packed):
    spoil(archive, key := rows(archive, tables.sets)[0].pack_key, -5000)
    with archive.catalog.write() as connection:
        connection.execute(update(tables.sets).values(verified_at=time.time() - 31 * 86400))
    verify.scrub(archive)
    assert "damaged" in rows(archive, tables.sets)[0].damage
    pack_all(archive)
    assert (key in stored_objects(archive), rows(archive, tables.sets)[0].damage) == (False, None)
    assert_holds_exactly(archive, packed)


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
