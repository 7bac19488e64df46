"""What the admin can ask of the workers."""

from collections.abc import Mapping
from typing import Any

from slicecodecs.encoder import check_request
from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.catalog import JobState, jobs, locks, sets
from slicevault.defaults import DEFAULT_CODEC


def pack_now(archive: Archive, actor: Actor) -> list[int]:
    """Close every open set without waiting for it to go quiet. Returns their ids."""
    with archive.catalog.write(locks.UPKEEP) as connection:
        audit_log.add(connection, actor, "change", "closed the open sets")
        return sets.close(connection)


def request_packing(archive: Archive, actor: Actor, set_id: int, codec: str | None, options: Mapping[str, Any]) -> int:
    """Pack a set now, or again. A codec that is named stays the set's; with none, the rules choose. Returns the job."""
    choice = None
    if codec or options:
        choice = {"codec": check_request(codec or DEFAULT_CODEC, 0, options)[0], "options": dict(options)}
    with archive.catalog.write(locks.UPKEEP) as connection:
        if not sets.choose_codec(connection, set_id, choice):
            raise NotFoundError(f"There is no set {set_id}.")
        sets.close(connection, [set_id])
        chosen = choice["codec"] if choice else "the rules"
        audit_log.add(connection, actor, "change", f"packed set {set_id} with {chosen}")
        return jobs.add(connection, jobs.PACK, set_id)


def retry(archive: Archive, actor: Actor, job_id: int) -> None:
    with archive.catalog.write(locks.UPKEEP) as connection:
        job = jobs.get(connection, job_id)
        if job is None:
            raise NotFoundError(f"There is no job {job_id}.")
        if job.state not in (JobState.WAITING, JobState.FAILED) or job.error is None:
            raise StateError(f"Job {job_id} has not failed: it is {job.state}.")
        jobs.retry(connection, job_id)
        audit_log.add(connection, actor, "change", f"retried job {job_id}")
