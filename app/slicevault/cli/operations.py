"""Commands for those who run an archive: checking, rebuilding, backing up, and the roles one by one."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from slicevault.cli.errors import CommandError
from slicevault.cli.options import Config, Data, DicomPort, Host, HttpPort

cli = typer.Typer()


@cli.command()
def verify(data: Data = None, config: Config = None) -> None:
    """Check an archive or a backup for damage.

    It decodes every file and compares its checksum. It repairs what it can, and exits with 1 if it found any damage."""
    from slicevault.archive.data_folder import CATALOG_NAME
    from slicevault.archive.handle import Archive
    from slicevault.archive.maintenance.backup import is_backup
    from slicevault.archive.maintenance.verify import verify_all
    from slicevault.archive.maintenance.verify_backup import verify_backup
    from slicevault.archive.open_checks import open_trusted
    from slicevault.archive.retrieval.search import stats
    from slicevault.cli.report import close_with, progress_bar
    from slicevault.settings import Settings, load_settings

    settings, tally, totals = load_settings(config, data=data), None, None
    with progress_bar("Verifying") as progress:
        if (settings.data / CATALOG_NAME).exists():  # A backup is a folder, whatever the archive's settings say.
            with Archive.prepare(Settings(data=settings.data)) as folder:
                tally = verify_backup(folder, progress) if is_backup(folder) else None
        if tally is None:
            with open_trusted(settings, create=False) as archive:
                tally, totals = verify_all(archive, progress), stats(archive)
    close_with("Checked", tally, " There is damage." if tally.problems else " Nothing is damaged.", totals)


@cli.command()
def rebuild_catalog(data: Data = None, config: Config = None) -> None:
    """Make the catalog again from the stored files.

    Use it if the catalog is lost or corrupt, and after restoring a backup. Stop the archive first."""
    from slicevault.archive.maintenance import rebuild_catalog as rebuilding
    from slicevault.archive.retrieval.search import stats
    from slicevault.cli.report import close_with, progress_bar
    from slicevault.cli.resources import sole_use_of
    from slicevault.settings import load_settings

    settings = load_settings(config, data=data)
    rebuilding.require_objects(settings)
    with (
        sole_use_of(settings.data),
        rebuilding.open_for_rebuilding(settings) as archive,
        progress_bar("Reading", in_bytes=False) as progress,
    ):
        tally, totals = rebuilding.rebuild_catalog(archive, progress), stats(archive)
    close_with("Listed", tally, totals=totals)


@cli.command()
def backup(
    destination: Annotated[Path, Argument(metavar="DEST", help="A new folder, or an earlier backup.")],
    with_rows: Annotated[
        bool, Option("--with-rows", help="Copy the whole catalog too, so that a restore need not rebuild it.")
    ] = False,
    data: Data = None,
    config: Config = None,
) -> None:
    """Back up the archive, running or not, into a folder.

    A later run copies only what is new, and removes from the backup what you have deleted from the archive."""
    from slicevault.archive.maintenance.backup import back_up
    from slicevault.archive.open_checks import open_trusted
    from slicevault.archive.retrieval.search import stats
    from slicevault.cli.report import close_with, progress_bar
    from slicevault.settings import load_settings

    with (
        open_trusted(load_settings(config, data=data), create=False) as archive,
        progress_bar("Copying", in_bytes=False) as progress,
    ):
        tally, totals = back_up(archive, destination, progress, with_rows), stats(archive)
    close_with("Backed up", tally, totals=totals)


@cli.command()
def repack(
    stop: Annotated[bool, Option("--stop", help="End the run that is under way.")] = False,
    data: Data = None,
    config: Config = None,
) -> None:
    """Bring what an earlier release stored up to date.

    This shrinks images that arrived compressed and adds parity, and changes no pixel. If the archive is running, it
    does the work when no new images are waiting, and carries on after Ctrl-C."""
    from slicevault.archive.audit_log import Actor
    from slicevault.archive.jobs.repack_now import repack_and_wait
    from slicevault.archive.open_checks import open_trusted
    from slicevault.archive.packing import older_sets
    from slicevault.cli.report import progress_bar, repacking_line
    from slicevault.settings import load_settings

    actor = Actor("repack")
    with open_trusted(load_settings(config, data=data), create=False) as archive:
        if stop:
            older_sets.stop(archive, actor)
            return typer.echo(repacking_line(older_sets.state(archive)))
        with progress_bar("Packing anew", in_bytes=False) as progress:
            run = repack_and_wait(archive, actor, progress)
    typer.echo(repacking_line(run))
    if run.sets_left:
        raise CommandError(
            "Not every set was packed anew: the run was stopped, or some are damaged or failed. The dashboard has them."
        )
    return None


@cli.command()
def refill_mirror(data: Data = None, config: Config = None) -> None:
    """Accept an empty mirror in place of one that was lost. The running archive then fills it."""
    from slicevault.archive.maintenance import mirroring
    from slicevault.archive.open_checks import open_trusted
    from slicevault.settings import load_settings

    with open_trusted(load_settings(config, data=data), create=False) as archive:
        mirroring.refill_mirror(archive)
    typer.echo("The archive will fill the mirror while it runs. The overview and mirror_backlog show how far it is.")


@cli.command()
def api(data: Data = None, host: Host = None, http_port: HttpPort = None, config: Config = None) -> None:
    """Run only DICOMweb, the API and the dashboard.

    This is for an archive on several machines, which may run any number. It needs the setting admin_token."""
    from slicevault.cli.standalone import run_role

    run_role("api", config, data=data, host=host, http_port=http_port)


@cli.command()
def listener(data: Data = None, host: Host = None, dicom_port: DicomPort = None, config: Config = None) -> None:
    """Run only the DICOM listener.

    This is for an archive on several machines, which may run any number."""
    from slicevault.cli.standalone import run_role

    run_role("listener", config, data=data, host=host, dicom_port=dicom_port)


@cli.command()
def worker(data: Data = None, config: Config = None) -> None:
    """Run only a worker, which compresses images.

    This is for an archive on several machines, which may run any number. It needs the setting broker_url."""
    from slicevault.cli.standalone import run_role

    run_role("worker", config, data=data)


@cli.command()
def scheduler(config: Config = None) -> None:
    """Run only the scheduler, which wakes the workers.

    This is for an archive on several machines, which needs one. It needs the setting broker_url."""
    from slicevault.cli.standalone import run_role

    run_role("scheduler", config)
