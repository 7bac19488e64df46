"""What is wrong with an archive, for a terminal. The dashboard's pages/overview/problems.js has the same list."""

import time
from collections.abc import Iterator

from slicevault.archive.monitoring.disk_usage import Usage
from slicevault.archive.monitoring.health import State
from slicevault.catalog.totals import Totals

_DAY = 86400
_WARNING_DAYS, _RECOVERY_NOTICE_DAYS = 30, 7


def critical_problems(totals: Totals, state: State, unready: str | None) -> Iterator[str]:
    """Images are at risk, or cannot come in. `unready` is why none could be stored now."""
    if totals.damaged_instances:
        yield f"Damaged instances: {totals.damaged_instances}. Send good copies again from the PACS or a backup."
    if totals.mixed_studies:
        yield f"Studies that list more than one patient: {totals.mixed_studies}. Settle them on the dashboard."
    if unready:
        yield f"New images cannot be stored: {unready}"
    if state.mirror and state.mirror.problem:
        yield f"The mirror is down, so new images have one copy: {state.mirror.problem}"
    if not any(state.roles.values()):
        yield "The archive is not running. Start slicevault serve."
    elif not state.roles["listener"]:
        yield "The DICOM listener is not running, so scanners cannot send. Read the server's log."


def warnings(totals: Totals, state: State, usage: Usage, refused_at: list[float]) -> Iterator[str]:
    """`refused_at` has the last attempt of each refused sender."""
    now, days, recovery = time.time(), usage.disk.days_until_full, state.last_recovery
    if any(state.roles.values()) and not state.roles["api"]:
        yield "The web server is not running. Read the server's log."
    if any(state.roles.values()) and not state.roles["worker"]:
        yield "No worker has reported lately. New images are safe, and wait to be packed."
    if state.is_catching_up:
        yield "The catalog is catching up with storage. Until it has, some images may not be listed."
    if recovery and now - recovery.at < _RECOVERY_NOTICE_DAYS * _DAY:
        yield "The catalog had to catch up with storage in the last week. Check the tokens and peers."
    if days is not None and days < _WARNING_DAYS:
        yield f"Days until the disk is full: about {days:.0f}. Enlarge it, or delete studies."
    if state.oldest_check_seconds > 1.5 * _DAY * usage.checks.every_days + 3600:
        yield "The integrity checks are behind. Raise scrub_megabytes_per_second, or run slicevault verify."
    for what, number, remedy in (
        ("Packs that failed a check", usage.checks.damaged_packs, "Have the disk examined."),
        ("Objects that cannot be read or removed", totals.unreadable_objects, "Run slicevault verify to name them."),
        ("Destinations whose deliveries are failing", totals.failing_destinations, "The Sending page says why."),
        ("Failed jobs", totals.failed_jobs, "The Jobs page says why."),
        ("Conflicts", totals.conflicts, "Settle them on the dashboard."),
        ("Senders refused in the last day", sum(now - at < _DAY for at in refused_at), "Allow those that you know."),
    ):
        if number:
            yield f"{what}: {number}. {remedy}"
