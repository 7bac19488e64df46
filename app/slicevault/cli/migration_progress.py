"""How a migration is doing, and how it ended, in a terminal."""

import datetime
import time
from pathlib import Path

import typer
from rich.console import Console
from rich.filesize import decimal
from rich.live import Live
from rich.text import Text

from slicevault.archive.handle import Archive
from slicevault.archive.transfers import migrating
from slicevault.archive.transfers.migrating import Status
from slicevault.archive.transfers.migration_report import report_chunks
from slicevault.catalog import CatalogError, listing
from slicevault.catalog.migrations import State
from slicevault.cli.errors import CommandError
from slicevault.cli.report import printable

_POLL_SECONDS = 0.2
_LOG_SECONDS = 10  # between lines, where there is no terminal
_MOST_LISTED = 20


def follow_and_report(archive: Archive, migration: int, report: Path | None) -> None:
    """Exits with status 1 unless all is here."""
    try:
        status = _follow(archive, migration)
    except KeyboardInterrupt:
        typer.echo("The archive goes on with it. Run the command again to rejoin, or with --pause.", err=True)
        raise typer.Exit(130) from None
    if report:
        with report.open("wb") as file:
            file.writelines(report_chunks(archive, status))
    if status.error:
        raise CommandError(status.error)
    with archive.catalog.read() as connection:
        rows, more = listing.studies_not_migrated(migration).page(connection, _MOST_LISTED, None)
    lines = [
        f"{r['study_instance_uid']}: {r['state']}, {r['here']} of {r['at_source']} here. {r['detail']}" for r in rows
    ]
    lines += status.doubts[:_MOST_LISTED]
    if more or len(status.doubts) > _MOST_LISTED:
        lines.append(f"There are more in {report or 'the report, which the Migration page of the dashboard has'}.")
    for line in lines:
        typer.echo(printable(line), err=True)
    typer.echo(_summary(status))
    if not status.is_all_here:
        raise typer.Exit(1)


def progress_line(status: Status) -> str:
    line = f"{status.done} of {status.studies}{' or more' if status.is_listing else ''} studies"
    line += f", {status.fetched} instances ({decimal(status.fetched_bytes)})"
    if status.active_seconds and status.fetched:
        line += f" at {status.fetched / status.active_seconds:.1f}/s"
        line += f" ({decimal(round(status.fetched_bytes / status.active_seconds))}/s)"
    if status.seconds_left is not None:
        line += f", {datetime.timedelta(seconds=round(status.seconds_left))} left"
    return printable(f"{line}.{' ' + reason if (reason := _waiting(status)) else ''}")


def _follow(archive: Archive, migration: int) -> Status:
    console, status = Console(stderr=True), migrating.status_of(archive, migration)
    said, say_at = None, time.monotonic() + 2
    with Live(console=console, transient=True, auto_refresh=False) as live:
        while status.state != State.ENDED:
            time.sleep(_POLL_SECONDS)
            try:
                status = migrating.status_of(archive, migration)
            except CatalogError:  # The migration outlives an outage, and so does this.
                continue
            if console.is_terminal:
                live.update(Text(progress_line(status)), refresh=True)
            elif time.monotonic() >= say_at and (line := progress_line(status)) != said:
                typer.echo(said := line, err=True)
                say_at = time.monotonic() + _LOG_SECONDS
    return status


def _waiting(status: Status) -> str | None:
    if status.state == State.PAUSED:
        return "Paused: go on with --resume, or in the dashboard."
    return status.waiting_for and f"Waiting: {status.waiting_for}"


def _summary(status: Status) -> str:
    counts = f"{status.complete} complete, {status.missing} with missing instances, {status.refused} with refused ones"
    fetched = f"Fetched {status.fetched} instances ({decimal(status.fetched_bytes)})."
    if status.doubts:
        verdict = "The source may have studies that it would not list."
    elif not status.studies:
        return f"{status.source} has no studies{' on those dates' if status.first_day or status.last_day else ''}."
    else:
        verdict = "All is here." if status.is_all_here else "Not all is here."
    return f"Studies at {status.source}: {status.studies}. {counts}, {status.conflict} in conflict. {fetched} {verdict}"
