"""Brings the catalog up to this release's schema."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from slicevault.catalog.database import Catalog


class CatalogVersionError(RuntimeError):
    pass


def migrate(catalog: Catalog) -> None:
    """All in one transaction, so that a crash or a second process never sees half a schema."""
    config = Config()
    config.set_main_option("script_location", str(files("slicevault_migrations")).replace("%", "%%"))
    with catalog.write() as connection:
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise CatalogVersionError(f"The catalog was written by a newer slicevault ({error}). Upgrade.") from None
