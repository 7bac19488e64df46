"""`slicevault status`: the dashboard's overview in a terminal."""

import dataclasses
from typing import TYPE_CHECKING

import typer

from slicevault.cli.options import Config, Data

if TYPE_CHECKING:
    from slicevault.archive.handle import Archive
    from slicevault.archive.monitoring.problems import Problem

cli = typer.Typer()

_ROLES = {"api": "Web and DICOMweb", "listener": "DICOM listener", "worker": "Workers"}
_PAGES = {"attention": "Needs attention", "sending": "Sending", "migration": "Migration", "jobs": "Jobs"}


@cli.command()
def status(data: Data = None, config: Config = None) -> None:
    """Say whether all is well, and what the archive holds.

    For monitoring, it exits with 0 if all is well, with 1 for a warning, and with 2 if images are at risk or cannot
    be stored, or if the archive is not running.
    """
    from slicevault.archive.data_folder import DataFolderError
    from slicevault.archive.errors import cause_of
    from slicevault.archive.monitoring.problems import Problem, Severity
    from slicevault.archive.open_checks import open_trusted
    from slicevault.catalog import CatalogError
    from slicevault.cli.report import printable
    from slicevault.settings import SettingsError, load_settings

    try:
        with open_trusted(load_settings(config, data=data), create=False) as archive:
            problems, figures = _report_on(archive)
    except (CatalogError, DataFolderError, OSError, SettingsError) as error:
        problems, figures = [Problem(Severity.CRITICAL, "The archive cannot be opened", cause_of(error))], {}
    for problem in problems:
        level = "CRITICAL" if problem.severity == Severity.CRITICAL else "WARNING"
        where = f" See the dashboard's {_PAGES[problem.page]} page." if problem.page else ""
        typer.echo(printable(f"{level}: {problem.title}. {problem.remedy}{where}"))
    if not problems:
        typer.echo("OK: No check has found damage, and nothing needs attention.")
    if figures:
        typer.echo("".join(f"\n{name:22}{value}" for name, value in figures.items()))
    if problems:
        raise typer.Exit(2 if problems[0].severity == Severity.CRITICAL else 1)


def _report_on(archive: "Archive") -> tuple[list["Problem"], dict[str, str]]:
    from rich.filesize import decimal

    from slicevault.archive.monitoring import disk_usage, health
    from slicevault.archive.monitoring.problems import problems_of
    from slicevault.archive.retrieval.search import stats
    from slicevault.cli.report import sizes

    totals, state, usage = stats(archive), health.state_of(archive), disk_usage.usage_of(archive)
    if not archive.catalog.is_used_by_a_role():  # Their last signs of life hold for most of a minute.
        state = dataclasses.replace(state, roles=dict.fromkeys(state.roles, False))
    figures = {
        "Studies": f"{totals.studies:,}",
        "Instances": f"{totals.instances:,}",
        "Received": sizes(totals),
        "In the last 24 hours": f"{usage.last_day.instances:,} ({decimal(usage.last_day.bytes)})",
        "Waiting to be packed": f"{totals.pending_instances:,}",
        "Free disk": f"{decimal(usage.disk.free_bytes)} of {decimal(usage.disk.total_bytes)}",
        **{_ROLES[role]: "running" if is_up else "not seen" for role, is_up in state.roles.items()},
    }
    if usage.disk.days_until_full is not None:
        figures["Days of disk left"] = f"{usage.disk.days_until_full:,.0f}"
    if state.mirror:
        figures["Mirror is behind by"] = decimal(totals.mirror_backlog_bytes)
    return problems_of(archive, totals, state, usage, for_admin=True), figures
