"""Opens an archive for use, unless its catalog cannot be trusted."""

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.handle import Archive
from slicevault.catalog import clocks, garbage, packs, sets
from slicevault.settings import Settings
from slicevault.storage.objects import PACKS

NEEDS_REBUILD = "needs rebuild"  # the name of a clock that is set while the catalog is not to be trusted


def open_trusted(settings: Settings, create: bool = True) -> Archive:
    """How every command but the rebuild itself opens an archive. Raises DataFolderError."""
    archive = Archive.prepare(settings, create)
    try:
        check_catalog_fits_objects(archive)
    except BaseException:
        archive.close()
        raise
    return archive


def check_catalog_fits_objects(archive: Archive) -> None:
    """An archive that has lost its catalog must not pass for an empty one."""
    with archive.catalog.read() as connection:
        unfinished = clocks.get(connection, NEEDS_REBUILD) is not None
        empty = not sets.any_exists(connection)
    first = next(archive.store.list(PACKS), None) if empty else None
    if unfinished or (first and not is_known_pack(archive, first.key)):
        raise DataFolderError("The catalog does not list what is in storage. Run slicevault rebuild-catalog first.")


def is_known_pack(archive: Archive, key: str) -> bool:
    """A job lists its pack as garbage before it stores it, so one that may still be committed is always known."""
    with archive.catalog.read() as connection:
        return packs.is_in_use(connection, key) or garbage.is_listed(connection, key)
