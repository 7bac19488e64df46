"""Sets up connections to PostgreSQL, directly or through a pooler such as PgBouncer.

A pooler in transaction mode refuses options at the start, and gives each transaction another session. So all that we
need is set anew in each transaction, in the round trip that opens it.
"""

import contextlib
import re
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, create_engine, make_url
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg
from sqlalchemy.exc import ArgumentError, DBAPIError

from slicevault.catalog import locks
from slicevault.catalog.watched_connection import CONNECT_SECONDS, WatchedConnection

# The options in a URL may replace any of these.
_SETTINGS = {
    "synchronous_commit": "on",
    "idle_in_transaction_session_timeout": "40s",  # A process that hangs or is cut off must not keep its locks.
    "lock_timeout": "60s",
    "statement_timeout": "15min",
    "jit": "off",
}
_DURABLE = ("on", "remote_apply")
_OPTION = re.compile(r"(?:^|\s)(?:-c\s*|--)([\w.-]+)=(\S*)")
_ROLE_NAME = re.compile(r"slicevault (api|listener|worker)\b")
_MOST_ARRIVALS, _MOST_IN_A_STUDY = 12, 4  # at once, so that those who wait leave connections for the others
_Result = TypeVar("_Result")
_BEAT_SECONDS = 10, 60  # A live role's clock is never further behind than the one, or ahead than the other.


class Postgres:
    def __init__(self, url: str, role: str | None, **pooling: Any) -> None:
        """Raises ArgumentError for a URL that cannot be honoured in full."""
        given = _parameters_in(url)
        own = {
            name.lower().replace("-", "_"): value.lower() for name, value in _OPTION.findall(given.get("options", ""))
        }
        if own.get("synchronous_commit", "on") not in _DURABLE:
            raise ArgumentError(
                "In database_url, synchronous_commit must be on or remote_apply, or images could be lost."
            )
        if re.sub(r"\W|_", "", given.get("client_encoding", "utf8").lower()) != "utf8":
            raise ArgumentError("In database_url, client_encoding can only be utf8.")
        self._settings = {name: value for name, value in _SETTINGS.items() if name not in own}
        self._turns: weakref.WeakValueDictionary[str, threading.Semaphore] = weakref.WeakValueDictionary()
        self._turns_lock, self._arrivals = threading.Lock(), threading.Semaphore(_MOST_ARRIVALS)
        parameters: dict[str, Any] = {"connect_timeout": CONNECT_SECONDS, **given, "client_encoding": "utf8"}
        if role:
            parameters["application_name"] = f"slicevault {role} {given.get('application_name', '')}".strip()
        self.engine = create_engine(
            "postgresql+psycopg://",
            creator=lambda: WatchedConnection.open(parameters),
            **pooling | {"pool_size": _MOST_ARRIVALS + 4, "max_overflow": 8},
        )

    @contextlib.contextmanager
    def turn_for(self, lock: str) -> Iterator[None]:
        """Threads that want one lock wait for it here, with no connection."""
        is_arrival, name = locks.is_of_a_study(lock), locks.UPKEEP if lock == locks.WHOLE else lock
        with self._turns_lock:
            turn = self._turns.setdefault(name, threading.Semaphore(_MOST_IN_A_STUDY if is_arrival or not lock else 1))
        with turn, self._arrivals if is_arrival else contextlib.nullcontext():
            yield

    def begin(self, lock: str | None) -> Connection:
        """In one round trip. A writer's view is new at each statement, and so has all that its locks waited for."""

        def open_(connection: Connection) -> Connection:
            level = "REPEATABLE READ" if lock is None else "READ COMMITTED"
            settings = self._setting(connection)
            connection.exec_driver_sql(f"BEGIN ISOLATION LEVEL {level}; {settings}; {locks.taking(lock or locks.NONE)}")
            return connection

        return self._on_a_live_connection(open_)

    def run_at_once(self, lock: str, statement: str, values: Mapping[str, Any]) -> Any:
        """A whole transaction in one round trip. It must be safe to repeat. Returns the statement's one value."""

        def run(connection: Connection) -> Any:
            watched, taking = _watched(connection), locks.taking(lock)
            try:
                with watched.pipeline():
                    for each in ("BEGIN ISOLATION LEVEL READ COMMITTED", self._setting(connection)):
                        watched.execute(each)
                    watched.execute(taking, prepare=False)
                    cursor = watched.execute(statement, values)
                    watched.execute("COMMIT")
                [(result,)] = cursor.fetchall()
            except psycopg.Error as error:
                if is_lost := watched.closed:
                    self.engine.dispose()  # The others that were idle are likely to have gone the same way.
                    connection.invalidate()
                raise DBAPIError.instance(None, None, error, psycopg.Error, connection_invalidated=is_lost) from None
            connection.close()
            return result

        with self.turn_for(lock):
            return self._on_a_live_connection(run)

    def _on_a_live_connection(self, start: Callable[[Connection], _Result]) -> _Result:
        """One that was idle may have died meanwhile. Trying again costs less than asking each one first."""
        for is_last in (False, True):
            connection = self.engine.connect()
            try:
                return start(connection)
            except BaseException as error:
                if not connection.invalidated:
                    with contextlib.suppress(psycopg.Error):
                        _watched(connection).rollback()
                connection.close()
                if is_last or not getattr(error, "connection_invalidated", False):
                    raise
        raise AssertionError

    def _setting(self, connection: Connection) -> str:
        values = self._settings | {"application_name": _watched(connection).name}
        return "SELECT " + ", ".join(
            f"set_config('{name}', {sql.quote(value)}, true)" for name, value in values.items()
        )

    def is_used_by_a_role(self, connection: Connection) -> bool:
        if not _watched(connection).is_pooled:
            query = "SELECT application_name FROM pg_stat_activity WHERE datname = current_database()"
            return any(_ROLE_NAME.match(name or "") for name in connection.exec_driver_sql(query).scalars())
        # A pooler's sessions outlive their clients and change hands, so only the roles' signs of life tell.
        now, (behind, ahead) = time.time(), _BEAT_SECONDS
        times = connection.exec_driver_sql("SELECT at FROM clocks WHERE starts_with(name, 'seen ')").scalars()
        return any(now - behind < at < now + ahead for at in times)


def _watched(connection: Connection) -> WatchedConnection:
    watched = connection.connection.dbapi_connection
    assert isinstance(watched, WatchedConnection)
    return watched


def _parameters_in(url: str) -> dict[str, str]:
    """As libpq names them. No error quotes the URL, which may hold a password."""
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        try:  # Only libpq reads a list of hosts with their ports.
            return {name: str(value) for name, value in conninfo_to_dict(url.replace("+psycopg:", ":", 1)).items()}
        except psycopg.Error:
            raise ArgumentError("database_url is not a valid URL. Percent-encode any signs in its password.") from None
    known = {each.keyword.decode() for each in psycopg.pq.Conninfo.get_defaults()}
    for name, value in parsed.query.items():
        if name not in known:
            raise ArgumentError(f"database_url has the option {name!r}, which PostgreSQL's client does not know.")
        if not isinstance(value, str) and name not in ("host", "port"):
            raise ArgumentError(f"database_url has the option {name!r} twice.")
    _, parameters = PGDialect_psycopg().create_connect_args(parsed)
    before_options = parsed.translate_connect_args(username="user", database="dbname")
    if twice := sorted(before_options.keys() & parsed.query.keys()):
        raise ArgumentError(f"database_url gives {twice[0]} both as an option and before the options.")
    return {name: str(value) for name, value in parameters.items()}
