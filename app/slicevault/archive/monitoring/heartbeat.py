"""The start-up of the API and the listener, and the thread that then shows that they are alive."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.packing.codec_warmup import codecs_to_read, codecs_to_write, compile_kernels
from slicevault.catalog import CatalogError, clocks

log = logging.getLogger(__name__)

SEEN_SECONDS = 20
_SLOW_SECONDS = 5  # Loading them takes about one.
_CACHE_SECONDS = 600  # Another process may have deleted what this one has decoded.


def note_seen(archive: Archive, role: str) -> None:
    """A role is alive for as long as its clock is ahead, or only just behind."""
    clocks.take_turn(archive.catalog, f"seen {role}", SEEN_SECONDS)


def start_heartbeat(archive: Archive, role: str) -> None:
    """Returns once every stored pack can be decoded with no wait for a kernel."""
    notice = threading.Timer(_SLOW_SECONDS, log.info, ["Compiling the codecs' kernels, which is done once."])
    notice.daemon = True
    notice.start()
    with _outage_logged():
        compile_kernels(codecs_to_read(archive))
    notice.cancel()
    threading.Thread(target=_beat, args=[archive, role], name="heartbeat", daemon=True).start()


def _beat(archive: Archive, role: str) -> None:
    awaited = codecs_to_write(archive.settings)
    while True:
        archive.cache.discard_idle(_CACHE_SECONDS)
        with _outage_logged():
            note_seen(archive, role)
            archive.clear_incoming()
            if awaited and _has_had_worker(archive):  # It has compiled them, so they only have to be loaded.
                compile_kernels(awaited)
                awaited = set()
        time.sleep(SEEN_SECONDS / (20 if awaited else 4))


def _has_had_worker(archive: Archive) -> bool:
    with archive.catalog.read() as connection:
        return clocks.get(connection, "seen worker") is not None


@contextlib.contextmanager
def _outage_logged() -> Iterator[None]:
    try:
        yield
    except (CatalogError, OSError) as error:
        log.warning("The catalog or the data folder is out of reach: %s", cause_of(error))
