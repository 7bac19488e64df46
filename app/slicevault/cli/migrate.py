"""`slicevault migrate`: starts a migration in the running archive, or rejoins it, and follows it."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from slicevault.cli.errors import CommandError
from slicevault.cli.options import Config, Data, FirstDay, LastDay, day_from

cli = typer.Typer()


@cli.command()
def migrate(
    source: Annotated[str, Argument(metavar="SOURCE", help="A peer's AE title, or a DICOMweb URL.")],
    first: FirstDay = None,
    last: LastDay = None,
    transfers: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=16,
            help="How many studies to fetch at once, from 1 to 16. A new migration starts with 2.",
        ),
    ] = None,
    hours: Annotated[str | None, Option(metavar="FROM-TO", help="When it may run: 19:00-07:00, or all.")] = None,
    get: Annotated[bool, Option("--get", help="Fetch by C-GET, and not by C-MOVE.")] = False,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write the report there, as CSV.")] = None,
    pause: Annotated[bool, Option("--pause", help="Pause the migration from SOURCE.")] = False,
    resume: Annotated[bool, Option("--resume", help="Go on after a pause.")] = False,
    cancel: Annotated[bool, Option("--cancel", help="End it. What has been fetched stays.")] = False,
    data: Data = None,
    config: Config = None,
) -> None:
    """Pull the studies of another archive. The running archive does the work, and goes on after Ctrl-C."""
    from slicevault.archive.audit_log import Actor
    from slicevault.archive.open_checks import open_trusted
    from slicevault.archive.transfers import migrating
    from slicevault.cli import migration_progress
    from slicevault.settings import load_settings

    if pause + resume + cancel > 1:
        raise CommandError("Give only one of --pause, --resume and --cancel.")
    if report and (report.is_dir() or not report.absolute().parent.is_dir()):
        raise CommandError("--report needs the name of a file, in a folder that exists.")
    source, hours = _checked(source, hours)
    days, actor = (day_from("--from", first), day_from("--to", last)), Actor("migrate")
    limits = migrating.Limits(transfers, hours, uses_get=get or None, is_paused=pause if pause or resume else None)
    with open_trusted(load_settings(config, data=data), create=False) as archive:
        if cancel:
            migrating.cancel(archive, actor, migrating.under_way(archive, source))
            return typer.echo("Cancelled. What has been fetched stays.")
        if pause or resume:
            migration = migrating.under_way(archive, source)
            migrating.set_limits(archive, actor, migration, limits)
        elif archive.catalog.is_used_by_a_role():
            migration = migrating.start(archive, actor, source, *days, limits)
        else:
            raise CommandError(
                "The archive is not running, and it is what does the work. Start slicevault serve first."
            )
        if pause:
            return typer.echo("Paused. The studies that are on their way still arrive.")
        return migration_progress.follow_and_report(archive, migration, report)


def _checked(source: str, hours: str | None) -> tuple[str, str | None]:
    from slicevault.settings.destinations import destination_name
    from slicevault.settings.hours import read_hours

    what = "SOURCE"
    try:
        source, what = destination_name(source), "--hours"
        return source, None if hours is None else read_hours(hours)
    except ValueError as error:
        raise CommandError(f"{what}: {error}.") from None
