"""Writes what a file has beside its pixels into a pack, and makes its entry for the index."""

import hashlib
import itertools
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from slicevault.archive.packing.compressed_frames import Kept, Rebuilt
from slicevault.archive.packing.file_facts import FileFacts
from slicevault.archive.packing.pixel_streams import Outcome, Slice
from slicevault.archive.packing.split_frames import frames_of
from slicevault.dicom.conversion.mark_lossy import derived_start
from slicevault.dicom.file.dataset_digest import dataset_sha256
from slicevault.dicom.file.header import read_header
from slicevault.storage.objects import CHUNK_BYTES
from slicevault.storage.pack.format import BYTES, ENVELOPES, Member, Piece, Source
from slicevault.storage.pack.writer import PackWriter

_MOST_ENVELOPE_BYTES = 1 << 21  # More than this is bulk data, such as a PDF. Envelopes are held in memory.


def add_as_bytes(writer: PackWriter, each: FileFacts) -> Member:
    with each.item.open() as file:
        return _around(writer, each, file, each.body, _later(writer, file, each.body))


def add_native(writer: PackWriter, image: FileFacts, outcomes: Iterable[Outcome]) -> Member:
    assert image.pixels
    slices, frame_bytes = [each for each in outcomes if isinstance(each, Slice)], image.pixels.layout.frame_bytes
    pieces = _joined(Piece(each.source, frame_bytes) for each in slices)
    if slices[0].changed is not None:
        return _add_derived(writer, image, pieces, slices)
    with image.item.open() as file:
        member = _around(writer, image, file, image.body, pieces)
    return member.model_copy(update={"skip": slices[0].skipped * frame_bytes})


def add_compressed(writer: PackWriter, image: FileFacts, outcomes: Iterable[Outcome]) -> tuple[Member, str | None]:
    """With the reason for any frames that stay as they came."""
    frames, reasons = frames_of(image), Counter[str]()

    def pieces(file: BinaryIO) -> Iterator[Piece]:
        for index, outcome in enumerate(outcomes):
            if isinstance(outcome, Rebuilt):
                yield writer.add_frame(outcome.frame, outcome.recipe)
            elif isinstance(outcome, Kept):
                reasons[outcome.reason] += 1
                yield from writer.add_plain(BYTES, _read(file, frames.items(index)))

    with image.item.open() as file:
        member = _around(writer, image, file, range(frames.items(0).start, frames.items(-1).stop), pieces(file))
    if not reasons:
        return member, None
    share = "" if reasons.total() == image.frames else f"{reasons.total()} of {image.frames} frames: "
    return member, share + " ".join(reason for reason, _ in reasons.most_common(3))


def _around(writer: PackWriter, each: FileFacts, file: BinaryIO, body: range, middle: Iterable[Piece]) -> Member:
    """`middle` is run through only after the first envelope has been written, since sources are used up in order."""
    pieces = _add_envelope(writer, file, range(body.start))
    pieces += _joined(middle)
    pieces += _add_envelope(writer, file, range(body.stop, each.size))
    return each.item.member.model_copy(update={"pieces": tuple(pieces)})


def _later(writer: PackWriter, file: BinaryIO, span: range) -> Iterator[Piece]:
    yield from writer.add_plain(BYTES, _read(file, span))


def _joined(pieces: Iterable[Piece]) -> list[Piece]:
    alike = itertools.groupby(pieces, lambda piece: piece.source)
    return [Piece(source, sum(piece.length for piece in run)) for source, run in alike]


def _add_derived(writer: PackWriter, image: FileFacts, pixel_pieces: list[Piece], slices: list[Slice]) -> Member:
    assert image.pixels
    uid = f"2.25.{uuid.uuid4().int}"
    with (image.as_received or image.item).open() as file:
        source = Source(uid=image.item.member.uid, dataset_sha256=dataset_sha256(file, read_header(file)).hex())
    with image.item.open() as file:
        start = derived_start(file, read_header(file), image.pixels, uid, image.max_error, slices[0].ratio)
        end = b"".join(_read(file, range(image.body.stop, image.size)))
    digest = hashlib.sha256(start)
    for each in slices:
        assert each.changed is not None
        digest.update(each.changed.data)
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
