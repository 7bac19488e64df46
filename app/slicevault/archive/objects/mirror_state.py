"""Whether the archive has a mirror, and whether that can be used now. The catalog says so to every process."""

import contextlib
import logging
from collections.abc import Iterator

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.catalog import facts, locks
from slicevault.catalog.facts import Fact
from slicevault.settings import Settings
from slicevault.storage.owned import OwnedStore

log = logging.getLogger(__name__)


class MirrorDownError(OSError):
    pass


def place_of(settings: Settings) -> str | None:
    return settings.mirror and " at ".join(filter(None, (settings.mirror, settings.mirror_s3_endpoint)))


def required_stores(archive: Archive) -> list[OwnedStore]:
    """Those that an object has to be in to count as safe. Raises MirrorDownError.

    A command that is run without the archive's settings must not take it for one that has no mirror.
    """
    with archive.catalog.read() as connection:
        recorded, problem = facts.get(connection, Fact.MIRROR), facts.get(connection, Fact.MIRROR_PROBLEM)
    if (recorded and recorded["place"]) != place_of(archive.settings):
        raise MirrorDownError("The setting mirror is not the one that the archive was last started with.")
    if recorded and (problem or not recorded["is_marked"]):
        raise MirrorDownError(problem or "The mirror has not been reached yet.")
    return archive.stores


def reachable_stores(archive: Archive) -> list[OwnedStore]:
    if archive.mirror:
        with contextlib.suppress(OSError):
            archive.mirror.marks()
            return archive.stores
    return [archive.store]


@contextlib.contextmanager
def outage_noted(archive: Archive) -> Iterator[None]:
    """Turns an error that the mirror has caused into MirrorDownError, and tells the other processes."""
    try:
        yield
    except MirrorDownError:
        raise
    except OSError:
        try:
            if archive.mirror:
                archive.mirror.check_writable()
        except OSError as cause:
            raise note_outage(archive, cause) from None
        raise


def note_outage(archive: Archive, cause: OSError) -> MirrorDownError:
    problem = cause_of(cause)
    with archive.catalog.read() as connection:
        before = facts.get(connection, Fact.MIRROR_PROBLEM)
    if problem != before:
        log.error("The mirror is down: %s", problem)
        with archive.catalog.write(locks.UPKEEP) as connection:
            facts.put(connection, Fact.MIRROR_PROBLEM, problem)
    return MirrorDownError(problem)
