"""How the archive's parts are doing, as any one process can tell."""

import shutil
import time
from dataclasses import dataclass

from slicevault.archive.handle import Archive
from slicevault.archive.monitoring.heartbeat import SEEN_SECONDS
from slicevault.catalog import clocks, packs

ROLES = ("api", "listener", "worker")  # A worker is seen only while the scheduler and the broker bring it work.


@dataclass(frozen=True)
class State:
    roles: dict[str, bool]
    free_bytes: int  # on the data folder's disk
    oldest_check_seconds: float  # since the pack that has gone longest unchecked was checked


def state_of(archive: Archive) -> State:
    now = time.time()
    with archive.catalog.read() as connection:
        roles = {role: (clocks.get(connection, f"seen {role}") or 0) > now - SEEN_SECONDS for role in ROLES}
        oldest = packs.oldest_check(connection)
    return State(roles, shutil.disk_usage(archive.incoming).free, now - oldest if oldest else 0)
