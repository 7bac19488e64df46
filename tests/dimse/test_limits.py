"""With a listener inside the test's process, so that a limit can be lowered to where a test reaches it."""

import re
import threading

import pytest
from pydicom import uid
from sqlalchemy import insert

from slicevault.catalog import tables
from slicevault.dimse import identifiers, listener, storage_commitment
from tests.dimse.clients import COMMIT, FIND, associate, dcmtk, identifier, key_options, request_commitment
from tests.support.archives import rows, store
from tests.support.objects import instance
from tests.support.server import wait_for


@pytest.mark.slow
def test_a_query_has_no_limit(local):
    store(local.archive, instance(InstanceNumber=0))
    [row] = rows(local.archive, tables.instances)
    copies = [row._asdict() | {"id": row.id + n, "sop_instance_uid": f"1.{n}"} for n in range(1, 10_050)]
    with local.archive.catalog.write() as connection:
        connection.execute(insert(tables.instances), copies)
    result = dcmtk("findscu", local, "-v", "-S", *key_options("IMAGE", SOPInstanceUID=""))
    said = result.stdout + result.stderr
    uids = re.findall(r"UI \[([0-9.]+).*SOPInstanceUID", said)
    assert len(uids) == len(set(uids)) == 10_050
    assert "Final Find Response (Success)" in said


def test_an_oversized_identifier_is_refused_and_the_association_goes_on(local, monkeypatch):
    monkeypatch.setattr(identifiers, "MOST_IDENTIFIER_BYTES", 1000)
    with associate(local, FIND) as association:
        for count, expected in ((100, 0xA900), (1, 0)):
            query = identifier("STUDY", StudyInstanceUID=[uid.generate_uid() for _ in range(count)])
            assert [status.Status for status, _ in association.send_c_find(query, FIND)] == [expected]


def test_commitments_past_the_limit_are_refused(local, monkeypatch):
    monkeypatch.setattr(storage_commitment, "_slots", threading.Semaphore(0))
    with associate(local, COMMIT) as association:
        assert request_commitment(association, [instance()], "1.2").Status == 0x0213


def test_a_silent_association_is_ended(local, monkeypatch):
    monkeypatch.setattr(listener, "IDLE_SECONDS", 0.1)
    with associate(local, FIND) as association:
        wait_for(lambda: association.is_aborted, "the abort")


def test_stopping_ends_the_associations_that_outstay_their_grace(local):
    with associate(local, FIND) as association:
        local.listener.stop(0)
        wait_for(lambda: association.is_aborted, "the abort")
