"""The commands that move files into an archive and out of it."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from slicevault.cli.errors import CommandError
from slicevault.cli.options import Config, Data, FirstDay, LastDay, day_from

cli = typer.Typer()


@cli.command("import")
def import_(
    sources: Annotated[list[Path], Argument(metavar="SRC...", help="Files, folders, ZIP or tar files, or a DICOMDIR.")],
    list_skipped: Annotated[bool, Option("--list-skipped", help="Name each file that is not DICOM.")] = False,
    data: Data = None,
    config: Config = None,
) -> None:
    """Add files and folders to an archive, running or not."""
    from slicevault.archive.data_folder import CATALOG_NAME
    from slicevault.archive.import_export.importing import import_files
    from slicevault.archive.open_checks import open_trusted
    from slicevault.archive.user_folders import require_existing
    from slicevault.cli.report import close_with, printable, progress_bar
    from slicevault.settings import load_settings

    def on_skip(name: str) -> None:
        if list_skipped:
            typer.echo(printable(f"Skipped {name}"), err=True)

    require_existing(*sources)
    settings = load_settings(config, data=data)
    is_new = not settings.database_url and not (settings.data / CATALOG_NAME).exists()
    with open_trusted(settings) as archive:
        if is_new:
            place = settings.data.absolute()
            typer.echo(printable(f"Made a new archive in {place}. To use another, name it with --data."), err=True)
        with progress_bar("Importing") as progress:
            tally = import_files(archive, sources, progress, on_skip)
    close_with("Imported", tally, " The archive compresses them while it runs." if tally.files else "")


@cli.command()
def export(
    destination: Annotated[
        Path, Argument(metavar="DEST", help="The folder to write to. A second export into it continues the first.")
    ],
    study: Annotated[list[str] | None, Option(metavar="UID", help="Only this study. May be repeated.")] = None,
    patient: Annotated[str | None, Option(metavar="ID", help="Only this patient's images.")] = None,
    issuer: Annotated[
        str | None, Option(metavar="NAME", help="The issuer of the patient ID, if several use that ID.")
    ] = None,
    first: FirstDay = None,
    last: LastDay = None,
    transfer_syntax: Annotated[
        str | None,
        Option(
            metavar="UID",
            help="Convert to this lossless syntax. A keyword will do too, such as JPEGLSLossless.",
        ),
    ] = None,
    as_received: Annotated[
        bool, Option("--as-received", help="Write the bytes that arrived, with no corrections.")
    ] = False,
    data: Data = None,
    config: Config = None,
) -> None:
    """Write an archive's images out as DICOM files.

    They go to DEST/STUDY/SERIES/INSTANCE.dcm, with a manifest of checksums."""
    from slicevault.archive.import_export.exporting import export_files
    from slicevault.archive.import_export.selection import Selection
    from slicevault.archive.open_checks import open_trusted
    from slicevault.cli.report import close_with, progress_bar
    from slicevault.settings import load_settings

    if transfer_syntax is not None:
        transfer_syntax = _target_syntax(transfer_syntax)
    if transfer_syntax and as_received:
        raise CommandError("--as-received gives the very bytes, so it does not go with --transfer-syntax.")
    if patient == "" or (issuer is not None and patient is None):
        raise CommandError("--patient needs an ID, and --issuer needs --patient.")
    selection = Selection(tuple(study or ()), patient, issuer, day_from("--from", first), day_from("--to", last))
    with (
        open_trusted(load_settings(config, data=data), create=False) as archive,
        progress_bar("Exporting") as progress,
    ):
        tally = export_files(archive, destination, progress, as_received, selection, transfer_syntax)
    close_with("Exported", tally)


def _target_syntax(typed: str) -> str:
    from pydicom.uid import UID

    from slicevault.archive.import_export.exporting import SYNTAXES
    from slicevault.settings.model import transfer_syntax_uid

    with contextlib.suppress(ValueError):
        if (uid := transfer_syntax_uid(typed)) in SYNTAXES:
            return uid
    choices = ", ".join(f"{UID(each).keyword} ({each})" for each in SYNTAXES)
    raise CommandError(f"--transfer-syntax takes one of {choices}.")
