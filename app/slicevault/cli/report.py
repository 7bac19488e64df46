"""Progress bars and closing lines."""

import contextlib
from collections.abc import Callable, Iterator

import typer
from rich.console import Console
from rich.filesize import decimal
from rich.progress import BarColumn, DownloadColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from slicevault.archive.packing.older_sets import Repacking
from slicevault.archive.tally import Tally
from slicevault.catalog.totals import Totals

_MOST_NOTES = 20


@contextlib.contextmanager
def progress_bar(verb: str, in_bytes: bool = True) -> Iterator[Callable[[int, int], None]]:
    console = Console(stderr=True)
    columns = (verb, BarColumn(), DownloadColumn() if in_bytes else MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(verb, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def sizes(tally: Tally | Totals) -> str:
    """An archive has one ratio, here and on the dashboard: the bytes received over every byte in storage."""
    if not tally.stored_bytes:
        return decimal(tally.original_bytes)
    ratio = tally.original_bytes / tally.stored_bytes
    return f"{decimal(tally.original_bytes)}, stored in {decimal(tally.stored_bytes)} ({ratio:.2f} to 1)"


def close_with(verb: str, tally: Tally, ending: str = "", totals: Totals | None = None) -> None:
    """Exits with status 1 if there were problems. An archive's `totals` take the place of the tally's sizes."""
    unsaid = [f"... and {len(tally.notes) - _MOST_NOTES} more notes."] if len(tally.notes) > _MOST_NOTES else []
    for line in (*tally.notes[:_MOST_NOTES], *unsaid, *(f"Error: {problem}" for problem in tally.problems)):
        typer.echo(printable(line), err=True)
    asides = []
    if tally.not_dicom:
        asides.append(f" Skipped {_files(tally.not_dicom)} that {'is' if tally.not_dicom == 1 else 'are'} not DICOM.")
    if tally.duplicates:
        asides.append(f" The archive already had {_files(tally.duplicates)}.")
    size = f". The archive holds {sizes(totals)}" if totals else f": {sizes(tally)}"
    typer.echo(f"{verb} {_files(tally.files)}{size}.{''.join(asides)}{ending}")
    if tally.problems:
        raise typer.Exit(1)


def repacking_line(run: Repacking) -> str:
    saved, left = run.bytes_before - run.bytes_after, f"Sets of an earlier release that are left: {run.sets_left}."
    if not run.sets_done:
        return f"No set was packed anew. {left}"
    return (
        f"Packed {run.sets_done} set{'s' * (run.sets_done != 1)} anew: from {decimal(run.bytes_before)} to "
        f"{decimal(run.bytes_after)}, which {'saved' if saved >= 0 else 'added'} {decimal(abs(saved))} "
        f"({abs(saved) / run.bytes_before:.1%}). {left}"
    )


def printable(text: str) -> str:
    """File names may hold control characters, or bytes that are not text."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _files(count: int) -> str:
    return f"{count} file{'s' * (count != 1)}"
