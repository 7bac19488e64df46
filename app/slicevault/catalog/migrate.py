"""Brings the catalog up to this release's schema."""

from importlib.resources import files

from sqlalchemy import Connection, inspect

from slicevault.catalog import clocks, older_rows
from slicevault.catalog.database import Catalog, lift_time_limit

REVISION = "0002"


class CatalogVersionError(RuntimeError):
    pass


def migrate(catalog: Catalog, even_a_backup: bool = False) -> None:
    """A catalog that is up to date is only read, so that no command holds up arrivals by opening it."""
    with catalog.read() as connection:
        if (revision := _revision_of(connection)) == REVISION:
            return
        is_older_backup = revision and revision < REVISION and clocks.get(connection, clocks.NEEDS_REBUILD) == 0
        if is_older_backup and not even_a_backup:  # The release that made it could no longer restore it.
            return
    _upgrade(catalog)


def _upgrade(catalog: Catalog) -> None:
    """All in one transaction, so that a crash or a second process never sees half a schema."""
    from alembic import command  # It is slow to import.
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config()
    config.set_main_option("script_location", str(files("slicevault_migrations")).replace("%", "%%"))
    with catalog.write() as connection:
        lift_time_limit(connection)
        config.attributes["connection"] = connection
        was_version_1 = _revision_of(connection) == "0001"
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise CatalogVersionError(f"The catalog was written by a newer slicevault ({error}). Upgrade.") from None
        if was_version_1:
            older_rows.normalise(connection)


def _revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
