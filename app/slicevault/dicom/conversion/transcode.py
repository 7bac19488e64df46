"""Encodes a data set again in another transfer syntax, as a stream.

Values keep their bytes, except for byte order and for what decompressing and compressing change.
"""

from collections.abc import Iterator
from typing import BinaryIO

from pydicom.uid import UID

from slicevault.dicom.attributes.uids import sop_uids
from slicevault.dicom.conversion.compress_dataset import compressed
from slicevault.dicom.conversion.decompress_dataset import MadePixels, decompressed
from slicevault.dicom.file.bulk_values import CHUNK_BYTES, value_chunks
from slicevault.dicom.file.dataset import DataSet
from slicevault.dicom.file.header import (
    DEFLATED_SYNTAXES,
    EXPLICIT_LITTLE,
    IMPLICIT_LITTLE,
    PLAIN_SYNTAXES,
    Header,
)
from slicevault.dicom.file.parser import ITEM, ITEM_END, SEQUENCE_END, UNDEFINED
from slicevault.dicom.file.transfer_syntaxes import DECODABLE
from slicevault.dicom.file.writer import element_head, file_start
from slicevault.dicom.pixels.compress import COMPRESSED_TARGETS
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.sample_format import PixelError

TARGETS = (EXPLICIT_LITTLE, IMPLICIT_LITTLE)


class TranscodeError(ValueError):
    """This object cannot be given in that transfer syntax."""


def can_transcode(source: str, target: str) -> bool:
    return target in TARGETS and source in (*PLAIN_SYNTAXES, DEFLATED_SYNTAXES[0], *DECODABLE)


def can_compress(source: str, sop_class_uid: str, target: str) -> bool:
    """A class that is not known may be of images too. Its header has the last word."""
    name = UID(sop_class_uid).name if len(sop_class_uid) <= 64 else ""
    is_image = name == sop_class_uid or "Image" in name or "Segmentation Storage" in name
    return target in COMPRESSED_TARGETS and is_image and can_transcode(source, EXPLICIT_LITTLE)


def transcoded_file(file: BinaryIO, header: Header, target: str) -> Iterator[bytes]:
    dataset = transcoded_dataset(file, header, target)
    start = file_start(*sop_uids(header), target, header.meta.text("SourceApplicationEntityTitle"))
    yield start + next(dataset, b"")
    yield from dataset


def transcoded_dataset(file: BinaryIO, header: Header, target: str) -> Iterator[bytes]:
    """Raises TranscodeError before it yields anything, unless the cause is a corrupt frame after the first.

    The header must have been read with its fragments walked, or it may lack what follows them.
    """
    keeps_frames = target == header.transfer_syntax and target in DECODABLE
    if not (
        keeps_frames
        or can_transcode(header.transfer_syntax, EXPLICIT_LITTLE if target in COMPRESSED_TARGETS else target)
    ):
        raise TranscodeError(f"An object in {header.transfer_syntax} cannot be converted to {target}.")
    if header.fault:
        raise TranscodeError(f"{header.fault} It can be given only as it was received.")
    values, pending = header.values_in(file), bytearray()
    try:
        dataset = header.dataset if keeps_frames else decompressed(values, header.dataset, header.transfer_syntax)
        if target in COMPRESSED_TARGETS and not keeps_frames:
            dataset = compressed(values, dataset, Frames(header.dataset, header.transfer_syntax), target)
        for piece in _elements(values, dataset, target == IMPLICIT_LITTLE):
            pending += piece
            if len(pending) >= CHUNK_BYTES:
                yield bytes(pending)
                pending.clear()
    except PixelError as error:
        raise TranscodeError(f"{error} The object can be given only as it was received.") from None
    if pending:
        yield bytes(pending)


def _elements(values: BinaryIO, dataset: DataSet, implicit_vr: bool) -> Iterator[bytes]:
    for tag, element in sorted(dataset.items()):
        if not tag & 0xFFFF:
            continue  # A group length would now be wrong, and is optional.
        vr = None if implicit_vr else element.vr
        if element.items is not None:
            yield element_head(tag, vr, UNDEFINED)
            for item in element.items:
                yield element_head(ITEM, None, UNDEFINED)
                yield from _elements(values, item, implicit_vr)
                yield element_head(ITEM_END, None, 0)
            yield element_head(SEQUENCE_END, None, 0)
        elif element.encapsulated:
            yield element_head(tag, vr, UNDEFINED)
            yield from element.chunks if isinstance(element, MadePixels) else value_chunks(values, dataset, element)
        else:
            odd = element.length % 2
            yield element_head(tag, vr, element.length + odd)
            yield from element.chunks if isinstance(element, MadePixels) else value_chunks(values, dataset, element)
            if odd:
                yield b"\0" if element.vr in ("UI", "OB", "UN", "OW") else b" "
