"""Who stored, queried, fetched, deleted or changed what. Subjects are UIDs and names of settings, never patients."""

import functools
import logging
import time
from dataclasses import dataclass

from slicevault.archive.handle import Archive
from slicevault.catalog import Connection, audit
from slicevault.catalog.audit import Action as Action

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 60
_MOST_REMEMBERED = 10_000
_TRIM_BATCH, _TRIM_SECONDS = 1000, 60


@dataclass(frozen=True)
class Actor:
    name: str  # a token's name, or an AE title
    address: str = ""


def record(archive: Archive, actor: Actor, action: Action, subject: str = "", count: int = 0) -> None:
    """An entry with no count stands for its repeats in the next minute too: a viewer fetches frames by the hundred.

    If the catalog cannot be written now, the entry waits and also goes to the log, and the images go to the doctor.
    """
    if not count:
        if is_repeat(archive, actor, action, subject):
            return
        if len(archive.audited) > _MOST_REMEMBERED:
            archive.audited.clear()
        archive.audited[actor, action, subject] = time.monotonic() + _REPEAT_SECONDS
    entry = functools.partial(add, actor=actor, action=action, subject=subject, count=count, at=time.time())
    if not archive.catalog.deferred.run(entry):
        log.info("Not yet in the audit log: %s of %r by %r at %s.", action, subject[:200], actor.name, actor.address)


def is_repeat(archive: Archive, actor: Actor, action: Action, subject: str) -> bool:
    return archive.audited.get((actor, action, subject), 0) > time.monotonic()


def add(connection: Connection, actor: Actor, action: Action, subject: str, count: int = 0, at: float = 0) -> None:
    """Inside the transaction that makes the change, so that neither happens without the other."""
    audit.add(
        connection,
        actor=actor.name,
        address=actor.address,
        action=action,
        subject=subject,
        count=count,
        at=at or time.time(),
    )


def trim_audit_log(archive: Archive) -> None:
    """Removes one batch of the entries that are older than `audit_days`. While more are left, each call goes on."""
    days, work = archive.settings.audit_days, "trim the audit log"
    if days is None or not archive.is_time_for(work, _TRIM_SECONDS):
        return
    first_kept = time.time() - days * 86400
    with archive.catalog.read() as connection:
        old = audit.ids_before(connection, first_kept, _TRIM_BATCH)
    if old:
        with archive.catalog.write(work) as connection:
            audit.remove(connection, old, first_kept)
    if len(old) == _TRIM_BATCH:
        del archive.next_turns[work]
