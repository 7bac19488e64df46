"""`slicevault repack`, on a data folder of version 1."""

import pytest

from slicevault.archive.jobs import runner
from slicevault.archive.jobs.sweep import sweep
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.open_checks import open_trusted
from slicevault.archive.packing import older_sets
from slicevault.catalog import jobs, tables
from tests.formats.releases import VERSION_1, settings_for
from tests.support.archives import ADMIN, lose_the_catalog, pack_all, rows, silently, store
from tests.support.objects import image
from tests.support.server import slicevault


@pytest.fixture
def old(tmp_path):
    with open_trusted(settings_for(VERSION_1.copy_of("data", tmp_path), rules=[{"codec": "dpcm"}])) as archive:
        sweep(archive, silently)  # for a clock that is behind the folder's
        pack_all(archive)
        yield archive


def handed_out(archive):
    sent = []
    sweep(archive, sent.append)
    with archive.catalog.read() as connection:
        return {job_id: jobs.get(connection, job_id).kind for job_id in sent}


def work_to_the_end(archive):
    while older_sets.state(archive).is_running:
        for job_id in handed_out(archive):
            runner.run_job(archive, job_id)
    return older_sets.state(archive)


def test_every_older_set_is_packed_anew_once_and_the_saving_is_told(old):
    before = {row.id: row.stored_bytes for row in rows(old, tables.sets) if row.pack_version is None}
    assert older_sets.state(old).sets_left == len(before) > 15
    older_sets.start(old, ADMIN)
    older_sets.start(old, ADMIN)
    run, after = work_to_the_end(old), {row.id: row for row in rows(old, tables.sets)}
    assert (run.sets_done, run.sets_left, run.bytes_before) == (len(before), 0, sum(before.values()))
    assert run.bytes_after == sum(after[each].stored_bytes for each in before)
    assert {old.pack(row.pack_key).version for row in after.values()} == {2}
    assert after[19].layout != "bytes"  # RLE
    VERSION_1.assert_whole(old)
    older_sets.start(old, ADMIN)
    assert work_to_the_end(old).sets_done == 0


def test_new_work_goes_first_and_a_run_can_be_stopped(old):
    older_sets.start(old, ADMIN)
    store(old, image())
    first = handed_out(old)
    assert (list(first.values()), handed_out(old)) == (["pack"], {})
    runner.run_job(old, *first)
    second = handed_out(old)
    assert (list(second.values()), handed_out(old)) == (["repack"], {})
    older_sets.stop(old, ADMIN)
    runner.run_job(old, *second)
    assert (handed_out(old), older_sets.state(old).sets_done) == ({}, 1)


def test_a_rebuilt_catalog_knows_which_sets_are_older(old):
    before = older_sets.state(old).sets_left
    lose_the_catalog(old)
    rebuild_catalog(old, silently)
    assert older_sets.state(old).sets_left == before


@pytest.mark.slow
def test_the_command_does_the_work_itself_and_fails_over_a_damaged_set(old):
    key = next(row.pack_key for row in rows(old, tables.sets) if row.pack_version is None)
    path = old.settings.data / "objects" / key
    content, at = bytearray(path.read_bytes()), old.pack(key).pixels(2).group_offsets[0] + 3
    content[at] ^= 0xFF
    path.write_bytes(content)
    result = slicevault("repack", "--data", old.settings.data)
    assert result.returncode == 1
    assert "anew: from" in result.stdout
    assert "that are left: 1." in result.stdout
    assert path.read_bytes() == content
