"""Writes a changed data set in its file's own encoding. Every element that has not changed keeps its bytes."""

import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from slicevault.dicom.file.bulk_values import CHUNK_BYTES
from slicevault.dicom.file.dataset import DataSet, Element
from slicevault.dicom.file.header import Header
from slicevault.dicom.file.parser import ITEM, ITEM_END, SEQUENCE_END, UNDEFINED
from slicevault.dicom.file.writer import element_head

Patch = tuple[range, bytes]  # a span of the file, and what takes its place


def patched_file(file: BinaryIO, header: Header, changed: DataSet, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """`chunks` is the whole file. They are all taken before the last piece is given, so that they can check it."""
    values = header.values_in(file)
    patches = list(_patches(values, header, changed))
    if not header.deflated:
        yield from _applied(patches, chunks)
        return
    for _ in chunks:
        pass
    file.seek(0)
    yield file.read(header.dataset_offset)
    values, deflater, size = header.values_in(file), zlib.compressobj(wbits=-zlib.MAX_WBITS), 0
    for chunk in _applied(patches, iter(lambda: values.read(CHUNK_BYTES), b"")):
        size += len(packed := deflater.compress(chunk))
        yield packed
    last = deflater.flush()
    yield last + bytes((size + len(last)) % 2)


def added_bytes(file: BinaryIO, header: Header, changed: DataSet) -> int:
    """Before any deflating."""
    return sum(len(new) - len(span) for span, new in _patches(header.values_in(file), header, changed))


def _patches(values: BinaryIO, header: Header, changed: DataSet) -> Iterator[Patch]:
    old, found = header.dataset, []
    last = max(old.values(), key=lambda each: each.start)
    for tag in sorted(old.keys() | changed.keys()):
        before, after = old.get(tag), changed.get(tag)
        if before is after or (header.breaks_off and before is last):  # Where a malformed one ends is not known.
            continue
        end = last.start if header.breaks_off else last.end
        at = before.start if before else next((each.start for each in old.values() if each.tag > tag), end)
        encoded = _encoded(values, after, header.implicit_vr, old.little_endian) if after else b""
        found.append((range(at, before.end if before else at), encoded))
    return iter(sorted(found, key=lambda patch: (patch[0].start, patch[0].stop)))


def _encoded(values: BinaryIO, element: Element, implicit_vr: bool, little_endian: bool) -> bytes:
    if element.items is None:
        if element.offset:
            values.seek(element.start)
            return values.read(element.end - element.start)
        return element_head(element.tag, None if implicit_vr else element.vr, element.length, little_endian) + (
            element.value or b""
        )
    vr = None if implicit_vr else "SQ"
    if vr and element.offset:
        values.seek(element.start + 4)
        vr = "SQ" if values.read(2) == b"SQ" else "UN"
    inner = (vr != "SQ", little_endian or vr != "SQ")  # PS3.5 6.2.2: inside UN, always implicit little endian
    parts = [element_head(element.tag, vr, UNDEFINED, little_endian)]
    for item in element.items:
        parts.append(element_head(ITEM, None, UNDEFINED, inner[1]))
        # The sequences in it now have undefined lengths, which a group length would not count.
        parts += [_encoded(values, each, *inner) for tag, each in sorted(item.items()) if tag & 0xFFFF]
        parts.append(element_head(ITEM_END, None, 0, inner[1]))
    return b"".join([*parts, element_head(SEQUENCE_END, None, 0, inner[1])])


def _applied(patches: list[Patch], chunks: Iterable[bytes]) -> Iterator[bytes]:
    waiting, start, at = patches[::-1], 0, 0  # `at` is the first byte that has not been given or passed over.
    for chunk in chunks:
        stop, parts = start + len(chunk), []
        while waiting and waiting[-1][0].start <= stop:
            span, replacement = waiting.pop()
            parts += [chunk[max(0, at - start) : max(0, span.start - start)], replacement]
            at = max(at, span.stop)
        yield b"".join([*parts, chunk[max(0, at - start) :]])
        start = stop
