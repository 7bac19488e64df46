"""Builds one pack from files, and verifies that it gives them back. The worker and `slicevault pack` share it."""

import hashlib
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from slicecodecs.auto import Trial
from slicecodecs.decoder import Decoder
from slicecodecs.encoder import Encoded, encode_parts
from slicevault.archive.packing.file_facts import FileFacts, SourceFile, read_facts
from slicevault.archive.packing.slice_order import runs_of
from slicevault.dicom.conversion.mark_lossy import derived_start
from slicevault.dicom.file.dataset_digest import dataset_sha256
from slicevault.dicom.file.header import read_header
from slicevault.dicom.pixels.native_layout import FrameLayout, Pixels
from slicevault.settings import Rule
from slicevault.storage.objects import CHUNK_BYTES
from slicevault.storage.pack.format import BYTES, ENVELOPES, Batch, Member, PackError, Piece, Source
from slicevault.storage.pack.reader import Pack
from slicevault.storage.pack.slabs import MOST_STREAM_BYTES
from slicevault.storage.pack.writer import PackWriter

BYTES_CODEC = "zstd"
_MOST_ENVELOPE_BYTES = 1 << 21  # More than this is bulk data, such as a PDF. Envelopes are held in memory.


@dataclass(frozen=True)
class PackedFile:
    facts: FileFacts
    member: Member
    cluster: int | None = None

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
        alike[facts.stream_key if facts.pixels else None].append(facts)
    as_bytes = sorted(alike.pop(None, []), key=lambda each: (each.series, each.place.time, each.name))
    for images in sorted(alike.values(), key=lambda images: (-len(images), min(image.name for image in images))):
        _add_images(writer, built, runs_of(images))
    built.members += [PackedFile(each, _add_member(writer, each, None)) for each in as_bytes]
    writer.members = [packed.member for packed in built.members]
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
    first, layout = images[0], _pixels(images[0]).layout
    frames = [(image, frame) for image in images for frame in range(_pixels(image).frames)]
    run_starts = {run[0] for run in runs} | {image for image in images if _pixels(image).frames > 1}
    pieces: dict[FileFacts, list[Piece]] = defaultdict(list)
    clusters: dict[FileFacts, int] = {}
    derived: dict[FileFacts, NDArray[Any]] = {}
    ratio = 1.0

    step = MOST_STREAM_BYTES // layout.frame_bytes  # Only one very large object needs more than one stream.
    for part in (frames[at : at + step] for at in range(0, len(frames), step)):
        starts = [n for n, (image, frame) in enumerate(part) if not n or (image in run_starts and not frame)]
        volume = _load(part, layout)
        encoded = encode_parts(
            _as_samples(volume, layout),
            first.rule.codec,
            first.max_error,
            first.rule.options,
            runs=np.diff([*starts, len(part)]).tolist(),
            exact=first.padding,
        )
        source, decoder = writer.add_stream(encoded, layout.planar, layout.big_endian), Decoder(encoded.head)
        if built.codec == BYTES_CODEC:
            built.codec, built.trials = encoded.head.codec_id, encoded.trials
        lossy = bool(encoded.head.layout.max_error)
        if lossy:
            _replace_with_decoded(_as_samples(volume, layout), encoded, decoder, first)
            ratio, built.max_error = volume.nbytes / encoded.size, max(built.max_error, first.max_error)
        for image, span in _spans(part).items():
            pieces[image].append(Piece(source, len(span) * layout.frame_bytes))
            if decoder.codec.clusters:
                clusters.setdefault(image, decoder.codec.clusters[span.start])
            if lossy:
                derived[image] = volume[span.start : span.stop]
        del volume, encoded

    for image in images:
        if image in derived:
            member = _add_derived(writer, image, pieces[image], derived[image], ratio)
        else:
            member = _add_member(writer, image, pieces[image])
        built.members.append(PackedFile(image, member, clusters.get(image)))


def _pixels(image: FileFacts) -> Pixels:
    assert image.pixels
    return image.pixels


def _spans(part: list[tuple[FileFacts, int]]) -> dict[FileFacts, range]:
    """The slices of the volume that each image fills."""
    spans: dict[FileFacts, range] = {}
    for at, (image, _) in enumerate(part):
        spans[image] = range(spans[image].start if image in spans else at, at + 1)
    return spans


def _load(part: list[tuple[FileFacts, int]], layout: FrameLayout) -> NDArray[np.uint8]:
    """A row of file bytes for each frame. Files are read in the order given, which suits those in a pack."""
    volume = np.empty((len(part), layout.frame_bytes), np.uint8)
    for image, span in sorted(_spans(part).items(), key=lambda entry: entry[0].number):
        with image.item.open() as file:
            file.seek(image.body.start + part[span.start][1] * layout.frame_bytes)
            target = volume[span.start : span.stop]
            if file.readinto(target) != target.nbytes:  # type: ignore[attr-defined]
                raise PackError(f"{image.name} became shorter while it was being packed.")
    return volume


def _as_samples(volume: NDArray[np.uint8], layout: FrameLayout) -> NDArray[Any]:
    """A view shaped (slices, rows, columns, samples)."""
    values = volume.view(layout.dtype)
    if layout.planar:
        return np.moveaxis(values.reshape(-1, layout.samples, layout.rows, layout.columns), 1, 3)
    return values.reshape(-1, layout.rows, layout.columns, layout.samples)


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


def _add_member(writer: PackWriter, each: FileFacts, pixel_pieces: list[Piece] | None) -> Member:
    with each.item.open() as file:
        pieces = _add_envelope(writer, file, range(each.body.start))
        pieces += pixel_pieces or writer.add_plain(BYTES, _read(file, each.body))
        pieces += _add_envelope(writer, file, range(each.body.stop, each.size))
    return each.item.member.model_copy(update={"pieces": tuple(pieces)})


def _add_derived(
    writer: PackWriter, image: FileFacts, pixel_pieces: list[Piece], frames: NDArray[Any], ratio: float
) -> Member:
    uid = f"2.25.{uuid.uuid4().int}"
    with image.item.open() as file:
        header = read_header(file)
        source = Source(uid=image.item.member.uid, dataset_sha256=dataset_sha256(file, header).hex())
        start = derived_start(file, header, _pixels(image), uid, image.max_error, ratio)
        end = b"".join(_read(file, range(image.body.stop, image.size)))
    digest = hashlib.sha256(start)
    digest.update(frames.data)
    digest.update(end)
    pieces = (*writer.add_plain(ENVELOPES, [start]), *pixel_pieces, *writer.add_plain(ENVELOPES, [end]))
    return image.item.member.model_copy(
        update={"uid": uid, "source": source, "sha256": digest.hexdigest(), "pieces": pieces}
    )


def _add_envelope(writer: PackWriter, file: BinaryIO, span: range) -> list[Piece]:
    envelope, rest = span[:_MOST_ENVELOPE_BYTES], span[_MOST_ENVELOPE_BYTES:]
    return writer.add_plain(ENVELOPES, _read(file, envelope)) + writer.add_plain(BYTES, _read(file, rest))


def _read(file: BinaryIO, span: range) -> Iterator[bytes]:
    for at in span[::CHUNK_BYTES]:
        file.seek(at)
        yield file.read(min(CHUNK_BYTES, span.stop - at))
