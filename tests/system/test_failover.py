"""A real standby takes over from a real primary, under a server that nobody touches."""

import contextlib

from tests.support.objects import file_bytes, image, series
from tests.support.server import resource_path, uids_of, wait_for
from tests.support.services import Postgres

# The standby stops where a pack is in storage, and the transaction that lists it has not committed.
MARK_THE_SWITCH = """
    CREATE FUNCTION mark() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_create_restore_point(''switch''); RETURN NEW; END';
    CREATE TRIGGER mark AFTER UPDATE OF pack_key ON sets FOR EACH ROW EXECUTE FUNCTION mark()
"""


def test_a_standby_that_is_behind_loses_nothing_and_brings_back_nothing_deleted(start_server):
    with contextlib.ExitStack() as stack:
        stack.callback((primary := Postgres()).remove)
        server = start_server(database_url=primary.create("archive"), quiet_seconds=3600)
        stack.callback(server.stop)
        primary.execute(MARK_THE_SWITCH, "archive")
        stack.callback((standby := Postgres(primary, recovery_target_name="switch")).remove)

        deleted, *kept = series()
        server.stow([deleted, *kept]).raise_for_status()
        server.http.post("/api/v1/sets/pack").raise_for_status()
        server.wait_packed()
        server.http.delete(resource_path(*uids_of(deleted)).replace("dicom-web", "api/v1")).raise_for_status()
        wait_for(lambda: not server.stats()["pending_purges"], "the purge")
        server.stow([late := image()]).raise_for_status()
        wait_for(lambda: standby.execute("SELECT pg_is_wal_replay_paused()"), "the standby")
        assert standby.execute("SELECT count(*) FROM instances WHERE member IS NULL", "archive") == 10

        for each in (primary, standby):
            each.crash()
        standby.port = primary.port
        standby.start()
        unready = wait_for(lambda: "read-only" in (reply := server.http.get("/healthz")).text and reply, "an answer")
        assert unready.status_code == 503
        standby.promote()

        wait_for(lambda: server.stats()["recoveries"] and server.http.get("/healthz").is_success, "the catch-up")
        server.http.post("/api/v1/sets/pack").raise_for_status()
        server.wait_packed()
        assert sorted(server.retrieve(deleted.StudyInstanceUID)) == sorted(map(file_bytes, kept))
        assert server.retrieve(*uids_of(late)) == [file_bytes(late)]
        assert "slicevault_catching_up 0" in (metrics := server.http.get("/metrics").text)
        assert "slicevault_recoveries 0" not in metrics
