"""The order of syncs, commit and answer. A kill cannot show it, since the page cache outlives a process."""

import os
import socket
import threading
from pathlib import Path

import pytest
from pydicom import uid
from pynetdicom import AE
from sqlalchemy import event

from slicevault.dicom.network.association import Association
from slicevault.dimse.listener import Listener
from tests.support.archives import lookup, pack_all, store, sweep_once
from tests.support.catalogs import copy_of_catalog, restore_catalog
from tests.support.objects import image


@pytest.fixture
def steps(archive, monkeypatch):
    """What has been done, in order. A commit counts as durable only if the database was told to sync it."""
    done = []

    def after(owner, name, describe):
        real = getattr(owner, name)

        def recorded(*arguments, **keywords):
            result = real(*arguments, **keywords)
            done.append(describe(*arguments))
            return result

        monkeypatch.setattr(owner, name, recorded)

    def commit(connection):
        question, durable = (
            ("PRAGMA synchronous", 2) if archive.catalog.is_sqlite else ("SHOW synchronous_commit", "on")
        )
        answer = connection.connection.dbapi_connection.execute(question).fetchone()[0]
        done.append(("commit", answer == durable))

    after(os, "fsync", lambda descriptor: ("sync", os.fstat(descriptor).st_ino))
    after(Path, "replace", lambda _, target: ("rename", target))
    after(archive.store, "put", lambda key, _: ("stored", key))
    after(archive.store, "remove", lambda key: ("removed", key))
    after(Association, "respond", lambda *_: ("answer",))
    event.listen(archive.catalog.engine, "commit", commit)
    if not archive.catalog.is_sqlite:  # tests/catalog/test_locks.py shows that this commit is durable.
        after(archive.catalog._postgres, "run_at_once", lambda *_: ("commit", True))
    return done


def storing(archive, key):
    """The steps that make an object durable. S3 answers a PUT only once it is."""
    if archive.settings.s3_url:
        return [("stored", key)]
    path = archive.settings.data / "objects" / key
    return [("sync", path.stat().st_ino), ("rename", path), ("sync", path.parent.stat().st_ino), ("stored", key)]


def assert_in_order(steps, expected):
    remaining = iter(steps)
    assert [step for step in expected if step not in remaining] == [], steps


def test_a_sender_hears_of_success_only_after_the_file_its_name_and_its_row_are_synced(archive, steps):
    listener, dataset = Listener(archive, socket.create_server(("127.0.0.1", 0))), image()
    threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
    try:
        sender = AE("SCANNER")
        sender.add_requested_context(uid.CTImageStorage, uid.ExplicitVRLittleEndian)
        association = sender.associate(*listener.server_address)
        assert association.send_c_store(dataset).Status == 0
        association.release()
    finally:
        listener.stop(5)
    before_the_answer = steps[: steps.index(("answer",))]
    key = lookup(archive, dataset.SOPInstanceUID).object_key
    assert_in_order(before_the_answer, [*storing(archive, key), ("commit", True)])
    assert ("commit", False) not in steps
    if not archive.settings.s3_url:  # The folders on the way to it are new too.
        for folder in ("objects", "objects/originals"):
            assert ("sync", (archive.settings.data / folder).stat().st_ino) in before_the_answer


def test_an_original_goes_only_after_its_pack_and_then_the_switch_are_synced(archive, steps):
    store(archive, dataset := image())
    original = lookup(archive, dataset.SOPInstanceUID).object_key
    pack_all(archive)
    pack = lookup(archive, dataset.SOPInstanceUID).object_key
    assert_in_order(steps, [*storing(archive, pack), ("commit", True), ("removed", original)])


def test_an_object_that_is_found_with_no_row_is_synced_before_it_is_listed(archive, steps):
    before = copy_of_catalog(archive)
    store(archive, dataset := image())
    restore_catalog(archive, before)
    steps.clear()
    sweep_once(archive)
    folder = (archive.settings.data / "objects" / lookup(archive, dataset.SOPInstanceUID).object_key).parent
    assert archive.store.is_remote or ("sync", folder.stat().st_ino) in steps
