import re
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from slicevault.archive.data_folder import DataFolderError
from slicevault.catalog import migrate
from slicevault.catalog.tables import metadata


def test_the_migrations_and_the_tables_agree(archive):
    with archive.catalog.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_the_revision_that_is_taken_for_current_is_the_last_migration():
    assert ScriptDirectory(str(files("slicevault_migrations"))).get_current_head() == migrate.REVISION


def test_opening_an_archive_waits_for_no_writer(archive, open_archive):
    with ThreadPoolExecutor() as pool, archive.catalog.write():
        assert pool.submit(open_archive).result(30).id == archive.id


def test_a_catalog_from_a_newer_release_is_refused(open_archive):
    with open_archive().catalog.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(DataFolderError, match="newer slicevault"):
        open_archive()


def test_the_page_has_every_table_with_its_columns():
    page = (Path(__file__).parents[2] / "docs/formats/catalog.md").read_text()
    described = {names[0]: set(names[1:]) for row in page.splitlines() if (names := _names_in(row))}
    assert described.keys() == metadata.tables.keys()
    for name, table in metadata.tables.items():
        assert described[name] - {"needs rebuild"} == set(table.c.keys()), name


def _names_in(line):
    return re.findall(r"`([^`]+)`", line) if line.startswith("| `") else []
