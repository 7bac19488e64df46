"""The `slicevault` command. Each subcommand imports its own machinery, so that `--help` is quick."""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from slicevault.cli import bench, estimate, import_export, migrate, operations, status
from slicevault.cli.errors import CommandError
from slicevault.cli.help import PlainCommand
from slicevault.cli.options import Config, Data, DicomPort, Host, HttpPort
from slicevault.defaults import CODEC_NAMES, DEFAULT_CODEC

# As `--help` lists them: the everyday ones first.
_ORDER = (
    *("serve", "status", "estimate", "import", "migrate", "export"),
    *("backup", "verify", "rebuild_catalog", "refill_mirror", "repack", "pack", "unpack", "bench"),
    *("api", "listener", "worker", "scheduler"),
)

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"slicevault {version('slicevault')}")
        raise typer.Exit


@cli.callback()
def _about(
    _: Annotated[bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """A DICOM archive that stores images in a fraction of their size, and gives them back unchanged.

    Start with `slicevault serve`. `slicevault COMMAND --help` explains each command.
    """


@cli.command()
def serve(
    data: Data = None,
    host: Host = None,
    http_port: HttpPort = None,
    dicom_port: DicomPort = None,
    ae_title: Annotated[
        str | None, Option(metavar="TITLE", help="The archive's own AE title.", show_default="SLICEVAULT")
    ] = None,
    config: Config = None,
) -> None:
    """Run the whole archive, until Ctrl-C or SIGTERM.

    It prints its addresses and a sign-in link when it is ready."""
    from slicevault.cli import serve
    from slicevault.settings import load_settings

    serve.serve(
        load_settings(config, data=data, host=host, http_port=http_port, dicom_port=dicom_port, ae_title=ae_title)
    )


@cli.command()
def pack(
    source: Annotated[Path, Argument(metavar="SRC", help="A folder of DICOM files, or one file.")],
    out: Annotated[Path, Argument(metavar="OUT", help="A new folder for the packs.")],
    codec: Annotated[str, Option(metavar="ID", help=f"One of {CODEC_NAMES}. auto tries them all.")] = DEFAULT_CODEC,
    max_error: Annotated[
        int, Option(metavar="N", help="Lossy: let pixel values change by up to N. Such images get new UIDs.")
    ] = 0,
    lossy_if_compressed: Annotated[
        bool, Option("--lossy-if-compressed", help="Apply --max-error to images with lossless compression too.")
    ] = False,
    no_recompress: Annotated[
        bool, Option("--no-recompress", help="Keep images that are already compressed as they are.")
    ] = False,
) -> None:
    """Compress a folder of DICOM files, with no server."""
    from slicecodecs.encoder import check_request
    from slicevault.archive.import_export.pack_folders import pack_files
    from slicevault.cli.report import close_with, progress_bar
    from slicevault.settings import Rule

    check_request(codec, max_error, {})
    if lossy_if_compressed and (no_recompress or not max_error):
        raise CommandError("--lossy-if-compressed needs --max-error, and does not go with --no-recompress.")
    rule = Rule(codec=codec, max_error=max_error, lossy_if_compressed=lossy_if_compressed, recompress=not no_recompress)
    with progress_bar("Packing") as progress:
        tally = pack_files(source, out, rule, progress)
    close_with("Packed", tally)


@cli.command()
def unpack(
    source: Annotated[Path, Argument(metavar="SRC", help="A folder of packs, one pack, or an archive's folder.")],
    destination: Annotated[Path, Argument(metavar="DEST", help="The folder to write the files to.")],
    by_study: Annotated[
        bool,
        Option("--by-study", help="Sort the files by study and series, leave out deleted ones, and apply corrections."),
    ] = False,
    as_received: Annotated[bool, Option("--as-received", help="With --by-study, leave out corrections.")] = False,
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="With --by-study, the archive's settings, if they set default_character_set."),
    ] = None,
) -> None:
    """Restore packed files, with no server or catalog."""
    from slicevault.archive.import_export.pack_folders import unpack_files
    from slicevault.cli.report import close_with, progress_bar

    if (as_received or config) and not by_study:
        raise CommandError("--as-received and --config go with --by-study. Without it, files come out as they arrived.")
    with progress_bar("Unpacking") as progress:
        if by_study:
            from slicevault.archive.import_export.bare_objects import unpack_by_study
            from slicevault.settings import load_settings

            tally = unpack_by_study(
                source, destination, progress, as_received, load_settings(config).default_character_set
            )
        else:
            tally = unpack_files(source, destination, progress)
    close_with("Unpacked", tally)


for _commands in (status.cli, estimate.cli, import_export.cli, migrate.cli, operations.cli, bench.cli):
    cli.registered_commands += _commands.registered_commands
cli.registered_commands.sort(
    key=lambda command: _ORDER.index(command.name or getattr(command.callback, "__name__", ""))
)
for _command in cli.registered_commands:
    _command.cls = PlainCommand


def main() -> None:
    try:
        cli(prog_name="slicevault")
    except Exception as error:
        from slicevault.cli.report import printable

        if not isinstance(error, _expected_errors()):
            raise
        sys.exit(printable(f"Error: {getattr(error, 'orig', None) or error}".partition("\n")[0]))


def _expected_errors() -> tuple[type[Exception], ...]:
    from slicecodecs import OptionError
    from slicevault.archive.data_folder import DataFolderError
    from slicevault.archive.errors import NotFoundError, StateError
    from slicevault.archive.ingest.upload import UnavailableError
    from slicevault.archive.user_folders import FolderError
    from slicevault.catalog import CatalogError
    from slicevault.settings import SettingsError
    from slicevault.storage.pack.format import PackError

    return (
        CommandError,
        DataFolderError,
        FolderError,
        NotFoundError,
        OptionError,
        OSError,
        PackError,
        SettingsError,
        StateError,
        CatalogError,
        UnavailableError,
    )
