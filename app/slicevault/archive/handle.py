"""One process's handle on an archive: its catalog, its objects, and what it has decoded."""

import errno
import functools
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from slicecodecs.threads import usable_cores
from slicevault.archive.data_folder import CATALOG_NAME, DataFolderError, make_data_folder
from slicevault.archive.errors import cause_of
from slicevault.catalog import CatalogError, facts
from slicevault.catalog.database import Catalog, suggests_corruption
from slicevault.catalog.facts import Fact
from slicevault.catalog.migrate import CatalogVersionError, migrate
from slicevault.settings import Settings
from slicevault.storage.cache import ByteCache
from slicevault.storage.file_owners import Owner, hand_over, other_owner_of
from slicevault.storage.objects import Draft, ObjectStore
from slicevault.storage.owned import WrongStoreError
from slicevault.storage.pack.reader import Pack
from slicevault.storage.stores import main_store, mirror_store

_INDEX_BYTES = 1 << 20  # what a pack's parsed index is taken to weigh in the cache


class Archive:
    def __init__(self, settings: Settings, role: str | None = None) -> None:
        self.settings = settings
        self.incoming, self._objects = settings.data / "incoming", settings.data / "objects"
        self.store, self.mirror = main_store(settings, lambda: self.id), mirror_store(settings, lambda: self.id)
        self.stores = [self.store, self.mirror] if self.mirror else [self.store]
        self.catalog = Catalog(settings.database_url or settings.data / CATALOG_NAME, role)
        self.audited: dict[object, float] = {}  # audit entry -> until when it stands for its repeats
        self.next_turns: dict[str, float] = {}  # periodic work -> when this process does it again
        self.uncopied: set[str] = set()  # objects that could not be mirrored, and must not hold up the others
        self.unexamined: set[int] = set()  # likewise, conflicts that could not be read
        self.compared: set[object] = set()  # conflicts, each with the instance that it was found to differ from
        self.last_was_duplicate = False  # of the objects that have arrived
        self.cache = ByteCache(settings.cache_megabytes << 20)
        self.pool = ThreadPoolExecutor(usable_cores(), "decode")

    @functools.cached_property
    def id(self) -> str:
        """What the catalog and the stores know each other by."""
        with self.catalog.read() as connection:
            if archive_id := facts.get(connection, Fact.ARCHIVE_ID):
                return archive_id
        raise WrongStoreError("The catalog belongs to no archive. Run slicevault rebuild-catalog.")

    @classmethod
    def prepare(cls, settings: Settings, create: bool = True, changes_a_backup: bool = False) -> Self:
        """Makes the data folder, and migrates its catalog unless a backup is only read. Raises DataFolderError."""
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
                _make_private_file(settings.data / CATALOG_NAME, other_owner_of(archive.incoming))
            migrate(archive.catalog, even_a_backup=changes_a_backup)
        except (CatalogError, CatalogVersionError, OSError) as error:
            archive.close()
            hint = ". Run slicevault rebuild-catalog." if suggests_corruption(error) else ""
            raise DataFolderError(f"Cannot open the catalog: {cause_of(error)}{hint}") from None
        return archive

    def draft(self) -> Draft:
        return Draft(self.incoming)

    def put_bytes(self, store: ObjectStore, key: str, content: bytes = b"") -> None:
        with self.draft() as draft:
            draft.append(content)
            store.put(key, draft)

    def pack(self, key: str, store: ObjectStore | None = None) -> Pack:
        where = store or self.store
        return self.cache.get((key, where), _INDEX_BYTES, lambda: Pack(where, key, self.cache, self.pool))

    def forget_cached(self, *keys: str) -> None:
        unwanted = set(keys)
        self.cache.discard_where(lambda cached: cached[0] in unwanted)

    def is_time_for(self, work: str, every_seconds: float) -> bool:
        """True the first time, and then once in each period. No step of the clock changes that."""
        if self.next_turns.get(work, 0) > time.monotonic():
            return False
        self.next_turns[work] = time.monotonic() + every_seconds
        return True

    def check_ready(self) -> None:
        """Raises OSError or CatalogError if an image could not be stored now."""
        self.check_room()
        self.draft().close()
        self.store.check_writable()
        self.catalog.check_writable()

    def disks(self) -> list[Path]:
        """A folder on each disk that ingest needs. The last holds the objects, unless they are in S3."""
        is_local = not self.settings.s3_url and self._objects.is_dir()
        return [self.incoming, self._objects] if is_local else [self.incoming]

    def free_bytes(self) -> int:
        return min(shutil.disk_usage(folder).free for folder in self.disks())

    def check_room(self) -> None:
        """Ingest stops before a disk is full, so that packing and the catalog can go on."""
        if self.free_bytes() < self.settings.min_free_megabytes << 20:
            raise OSError(errno.ENOSPC, f"free disk is below min_free_megabytes ({self.settings.min_free_megabytes})")

    def clear_incoming(self) -> None:
        Draft.clear_abandoned(self.incoming)

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)
        self.catalog.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _make_private_file(path: Path, owner: Owner | None) -> None:
    """An existing file is not opened: closing it would drop the locks that SQLite holds on it in this process."""
    if not path.exists():
        path.touch(0o600)
        hand_over(path, owner)
