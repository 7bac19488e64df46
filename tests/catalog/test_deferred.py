"""A reader's audit entry, while somebody else is writing."""

import time

from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from slicevault.archive import audit_log
from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import deferred, tables
from tests.support.archives import ADMIN, rows
from tests.support.objects import image
from tests.support.server import wait_for
from tests.support.web import serving


def test_a_fetch_does_not_wait_for_a_writer_and_is_audited_with_its_own_time(tmp_path, backend):
    with serving(tmp_path, **backend(tmp_path)) as web, open_trusted(web.archive.settings) as other:
        path = web.add(dataset := image())
        with other.catalog.write():
            assert web.http.get(path, timeout=30).status_code == 200
            fetched_by = time.time()
        (entry,) = wait_for(lambda: rows(other, tables.audit), "the entry", 30)
        assert (entry.action, entry.subject) == ("fetch", dataset.StudyInstanceUID)
        assert entry.at < fetched_by


def test_an_entry_outlives_an_outage_of_the_catalog(archive, monkeypatch, caplog):
    def fail(_):
        raise OperationalError("COMMIT", None, Exception("down"))

    caplog.set_level("INFO")
    monkeypatch.setattr(deferred, "_RETRY_SECONDS", 0.05)
    event.listen(archive.catalog.engine, "commit", fail)
    audit_log.record(archive, ADMIN, "fetch", "1.2.3")
    assert "Not yet in the audit log: fetch of '1.2.3'" in caplog.text
    event.remove(archive.catalog.engine, "commit", fail)
    assert [row.subject for row in wait_for(lambda: rows(archive, tables.audit), "the entry", 30)] == ["1.2.3"]
