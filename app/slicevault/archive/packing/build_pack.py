"""Builds one pack from files, and verifies that it gives them back. The worker and `slicevault pack` share it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO

from slicecodecs.auto import Trial
from slicevault.archive.packing.file_facts import FileFacts, SourceFile, read_facts
from slicevault.archive.packing.members import add_as_bytes, add_compressed, add_native
from slicevault.archive.packing.pixel_streams import Outcome, add_stream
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


def build_pack(
    file: BinaryIO, items: Sequence[SourceFile], rules: Sequence[Rule], batch: Batch | None = None
) -> BuiltPack:
    writer, built, alike = PackWriter(file), BuiltPack(), defaultdict(list)
    for number, item in enumerate(items):
        facts = read_facts(item, number, rules)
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


def _add_images(writer: PackWriter, built: BuiltPack, runs: list[list[FileFacts]]) -> None:
    images = [image for run in runs for image in run]
    run_starts = {run[0] for run in runs} | {image for image in images if image.frames > 1}
    clusters: dict[FileFacts, int] = {}

    def each_outcome() -> Iterator[Outcome]:
        for slots in _streams_of(images):
            added = add_stream(writer, slots, run_starts)
            clusters.update(added.clusters | clusters)
            if added.encoded:
                if built.codec == BYTES_CODEC:
                    built.codec, built.trials = added.encoded.head.codec_id, added.encoded.trials
                built.max_error = max(built.max_error, added.encoded.head.layout.max_error)
            yield from added.outcomes
            del added  # It may hold the whole volume.

    outcomes = each_outcome()
    for image in images:
        own = itertools.islice(outcomes, image.frames)
        member, reason = (add_native(writer, image, own), None) if image.pixels else add_compressed(writer, image, own)
        built.members.append(PackedFile(image, member, clusters.get(image), reason))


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
