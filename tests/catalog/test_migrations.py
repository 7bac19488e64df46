import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.archive.archive import DataFolderError
from app.catalog.tables import metadata


def test_the_migrations_and_the_tables_agree(archive):
    with archive.catalog.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_catalog_from_a_newer_release_is_refused(open_archive):
    with open_archive().catalog.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(DataFolderError, match="newer slicevault"):
        open_archive()
