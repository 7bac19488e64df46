"""Opens an archive for use, unless its catalog cannot be trusted."""

from sqlalchemy import select

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.handle import Archive
from slicevault.catalog import clocks, tables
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
        empty = connection.scalar(select(tables.sets.c.id).limit(1)) is None
    first = next(archive.store.list(PACKS), None) if empty else None
    if unfinished or (first and not is_known_pack(archive, first.key)):
        raise DataFolderError("The catalog does not list what is in storage. Run slicevault rebuild-catalog first.")


def is_known_pack(archive: Archive, key: str) -> bool:
    """A job lists its pack as garbage before it stores it, so one that may still be committed is always known."""
    with archive.catalog.read() as connection:
        in_use = connection.execute(select(tables.sets.c.id).filter_by(pack_key=key)).first()
        return bool(in_use or connection.execute(select(tables.garbage.c.size).filter_by(object_key=key)).first())
