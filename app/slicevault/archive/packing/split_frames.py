"""Splits many compressed frames, a few megabytes at a time and on every core."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from slicecodecs.threads import map_threaded
from slicevault.archive.packing.compressed_frames import NOT_SMALLER, CompressedFrames, Kept, Rebuilt
from slicevault.archive.packing.file_facts import FileFacts
from slicevault.storage.pack.format import BLOCK_BYTES
from slicevault.storage.pack.writer import BytesGauge

Slot: TypeAlias = tuple[FileFacts, int]  # a frame of a file

INDEX_BYTES, ROW_BYTES = 160, 8  # about what rebuilt frames add to a pack's index and table: at all, and for each one
_MOST_DECODED_BYTES = 1 << 25


class Split(NamedTuple):
    slot: Slot
    data: bytes
    outcome: Rebuilt | Kept


def split_in_batches(slots: Iterable[Slot]) -> Iterator[list[Split]]:
    """In the order given."""
    batch: list[tuple[Slot, bytes]] = []
    size = decoded = 0
    for image, own in itertools.groupby(slots, lambda slot: slot[0]):
        frames = frames_of(image)
        with image.item.open() as file:
            for slot in own:
                batch.append((slot, frames.read(file, slot[1])))
                size, decoded = size + len(batch[-1][1]), decoded + frames.layout.frame_bytes * frames.has_samples
                if size >= BLOCK_BYTES or decoded >= _MOST_DECODED_BYTES:
                    yield map_threaded(_split, batch, None)
                    batch, size, decoded = [], 0, 0
    if batch:
        yield map_threaded(_split, batch, None)


def transcoded(images: Iterable[FileFacts]) -> Iterator[Rebuilt | Kept]:
    """For each frame of DCT JPEG. Frames that repeat parts of each other, as in a still loop, may do better in zstd."""
    for batch in split_in_batches((image, index) for image in images for index in range(image.frames)):
        as_they_came, recipes, count = BytesGauge(), BytesGauge(), 0
        for _, data, outcome in batch:
            if isinstance(outcome, Rebuilt):
                as_they_came.write(data)
                recipes.write(outcome.recipe)
                count += 1
        pays = recipes.size() + INDEX_BYTES + ROW_BYTES * count < as_they_came.size()
        yield from (each.outcome if pays or isinstance(each.outcome, Kept) else Kept(NOT_SMALLER) for each in batch)


def frames_of(image: FileFacts) -> CompressedFrames:
    assert image.compressed
    return image.compressed


def _split(entry: tuple[Slot, bytes]) -> Split:
    (image, index), data = entry
    return Split((image, index), data, frames_of(image).split(index, data))
