"""Makes one stream of a pack from frames, whether they arrived native or compressed."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.decoder import Decoder
from slicecodecs.encoder import Encoded, encode_parts
from slicevault.archive.packing.compressed_frames import NOT_SMALLER, Kept, Rebuilt
from slicevault.archive.packing.file_facts import FileFacts
from slicevault.archive.packing.split_frames import INDEX_BYTES, ROW_BYTES, Slot, split_in_batches
from slicevault.dicom.pixels.native_layout import FrameLayout
from slicevault.storage.pack.format import Guide, PackError
from slicevault.storage.pack.writer import BytesGauge, PackWriter

_WORTH_ENCODING_AGAIN = 0.01  # of the stream's size
_TRIAL_SAMPLES = 1 << 22
_MOST_OF_ALONE = 0.98  # A guide makes reading slower, so it has to pay.


class Slice(NamedTuple):
    """Where a native frame went."""

    source: int
    number: int
    skipped: int  # slices just before it that are samples of compressed frames
    changed: NDArray[np.uint8] | None  # its bytes now, if it is near-lossless
    ratio: float  # of its stream


Outcome: TypeAlias = Slice | Rebuilt | Kept


@dataclass
class AddedStream:
    outcomes: list[Outcome]  # for each frame that was given
    clusters: dict[FileFacts, int]
    encoded: Encoded | None  # without its groups; None if every frame was kept as it came
    as_guide: "Guides | None" = None
    saved_bytes: int = 0  # by its guide


@dataclass(frozen=True)
class Guides:
    """A stream that has been written, for others to be coded from."""

    source: int
    samples: NDArray[Any]
    slices: dict[FileFacts, int]
    groups: dict[int, int]  # for each slice, the first of its group


def add_stream(
    writer: PackWriter, slots: list[Slot], run_starts: Collection[FileFacts], guides: Guides | None = None
) -> AddedStream:
    """`guides.slices` has the slice that each of these images is coded from."""
    volume, like = _Volume(slots, run_starts, guides), slots[0][0]
    encoded = volume.encode()
    while encoded and (losers := volume.not_smaller(encoded)):
        del encoded
        volume.keep_as_they_came(losers)
        encoded = volume.encode()
    outcomes: dict[Slot, Outcome] = dict(volume.split)
    if encoded is None:
        return AddedStream([outcomes[slot] for slot in slots], {}, None)

    source, decoder = (
        writer.add_stream(encoded, volume.layout.planar, volume.layout.big_endian, volume.guide),
        Decoder(encoded.head),
    )
    is_lossy, clusters, skipped = bool(encoded.head.layout.max_error), dict[FileFacts, int](), 0
    if is_lossy:
        _replace_with_decoded(volume.samples, encoded, decoder, like)
    ratio = volume.rows.nbytes / encoded.size
    for number, slot in enumerate(volume.slots):
        if decoder.codec.clusters:
            clusters.setdefault(slot[0], decoder.codec.clusters[number])
        if isinstance(split := outcomes.get(slot), Rebuilt):
            outcomes[slot] = split._replace(frame=split.frame._replace(stream=source, slice=number))
            skipped += 1
        else:
            changed = volume.rows[number] if is_lossy or slot[0].as_received else None
            outcomes[slot], skipped = Slice(source, number, skipped, changed, ratio), 0
    return AddedStream(
        outcomes=[outcomes[slot] for slot in slots],
        clusters=clusters,
        encoded=Encoded(encoded.head, [], encoded.trials),
        as_guide=Guides(
            source=source,
            samples=volume.samples,
            slices={image: number for number, (image, _) in enumerate(volume.slots)},
            groups={number: box.slices[0] for box in decoder.boxes for number in box.slices},
        ),
        saved_bytes=volume.guide.saved if volume.guide else 0,
    )


class _Volume:
    """The frames that go to the codec, each as a row of the bytes that a native file would have."""

    def __init__(self, slots: list[Slot], run_starts: Collection[FileFacts], guides: Guides | None) -> None:
        self._like, self.slots, self._guides = slots[0][0], slots, guides
        self.guide: Guide | None = None  # of the last encoding
        assert self._like.layout
        self.layout: FrameLayout = self._like.layout
        self.rows = np.empty((len(slots), self.layout.frame_bytes), np.uint8)
        self.split: dict[Slot, Rebuilt | Kept] = {}
        self._runs = np.cumsum([image in run_starts and not index for image, index in slots])
        self._leave_out(self._load())

    @property
    def samples(self) -> NDArray[Any]:
        """A view shaped (slices, rows, columns, samples)."""
        layout, values = self.layout, self.rows.view(self.layout.dtype)
        if layout.planar:
            return np.moveaxis(values.reshape(-1, layout.samples, layout.rows, layout.columns), 1, 3)
        return values.reshape(-1, layout.rows, layout.columns, layout.samples)

    def encode(self) -> Encoded | None:
        if not self.slots:
            return None
        runs, self.guide = np.unique(self._runs, return_counts=True)[1].tolist(), None
        return (self._guides and self._encode_guided(self._guides)) or self._encode(self.samples, runs)

    def _encode(self, samples: NDArray[Any], runs: list[int], guide: NDArray[Any] | None = None) -> Encoded:
        like = self._like
        return encode_parts(
            samples, like.rule.codec, like.max_error, like.rule.options, runs=runs, exact=like.padding, guide=guide
        )

    def _encode_guided(self, guides: Guides) -> Encoded | None:
        """Its groups end where the guide's do, so that a frame costs one of each. None if the guide does not pay."""
        numbers = [guides.slices[image] for image, _ in self.slots]
        runs = [len(list(run)) for _, run in itertools.groupby(numbers, guides.groups.__getitem__)]
        is_whole = numbers == list(range(numbers[0], numbers[-1] + 1))
        encoded = self._encode(
            self.samples, runs, guides.samples[slice(numbers[0], numbers[-1] + 1) if is_whole else numbers]
        )
        if not encoded.head.is_guided:
            return None

        count = max(1, _TRIAL_SAMPLES // (max(runs) * self.samples[0].size))
        first = max(0, len(runs) - count) // 2
        tried = range(sum(runs[:first]), sum(runs[: first + count]))
        alone = self._encode(self.samples[tried.start : tried.stop], runs[first : first + count])
        boxes = Decoder(encoded.head).boxes
        together = sum(len(group) for box, group in zip(boxes, encoded.groups, strict=True) if box.slices[0] in tried)
        size_alone = len(alone.head.to_bytes()) + sum(map(len, alone.groups)) * sum(map(len, encoded.groups)) / (
            together or 1
        )
        if encoded.size > _MOST_OF_ALONE * size_alone:
            return None
        stretches = [list(run) for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
        slices = tuple((run[0][1], len(run)) for run in stretches)
        self.guide = Guide(source=guides.source, slices=slices, saved=int(size_alone - encoded.size))
        return encoded

    def not_smaller(self, encoded: Encoded) -> set[Slot]:
        """The compressed frames that took less room as they came. Those of one group stand or fall together."""
        rebuilt = {n: each for n, slot in enumerate(self.slots) if isinstance(each := self.split.get(slot), Rebuilt)}
        if not rebuilt:
            return set()
        costs = np.full(len(self.slots), len(encoded.head.to_bytes()) / len(self.slots))
        boxes, recipes = Decoder(encoded.head).boxes, BytesGauge()
        for box, group in zip(boxes, encoded.groups, strict=True):
            costs[box.slices] += len(group) / len(box.slices)
        for each in rebuilt.values():
            recipes.write(each.recipe)
        costs += ROW_BYTES + (recipes.size() + INDEX_BYTES) / len(rebuilt)
        lengths = {number: sum(each.frame.fragments) for number, each in rebuilt.items()}
        if costs[list(rebuilt)].sum() >= sum(lengths.values()) * self._zstd_ratio:
            losers = list(rebuilt)
        else:
            slabs = ([number for number in slices if number in rebuilt] for slices in {box.slices for box in boxes})
            losers = [number for slab in slabs if sum(costs[n] - lengths[n] for n in slab) > 0 for number in slab]
            if sum(costs[n] - lengths[n] for n in losers) < _WORTH_ENCODING_AGAIN * encoded.size:
                losers = []
        return {self.slots[number] for number in losers}

    def keep_as_they_came(self, slots: set[Slot]) -> None:
        self.split |= dict.fromkeys(slots, Kept(NOT_SMALLER))
        self._leave_out(slots)

    def _leave_out(self, slots: set[Slot]) -> None:
        kept = [number for number, slot in enumerate(self.slots) if slot not in slots]
        for new, old in enumerate(kept):
            if new != old:
                self.rows[new] = self.rows[old]
        self.slots, self.rows, self._runs = [self.slots[n] for n in kept], self.rows[: len(kept)], self._runs[kept]

    def _load(self) -> set[Slot]:
        """Returns the frames that gave no samples. Files are read in the order given, which suits those in a pack."""
        places = {slot: number for number, slot in enumerate(self.slots)}
        in_order = sorted(self.slots, key=lambda slot: (slot[0].number, slot[1]))
        for image, own in itertools.groupby((slot for slot in in_order if slot[0].pixels), lambda slot: slot[0]):
            first, *others = own
            with image.item.open() as file:
                file.seek(image.body.start + first[1] * self.layout.frame_bytes)
                target = self.rows[places[first] :][: 1 + len(others)]
                if file.readinto(target) != target.nbytes:
                    raise PackError(f"{image.name} became shorter while it was being packed.")

        gauge, length, empty = BytesGauge(), 0, set()
        for batch in split_in_batches(slot for slot in in_order if slot[0].compressed):
            for slot, data, outcome in batch:
                if isinstance(outcome, Rebuilt) and outcome.samples is not None:
                    self.samples[places[slot]] = outcome.samples
                    outcome = outcome._replace(samples=None)
                    gauge.write(data)
                    length += len(data)
                else:
                    empty.add(slot)
                self.split[slot] = outcome
        self._zstd_ratio = gauge.size() / (length or 1)
        return empty


def _replace_with_decoded(samples: NDArray[Any], encoded: Encoded, decoder: Decoder, like: FileFacts) -> None:
    """Checks the rule's promises on every pixel, on the true signed values, apart from the codec's own check."""
    lowest, highest = samples.min(), samples.max()
    low, high = like.padding or (1, 0)

    def check(source: NDArray[Any], decoded: NDArray[Any]) -> None:
        old, new = source.astype(np.int32), decoded.astype(np.int32)
        padding = ((old >= low) & (old <= high)) | ((new >= low) & (new <= high))
        within = np.abs(new - old).max() <= like.max_error and lowest <= new.min() and new.max() <= highest
        if not within or (new != old)[padding].any():
            raise PackError(f"{encoded.head.codec_id} did not keep the error bound, the range or the padding.")

    decoder.decode_volume(encoded.groups, threads=2, out=samples, before_overwriting=check)
