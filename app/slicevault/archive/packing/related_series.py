"""Finds runs of slices that show the same places, and decides by a trial which of them are coded from which."""

import bisect
import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.guides import GUIDED_CODEC
from slicevault.archive.packing.file_facts import FileFacts
from slicevault.archive.packing.slice_order import volumes_of
from slicevault.catalog.sets import MOST_BYTES, MOST_INSTANCES
from slicevault.dicom.attributes.slice_position import Grid
from slicevault.dicom.file.header import read_header
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.sample_format import PixelError

_MOST_PHASES = 4  # in one series. More are a time series, for which the codec has a method of its own.
_MOST_TRIALS = 200
_LEAST_SHARE, _LEAST_BYTES = 0.03, 3000  # that a guide has to save. Its stream has a model to pay for.
_LEAST_DENSITY = 0.8  # Slices that lie further apart in their guide would each cost a group of it to read.

Pairs = dict[FileFacts, FileFacts]  # each image, with the one that it is coded from


class Guided(NamedTuple):
    pairs: Pairs
    saved_bytes: float  # by the trial


@dataclass
class Family:
    alone: list[FileFacts]
    guided: list[Guided] = field(default_factory=list)


def can_be_related(image: FileFacts) -> bool:
    """Near-lossless images stay apart, so that their groups can be carried over as they are."""
    is_plain = image.layout is not None and image.layout.samples == 1 and image.frames == 1 and bool(image.place.grid)
    return is_plain and image.rule.codec == GUIDED_CODEC and not (image.max_error or image.item.member.source)


def families_in(images: Iterable[FileFacts], with_any_of: frozenset[FileFacts] | None = None) -> list[Family]:
    """The run that is cheapest alone is coded so: it is the softest, which people open first too."""
    from slicecodecs.setnet.guide.trial import estimate_saving

    related: dict[object, list[FileFacts]] = {}
    for image in filter(can_be_related, images):
        related.setdefault(image.stream_key, []).append(image)
    runs = sorted(
        (run for alike in related.values() for run in volumes_of(alike, _MOST_PHASES)),
        key=lambda run: (-len(run), run[0].name),
    )
    wanted = [with_any_of is None or not with_any_of.isdisjoint(run) for run in runs]
    numbers = (pair for pair in itertools.combinations(range(len(runs)), 2) if wanted[pair[0]] or wanted[pair[1]])
    matches = ((one, other, pairs) for one, other in numbers if (pairs := _matching(runs[one], runs[other])))

    read, links, costs = functools.lru_cache(16)(samples_of), dict[tuple[int, int], Guided](), dict[int, float]()
    for one, other, pairs in itertools.islice(matches, _MOST_TRIALS):
        middle = list(pairs.items())[max(0, len(pairs) // 2 - 1) :][:2]
        try:
            ones, others = (np.stack([read(pair[side]) for pair in middle]) for side in (0, 1))
        except PixelError:
            continue
        reverse = {theirs: own for own, theirs in pairs.items()}
        for key, mapping, arrays in (((one, other), pairs, (ones, others)), ((other, one), reverse, (others, ones))):
            costs[key[0]], saved = estimate = estimate_saving(*arrays)
            saved_bytes = saved * ones[0].size * len(pairs) / 8
            if saved >= _LEAST_SHARE * estimate.alone and saved_bytes >= _LEAST_BYTES:
                links[key] = Guided(mapping, saved_bytes)

    families: dict[int, Family] = {}
    for number in sorted(costs, key=costs.__getitem__):
        if guides := [each for each in families if (number, each) in links]:
            best = max(guides, key=lambda each: links[number, each].saved_bytes)
            families[best].guided.append(links[number, best])
        else:
            families[number] = Family(runs[number])
    return [family for family in families.values() if family.guided]


def cut_along_axis(images: Sequence[FileFacts]) -> list[list[FileFacts]]:
    """Into packs of about one size, each with all the slices at its positions."""
    in_order = sorted(images, key=lambda image: (image.place.position is None, image.place.position or 0, image.name))
    sizes = [max(image.size, image.frames * image.layout.frame_bytes if image.layout else 0) for image in in_order]
    count = max(-(-sum(sizes) // MOST_BYTES), -(-len(images) // MOST_INSTANCES))
    parts, size = [list[FileFacts]()], 0
    for image, own in zip(in_order, sizes, strict=True):
        if last := parts[-1]:
            grids = last[-1].place.grid, image.place.grid
            is_at_same_place = grids[0] and grids[1] and grids[0].coincides_with(grids[1])
            is_full = size + own > MOST_BYTES or len(last) >= MOST_INSTANCES
            if is_full or (count > 1 and size >= sum(sizes) / count and not is_at_same_place):
                parts.append([])
                size = 0
        parts[-1].append(image)
        size += own
    return [sorted(part, key=lambda image: image.number) for part in parts]


def _grid(image: FileFacts) -> Grid:
    assert image.place.grid
    return image.place.grid


def _matching(run: list[FileFacts], other: list[FileFacts]) -> Pairs:
    if not _grid(run[0]).is_parallel_to(_grid(other[0])):
        return {}
    positions, found = [image.place.position or 0 for image in other], list[tuple[int, int]]()
    for number, image in enumerate(run):
        after = bisect.bisect(positions, image.place.position or 0)
        for theirs in range(max(after - 1, found[-1][1] + 1 if found else 0), min(after + 1, len(other))):
            if _grid(image).coincides_with(_grid(other[theirs])):
                found.append((number, theirs))
                break
    if not found or any(
        len(found) < _LEAST_DENSITY * (last - first + 1) for first, last in zip(found[0], found[-1], strict=True)
    ):
        return {}
    return {run[own]: other[theirs] for own, theirs in found}


def samples_of(image: FileFacts) -> NDArray[Any]:
    with image.item.open() as file:
        header = read_header(file, walk_fragments=False)
        return Frames(header.dataset, header.transfer_syntax).decoded(file, 0).values[..., 0].copy()
