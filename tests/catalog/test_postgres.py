"""Connections to a real PostgreSQL: through PgBouncer, through a relay that goes silent, and with options."""

import contextlib
import secrets

import pytest

from slicevault.archive.handle import Archive
from slicevault.archive.monitoring.heartbeat import note_seen
from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import CatalogError, clocks, watched_connection
from slicevault.catalog.database import Catalog
from slicevault.settings import Settings
from tests.codecs.volumes import phantom
from tests.support.archives import assert_holds_exactly, pack_all, store
from tests.support.objects import series
from tests.support.relay import Relay
from tests.support.server import wait_for
from tests.support.services import pgbouncer


@pytest.fixture
def url(services):
    return services.postgres.create(f"t{secrets.token_hex(8)}")


@pytest.fixture
def pooled_url(services, url):
    with pgbouncer(services.postgres) as port:
        yield url.replace(f":{services.postgres.port}/", f":{port}/")


@pytest.fixture(params=["url", "pooled_url"])
def relayed(request, services, monkeypatch):
    """A relay, and the URL through it."""
    monkeypatch.setattr(watched_connection, "SILENT_SECONDS", 1.5)
    start, _, end = request.getfixturevalue(request.param).rpartition(":")
    port, name = end.split("/")
    with Relay(int(port)) as relay:
        yield relay, f"{start}:{relay.port}/{name}"


def opened(url, role=None):
    return contextlib.closing(Catalog(url, role))


def shown(catalog, *names):
    with catalog.write() as connection:
        return [connection.exec_driver_sql(f"SHOW {name}").scalar() for name in names]


def test_two_processes_work_through_pgbouncer_and_commit_durably(pooled_url, tmp_path):
    settings, datasets = Settings(data=tmp_path, database_url=pooled_url), series(phantom((20, 16, 16)))
    with open_trusted(settings) as one, open_trusted(settings) as other:
        for number, dataset in enumerate(datasets):
            store((one, other)[number % 2], dataset)
        pack_all(one)
        assert_holds_exactly(other, datasets)
        assert shown(one.catalog, "synchronous_commit", "idle_in_transaction_session_timeout") == ["on", "40s"]


def test_a_role_behind_pgbouncer_is_seen_for_as_long_as_it_shows_life(pooled_url, tmp_path):
    with open_trusted(settings := Settings(data=tmp_path, database_url=pooled_url)) as archive:
        with Archive(settings, "worker") as worker:
            note_seen(worker, "worker")
            assert archive.catalog.is_used_by_a_role()
        with archive.catalog.write() as connection:
            clocks.put(connection, "seen worker", clocks.get(connection, "seen worker") - 31)
        assert not archive.catalog.is_used_by_a_role()


def test_idle_connections_that_went_silent_are_replaced_unnoticed(relayed):
    relay, url = relayed
    with opened(url) as catalog:
        with catalog.read(), catalog.read(), catalog.read():
            pass
        relay.go_silent()
        assert shown(catalog, "jit") == ["off"]


def test_a_writer_that_is_cut_off_gets_an_error_and_its_locks_are_freed(relayed):
    relay, url = relayed

    def write_into_silence():
        with catalog.write() as connection:
            relay.go_silent()
            connection.exec_driver_sql("SELECT 1")

    with opened(url) as catalog:
        with pytest.raises(CatalogError, match="has not answered"):
            write_into_silence()
        with catalog.read() as connection:
            held = "SELECT count(*) FROM pg_locks JOIN pg_database ON oid = database WHERE locktype = 'advisory'"
            held += " AND datname = current_database()"
            wait_for(lambda: not connection.exec_driver_sql(held).scalar(), "the lock to be freed", 10)


def test_a_slow_statement_is_waited_for(relayed):
    with opened(relayed[1]) as catalog, catalog.read() as connection:
        assert connection.exec_driver_sql("SELECT 7 FROM pg_sleep(3.5)").scalar() == 7


def test_a_server_that_takes_connections_and_says_nothing_gives_an_error(relayed):
    relay, url = relayed
    with opened(f"{url}?connect_timeout=2") as catalog:
        shown(catalog, "jit")
        relay.is_dead = True
        relay.go_silent()
        with pytest.raises(CatalogError, match="timeout"):
            shown(catalog, "jit")


def test_options_in_the_url_are_honoured(url):
    options = "-c%20search_path%3Dpacs%20--lock-timeout%3D7s%20-csynchronous_commit%3Dremote_apply"
    with opened(f"{url}?options={options}&application_name=it's%2050%25", "api") as catalog:
        *values, name = shown(catalog, "search_path", "lock_timeout", "synchronous_commit", "application_name")
        assert values == ["pacs", "7s", "remote_apply"]
        assert name.startswith("slicevault api it's 50")
        assert catalog.is_used_by_a_role()
    with opened(f"{url}?sslmode=require") as catalog, pytest.raises(CatalogError, match="SSL"):
        shown(catalog, "jit")


def test_the_next_of_several_hosts_is_tried(services, url):
    with Relay(services.postgres.port) as relay:
        relay.failing = True
        with opened(url.replace("@", f"@127.0.0.1:{relay.port},") + "?target_session_attrs=read-write") as catalog:
            assert shown(catalog, "jit") == ["off"]


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        ("/db?options=-c%20synchronous_commit%3Doff", "synchronous_commit must be"),
        ("/db?client_encoding=latin1", "client_encoding"),
        ("/db?ssl_mode=require", "'ssl_mode'"),
        ("/db?autocommit=true", "'autocommit'"),
        ("/db?sslmode=require&sslmode=disable", "twice"),
        ("/db?dbname=other", "dbname both"),
        (":port/db?%", "not a valid URL"),
    ],
)
def test_a_url_that_cannot_be_honoured_is_refused_without_its_password(tmp_path, end, cause):
    with pytest.raises(CatalogError, match=cause) as refusal:
        open_trusted(Settings(data=tmp_path, database_url=f"postgresql://u:secret@%2Fnowhere{end}"))
    assert "secret" not in str(refusal.value)
