"""What packing needs to know of each file. Headers are not kept: ten thousand of them would not fit in memory."""

import io
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

from slicevault.archive.packing import rule_matching
from slicevault.archive.packing.compressed_frames import CompressedFrames, Kept, Rebuilt, find_frames
from slicevault.archive.packing.slice_order import Image, read_image
from slicevault.archive.set_key import set_key
from slicevault.dicom.conversion.transcode import TranscodeError, transcoded_file
from slicevault.dicom.file.header import EXPLICIT_LITTLE, Header, read_header
from slicevault.dicom.pixels.native_layout import FrameLayout, Pixels, native_pixels
from slicevault.settings import Rule
from slicevault.storage.pack.format import Member
from slicevault.storage.pack.reader import Pack
from slicevault.storage.pack.slabs import MOST_STREAM_BYTES


@dataclass(frozen=True)
class SourceFile:
    """A file to pack. `member` is its entry in the index, less the pieces."""

    open: Callable[[], BinaryIO]
    member: Member
    referenced: bool = False
    may_change: bool = True  # False keeps its pixels, whatever the rules say
    kept_reason: str | None = None  # keeps its compressed frames as they came, whatever the rules say
    packed_in: Callable[[], tuple[Pack, int]] | None = None  # the pack and the member that it is now
    default_character_set: str = ""  # for the text that rules match


@dataclass(frozen=True, eq=False)
class FileFacts(Image):
    item: SourceFile
    number: int  # the item's place among those given
    size: int
    body: range  # the pixel data, of whatever kind; the rest is the envelope
    pixels: Pixels | None
    rule: Rule
    set_layout: str
    compressed: CompressedFrames | None = None  # if its frames are to be recompressed
    kept_reason: str | None = None  # why they are not
    as_received: SourceFile | None = None  # if `item` is this, decompressed in order to be made near-lossless
    max_error: int = 0  # what applies now, which the rule's may not
    padding: tuple[int, int] | None = None
    bits_stored: int | None = None
    lossless_reason: str | None = None
    lossy_at: float | None = None  # when the rule's max_error will apply

    @property
    def layout(self) -> FrameLayout | None:
        """None unless it has samples for a codec."""
        if self.compressed and self.compressed.has_samples:
            return self.compressed.layout
        return self.pixels.layout if self.pixels else None

    @property
    def frames(self) -> int:
        return len(self.compressed.fragments) if self.compressed else self.pixels.frames if self.pixels else 0

    @property
    def stream_key(self) -> object:
        """Images with equal keys share a stream."""
        return self.layout, self.rule.codec, repr(self.rule.options), self.max_error, self.padding, self.bits_stored


def read_facts(item: SourceFile, number: int, rules: Sequence[Rule]) -> FileFacts:
    with item.open() as file:
        header = read_header(file, walk_fragments=False, default_character_set=item.default_character_set)
        rule, pixels = rule_matching.rule_for(rules, header), native_pixels(header)
        frames = _compressed_frames(file, header, item, rule)
        lossless = FileFacts(
            **vars(read_image(header, item.member.uid + item.member.name, item.open)),
            item=item,
            number=number,
            size=header.size,
            body=_body_of(header, pixels),
            pixels=pixels,
            rule=rule,
            set_layout=set_key(header).layout,
            compressed=frames if isinstance(frames, CompressedFrames) else None,
            kept_reason=frames.reason if isinstance(frames, Kept) else None,
        )
        if not rule.max_error:
            return lossless
        reason = rule_matching.reason_to_stay_lossless(file, header, pixels, item.referenced)
        if reason == rule_matching.ARRIVED_COMPRESSED and rule.lossy_if_compressed:
            return _decompressed_for_loss(file, lossless)
    if reason or pixels is None:
        return replace(lossless, lossless_reason=None if item.member.source else reason)
    return _waiting(lossless) or replace(
        lossless,
        max_error=rule.max_error,
        padding=rule_matching.padding_of(header.dataset, pixels),
        bits_stored=header.dataset.integer("BitsStored"),
    )


def _body_of(header: Header, pixels: Pixels | None) -> range:
    if pixels:
        return range(pixels.offset, pixels.offset + pixels.length)
    if (element := header.pixel_data) and not header.deflated and element.length > 8:
        # The delimiter stays in the envelope, where it tells a reader of metadata that nothing follows.
        return range(element.offset, element.end - 8 * element.encapsulated)
    return range(header.size, header.size)


def _compressed_frames(file: BinaryIO, header: Header, item: SourceFile, rule: Rule) -> CompressedFrames | Kept | None:
    if not header.pixel_data or not header.pixel_data.encapsulated:
        return None
    if item.kept_reason or not rule.recompress:
        return Kept(item.kept_reason or "Recompression is turned off.")
    return find_frames(file, header)


def _waiting(lossless: FileFacts) -> FileFacts | None:
    """None if the rule's max_error may be applied now."""
    if (lossy_at := lossless.item.member.received / 1000 + lossless.rule.after_days * 86400) > time.time():
        return replace(lossless, lossy_at=lossy_at)
    return None if lossless.item.may_change else lossless


def _decompressed_for_loss(file: BinaryIO, lossless: FileFacts) -> FileFacts:
    """Its own bytes will go, so each frame has to rebuild from the decoder's samples, which proves them right."""
    frames, item = lossless.compressed, lossless.item
    if frames is None or not frames.has_samples or lossless.frames * frames.layout.frame_bytes > MOST_STREAM_BYTES:
        return replace(lossless, lossless_reason="It is not an image that is recompressed from its samples.")
    if waiting := _waiting(lossless):
        return waiting
    splits = (frames.split(index, frames.read(file, index)) for index in range(lossless.frames))
    if not all(isinstance(each, Rebuilt) and each.frame.traits for each in splits):
        return replace(lossless, lossless_reason="Its frames are not known to decode as they were meant to.")

    def open_native() -> BinaryIO:
        with item.open() as received:
            return io.BytesIO(b"".join(transcoded_file(received, read_header(received), EXPLICIT_LITTLE)))

    try:
        native = read_facts(
            replace(item, open=open_native), lossless.number, [lossless.rule.model_copy(update={"match": {}})]
        )
    except TranscodeError:
        return replace(lossless, lossless_reason="Its header is malformed.")
    if native.max_error:
        return replace(native, as_received=item, set_layout=lossless.set_layout)
    return replace(lossless, lossless_reason=native.lossless_reason)
