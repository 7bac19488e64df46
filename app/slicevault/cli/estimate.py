"""`slicevault estimate`, and how it words its result."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from slicevault.cli.errors import CommandError

if TYPE_CHECKING:
    from slicevault.archive.estimating.estimate import Estimate
    from slicevault.archive.estimating.projection import Sizes

cli = typer.Typer()

_MOST_SECONDS, _MOST_NAME = 86400, 44


@cli.command()
def estimate(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="DICOM files, or the storage folder of an Orthanc.")],
    seconds: Annotated[float, Option(metavar="N", help="How long to take. Longer is more exact.")] = 60,
) -> None:
    """Say how much room a folder of images would take.

    It goes by a sample, and writes nothing."""
    from slicevault.archive.estimating import estimate as estimating
    from slicevault.cli.report import printable, progress_bar

    if not 0 < seconds <= _MOST_SECONDS:
        raise CommandError(f"--seconds takes a number above 0 and up to {_MOST_SECONDS}.")
    with progress_bar("Estimating", in_bytes=False) as progress:
        result = estimating.estimate(folder, seconds, progress)
    for line in (*_table(result), "", *_remarks(result)):
        typer.echo(printable(line))


def _table(result: "Estimate") -> Iterator[str]:
    from pydicom.uid import UID_dictionary
    from rich.filesize import decimal

    def row(modality: str, syntax: str, sizes: "Sizes") -> tuple[str, ...]:
        figures = (decimal(round(each)) for each in (sizes.present, sizes.jpeg_ls, sizes.packed))
        return modality, syntax, *figures, f"±{sizes.margin / sizes.packed:.0%}{' ' if sizes.is_tried else '*'}"

    rows: list[tuple[str, ...]] = [("Modality", "Transfer syntax", "Now", "As JPEG-LS", "In slicevault", "")]
    for (modality, syntax), sizes in result.kinds.items():
        name = UID_dictionary[syntax][4] if syntax in UID_dictionary else syntax
        rows.append(row(modality[:16] or "None", name[:_MOST_NAME], sizes))
    if result.rest:
        rows.append(row("Others", "", result.rest))
    rows.append(row("All", "", result.total))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for cells in rows:
        padded = (cell.ljust(widths[n]) if n < 2 else cell.rjust(widths[n]) for n, cell in enumerate(cells))
        yield "  ".join(padded).rstrip()


def _remarks(result: "Estimate") -> Iterator[str]:
    from rich.filesize import decimal

    from slicevault.archive.estimating.survey import CONTAINER, OTHER, UNREADABLE

    total, listing, trials = result.total, result.listing, result.trials
    low, high = (decimal(round(max(0, total.packed + sign * total.margin))) for sign in (-1, 1))
    yield (
        f"In slicevault these images would take {total.packed / total.present:.0%} of their present room: "
        f"from {low} to {high}, 19 times in 20."
    )
    yield f"Files listed: {listing.seen:,}. Images read: {len(result.survey.files):,}. Trial packs: {len(trials)}."
    if not all(sizes.is_tried for sizes in (*result.kinds.values(), result.rest or total)):
        yield "* None of these was packed, so the figure goes by other images."
    if listing.is_cut:
        yield (
            "A folder has more entries than could be counted in the time, so the sizes cover only a part of it. "
            "Go by the percentage, or give more --seconds."
        )
    elif not listing.is_whole:
        yield (
            f"Not everything could be listed in the time. The sizes are scaled up from a random part, to about "
            f"{listing.files:,.0f} files, and the present size is known to ±{result.listing_margin:.0%}. "
            "A few very large folders among many small ones may have been missed."
        )
    if partial := sum(each.is_partial for each in trials):
        yield (
            f"For {partial} of the trial packs, not all of the series was found. Whole series pack better, "
            "so the true size is likely to be lower."
        )
    reasons = {OTHER: "other files", CONTAINER: "ZIP, tar and compressed files", UNREADABLE: "unreadable files"}
    for reason, size in result.survey.left_out.items():
        yield f"Left out: {decimal(round(size))} of {reasons[reason]}."
    if listing.unreadable:
        yield f"Folders and files that could not be opened, and are left out: {listing.unreadable}."
