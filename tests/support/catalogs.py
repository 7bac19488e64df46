"""Copies a catalog, and puts the copy back under a running archive."""

import contextlib
import sqlite3

from sqlalchemy import delete, event, insert, select
from sqlalchemy.exc import OperationalError

from slicevault.catalog import tables


def copy_of_catalog(archive):
    with archive.catalog.read() as connection:
        if archive.catalog.is_sqlite:
            return connection.connection.dbapi_connection.serialize()
        return {table: connection.execute(select(table)).mappings().all() for table in tables.metadata.sorted_tables}


def restore_catalog(archive, saved, cuts_off=False):
    """`cuts_off` first ends the transactions of other processes, as a failover does."""
    with archive.catalog.engine.connect() as connection:
        if archive.catalog.is_sqlite:
            with contextlib.closing(sqlite3.connect(":memory:")) as source:
                source.deserialize(saved[:18] + b"\1\1" + saved[20:])  # In memory it can have no write-ahead log.
                source.backup(connection.connection.dbapi_connection)
            return
        connection.exec_driver_sql("BEGIN; SET LOCAL session_replication_role = replica")  # with no triggers
        if cuts_off:
            _cut_off_the_others(connection)
        for table in reversed(saved):
            connection.execute(delete(table))
        for table, rows in saved.items():
            if rows:
                connection.execute(insert(table), list(map(dict, rows)))
            if "id" in table.c:
                last = max((row["id"] for row in rows), default=0)
                connection.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', {last + 1}, false)")
        connection.commit()


def _cut_off_the_others(connection):
    others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
    end_them = f"SELECT pg_stat_clear_snapshot(); SELECT pg_terminate_backend(pid) {others}"
    while True:
        connection.exec_driver_sql(f"SAVEPOINT before; {end_them}; SET LOCAL lock_timeout = 100")
        try:
            connection.exec_driver_sql(f"LOCK TABLE {', '.join(tables.metadata.tables)}")
            break
        except OperationalError:
            connection.exec_driver_sql("ROLLBACK TO before")
    connection.exec_driver_sql(end_them)


@contextlib.contextmanager
def failing_commits(archive, message, unless="false"):
    """Of new instances. On PostgreSQL the server fails them itself, `unless` a condition holds."""

    def fail(_):
        raise OperationalError("COMMIT", None, Exception(message))

    def execute(statement):
        with archive.catalog.write() as connection:
            connection.exec_driver_sql(statement)

    if archive.catalog.is_sqlite:
        event.listen(archive.catalog.engine, "commit", fail)
        yield
        event.remove(archive.catalog.engine, "commit", fail)
        return
    execute(
        "CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN IF NOT ({unless}) THEN RAISE '{message}'; END IF; RETURN NULL; END $$; "
        "CREATE CONSTRAINT TRIGGER fail AFTER INSERT ON instances INITIALLY DEFERRED "
        "FOR EACH ROW EXECUTE FUNCTION fail()"
    )
    yield
    execute("DROP FUNCTION fail CASCADE")
