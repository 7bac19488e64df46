"""Size against speed, and rate against distortion, with a panel for each modality that has the most series."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slicevault.bench.measuring import Result, means

_MOST_PANELS = 2
_MARKERS = "os^Dv"


def write_plots(results: list[Result], folder: Path) -> None:
    lossless, lossy = ([each for each in results if bool(each.max_error) == kind] for kind in (False, True))
    codecs = list(dict.fromkeys(each.codec for each in results))
    if lossless:
        _figure(lossless, codecs, _size_against_speed, folder / "size-speed.svg")
    if lossy:
        _figure(lossy, codecs, _rate_against_distortion, folder / "rate-distortion.svg")


def _size_against_speed(axes: Axes, points: list[Result]) -> tuple[list[float], list[float]]:
    axes.set(xscale="log", xlabel="Decoding, Mpixel/s on one core", ylabel="Bits per pixel, lossless")
    return [each.decode_mpixels_per_second for each in points], [each.bits_per_pixel for each in points]


def _rate_against_distortion(axes: Axes, points: list[Result]) -> tuple[list[float], list[float]]:
    axes.set(xlabel="Bits per pixel", ylabel="PSNR, dB")
    changed = [each for each in points if each.psnr]
    return [each.bits_per_pixel for each in changed], [each.psnr or 0 for each in changed]


def _figure(
    results: list[Result],
    codecs: list[str],
    place: Callable[[Axes, list[Result]], tuple[list[float], list[float]]],
    path: Path,
) -> None:
    modalities = [name for name, _ in Counter(each.modality for each in results).most_common(_MOST_PANELS)]
    figure, averaged, lines = Figure((2.5 + 4.5 * len(modalities), 4.8), layout="constrained"), means(results), {}
    for axes, modality in zip(figure.subplots(1, len(modalities), squeeze=False)[0], modalities, strict=True):
        axes.set_title(modality, parse_math=False)
        axes.grid(alpha=0.25)
        for number, codec in enumerate(codecs):
            if points := [each for each in averaged if (each.modality, each.codec) == (modality, codec)]:
                colour, marker = colormaps["tab10"](number % 10), _MARKERS[(number + number // 10) % len(_MARKERS)]
                (lines[codec],) = axes.plot(*place(axes, points), color=colour, marker=marker, linewidth=1)
    figure.legend(lines.values(), lines, loc="outside right upper", frameon=False, fontsize="small")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "slicevault"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
