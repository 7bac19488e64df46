"""Runs every contender on every volume, and sets the results out."""

import os
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_limits

from slicevault.bench.contenders import Contender
from slicevault.bench.measuring import Result, RoundTripError, against_baseline, compile_seconds, means, measure
from slicevault.bench.related import Related
from slicevault.bench.volumes import Volume

_HEADINGS = "Series|Codec|Bound|Bits/pixel|Ratio|÷ JPEG-LS|Encode, Mpixel/s|Decode, Mpixel/s|Peak error|PSNR, dB"


@dataclass
class Report:
    machine: str
    compile_seconds: dict[str, float]  # or to load from the cache; in no other figure
    results: list[Result] = field(default_factory=list)
    means: list[Result] = field(default_factory=list)
    related: list[Related] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # round trips that did not hold
    declined: list[str] = field(default_factory=list)  # volumes that a peer would not take


def run(
    volumes: Iterable[Volume], contenders: Sequence[Contender], bounds: Sequence[int], say: Callable[[str], None]
) -> Report:
    with threadpool_limits(1):
        say("Compiling")
        report = Report(_machine(), {each.name: compile_seconds(each) for each in contenders})
        for volume in volumes:
            say(volume.name)
            for bound in bounds:
                for contender in (each for each in contenders if each.near_lossless or not bound):
                    try:
                        report.results.append(measure(contender, volume, bound))
                    except Exception as error:  # Peers raise what they like.
                        failed = contender.ours or isinstance(error, RoundTripError)
                        (report.failures if failed else report.declined).append(
                            f"{contender.name} on {volume.name}: {error}"
                        )
    report.results = against_baseline(report.results)
    report.means = means(report.results)
    return report


def table(results: Iterable[Result]) -> list[str]:
    """Lines of Markdown, padded so that they read well on a terminal too."""
    rows = [_HEADINGS.split("|")] + [
        [
            each.series.replace("|", "/"),
            each.codec,
            f"±{each.max_error}" if each.max_error else "0",
            f"{each.bits_per_pixel:.3f}",
            f"{each.ratio:.2f}",
            f"{each.size_over_jpeg_ls:.3f}" if each.size_over_jpeg_ls else "",
            f"{each.encode_mpixels_per_second:.1f}",
            f"{each.decode_mpixels_per_second:.1f}",
            str(each.peak_error),
            f"{each.psnr:.1f}" if each.psnr is not None else "",
        ]
        for each in results
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * (width - 1) + "-:"[number > 1] for number, width in enumerate(widths)])
    return [
        "| " + " | ".join(f"{cell:{'<>'[number > 1]}{widths[number]}}" for number, cell in enumerate(row)) + " |"
        for row in rows
    ]


def _machine() -> str:
    facts = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = found[1] if (found := re.search(r"model name\s*: (.*)", facts)) else platform.machine()
    vectors = next((f" with {name.upper()}" for name in ("avx512f", "avx2") if f" {name} " in facts), "")
    return f"{model}{vectors}, {os.cpu_count()} cores, Python {platform.python_version()}"
