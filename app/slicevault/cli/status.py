"""`slicevault status`: the dashboard's overview in a terminal."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import typer

from slicevault.cli.options import Config, Data

if TYPE_CHECKING:
    from slicevault.archive.handle import Archive

cli = typer.Typer()

_ROLES = {"api": "Web and DICOMweb", "listener": "DICOM listener", "worker": "Workers"}


class _Report(NamedTuple):
    critical: list[str]
    warnings: list[str]
    figures: dict[str, str]


@cli.command()
def status(data: Data = None, config: Config = None) -> None:
    """Say whether all is well, and what the archive holds.

    For monitoring, it exits with 0 if all is well, with 1 for a warning, and with 2 if images are at risk or cannot
    be stored, or if the archive is not running.
    """
    from slicevault.archive.data_folder import DataFolderError
    from slicevault.archive.errors import cause_of
    from slicevault.archive.open_checks import open_trusted
    from slicevault.catalog import CatalogError
    from slicevault.cli.report import printable
    from slicevault.settings import SettingsError, load_settings

    try:
        with open_trusted(load_settings(config, data=data), create=False) as archive:
            report = _report_on(archive)
    except (CatalogError, DataFolderError, OSError, SettingsError) as error:
        report = _Report(critical=[cause_of(error)], warnings=[], figures={})
    problems = [*(f"CRITICAL: {each}" for each in report.critical), *(f"WARNING: {each}" for each in report.warnings)]
    for line in problems or ["OK: No check has found damage, and nothing needs you."]:
        typer.echo(printable(line))
    if report.figures:
        typer.echo("".join(f"\n{name:22}{value}" for name, value in report.figures.items()))
    raise typer.Exit(2 if report.critical else 1 if report.warnings else 0)


def _report_on(archive: "Archive") -> _Report:
    from rich.filesize import decimal

    from slicevault.archive.access import peer_list
    from slicevault.archive.errors import cause_of
    from slicevault.archive.monitoring import disk_usage, health, problems, readiness
    from slicevault.archive.retrieval.search import stats
    from slicevault.catalog import CatalogError
    from slicevault.cli.report import sizes

    totals, state, usage, unready = stats(archive), health.state_of(archive), disk_usage.usage_of(archive), None
    if not archive.catalog.is_used_by_a_role():  # Their last signs of life hold for most of a minute.
        state = dataclasses.replace(state, roles=dict.fromkeys(state.roles, False))
    try:
        readiness.check_ready_in_time(archive)
    except (CatalogError, OSError) as error:
        unready = cause_of(error)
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
    refused_at = [sender["last_at"] for sender in peer_list.refused(archive)]
    return _Report(
        critical=list(problems.critical_problems(totals, state, unready)),
        warnings=list(problems.warnings(totals, state, usage, refused_at)),
        figures=figures,
    )
