"""Carries the untouched groups of a near-lossless stream into a new pack as they are.

Their pixels were changed once, to suit that very coding. Coded afresh, they would keep the loss and lose the saving.
"""

import dataclasses
import logging
from collections.abc import Iterable
from typing import NamedTuple

from slicecodecs.encoder import Encoded
from slicecodecs.head import BLANK
from slicevault.archive.errors import cause_of
from slicevault.archive.packing.file_facts import FileFacts
from slicevault.storage.pack.format import FIRST_STREAM, PackError
from slicevault.storage.pack.slabs import PixelSource

log = logging.getLogger(__name__)


class Carried(NamedTuple):
    encoded: Encoded  # Groups that are not carried are blank, so that each slice keeps its number.
    planar: bool
    big_endian: bool
    slices: dict[FileFacts, range]  # in the order of the stream
    clusters: tuple[int, ...] | None


def carried_streams(images: Iterable[FileFacts]) -> Iterable[Carried]:
    streams: dict[tuple[str, int], tuple[PixelSource, dict[FileFacts, range]]] = {}
    for image in images:
        if not (image.item.member.source and image.item.packed_in and image.pixels):
            continue
        try:
            pack, member = image.item.packed_in()
            [extent] = (each for each in pack.extents[member] if each.source >= FIRST_STREAM)
            pixels = pack.pixels(extent.source)
        except (OSError, PackError, ValueError):
            continue  # The mirror may have to stand in, and then its pixels are coded afresh.
        head, first = pixels.decoder.head, extent.offset // pixels.frame_bytes
        if head.layout.max_error and (not image.item.may_change or image.rule.codec == head.codec_id):
            streams.setdefault((pack.key, extent.source), (pixels, {}))[1][image] = range(first, first + image.frames)
    for pixels, slices in streams.values():
        try:
            if carried := _carried(pixels, slices):
                yield carried
        except (OSError, PackError) as error:
            log.warning("A near-lossless stream could not be carried over, and is coded afresh. %s", cause_of(error))


def _carried(pixels: PixelSource, slices: dict[FileFacts, range]) -> Carried | None:
    head, boxes = pixels.decoder.head, pixels.decoder.boxes
    while True:
        held = {number for each in slices.values() for number in each}
        whole = {number for box in boxes if held.issuperset(box.slices) for number in box.slices}
        if whole == held:
            break
        slices = {image: each for image, each in slices.items() if whole.issuperset(each)}
    if not slices or (pixels.decoder.codec.holds_images and len(held) < head.layout.slices):
        return None
    is_kept = [box.slices[0] in held for box in boxes]
    groups = tuple(group if kept else BLANK for group, kept in zip(head.groups, is_kept, strict=True))
    data = [pixels.read_group(number) if kept else b"" for number, kept in enumerate(is_kept)]
    return Carried(
        encoded=Encoded(dataclasses.replace(head, groups=groups), data),
        planar=pixels.stream.planar,
        big_endian=pixels.stream.big_endian,
        slices=dict(sorted(slices.items(), key=lambda entry: entry[1].start)),
        clusters=pixels.decoder.codec.clusters,
    )
