"""What packing needs to know of each file. Headers are not kept: ten thousand of them would not fit in memory."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from slicevault.archive.packing import rule_matching
from slicevault.archive.packing.slice_order import texture_of
from slicevault.dicom.attributes.slice_position import Place, place_of
from slicevault.dicom.file.header import read_header
from slicevault.dicom.pixels.native_layout import Pixels, native_pixels
from slicevault.settings import Rule
from slicevault.storage.pack.format import Member


@dataclass(frozen=True)
class Item:
    """A file to pack. `member` is its entry in the index, less the pieces."""

    open: Callable[[], BinaryIO]
    member: Member
    referenced: bool = False
    may_change: bool = True  # False keeps its pixels, whatever the rules say


@dataclass(frozen=True, eq=False)
class Survey:
    item: Item
    number: int  # the item's place among those given
    size: int
    body: range  # the pixel data, of whatever kind; the rest is the envelope
    pixels: Pixels | None
    series: str
    place: Place
    texture: NDArray[np.float16]
    rule: Rule
    max_error: int = 0  # what applies now, which the rule's may not
    padding: tuple[int, int] | None = None
    bits_stored: int | None = None
    lossless_reason: str | None = None
    lossy_at: float | None = None  # when the rule's max_error will apply

    @property
    def name(self) -> str:
        return self.item.member.uid + self.item.member.name

    @property
    def stream_key(self) -> object:
        """Images with equal keys share a stream."""
        layout = self.pixels and self.pixels.layout
        return layout, self.rule.codec, repr(self.rule.options), self.max_error, self.padding, self.bits_stored


def survey(item: Item, number: int, rules: Sequence[Rule]) -> Survey:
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
        texture = texture_of(file, pixels) if pixels else np.empty(0, np.float16)
        rule = rule_matching.rule_for(rules, header)
        facts = (
            item,
            number,
            header.size,
            body,
            pixels,
            dataset.text("SeriesInstanceUID"),
            place_of(dataset),
            texture,
            rule,
        )
        if not rule.max_error:
            return Survey(*facts)
        reason = rule_matching.reason_to_stay_lossless(file, header, pixels, item.referenced)
    if reason or pixels is None:
        return Survey(*facts, lossless_reason=None if item.member.source else reason)
    if (lossy_at := item.member.received / 1000 + rule.after_days * 86400) > time.time():
        return Survey(*facts, lossy_at=lossy_at)
    if not item.may_change:
        return Survey(*facts)
    return Survey(*facts, rule.max_error, rule_matching.padding_of(dataset, pixels), dataset.integer("BitsStored"))
