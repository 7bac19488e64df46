"""Drives an archive inside the test's own process."""

import hashlib
from unittest import mock

from sqlalchemy import delete

from slicevault.archive.audit_log import Actor
from slicevault.archive.ingest import duplicates
from slicevault.archive.ingest.storage_commitment import Failure, Reference, check_stored
from slicevault.archive.ingest.upload import Upload
from slicevault.archive.jobs import runner
from slicevault.archive.jobs.chores import do_chores
from slicevault.archive.jobs.sweep import sweep
from slicevault.archive.maintenance import deletion
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.retrieval import outgoing, read_instance, search
from slicevault.catalog import instances, jobs, locks, sets, tables
from slicevault.catalog.attributes import Level
from slicevault.catalog.search import COMPUTED, Query
from slicevault.storage.pack.format import FIRST_STREAM
from tests.storage.damage import beyond_parity
from tests.support.objects import file_bytes
from tests.support.server import uids_of

ADMIN = Actor("admin")


def store(archive, content, *sender):
    """Ingest a file's bytes, or a pydicom data set."""
    upload = Upload(archive, *sender)
    upload.write(content if isinstance(content, bytes) else file_bytes(content))
    return upload.finish()


def due_jobs(archive):
    """Closes every set, as if all had gone quiet."""
    with archive.catalog.write(locks.UPKEEP) as connection:
        sets.close(connection)
        connection.execute(tables.jobs.update().values(sent_at=None))
        return jobs.unsent(connection)


def pack_all(archive):
    """Runs jobs as a worker would, until none is due."""
    while due := due_jobs(archive):
        for job_id in due:
            runner.run_job(archive, job_id)


def lookup(archive, sop_instance_uid):
    with archive.catalog.read() as connection:
        return instances.by_uid(connection, sop_instance_uid)


def fetch(archive, sop_instance_uid):
    return b"".join(read_instance.chunks(archive, lookup(archive, sop_instance_uid)))


def given_out(archive, dataset):
    return b"".join(outgoing.chunks(archive, lookup(archive, dataset.SOPInstanceUID)))


def answers(archive):
    """All that searches and retrievals say, and what is in conflict."""
    wanted = [keyword for keywords in COMPUTED.values() for keyword in keywords] + ["SOPClassesInStudy"]
    found = [sorted(map(str, search.search(archive, Query(level, wanted=wanted)).matches)) for level in Level]
    files = {
        each.received_uid: (each.rejection, hashlib.sha256(b"".join(outgoing.chunks(archive, each))).hexdigest())
        for each in instances.every(archive.catalog)
    }
    held = sorted((row.sop_instance_uid, row.dataset_sha256, row.patient_id) for row in rows(archive, tables.conflicts))
    return found, files, held, search.stats(archive).mixed_studies


def assert_a_rebuild_changes_no_answer(archive):
    before = answers(archive)
    lose_the_catalog(archive)
    assert rebuild_catalog(archive, silently).problems == []
    assert answers(archive) == before


def found_by(archive, level=Level.STUDY, **keys):
    return search.search(archive, Query(level, keys)).matches


def rows(archive, table):
    with archive.catalog.read() as connection:
        return connection.execute(table.select().order_by(*table.primary_key)).all()


def stored_objects(archive, store=None):
    """Key -> size, from the store itself, less its marks."""
    return {info.key: info.size for info in (store or archive.store).list("") if not info.key.startswith("marks/")}


def put(archive, key, content, store=None, forget=True):
    archive.put_bytes(store or archive.store, key, content)
    if forget:
        archive.forget_cached(key)


def snapshot(archive, store=None):
    return {key: (store or archive.store).read(key, 0, size) for key, size in stored_objects(archive, store).items()}


def spoil(archive, key, at, store=None):
    content = bytearray(snapshot(archive, store)[key])
    content[at] ^= 0xFF
    put(archive, key, content, store)


def ruin_group(archive, key, number, store=None):
    """Beyond what parity can mend."""
    offset = archive.pack(key, store).pixels(FIRST_STREAM).group_offsets[number] + 3
    put(archive, key, beyond_parity(snapshot(archive, store)[key], offset), store)


def key_of(archive, dataset):
    return lookup(archive, dataset.SOPInstanceUID).object_key


def chores_and_sweep(archive, send):
    """What the scheduler asks of a worker each second."""
    do_chores(archive)
    sweep(archive, send)


def sweep_once(archive):
    """With all its periodic work due, and no job run."""
    archive.next_turns.clear()
    with mock.patch.object(duplicates, "ORPHAN_SECONDS", 0):
        chores_and_sweep(archive, silently)


def commitment_of(archive, datasets):
    """Whether each is vouched for."""
    references = [Reference(each.SOPClassUID, each.SOPInstanceUID) for each in datasets]
    return [not isinstance(verdict, Failure) for verdict in check_stored(archive, references).values()]


def silently(*_):
    pass


def remove(archive, *datasets):
    def chosen(connection):
        return [each for dataset in datasets for each in instances.under(connection, *uids_of(dataset))]

    deletion.delete_instances(archive, ADMIN, chosen)


def lose_the_catalog(archive):
    with archive.catalog.write() as connection:
        for table in reversed(tables.metadata.sorted_tables):
            connection.execute(delete(table))
        connection.execute(delete(tables.counters))


def assert_holds_exactly(archive, datasets):
    assert [fetch(archive, each.SOPInstanceUID) for each in datasets] == list(map(file_bytes, datasets))
    stats = search.stats(archive)
    assert (stats.instances, stats.stored_bytes) == (len(datasets), sum(stored_objects(archive).values()))
