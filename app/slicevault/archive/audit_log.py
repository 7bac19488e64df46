"""Who stored, queried, fetched, deleted or changed what. Subjects are UIDs and names of settings, never patients."""

import functools
import logging
import time
from dataclasses import dataclass
from typing import Literal

from slicevault.archive.handle import Archive
from slicevault.catalog import Connection, audit

log = logging.getLogger(__name__)

Action = Literal["store", "query", "fetch", "send", "commit", "refuse", "delete", "correct", "change"]

_REPEAT_SECONDS = 60
_MOST_REMEMBERED = 10_000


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
