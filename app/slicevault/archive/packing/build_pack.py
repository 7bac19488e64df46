"""Builds one pack from files, and verifies that it gives them back. The worker and `slicevault pack` share it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import BinaryIO

from slicecodecs.auto import Trial
from slicecodecs.encoder import Encoded
from slicevault.archive.packing.carried_groups import Carried, carried_streams
from slicevault.archive.packing.file_facts import FileFacts, SourceFile, read_facts
from slicevault.archive.packing.members import add_as_bytes, add_compressed, add_native
from slicevault.archive.packing.pixel_streams import Guides, Outcome, Slice, add_stream
from slicevault.archive.packing.related_series import Family, families_in
from slicevault.archive.packing.slice_order import runs_of
from slicevault.archive.packing.split_frames import Slot, transcoded
from slicevault.settings import Rule
from slicevault.storage.pack.format import REBUILT, Batch, Member, PackError
from slicevault.storage.pack.reader import Pack
from slicevault.storage.pack.slabs import MOST_STREAM_BYTES
from slicevault.storage.pack.writer import PackWriter

BYTES_CODEC, TRANSCODED_CODEC = "zstd", "jpeg-xl"  # of a pack with no pixel stream


@dataclass(frozen=True)
class PackedFile:
    facts: FileFacts
    member: Member
    cluster: int | None
    kept_reason: str | None  # why compressed frames stay as they came

    @property
    def derived(self) -> bool:
        return self.member.uid != self.facts.item.member.uid


@dataclass
class BuiltPack:
    members: list[PackedFile] = field(default_factory=list)  # in the pack's order
    size: int = 0
    codec: str = BYTES_CODEC  # of the first pixel stream
    max_error: int = 0
    trials: tuple[Trial, ...] = ()
    saved_by_guides: int = 0

    def note_stream(self, encoded: Encoded) -> None:
        if self.codec == BYTES_CODEC:
            self.codec, self.trials = encoded.head.codec_id, encoded.trials
        self.max_error = max(self.max_error, encoded.head.layout.max_error)


def build_pack(
    file: BinaryIO, items: Sequence[SourceFile], rules: Sequence[Rule], batch: Batch | None = None
) -> BuiltPack:
    writer, built, alike = PackWriter(file), BuiltPack(), defaultdict(list)
    files = [read_facts(item, number, rules) for number, item in enumerate(items)]
    for carried in carried_streams(files):
        _add_carried(writer, built, carried)
    for family in families_in(files):
        _add_family(writer, built, family)
    done = {packed.facts for packed in built.members}
    for facts in files:
        if facts not in done:
            alike[facts.stream_key if facts.layout else None].append(facts)
    others = sorted(alike.pop(None, []), key=lambda each: (each.series, each.place.time, each.name))
    for images in sorted(alike.values(), key=lambda images: (-len(images), min(image.name for image in images))):
        _add_images(writer, built, runs_of(images))
    _add_others(writer, built, others)
    writer.members = [packed.member for packed in built.members]
    if built.codec == BYTES_CODEC and any(piece.source == REBUILT for each in writer.members for piece in each.pieces):
        built.codec = TRANSCODED_CODEC
    built.size = writer.finish(batch)
    return built


def verify_pack(pack: Pack, built: BuiltPack) -> None:
    """Raises PackError unless the pack is flawless and rebuilds every file to its SHA-256."""
    if flaws := pack.flaws():
        raise PackError(f"The new pack did not read back as it was written: {'; '.join(flaws)}.")
    if pack.index.members != tuple(packed.member for packed in built.members):
        raise PackError("The new pack's index did not read back as it was written.")
    for number in range(len(pack.index.members)):
        for _ in pack.checked_chunks(number):
            pass


def _add_images(
    writer: PackWriter, built: BuiltPack, runs: list[list[FileFacts]], guides: Guides | None = None
) -> Guides | None:
    """Returns the last stream."""
    images = [image for run in runs for image in run]
    run_starts = {run[0] for run in runs} | {image for image in images if image.frames > 1}
    clusters: dict[FileFacts, int] = {}
    last: list[Guides | None] = []

    def each_outcome() -> Iterator[Outcome]:
        for slots in _streams_of(images):
            last.clear()  # It holds a whole volume, and so may `added`.
            added = add_stream(writer, slots, run_starts, guides)
            clusters.update(added.clusters | clusters)
            last.append(added.as_guide)
            built.saved_by_guides += added.saved_bytes
            if added.encoded:
                built.note_stream(added.encoded)
            yield from added.outcomes
            del added

    outcomes = each_outcome()
    for image in images:
        own = itertools.islice(outcomes, image.frames)
        member, reason = (add_native(writer, image, own), None) if image.pixels else add_compressed(writer, image, own)
        built.members.append(PackedFile(image, member, clusters.get(image), reason))
    return last[0]


def _add_family(writer: PackWriter, built: BuiltPack, family: Family) -> None:
    """An image whose partner is not in the guides' stream is left for later."""
    if guides := _add_images(writer, built, [family.alone]):
        for pairs, _ in family.guided:
            if slices := {own: guides.slices[theirs] for own, theirs in pairs.items() if theirs in guides.slices}:
                _add_images(writer, built, [list(slices)], replace(guides, slices=slices))


def _add_carried(writer: PackWriter, built: BuiltPack, carried: Carried) -> None:
    source, end = writer.add_stream(carried.encoded, carried.planar, carried.big_endian), 0
    built.note_stream(carried.encoded)
    for image, numbers in carried.slices.items():
        member = add_native(writer, image, [Slice(source, number, numbers.start - end, None, 0) for number in numbers])
        built.members.append(
            PackedFile(image, member, carried.clusters[numbers.start] if carried.clusters else None, None)
        )
        end = numbers.stop


def _streams_of(images: list[FileFacts]) -> Iterator[list[Slot]]:
    """Only an object that is too large for one stream is cut."""
    assert images[0].layout
    most, slots = MOST_STREAM_BYTES // images[0].layout.frame_bytes, list[Slot]()
    for image in images:
        for index in range(image.frames):
            if slots and len(slots) + (1 if index else image.frames) > most:
                yield slots
                slots = []
            slots.append((image, index))
    yield slots


def _add_others(writer: PackWriter, built: BuiltPack, others: list[FileFacts]) -> None:
    outcomes = transcoded(each for each in others if each.compressed)
    for each in others:
        if each.compressed:
            member, reason = add_compressed(writer, each, itertools.islice(outcomes, each.frames))
        else:
            member, reason = add_as_bytes(writer, each), each.kept_reason
        built.members.append(PackedFile(each, member, None, reason))
