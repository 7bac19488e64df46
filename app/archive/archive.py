"""One process's handle on an archive: its catalog, its objects, and what it has decoded."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from app.catalog.database import Catalog
from app.catalog.tables import sets
from app.settings import Settings
from app.storage.cache import ByteCache
from app.storage.folder import FolderStore, sync_folder
from app.storage.objects import Draft, ObjectStore
from app.storage.pack.reader import Pack
from slicecodecs.threads import usable_cores

CATALOG_NAME = "catalog.sqlite"
_INDEX_BYTES = 1 << 20  # what a pack's parsed index is taken to weigh in the cache


class DataFolderError(RuntimeError):
    pass


class Archive:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.incoming = settings.data / "incoming"
        self.catalog = Catalog(settings.data / CATALOG_NAME)
        self.store: ObjectStore = FolderStore(settings.data / "objects")
        self.cache = ByteCache(settings.cache_megabytes << 20)
        self.pool = ThreadPoolExecutor(usable_cores(), "decode")

    @classmethod
    def prepare(cls, settings: Settings, create: bool = True) -> Self:
        """Make the data folder if need be, and migrate its catalog. Raises DataFolderError."""
        from app.catalog.migrate import CatalogVersionError, migrate  # Alembic is slow to import.

        if not create and not (settings.data / CATALOG_NAME).exists():
            raise DataFolderError(f"There is no archive in {settings.data}. Name its folder with --data.")
        make_data_folder(settings.data)
        archive = cls(settings)
        try:
            migrate(archive.catalog)
        except (SQLAlchemyError, CatalogVersionError) as error:
            archive.close()
            raise DataFolderError(
                f"Cannot open the catalog in {settings.data}: {getattr(error, 'orig', error)}"
            ) from None
        return archive

    def draft(self) -> Draft:
        return Draft(self.incoming)

    def pack(self, key: str) -> Pack:
        return self.cache.get((key, "index"), _INDEX_BYTES, lambda: Pack(self.store, key, self.cache, self.pool))

    def check_ready(self) -> None:
        """Raises OSError or SQLAlchemyError if an image could not be taken now."""
        self.draft().close()
        with self.catalog.read() as connection:
            connection.execute(select(sets.c.id).limit(1))

    def clear_incoming(self) -> None:
        """Remove what transfers left when their processes died. None of it was acknowledged."""
        for path in self.incoming.glob("*.part"):
            with contextlib.suppress(FileNotFoundError):
                Draft.remove_if_abandoned(path)

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)
        self.catalog.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def make_data_folder(data: Path) -> None:
    try:
        for folder in (data, data / "objects", data / "incoming"):
            if not folder.is_dir():
                folder.mkdir(0o700, parents=True, exist_ok=True)
                sync_folder(folder.parent)
        Draft(data / "incoming").close()
        if not (data / CATALOG_NAME).exists():
            (data / CATALOG_NAME).touch(0o600)  # SQLite gives its other files the same mode.
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise DataFolderError(f"Cannot write to the data folder {data}: {cause}. Choose another with --data.") from None
