"""The job table, which is the truth: the broker carries only hints that a row here is due."""

import sys
import time
import uuid
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, bindparam, delete, insert, select, update

from slicevault.catalog.tables import JobState, jobs, sets

PACK = "pack"  # pack the set, or pack it again as the rules now say
MERGE = "merge"  # pack it together with other small sets, if that saves bytes
PURGE = "purge"  # pack it again without the instances that were deleted
REPAIR = "repair"  # pack it again because parity has had to stand in for part of its pack
AGE = "age"  # pack it again now that a rule's after_days have passed
REPACK = "repack"  # pack it again because an earlier release packed it
COMPARE = "compare"  # try every codec on a sample of it
NEAR_LOSSLESS = "near-lossless-trial"  # try an error bound on a sample of it
TRIALS = (COMPARE, NEAR_LOSSLESS)  # These leave the set as it is.

LEASE_SECONDS = 30
RESEND_SECONDS = 20
ATTEMPTS_BEFORE_FAILED = 4
KEEP_DONE_SECONDS = 7 * 86400
_MOST_HINTS = 64
_LOST = "The worker stopped while it was running this job."

_IS_DUE, _IS_RUNNING = jobs.c.due_at <= bindparam("due_by"), jobs.c.state == JobState.RUNNING
_WAITING = select(jobs.c.id, jobs.c.sent_at).where(_IS_DUE, ~_IS_RUNNING).order_by(jobs.c.due_at).limit(_MOST_HINTS)
_EXPIRED = select(*jobs.c["id", "kind", "set_id", "lease", "attempts"]).where(_IS_DUE, _IS_RUNNING)


@dataclass(frozen=True)
class Claim:
    job_id: int
    kind: str
    set_id: int
    lease: str
    attempts: int
    was_lost: bool = False  # Its last attempt ended with the worker's death.


class LeaseLostError(Exception):
    """The job now belongs to another worker, or its set has changed. This attempt must leave no trace."""


def add(connection: Connection, kind: str, set_id: int, due_at: float | None = None) -> int:
    """Replaces any job of this kind that the set is still waiting for."""
    unstarted = jobs.c.state.in_((JobState.WAITING, JobState.FAILED))
    connection.execute(delete(jobs).where(jobs.c.set_id == set_id, jobs.c.kind == kind, unstarted))
    now = time.time()
    row = {"kind": kind, "set_id": set_id, "state": JobState.WAITING, "created_at": now, "due_at": due_at or now}
    if kind != AGE:
        row["stamped_at"] = now
    return connection.execute(insert(jobs).returning(jobs.c.id), row).scalar_one()


def unsent(connection: Connection) -> list[int]:
    """Jobs that are due, and of which the broker has had no recent hint."""
    now = time.time()
    due = connection.execute(_WAITING, {"due_by": now})
    return [job_id for job_id, sent_at in due if sent_at is None or abs(now - sent_at) >= RESEND_SECONDS]


def any_waiting(connection: Connection) -> bool:
    """Whether a job is due, and no worker has taken it."""
    return connection.execute(_WAITING.limit(1), {"due_by": time.time()}).first() is not None


def any_just_finished(connection: Connection, seconds: float) -> bool:
    recent = jobs.c.finished_at.between(time.time() - seconds, time.time() + seconds)
    return connection.scalar(select(jobs.c.id).where(recent).limit(1)) is not None


def under_way(connection: Connection, kind: str) -> list[int]:
    """The jobs of this kind that are running, or are waiting and have never failed."""
    is_live = jobs.c.due_at.is_not(None) & (_IS_RUNNING | jobs.c.error.is_(None))
    return list(connection.scalars(select(jobs.c.id).where(is_live, jobs.c.kind == kind)))


def mark_sent(connection: Connection, job_ids: list[int]) -> None:
    connection.execute(update(jobs).where(jobs.c.id.in_(job_ids)).values(sent_at=time.time()))


def claim(connection: Connection, job_id: int) -> Claim | None:
    """None if the job is not due: a hint may be stale, or may have come twice."""
    now, lease = time.time(), uuid.uuid4().hex
    taking = (
        update(jobs)
        .where(jobs.c.id == job_id, jobs.c.due_at <= now, jobs.c.state != JobState.RUNNING)
        .values(state=JobState.RUNNING, lease=lease, **_due_in(LEASE_SECONDS), attempts=jobs.c.attempts + 1, progress=0)
    )
    row = connection.execute(taking.returning(jobs.c.kind, jobs.c.set_id, jobs.c.attempts, jobs.c.error)).first()
    return Claim(job_id, row.kind, row.set_id, lease, row.attempts, row.error == _LOST) if row else None


def renew(connection: Connection, held: Claim, progress: float) -> None:
    connection.execute(update(jobs).where(_is(held)).values(**_due_in(LEASE_SECONDS), progress=progress))


def finish(connection: Connection, held: Claim) -> None:
    done = {"state": JobState.DONE, "due_at": None, "stamped_at": None, "lease": None, "error": None, "progress": 1}
    if not connection.execute(update(jobs).where(_is(held)).values(**done, finished_at=time.time())).rowcount:
        raise LeaseLostError


def give_back(connection: Connection, held: Claim) -> None:
    """For an attempt that was overtaken, which is no fault of the job."""
    again = {"state": JobState.WAITING, "lease": None, "sent_at": None, "attempts": held.attempts - 1}
    connection.execute(update(jobs).where(_is(held)).values(**again, **_due_in(0)))


def fail(connection: Connection, held: Claim, error: str) -> None:
    """The wait doubles each time, up to a day. Even a failed job is tried again, since causes go away."""
    state = JobState.FAILED if held.attempts >= ATTEMPTS_BEFORE_FAILED else JobState.WAITING
    due = _due_in(min(2 ** min(held.attempts - 1, 17), 86400))
    failing = update(jobs).where(_is(held)).values(state=state, **due, lease=None, sent_at=None, error=error)
    if connection.execute(failing).rowcount and held.kind not in TRIALS:
        connection.execute(update(sets).where(sets.c.id == held.set_id).values(error=error))


def get(connection: Connection, job_id: int) -> Row[Any] | None:
    return connection.execute(select(jobs).filter_by(id=job_id)).first()


def retry(connection: Connection, job_id: int) -> None:
    again = {"state": JobState.WAITING, "attempts": 0, "sent_at": None, **_due_in(0)}
    connection.execute(update(jobs).filter_by(id=job_id).values(again))


def abandoned(connection: Connection, all_running: bool = False) -> list[Claim]:
    """Running jobs whose leases have run out, or all of them where no worker can be alive."""
    due_by = sys.float_info.max if all_running else time.time()
    return [Claim(*row) for row in connection.execute(_EXPIRED, {"due_by": due_by})]


def reclaim(connection: Connection) -> None:
    for held in abandoned(connection):
        fail(connection, held, _LOST)


def restart(connection: Connection) -> None:
    """With a new broker and new workers, no hint is on its way and nothing is running."""
    for held in abandoned(connection, all_running=True):
        give_back(connection, held)
    connection.execute(update(jobs).where(jobs.c.due_at.is_not(None)).values(sent_at=None))
    connection.execute(update(jobs).where(jobs.c.due_at.is_not(None), jobs.c.error.is_not(None)).values(_due_in(0)))


def forget_old(connection: Connection) -> None:
    connection.execute(delete(jobs).where(jobs.c.finished_at < time.time() - KEEP_DONE_SECONDS))


def _due_in(seconds: float) -> dict[str, float]:
    now = time.time()
    return {"due_at": now + seconds, "stamped_at": now}


def _is(held: Claim) -> ColumnElement[bool]:
    return (jobs.c.id == held.job_id) & (jobs.c.lease == held.lease)
