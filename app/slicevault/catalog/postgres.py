"""Sets up connections to PostgreSQL, directly or through a pooler such as PgBouncer.

A pooler in transaction mode refuses options at the start, and gives each transaction another session. So all that we
need is set anew in each transaction, in the round trip that opens it.
"""

import re
import time
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, create_engine, make_url
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg
from sqlalchemy.exc import ArgumentError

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
        self._settings = "".join(
            f"SET LOCAL {name} = '{value}'; " for name, value in _SETTINGS.items() if name not in own
        )
        parameters: dict[str, Any] = {"connect_timeout": CONNECT_SECONDS, **given, "client_encoding": "utf8"}
        if role:
            parameters["application_name"] = f"slicevault {role} {given.get('application_name', '')}".strip()
        self.engine = create_engine(
            "postgresql+psycopg://",
            creator=lambda: WatchedConnection.open(parameters),
            pool_pre_ping=True,
            max_overflow=8,
            **pooling,
        )

    def begin(self, connection: Connection, statement: str) -> None:
        """Opens a transaction with `statement`, which has no parameters."""
        connection.exec_driver_sql(f"{self._settings}{_watched(connection).naming}; {statement}")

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
