"""What a long-lived door does now and then, on a thread of its own."""

import logging
import threading
import time

from sqlalchemy.exc import SQLAlchemyError

from app.archive.archive import Archive
from app.archive.errors import cause_of
from app.archive.kernels import load_kernels_in_use
from app.catalog import clocks

log = logging.getLogger(__name__)

SEEN_SECONDS = 20
_CACHE_SECONDS = 600  # Another process may have deleted what this one has decoded.


def note_seen(archive: Archive, role: str) -> None:
    """A role is alive for as long as its clock is ahead, or only just behind."""
    clocks.take_turn(archive.catalog, f"seen {role}", SEEN_SECONDS)


def start_presence(archive: Archive, role: str) -> None:
    def run() -> None:
        loaded = False
        while True:
            archive.cache.discard_idle(_CACHE_SECONDS)
            try:
                note_seen(archive, role)
                archive.clear_incoming()
                if not loaded:
                    load_kernels_in_use(archive)
                    loaded = True
            except (SQLAlchemyError, OSError) as error:
                log.warning("The catalog or the data folder is out of reach: %s", cause_of(error))
            time.sleep(SEEN_SECONDS / 4)

    threading.Thread(target=run, name="presence", daemon=True).start()
