"""How the archive's parts are doing, as any one process can tell."""

import contextlib
import time
from dataclasses import dataclass

from slicevault.archive.handle import Archive
from slicevault.archive.monitoring.heartbeat import SEEN_SECONDS
from slicevault.archive.objects import checkpoints
from slicevault.catalog import clocks, facts, packs
from slicevault.catalog.facts import Fact

ROLES = ("api", "listener", "worker")  # A worker is seen only while the scheduler and the broker bring it work.


@dataclass(frozen=True)
class Recovery:
    """The last time that the catalog was behind storage, and caught up."""

    at: float
    instances: int
    deletions: int


@dataclass(frozen=True)
class Mirror:
    problem: str | None  # why it is down


@dataclass(frozen=True)
class State:
    roles: dict[str, bool]
    free_bytes: int  # on the fuller of the disks that hold the data folder and the objects
    oldest_check_seconds: float  # since the pack that has gone longest unchecked was checked
    is_catching_up: bool
    last_recovery: Recovery | None
    mirror: Mirror | None


def state_of(archive: Archive) -> State:
    now, is_catching_up = time.time(), False
    with contextlib.suppress(OSError):  # /healthz reports storage that is out of reach.
        is_catching_up = checkpoints.is_behind(archive)
    with archive.catalog.read() as connection:
        seen = {role: clocks.get(connection, f"seen {role}") or 0 for role in ROLES}
        oldest, recoveries = packs.oldest_check(connection), facts.get(connection, Fact.RECOVERIES)
        mirror = facts.get(connection, Fact.MIRROR) and Mirror(facts.get(connection, Fact.MIRROR_PROBLEM))
    return State(
        roles={role: now - SEEN_SECONDS < at < now + 3 * SEEN_SECONDS for role, at in seen.items()},
        free_bytes=archive.free_bytes(),
        oldest_check_seconds=max(0, now - oldest) if oldest else 0,
        is_catching_up=is_catching_up,
        last_recovery=recoveries and Recovery(**recoveries["last"]),
        mirror=mirror,
    )
