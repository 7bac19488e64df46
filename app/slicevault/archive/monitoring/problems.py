"""What is wrong with an archive, and what to do about it. The dashboard and `slicevault status` both show this list."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from slicevault.archive.access import peer_list
from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.monitoring.disk_usage import Checks, Disk, Usage
from slicevault.archive.monitoring.health import State
from slicevault.archive.monitoring.readiness import check_ready_in_time
from slicevault.catalog import CatalogError, migrations
from slicevault.catalog.totals import Totals

_DAY = 86400
_DISK_WARNING_DAYS = 30
_NOTICE_DAYS = 7  # for how long a recovery, or a migration that fell short, is reported
_MORE_ROOM = "Enlarge the disk that holds the data folder, or delete studies that you no longer need."


class Severity(StrEnum):
    CRITICAL = "critical"  # Images are at risk, or cannot come in.
    WARNING = "warning"
    WAITING = "waiting"  # It should pass by itself.


@dataclass(frozen=True)
class Problem:
    severity: Severity
    title: str
    remedy: str
    page: Literal["attention", "sending", "migration", "jobs"] | None = None  # of the dashboard, which says more


def problems_of(archive: Archive, totals: Totals, state: State, usage: Usage, *, for_admin: bool) -> list[Problem]:
    """The worst first. Only an admin is told of refused senders and of migrations."""
    found = [
        *_of_images(totals),
        *_of_storage(archive, usage.disk),
        *_of_mirror(totals, state),
        *_of_processes(state.roles, usage.checks),
        *_of_checks(totals, state, usage.checks),
        *_of_catalog(state),
        *_of_queues(totals),
    ]
    if for_admin:
        found += [*_of_migrations(archive), *_of_senders(archive)]
    return sorted(found, key=lambda problem: list(Severity).index(problem.severity))


def _of_images(totals: Totals) -> Iterator[Problem]:
    if totals.damaged_instances:
        yield Problem(
            Severity.CRITICAL,
            f"{_count(totals.damaged_instances, 'instance is', 'instances are')} damaged",
            "Send good copies again from the PACS or a backup. They replace the damaged ones.",
            page="attention",
        )
    if totals.mixed_studies:
        yield Problem(
            Severity.CRITICAL,
            f"{_count(totals.mixed_studies, 'study lists', 'studies list')} images of more than one patient",
            "Say whether they are the same person, or give the other patient a study of their own.",
            page="attention",
        )
    if totals.conflicts:
        yield Problem(
            Severity.WARNING,
            f"{_count(totals.conflicts, 'instance is', 'instances are')} in conflict with what is stored",
            "Each has the UID of a different instance, or is in another patient's study. It is kept until you choose.",
            page="attention",
        )


def _of_storage(archive: Archive, disk: Disk) -> Iterator[Problem]:
    if disk.free_bytes < disk.reserved_bytes:
        title = f"New images are being refused: only {disk.free_bytes // 10**6:,} MB of disk is free"
        yield Problem(Severity.CRITICAL, title, _MORE_ROOM)
        return
    try:
        check_ready_in_time(archive)
    except (CatalogError, OSError) as error:
        remedy = f"Check the archive's storage and catalog. The error is: {cause_of(error)}"
        yield Problem(Severity.CRITICAL, "New images cannot be stored", remedy)
    if disk.days_until_full is not None and disk.days_until_full < _DISK_WARNING_DAYS:
        yield Problem(Severity.WARNING, f"The disk will be full in about {_days(disk.days_until_full)}", _MORE_ROOM)


def _of_mirror(totals: Totals, state: State) -> Iterator[Problem]:
    if state.mirror and state.mirror.problem:
        yield Problem(
            Severity.CRITICAL,
            f"The mirror is down, and is {_count(totals.mirror_backlog, 'object', 'objects')} behind",
            f"New images have one copy, and get no storage commitment. The error is: {state.mirror.problem}",
        )


def _of_processes(is_running: dict[str, bool], checks: Checks) -> Iterator[Problem]:
    if not any(is_running.values()):
        yield Problem(Severity.CRITICAL, "The archive is not running", "Start slicevault serve.")
        return
    if not is_running["listener"]:
        remedy = "Scanners cannot send. If this lasts more than a minute, read the server's log and restart it."
        yield Problem(Severity.CRITICAL, "The DICOM listener is not running", remedy)
    if not is_running["api"]:
        yield Problem(Severity.WARNING, "The web server is not running", "Read the server's log.")
    if not is_running["worker"] and checks.last_at:
        remedy = "New images are safe, and wait to be packed. If this lasts for minutes, read the server's log."
        yield Problem(Severity.WARNING, "No worker has reported lately", remedy)
    elif not is_running["worker"]:
        remedy = "Its first start compiles the codecs. You can send images now. If this lasts, read the server's log."
        yield Problem(Severity.WAITING, "Waiting for a worker", remedy)


def _of_checks(totals: Totals, state: State, checks: Checks) -> Iterator[Problem]:
    if checks.damaged_packs and not totals.damaged_instances:
        yield Problem(
            Severity.WARNING,
            f"{_count(checks.damaged_packs, 'pack', 'packs')} failed an integrity check",
            "Every instance can still be read, and a worker will rewrite each pack. Have the disk examined.",
            page="attention",
        )
    if totals.unreadable_objects:
        yield Problem(
            Severity.WARNING,
            f"{_count(totals.unreadable_objects, 'object', 'objects')} in storage cannot be read or removed",
            "They are left where they are. Run slicevault verify to see their names and the causes.",
        )
    if state.oldest_check_seconds > 1.5 * _DAY * checks.every_days + 3600:
        yield Problem(
            Severity.WARNING,
            f"A pack has not been checked for {_days(state.oldest_check_seconds / _DAY)}",
            "The integrity checks are behind. Raise scrub_megabytes_per_second, or run slicevault verify.",
        )


def _of_catalog(state: State) -> Iterator[Problem]:
    if state.is_catching_up:
        remedy = (
            "It is behind, as after a restore or a failover. Until it has caught up, some images may not be listed."
        )
        yield Problem(Severity.WAITING, "The catalog is catching up with storage", remedy)
    if (recovery := state.last_recovery) and time.time() - recovery.at < _NOTICE_DAYS * _DAY:
        when = time.strftime("%Y-%m-%d at %H:%M %Z", time.localtime(recovery.at))
        yield Problem(
            Severity.WARNING,
            f"The catalog caught up with storage on {when}",
            f"It got back {_count(recovery.instances, 'instance', 'instances')} and "
            f"{_count(recovery.deletions, 'deletion', 'deletions')}. "
            "If it was restored or failed over, check the tokens and peers: storage does not hold those.",
        )


def _of_queues(totals: Totals) -> Iterator[Problem]:
    if totals.failing_destinations:
        yield Problem(
            Severity.WARNING,
            f"Deliveries to {_count(totals.failing_destinations, 'destination', 'destinations')} are failing",
            "They stay in the queue, and are tried again.",
            page="sending",
        )
    if totals.failed_jobs:
        yield Problem(
            Severity.WARNING,
            f"{_count(totals.failed_jobs, 'job has', 'jobs have')} failed",
            "A job that fails changes no image. Remove the cause, then retry.",
            page="jobs",
        )


def _of_migrations(archive: Archive) -> Iterator[Problem]:
    with archive.catalog.read() as connection:
        runs = migrations.latest(connection, most=20)
    latest_by_source = {run.source: run for run in sorted(runs, key=lambda run: run.id)}
    for run in latest_by_source.values():
        has_ended_lately = run.finished_at and time.time() - run.finished_at < _NOTICE_DAYS * _DAY
        if has_ended_lately and (run.error or run.complete < run.studies):
            yield Problem(
                Severity.WARNING,
                f"The migration from {run.source} is incomplete",
                "Remove the causes that its report gives, and start it again. Only what is missing is fetched.",
                page="migration",
            )


def _of_senders(archive: Archive) -> Iterator[Problem]:
    if recent := sum(time.time() - sender["last_at"] < _DAY for sender in peer_list.refused(archive)):
        yield Problem(
            Severity.WARNING,
            f"{_count(recent, 'sender was', 'senders were')} refused in the last day",
            "Allow those that you know, and have them try again.",
            page="attention",
        )


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def _days(days: float) -> str:
    return _count(max(1, round(days)), "day", "days")
