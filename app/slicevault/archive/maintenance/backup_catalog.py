"""Puts the catalog's rows in a backup, as a file that a restore can use as its catalog."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from slicevault.archive.data_folder import CATALOG_NAME
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.counting import fold_counters
from slicevault.catalog import whole_tables
from slicevault.settings import Settings
from slicevault.storage.folder import sync_folder

ROWS_NAME = "rows.sqlite"


@contextlib.contextmanager
def rows_saved(archive: Archive, folder: Path, is_wanted: bool) -> Iterator[None]:
    """Around the copying of objects. The rows are then older than those, and a restored archive catches up."""
    scratch = folder / "incoming" / "rows"
    shutil.rmtree(scratch, ignore_errors=True)
    if is_wanted:
        with Archive.prepare(Settings(data=scratch, cache_megabytes=0)) as saved:
            with archive.catalog.read() as source, saved.catalog.write() as target:
                whole_tables.copy_for_a_restore(source, target)
            fold_counters(saved)
    else:  # An earlier run's would keep the names of patients who have since been deleted.
        (folder / ROWS_NAME).unlink(missing_ok=True)
    yield
    if is_wanted:
        (scratch / CATALOG_NAME).rename(folder / ROWS_NAME)
        sync_folder(folder)
        shutil.rmtree(scratch)
