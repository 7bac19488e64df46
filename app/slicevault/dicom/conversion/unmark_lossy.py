"""Works out the file that a near-lossless instance replaced, given another encoding of that file.

Only its SHA-256 was kept. The other encoding supplies what was lost, and the SHA-256 shows whether that is right.
"""

import hashlib
import itertools
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from pydicom.datadict import keyword_dict

from slicevault.dicom.conversion.mark_lossy import DESCRIPTION, EDITED_GROUP_LENGTHS, OUTDATED, Writer, splice
from slicevault.dicom.file.bulk_values import swap_bytes
from slicevault.dicom.file.header import Header
from slicevault.dicom.file.parser import SEQUENCE_END, UNDEFINED
from slicevault.dicom.file.writer import element_head, encode_element
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.native_layout import Pixels, native_pixels
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat

_LOST = (
    "ImageType",
    "SOPInstanceUID",
    "LossyImageCompression",
    "LossyImageCompressionRatio",
    "LossyImageCompressionMethod",
    *OUTDATED,
)
_OUR_NOTE = re.compile(rb"(^|; )%b [0-9]+ ?$" % DESCRIPTION.encode())


def source_file(derived: BinaryIO, header: Header, other: BinaryIO, theirs: Header, sha256: bytes) -> bytes | None:
    """None unless the result's data set has that SHA-256."""
    if (pixels := native_pixels(header)) is None or (frames := _frames_as_in(header, pixels, other, theirs)) is None:
        return None
    derived.seek(0)
    meta = derived.read(header.dataset_offset)
    derived.seek(pixels.offset + pixels.length)
    end = derived.read()
    for edits in _guesses(derived, header, theirs):
        parts = splice(derived, header.dataset, edits, header.dataset_offset, pixels.offset), frames, end
        digest = hashlib.sha256()
        for part in parts:
            digest.update(part)
        if digest.digest() == sha256:
            return b"".join((meta, *parts))
    return None


def _frames_as_in(header: Header, pixels: Pixels, other: BinaryIO, theirs: Header) -> bytes | None:
    try:
        form, frames = SampleFormat.of(header.dataset), Frames(theirs.dataset, theirs.transfer_syntax)
        if frames.count != pixels.frames or SampleFormat.of(theirs.dataset).shape != form.shape:
            return None
        values = theirs.values_in(other)
        decoded = (form.in_stored_order(frames.decoded(values, index).values) for index in range(frames.count))
        return b"".join(each.astype(np.dtype(pixels.layout.dtype)).tobytes() for each in decoded)
    except PixelError:
        return None


def _guesses(derived: BinaryIO, header: Header, theirs: Header) -> Iterator[dict[int, bytes]]:
    """Each undoes our edits. How the source was encoded in small respects is not recorded, so a few are tried."""
    tried = []
    for has_group_lengths, is_delimited, says_lossless, is_unsigned, is_blank in itertools.product(
        (False, True), repeat=5
    ):
        edits = _lost_elements(header, theirs, is_unsigned) | _derivation(
            derived, header, theirs, is_delimited, is_blank
        )
        if theirs.dataset.text("LossyImageCompression") in ("", "00"):
            said = Writer(derived, header).element("LossyImageCompression", b"00")
            edits[keyword_dict["LossyImageCompression"]] = said if says_lossless else b""
        if has_group_lengths:
            edits |= {tag: _group_length(header, edits, tag) for tag in EDITED_GROUP_LENGTHS}
        if edits not in tried:
            tried.append(edits)
            yield edits


def _lost_elements(header: Header, theirs: Header, is_unsigned: bool) -> dict[int, bytes]:
    """Some scanners write US where the pixels are signed, which implicit VR hides."""
    order, edits = header.dataset.little_endian, {}
    for tag in map(keyword_dict.__getitem__, _LOST):
        edits[tag] = b""
        if (element := theirs.dataset.get(tag)) and (value := element.value) is not None:
            value = value if theirs.dataset.little_endian == order else swap_bytes(value, element.vr)
            vr = "US" if is_unsigned and element.vr == "SS" else element.vr
            edits[tag] = encode_element(tag, vr, value, header.implicit_vr, order)
    return edits


def _derivation(
    derived: BinaryIO, header: Header, theirs: Header, is_delimited: bool, is_blank: bool
) -> dict[int, bytes]:
    """Without what we added. An element with nothing else in it was absent or, with `is_blank`, empty."""
    dataset, write, edits = header.dataset, Writer(derived, header), {}
    if (description := dataset.element(keyword := "DerivationDescription")) and description.value:
        earlier = _OUR_NOTE.sub(b"", description.value)
        was_there = bool(earlier) or (is_blank and description.tag in theirs.dataset)
        edits[description.tag] = write.element(keyword, earlier) if was_there else b""
    for keyword in ("SourceImageSequence", "DerivationCodeSequence"):
        if (sequence := dataset.element(keyword)) and sequence.items:
            ours = min(each.start for each in sequence.items[-1].values()) - 8
            items, order = write.items_of(keyword)[: ours - sequence.offset], dataset.little_endian
            head = element_head(sequence.tag, None if header.implicit_vr else "SQ", UNDEFINED, order)
            delimited = head + items + element_head(SEQUENCE_END, None, 0, order)
            was_there = bool(items) or (is_blank and sequence.tag in theirs.dataset)
            encoded = delimited if is_delimited else write.element(keyword, items)
            edits[sequence.tag] = encoded if was_there else b""
    return edits


def _group_length(header: Header, edits: dict[int, bytes], tag: int) -> bytes:
    lengths = {each.tag: each.end - each.start for each in header.dataset.values()}
    lengths |= {each: len(encoded) for each, encoded in edits.items()}
    total, order = sum(size for each, size in lengths.items() if each >> 16 == tag >> 16), header.dataset.little_endian
    return encode_element(tag, "UL", struct.pack("<I" if order else ">I", total), header.implicit_vr, order)
