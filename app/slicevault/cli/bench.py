"""`slicevault bench`."""

import dataclasses
import importlib.util
import json
import re
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from slicevault.cli.errors import CommandError
from slicevault.defaults import CODEC_NAMES

cli = typer.Typer()


@cli.command()
def bench(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Folders of DICOM images to measure on.")],
    codecs: Annotated[
        str | None,
        Option(
            metavar="ID,ID",
            help=f"Any of {CODEC_NAMES}. Options go after a colon: setnet:effort=max.",
            show_default="all",
        ),
    ] = None,
    peers: Annotated[
        str | None,
        Option(
            metavar="ID,ID",
            help="Standard codecs to compare with: jpeg-ls, jpeg2000, htj2k, jpeg-xl, zstd, tomoz, or '' for none.",
            show_default="all",
        ),
    ] = None,
    max_errors: Annotated[str, Option(metavar="N,N", help="The error bounds to measure at. 0 is lossless.")] = "0",
    plots: Annotated[
        Path | None, Option(metavar="DIR", help="Write size-speed.svg and rate-distortion.svg there.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the table.")] = False,
) -> None:
    """Measure codecs on your own images.

    It prints each codec's size and speed, and exits with 1 if one does not give the pixels back."""
    from slicecodecs.auto import CANDIDATES
    from slicecodecs.head import MOST_ERROR
    from slicevault.archive.tally import Tally
    from slicevault.archive.user_folders import make_folder, require_existing
    from slicevault.bench import contenders, related, running
    from slicevault.bench.measuring import RoundTripError
    from slicevault.bench.volumes import volumes_in
    from slicevault.cli.report import printable

    if not re.fullmatch(r"[0-9]{1,3}(, ?[0-9]{1,3})*", max_errors) or max(map(int, max_errors.split(","))) > MOST_ERROR:
        raise CommandError(f"--max-errors takes whole numbers from 0 to {MOST_ERROR}, split by commas.")
    if plots and not importlib.util.find_spec("matplotlib"):
        raise CommandError("--plots needs matplotlib. Install slicevault's `bench` extra.")
    require_existing(*folders)
    names = CANDIDATES if codecs is None else filter(str.strip, re.split(r",(?![^(]*\))", codecs))  # as in I(2,2)
    chosen = {each.name: each for each in (*map(contenders.ours, names), *contenders.peers(peers))}
    if plots:
        make_folder(plots)

    def say(text: str) -> None:
        typer.echo(printable(text), err=True)

    tally, bounds = Tally(), sorted(set(map(int, max_errors.split(","))))
    report = running.run(volumes_in(folders, tally), list(chosen.values()), bounds, say)
    if "setnet" in chosen:
        try:
            report.related = list(related.measure_related(folders))
        except RoundTripError as error:
            report.failures.append(str(error))
    for line in (*tally.notes, *tally.problems, *report.declined, *(f"Error: {each}" for each in report.failures)):
        say(line)
    if not report.results and not report.failures:
        raise CommandError("There is nothing to measure: those folders have no 8- or 16-bit DICOM image.")
    if as_json:
        typer.echo(json.dumps(dataclasses.asdict(report), indent=1))
    else:
        several = len(report.means) < len(report.results)
        typer.echo("\n".join(map(printable, running.table(report.results + report.means * several))))
        if report.related:
            typer.echo("\n".join(["", related.HEADINGS, *(printable(str(each)) for each in report.related)]))
        seconds = ", ".join(
            f"{name} {each:.1f} s" for name, each in report.compile_seconds.items() if chosen[name].ours
        )
        typer.echo(
            f"\nOne core of: {report.machine}.\nCompiling or loading kernels, counted apart: {seconds or 'none'}."
        )
    if plots:
        from slicevault.bench.plots import write_plots

        write_plots(report.results, plots)
    if report.failures:
        raise typer.Exit(1)
