"""A connection to PostgreSQL that notices when it has gone silent, as behind a balancer whose server has died.

TCP cannot tell, since the balancer still acknowledges. Nor can a fixed limit, since some statements are rightly slow.
So after a silence it asks, over a new connection, whether the server is still at work on its statement.
"""

import secrets
import time
from collections.abc import Generator
from typing import Any, Self

import psycopg

CONNECT_SECONDS, SILENT_SECONDS = 5, 8
_MOST_NAME = 45  # PostgreSQL keeps 63 characters of it.

# A session that only waits for us is ended, since it would keep its locks from everybody else.
_IS_AT_WORK = """
SELECT CASE
    WHEN state_change > now() - interval '1 second' THEN true
    WHEN state = 'active' AND coalesce(wait_event_type, '') <> 'Client' THEN coalesce(wait_event, '') <> 'SyncRep'
    ELSE pg_terminate_backend(pid) IS NULL
END FROM pg_stat_activity WHERE strpos(application_name, %s) > 0
"""


class WatchedConnection(psycopg.Connection[Any]):
    is_pooled = False
    name = ""  # for each transaction, so that other connections can find it
    _parameters: dict[str, Any] | None = None
    _tag = ""

    @classmethod
    def open(cls, parameters: dict[str, Any]) -> Self:
        self = cls.connect(**parameters, autocommit=True)  # We say BEGIN ourselves, together with more.
        try:
            [(pid,)] = self.execute("SELECT pg_backend_pid()").fetchall()
        except BaseException:
            self.close()
            raise
        self._parameters, self._tag = parameters, f"#{secrets.token_hex(8)}"
        self.is_pooled = pid != self.info.backend_pid  # A pooler makes up the one that it gives at the start.
        if self.is_pooled:
            self.prepare_threshold = None  # A prepared statement would be left behind in another client's session.
        name = "".join(each for each in parameters.get("application_name", "") if each.isascii() and each != "%")
        self.name = f"{name[:_MOST_NAME]} {self._tag}".strip()
        return self

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        """psycopg does all its waiting for the server here."""
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes it several times a second, with whatever the socket is ready for."""
        heard, is_doubted = time.monotonic(), False
        try:
            wanted = next(steps)
            while True:
                if ready := (yield wanted):
                    heard, is_doubted = time.monotonic(), False
                elif is_doubted:  # The reply did not come while we were asking, either.
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"The database has not answered for {SILENT_SECONDS} seconds.")
                elif time.monotonic() - heard > SILENT_SECONDS:
                    is_doubted, heard = not self._is_server_at_work(), time.monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value

    def _is_server_at_work(self) -> bool:
        if self._parameters is None:
            return False
        try:
            with WatchedConnection.connect(**self._parameters, autocommit=True) as other:
                return any(is_at_work for (is_at_work,) in other.execute(_IS_AT_WORK, [self._tag]))
        except psycopg.Error:
            return False
