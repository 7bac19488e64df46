"""One process's handle on an archive: its catalog, its objects, and what it has decoded."""

import contextlib
import errno
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from slicecodecs.threads import usable_cores
from slicevault.archive.data_folder import CATALOG_NAME, DataFolderError, make_data_folder
from slicevault.archive.errors import cause_of
from slicevault.catalog import CatalogError, sets
from slicevault.catalog.database import Catalog, suggests_corruption
from slicevault.settings import Settings
from slicevault.storage.cache import ByteCache
from slicevault.storage.folder import FolderStore
from slicevault.storage.objects import Draft, ObjectStore
from slicevault.storage.pack.reader import Pack

_INDEX_BYTES = 1 << 20  # what a pack's parsed index is taken to weigh in the cache


class Archive:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.incoming = settings.data / "incoming"
        self.catalog = Catalog(settings.database_url or settings.data / CATALOG_NAME)
        self.store = _store_for(settings)
        self.audited: dict[object, float] = {}  # audit entry -> until when it stands for its repeats
        self.cache = ByteCache(settings.cache_megabytes << 20)
        self.pool = ThreadPoolExecutor(usable_cores(), "decode")

    @classmethod
    def prepare(cls, settings: Settings, create: bool = True) -> Self:
        """Make the data folder if need be, and migrate its catalog. Raises DataFolderError."""
        from slicevault.catalog.migrate import CatalogVersionError, migrate  # Alembic is slow to import.

        if not create and not settings.database_url and not (settings.data / CATALOG_NAME).exists():
            lost = (settings.data / "objects").is_dir()
            remedy = (
                "Its catalog is missing: run slicevault rebuild-catalog." if lost else "Name its folder with --data."
            )
            raise DataFolderError(f"There is no archive in {settings.data}. {remedy}")
        make_data_folder(settings.data)
        try:
            archive = cls(settings)
        except ModuleNotFoundError as error:
            raise DataFolderError(f"These settings need {error.name}. Install slicevault's `scale` extra.") from None
        try:
            if not settings.database_url:  # Made by us, so that it is private; SQLite's other files copy its mode.
                _make_private_file(settings.data / CATALOG_NAME)
            migrate(archive.catalog)
            archive.store.prepare()
        except (CatalogError, CatalogVersionError, OSError) as error:
            archive.close()
            hint = ". Run slicevault rebuild-catalog." if suggests_corruption(error) else ""
            what = "the archive's storage" if isinstance(error, OSError) else "the catalog"
            raise DataFolderError(f"Cannot open {what}: {cause_of(error)}{hint}") from None
        return archive

    def draft(self) -> Draft:
        return Draft(self.incoming)

    def pack(self, key: str) -> Pack:
        return self.cache.get((key, "index"), _INDEX_BYTES, lambda: Pack(self.store, key, self.cache, self.pool))

    def check_ready(self) -> None:
        """Raises OSError or CatalogError if an image could not be taken now."""
        self.check_room()
        self.draft().close()
        self.store.check_ready()
        with self.catalog.read() as connection:
            sets.any_exists(connection)

    def check_room(self) -> None:
        """Ingest stops before the disk is full, so that packing and the catalog can go on."""
        if shutil.disk_usage(self.incoming).free < self.settings.min_free_megabytes << 20:
            raise OSError(errno.ENOSPC, f"free disk is below min_free_megabytes ({self.settings.min_free_megabytes})")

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


def _store_for(settings: Settings) -> ObjectStore:
    if not settings.s3_url:
        return FolderStore(settings.data / "objects")
    from slicevault.storage.s3 import S3Store  # boto3 is optional.

    return S3Store(settings)


def _make_private_file(path: Path) -> None:
    """An existing file is not opened: closing it would drop the locks that SQLite holds on it in this process."""
    if not path.exists():
        path.touch(0o600)
