"""Brings the catalog up to this release's schema."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.util import CommandError

from slicevault.catalog import older_rows
from slicevault.catalog.database import Catalog, lift_time_limit


class CatalogVersionError(RuntimeError):
    pass


def migrate(catalog: Catalog) -> None:
    """All in one transaction, so that a crash or a second process never sees half a schema."""
    config = Config()
    config.set_main_option("script_location", str(files("slicevault_migrations")).replace("%", "%%"))
    with catalog.write() as connection:
        lift_time_limit(connection)
        config.attributes["connection"] = connection
        was_version_1 = MigrationContext.configure(connection).get_current_revision() == "0001"
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise CatalogVersionError(f"The catalog was written by a newer slicevault ({error}). Upgrade.") from None
        if was_version_1:
            older_rows.normalise(connection)
