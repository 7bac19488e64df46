"""What packing needs to know of each file. Headers are not kept: ten thousand of them would not fit in memory."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

from slicevault.archive.packing import rule_matching
from slicevault.archive.packing.slice_order import Image, read_image
from slicevault.dicom.file.header import read_header
from slicevault.dicom.pixels.native_layout import Pixels, native_pixels
from slicevault.settings import Rule
from slicevault.storage.pack.format import Member


@dataclass(frozen=True)
class SourceFile:
    """A file to pack. `member` is its entry in the index, less the pieces."""

    open: Callable[[], BinaryIO]
    member: Member
    referenced: bool = False
    may_change: bool = True  # False keeps its pixels, whatever the rules say


@dataclass(frozen=True, eq=False)
class FileFacts(Image):
    item: SourceFile
    number: int  # the item's place among those given
    size: int
    body: range  # the pixel data, of whatever kind; the rest is the envelope
    pixels: Pixels | None
    rule: Rule
    max_error: int = 0  # what applies now, which the rule's may not
    padding: tuple[int, int] | None = None
    bits_stored: int | None = None
    lossless_reason: str | None = None
    lossy_at: float | None = None  # when the rule's max_error will apply

    @property
    def stream_key(self) -> object:
        """Images with equal keys share a stream."""
        layout = self.pixels and self.pixels.layout
        return layout, self.rule.codec, repr(self.rule.options), self.max_error, self.padding, self.bits_stored


def read_facts(item: SourceFile, number: int, rules: Sequence[Rule]) -> FileFacts:
    with item.open() as file:
        header = read_header(file, walk_fragments=False)
        dataset, pixels, element = header.dataset, native_pixels(header), header.pixel_data
        if pixels:
            body = range(pixels.offset, pixels.offset + pixels.length)
        elif element and not header.deflated and element.length > 8:
            # The delimiter stays in the envelope, where it tells a reader of metadata that nothing follows.
            body = range(element.offset, element.end - 8 * element.encapsulated)
        else:
            body = range(header.size, header.size)
        rule, image = (
            rule_matching.rule_for(rules, header),
            read_image(file, header, item.member.uid + item.member.name),
        )
        lossless = FileFacts(
            **vars(image), item=item, number=number, size=header.size, body=body, pixels=pixels, rule=rule
        )
        if not rule.max_error:
            return lossless
        reason = rule_matching.reason_to_stay_lossless(file, header, pixels, item.referenced)
    if reason or pixels is None:
        return replace(lossless, lossless_reason=None if item.member.source else reason)
    if (lossy_at := item.member.received / 1000 + rule.after_days * 86400) > time.time():
        return replace(lossless, lossy_at=lossy_at)
    if not item.may_change:
        return lossless
    return replace(
        lossless,
        max_error=rule.max_error,
        padding=rule_matching.padding_of(dataset, pixels),
        bits_stored=dataset.integer("BitsStored"),
    )
