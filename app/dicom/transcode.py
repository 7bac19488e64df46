"""Encodes a data set again in another transfer syntax, as a stream. Values keep their bytes, byte order aside."""

from collections.abc import Iterator
from typing import BinaryIO

from app.dicom.dataset import PIXEL_DATA, DataSet, Element
from app.dicom.encoding import element_head, file_start
from app.dicom.header import DEFLATED_SYNTAXES, EXPLICIT_LITTLE, IMPLICIT_LITTLE, PLAIN_SYNTAXES, Header
from app.dicom.identity import sop_uids
from app.dicom.json_model import swap_bytes
from app.dicom.parser import ITEM, ITEM_END, SEQUENCE_END, UNDEFINED

TARGETS = (EXPLICIT_LITTLE, IMPLICIT_LITTLE)
_CHUNK_BYTES = 1 << 20


class TranscodeError(ValueError):
    """This object cannot be given in that transfer syntax."""


def can_transcode(source: str, target: str) -> bool:
    return target in TARGETS and source in (*PLAIN_SYNTAXES, DEFLATED_SYNTAXES[0])


def transcoded_file(file: BinaryIO, header: Header, target: str) -> Iterator[bytes]:
    dataset = transcoded_dataset(file, header, target)
    start = file_start(*sop_uids(header), target, header.meta.text("SourceApplicationEntityTitle"))
    yield start + next(dataset, b"")
    yield from dataset


def transcoded_dataset(file: BinaryIO, header: Header, target: str) -> Iterator[bytes]:
    """Raises TranscodeError before it yields anything."""
    if not can_transcode(header.transfer_syntax, target):
        raise TranscodeError(f"An object in {header.transfer_syntax} cannot be converted to {target}.")
    if header.fault:
        raise TranscodeError(f"{header.fault} It can be given only as it was received.")
    pending = bytearray()
    for piece in _elements(header.values_in(file), header.dataset, target == IMPLICIT_LITTLE):
        pending += piece
        if len(pending) >= _CHUNK_BYTES:
            yield bytes(pending)
            pending.clear()
    if pending:
        yield bytes(pending)


def value_chunks(values: BinaryIO, dataset: DataSet, element: Element) -> Iterator[bytes]:
    """An element's value in little endian order. `values` is `header.values_in(file)`."""
    vr = element.vr
    if element.tag == PIXEL_DATA and vr == "OW":  # Writers of big endian swap a wide sample whole.
        vr = {32: "OL", 64: "OV"}.get(dataset.integer("BitsAllocated") or 0, vr)
    for at in range(element.offset, element.end, _CHUNK_BYTES):
        if element.value is None:
            values.seek(at)
            chunk = values.read(min(_CHUNK_BYTES, element.end - at))
        else:
            chunk = element.value[at - element.offset :][:_CHUNK_BYTES]
        yield chunk if dataset.little_endian else swap_bytes(chunk, vr)


def _elements(values: BinaryIO, dataset: DataSet, implicit_vr: bool) -> Iterator[bytes]:
    for tag, element in dataset.items():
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
            yield from value_chunks(values, dataset, element)
        else:
            odd = element.length % 2
            yield element_head(tag, vr, element.length + odd)
            yield from value_chunks(values, dataset, element)
            yield (b"\0" if element.vr in ("UI", "OB", "UN", "OW") else b" ") * odd
