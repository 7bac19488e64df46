"""The database, the broker and S3 each stand behind a relay whose open connections stop passing anything on."""

import contextlib
import secrets
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from slicevault.storage import s3
from slicevault.storage.objects import Draft
from tests.support.load import Load
from tests.support.objects import image
from tests.support.relay import Relay
from tests.support.server import Server, wait_for
from tests.support.services import S3_KEYS, Redis, pgbouncer, seaweedfs

_PROMISED_SECONDS = 60


@pytest.fixture(scope="module")
def site(services, tmp_path_factory):
    """A server, and its relays by name."""
    folder, redis = tmp_path_factory.mktemp("silence"), Redis().start()
    with contextlib.ExitStack() as stack:
        stack.callback(redis.kill)
        ports = {"database": stack.enter_context(pgbouncer(services.postgres)), "broker": redis.port}
        relays = {name: stack.enter_context(Relay(port)) for name, port in (ports | {"s3": services.s3_port}).items()}
        settings = services.settings_for(folder)
        settings = settings | {
            "database_url": settings["database_url"].replace(
                f":{services.postgres.port}/", f":{relays['database'].port}/"
            ),
            "broker_url": f"redis://127.0.0.1:{relays['broker'].port}/0",
            "s3_endpoint": f"http://127.0.0.1:{relays['s3'].port}",
        }
        stack.callback((server := Server(folder, **settings)).stop)
        server.start().stow([image()]).raise_for_status()
        server.wait_packed()
        yield server, relays


@pytest.mark.parametrize("name", ["database", "broker", "s3"])
def test_ingest_and_packing_are_back_within_a_minute_and_nothing_is_lost(site, name):
    server, relays = site

    def packed():
        stats = server.stats()
        return stats["instances"] - stats["pending_instances"]

    with Load(server, pause=1) as load:
        load.wait_for_more(6)
        before, end = packed(), time.monotonic() + _PROMISED_SECONDS
        relays[name].go_silent()
        load.wait_for_more(18)
    assert time.monotonic() < end  # By now, each sender has had an answer.
    wait_for(lambda: packed() > before + 12, "more than the jobs that were under way", end - time.monotonic())
    server.wait_packed()
    load.check_all()
    assert server.stats()["damaged_instances"] == 0


@pytest.mark.parametrize("name", ["database", "s3"])
def test_healthz_says_so_while_a_service_is_silent(site, name):
    server, relays = site
    relays[name].is_dead = True
    relays[name].go_silent()
    try:
        reply = server.http.get("/healthz", timeout=15)
        assert (reply.status_code, "has not answered" in reply.text) == (503, True)
        assert server.http.get("/livez").status_code == 200
    finally:
        relays[name].is_dead = False
    wait_for(lambda: server.http.get("/healthz").status_code == 200, "/healthz", _PROMISED_SECONDS)


@pytest.mark.slow
def test_a_read_outlasts_many_silent_connections_and_one_that_stops_in_a_reply(tmp_path, monkeypatch):
    """On SeaweedFS, since moto keeps no connection open."""
    monkeypatch.setattr(s3, "_SILENT_SECONDS", 2)
    with (
        seaweedfs(tmp_path) as real,
        Relay(int(real.rpartition(":")[2])) as relay,
        Draft(tmp_path) as draft,
        ThreadPoolExecutor(12) as pool,
    ):
        keys = {name.removeprefix("s3_"): value for name, value in S3_KEYS.items()}
        endpoint = f"http://127.0.0.1:{relay.port}"
        store = s3.S3Store(f"s3://t{secrets.token_hex(8)}", endpoint=endpoint, region="us-east-1", **keys)
        store.prepare()
        draft.append(content := secrets.token_bytes(100_000))
        store.put("key", draft)
        list(pool.map(store.size, ["key"] * 48))
        relay.go_silent()
        assert store.size("key") == len(content)
        errors = []
        store._client.meta.events.register_first(
            "needs-retry.s3", lambda **said: errors.append(said["caught_exception"])
        )
        list(pool.map(store.size, ["key"] * 48))
        assert set(errors) == {None}
        relay.silent_after = 5000
        assert store.read("key", 0, len(content)) == content
        assert relay.silent_after is None
