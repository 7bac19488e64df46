"""Drives an archive inside the test's own process."""

from sqlalchemy import delete

from slicevault.archive.audit_log import Actor
from slicevault.archive.ingest.upload import Upload
from slicevault.archive.jobs import runner
from slicevault.archive.maintenance import deletion
from slicevault.archive.retrieval import read_instance, search
from slicevault.catalog import instances, jobs, sets, tables
from tests.support.objects import file_bytes
from tests.support.server import uids_of

ADMIN = Actor("admin")


def store(archive, content):
    """Ingest a file's bytes, or a pydicom data set."""
    upload = Upload(archive)
    upload.write(content if isinstance(content, bytes) else file_bytes(content))
    return upload.finish()


def due_jobs(archive):
    """Closes every set, as if all had gone quiet."""
    with archive.catalog.write() as connection:
        sets.close(connection)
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


def rows(archive, table):
    with archive.catalog.read() as connection:
        return connection.execute(table.select().order_by(*table.primary_key)).all()


def stored_objects(archive, store=None):
    """Key -> size, from the store itself, less its marks."""
    return {info.key: info.size for info in (store or archive.store).list("") if not info.key.startswith("marks/")}


def put(archive, key, content):
    with archive.draft() as draft:
        draft.append(content)
        archive.store.put(key, draft)


def snapshot(archive):
    return {key: archive.store.read(key, 0, size) for key, size in stored_objects(archive).items()}


def spoil(archive, key, at):
    content = bytearray(snapshot(archive)[key])
    content[at] ^= 0xFF
    put(archive, key, content)
    archive.cache.discard_where(lambda _: True)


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


def assert_holds_exactly(archive, datasets):
    assert [fetch(archive, each.SOPInstanceUID) for each in datasets] == list(map(file_bytes, datasets))
    stats = search.stats(archive)
    assert (stats.instances, stats.stored_bytes) == (len(datasets), sum(stored_objects(archive).values()))
