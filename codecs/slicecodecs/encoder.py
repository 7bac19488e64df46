"""Turns a volume into a head and groups."""

import dataclasses
import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slicecodecs import auto
from slicecodecs.arguments import thread_count, whole_number, whole_numbers
from slicecodecs.codec import Block, EmbeddedCodec
from slicecodecs.errors import OptionError
from slicecodecs.guides import GUIDED_CODEC, Guided, checked_guide
from slicecodecs.head import BLANK, DTYPES, MOST_ERROR, Group, Head, levels_crc
from slicecodecs.layout import MOST_SAMPLES, MOST_SAMPLES_PER_PIXEL, Box, Layout, slabs
from slicecodecs.levels import MOST_PEAK, Levels
from slicecodecs.options import parse_options
from slicecodecs.registry import AUTO, STORED, canonical_id, codec_class, options_type
from slicecodecs.stored import Stored
from slicecodecs.threads import share, using_threads


@dataclass(frozen=True)
class Encoded:
    """A stream in parts, for a caller that stores groups where it can read them one by one."""

    head: Head
    groups: list[bytes]
    trials: tuple[auto.Trial, ...] = ()  # what `auto` tried

    @property
    def size(self) -> int:
        return len(self.head.to_bytes()) + sum(map(len, self.groups))


def check_request(codec: str, max_error: int, options: Mapping[str, Any]) -> tuple[str, Any]:
    """Return the codec's id and its options, or raise OptionError."""
    codec_id = canonical_id(codec)
    whole_number("max_error", max_error, 0, MOST_ERROR)
    return codec_id, parse_options(codec_id, options_type(codec_id), options)


def encode_parts(
    volume: ArrayLike,
    codec: str,
    max_error: int,
    options: Mapping[str, Any],
    *,
    runs: Sequence[int] | None = None,
    exact: tuple[int, int] | None = None,
    guide: ArrayLike | None = None,
    threads: int | None = None,
) -> Encoded:
    """As `slicecodecs.encode`, which describes the arguments."""
    codec_id, parsed = check_request(codec, max_error, options)
    if guide is not None and codec_id != GUIDED_CODEC:
        raise OptionError(f"Only {GUIDED_CODEC} takes a guide.")
    array = np.asarray(volume)
    planes = _as_planes(array)
    slices, samples, rows, columns = planes.shape
    with using_threads(thread_count(threads)):
        levels = _levels_of(planes, int(max_error), () if exact is None else whole_numbers("exact", exact, 2))
        layout = Layout(_checked_runs(runs, slices), samples, rows, columns, levels.peak, levels.max_error)
        bare = Head(codec_id, array.ndim, layout, levels, b"", ())
        whole = levels.from_values(planes)
        if guide is not None:
            return _encode_or_store(whole, bare, parsed, checked_guide(guide, layout))
        return _choose(whole, bare) if codec_id == AUTO else _encode_or_store(whole, bare, parsed)


def _choose(volume: Block, bare: Head) -> Encoded:
    sample, sample_layout = auto.sample_of(volume, bare.layout)

    def encode_with(codec_id: str, block: Block, layout: Layout) -> Encoded:
        head = dataclasses.replace(bare, codec_id=codec_id, layout=layout)
        return _encode_or_store(block, head, options_type(codec_id)())

    trials, results = [], {}
    for codec_id in auto.CANDIDATES:
        started = time.perf_counter()
        result = results[codec_id] = encode_with(codec_id, sample, sample_layout)
        estimate = auto.estimate(result.size, sample.size, volume.size)
        trials.append(auto.Trial(codec_id, result.size, estimate, time.perf_counter() - started))
    best = min(trials, key=lambda trial: trial.estimated_bytes).codec
    chosen = results[best] if sample is volume else encode_with(best, volume, bare.layout)
    return dataclasses.replace(chosen, trials=tuple(trials))


def _encode_or_store(volume: Block, bare: Head, options: Any, guide: NDArray[Any] | None = None) -> Encoded:
    encoded, layout = _encode(volume, bare, options, guide), bare.layout
    if encoded.size <= volume.size * (1 if layout.peak < 256 else 2):
        return encoded
    single_run = dataclasses.replace(layout, runs=(layout.slices,))
    stored = _encode(volume, dataclasses.replace(bare, codec_id=STORED, layout=single_run), None)
    return min(encoded, stored, key=lambda candidate: candidate.size)


def _encode(volume: Block, bare: Head, options: Any, guide: NDArray[Any] | None = None) -> Encoded:
    layout, kind, plain = bare.layout, codec_class(bare.codec_id), Stored(b"", bare.layout)
    model = kind.fit(volume, layout, options) if guide is None else Guided.fit_with(volume, layout, options, guide)
    codec = kind(model, layout) if guide is None else Guided(model, layout, guide.__getitem__)
    may_store = not isinstance(codec, EmbeddedCodec)

    def encode_group(box: Box) -> tuple[Group, bytes]:
        block = np.ascontiguousarray(volume[box.index])
        if may_store and not block.max():
            return BLANK, b""
        data = codec.encode(block, box)
        stored = may_store and len(data) > plain.size(box)
        if stored:
            data = plain.encode(block, box)
        elif layout.max_error:
            block = _within_bound(block, codec.decode(data, box), bare)
        return Group(len(data), stored, zlib.crc32(data), levels_crc(block)), data

    coded = share(encode_group, list(layout.boxes(codec.group_slices)))
    head = dataclasses.replace(
        bare, model=model, groups=tuple(group for group, _ in coded), is_guided=guide is not None
    )
    return Encoded(head, [data for _, data in coded])


def _within_bound(source: Block, decoded: Block, head: Head) -> Block:
    error = int((np.maximum(source, decoded) - np.minimum(source, decoded)).max())
    if error > head.layout.max_error or decoded.max() > head.layout.peak:
        raise ArithmeticError(f"{head.codec_id} broke its error bound or its range, so nothing was encoded.")
    return decoded


def _as_planes(array: NDArray[Any]) -> NDArray[Any]:
    """A view shaped (slices, samples, rows, columns)."""
    if array.dtype.newbyteorder("=") not in DTYPES:
        raise ValueError(f"The volume must be uint8, int8, uint16 or int16, not {array.dtype}.")
    if not 2 <= array.ndim <= 4 or (array.ndim == 4 and array.shape[3] > MOST_SAMPLES_PER_PIXEL):
        raise ValueError(
            "The volume must be shaped (rows, columns), (slices, rows, columns) or, with up to "
            f"{MOST_SAMPLES_PER_PIXEL} samples, (slices, rows, columns, samples); it is {array.shape}."
        )
    if not 1 <= array.size <= MOST_SAMPLES:
        raise ValueError(f"The volume must hold from 1 to {MOST_SAMPLES} samples; it is shaped {array.shape}.")
    if array.ndim == 4:
        return np.moveaxis(array, 3, 1)
    return array[None, None] if array.ndim == 2 else array[:, None]


def _levels_of(planes: NDArray[Any], max_error: int, exact: tuple[int, ...]) -> Levels:
    extremes = np.array(share(lambda slab: (planes[slab].min(), planes[slab].max()), slabs(planes.shape)))
    low, high = int(extremes.min()), int(extremes.max())
    lossless = Levels(planes.dtype.newbyteorder("="), low, high)
    kept = range(max(min(exact), low), min(max(exact), high) + 1) if exact and max_error else range(0)
    levels = dataclasses.replace(lossless, max_error=max_error, exact=kept or range(0))
    return levels if levels.peak <= MOST_PEAK else lossless  # No room to set the exact values apart.


def _checked_runs(runs: Sequence[int] | None, slices: int) -> tuple[int, ...]:
    lengths = (slices,) if runs is None else whole_numbers("runs", runs)
    if sum(lengths) != slices or min(lengths) < 1:
        raise OptionError(f"runs must be positive lengths that add up to the {slices} slices.")
    return lengths
