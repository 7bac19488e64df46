"""Copies a catalog, and puts the copy back under a running archive."""

import contextlib
import sqlite3

from sqlalchemy import delete, insert, select

from slicevault.catalog import tables


def copy_of_catalog(archive):
    with archive.catalog.read() as connection:
        if archive.catalog.is_sqlite:
            return connection.connection.dbapi_connection.serialize()
        return {table: connection.execute(select(table)).mappings().all() for table in tables.metadata.sorted_tables}


def restore_catalog(archive, saved):
    with archive.catalog.engine.connect() as connection:
        if archive.catalog.is_sqlite:
            with contextlib.closing(sqlite3.connect(":memory:")) as source:
                source.deserialize(saved[:18] + b"\1\1" + saved[20:])  # In memory it can have no write-ahead log.
                source.backup(connection.connection.dbapi_connection)
            return
        for table in reversed(saved):
            connection.execute(delete(table))
        for table, rows in saved.items():
            if rows:
                connection.execute(insert(table), list(map(dict, rows)))
            if "id" in table.c:
                last = max((row["id"] for row in rows), default=0)
                connection.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', {last + 1}, false)")
        connection.commit()
