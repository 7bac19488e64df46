"""One measurement, and the means over many. Times are CPU time, which a busy machine disturbs least."""

import math
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from slicevault.archive.packing.codec_warmup import exercise_volumes
from slicevault.bench.contenders import BASELINE, Contender
from slicevault.bench.volumes import Volume

_Value = TypeVar("_Value")


class RoundTripError(Exception):
    pass


@dataclass(frozen=True)
class Result:
    """A pixel of a colour image counts once for each sample."""

    series: str
    modality: str
    codec: str
    max_error: int
    pixels: int
    bytes: int
    bits_per_pixel: float
    ratio: float  # of 8 or 16 bits a pixel, whichever the values need
    encode_mpixels_per_second: float
    decode_mpixels_per_second: float
    peak_error: int
    psnr: float | None  # decibels against the volume's range; None where nothing changed
    size_over_jpeg_ls: float | None = None  # at the same max_error


def compile_seconds(contender: Contender) -> float:
    """What a first use costs beyond a second: compiling, or loading from the cache."""

    def round_trip() -> None:
        for volume in exercise_volumes():
            for data in contender.encode(volume, 0):
                contender.decode(data)

    return max(0.0, _timed(round_trip)[1] - _timed(round_trip)[1])


def measure(contender: Contender, volume: Volume, max_error: int) -> Result:
    """Raises RoundTripError if the pixels do not come back within the bound."""
    values = volume.values
    streams, encode_seconds = _timed(lambda: contender.encode(values, max_error))
    parts, decode_seconds = _timed(lambda: [contender.decode(data) for data in streams])
    decoded = np.concatenate([part.reshape(-1).view(values.dtype) for part in parts])
    if decoded.size != values.size:
        raise RoundTripError(f"it gave {decoded.size} values for {values.size}")
    errors = np.abs(decoded.astype(np.int32) - values.reshape(-1))
    if (peak_error := int(errors.max())) > max_error:
        raise RoundTripError(f"a pixel is off by {peak_error}, and the bound is {max_error}")
    size = sum(map(len, streams))
    psnr = 10 * math.log10(float(values.max()) ** 2 / np.mean(np.square(errors))) if peak_error else None
    speeds = (values.size / 1e6 / max(seconds, 1e-9) for seconds in (encode_seconds, decode_seconds))
    sizes = (values.size, size, 8 * size / values.size, values.nbytes / size)
    return Result(
        volume.name, volume.modality, contender.name, max_error, *sizes, next(speeds), next(speeds), peak_error, psnr
    )


def against_baseline(results: list[Result]) -> list[Result]:
    baseline = {(each.series, each.max_error): each.bytes for each in results if each.codec == BASELINE}
    return [
        replace(each, size_over_jpeg_ls=each.bytes / size)
        if (size := baseline.get((each.series, each.max_error)))
        else each
        for each in results
    ]


def means(results: Iterable[Result]) -> list[Result]:
    """Geometric means over the series of each modality."""
    groups = defaultdict(list)
    for each in results:
        groups[each.modality, each.max_error, each.codec].append(each)
    return [_mean(group) for _, group in sorted(groups.items(), key=lambda entry: entry[0][:2])]


def _mean(group: list[Result]) -> Result:
    def geometric(name: str) -> float:
        return statistics.geometric_mean(getattr(each, name) for each in group)

    psnrs = [each.psnr for each in group if each.psnr is not None]
    return replace(
        group[0],
        series=f"{group[0].modality or 'No modality'}, mean of {len(group)}",
        pixels=sum(each.pixels for each in group),
        bytes=sum(each.bytes for each in group),
        bits_per_pixel=geometric("bits_per_pixel"),
        ratio=geometric("ratio"),
        encode_mpixels_per_second=geometric("encode_mpixels_per_second"),
        decode_mpixels_per_second=geometric("decode_mpixels_per_second"),
        peak_error=max(each.peak_error for each in group),
        psnr=statistics.fmean(psnrs) if psnrs else None,
        size_over_jpeg_ls=geometric("size_over_jpeg_ls") if all(each.size_over_jpeg_ls for each in group) else None,
    )


def _timed(work: Callable[[], _Value]) -> tuple[_Value, float]:
    started = time.process_time()
    return work(), time.process_time() - started
