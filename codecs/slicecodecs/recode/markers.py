"""The marker segments that JPEG (ITU-T T.81 annex B) and JPEG-LS (T.87 annex C) share."""

import re
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from slicecodecs.errors import RecodeError
from slicecodecs.recode.reading import Shape

START_OF_IMAGE = b"\xff\xd8"
SOF_LOSSLESS, SOF_JPEG_LS = 0xC3, 0xF7
HUFFMAN_TABLES, PRESET_PARAMETERS = 0xC4, 0xF8
_START_OF_FRAME = {*range(0xC0, 0xD0), SOF_JPEG_LS} - {HUFFMAN_TABLES, 0xC8, 0xCC}
_END_OF_IMAGE, _START_OF_SCAN, _RESTART_INTERVAL = 0xD9, 0xDA, 0xDD
_MOST_SEGMENTS, _MOST_SCANS = 4096, 4
# Any marker but RSTn. In a scan of either standard, 0xFF is followed by less than 0x80.
_MARKER = re.compile(rb"\xff[\x80-\xcf\xd9-\xfe]")


class FrameHeader(NamedTuple):
    process: int
    precision: int
    shape: Shape
    names: bytes  # of the components
    sampling: bytes


class Scan(NamedTuple):
    frame: FrameHeader
    tables: list[tuple[int, bytes]]  # each marker before it, with its segment
    components: list[int]
    selectors: bytes  # a byte for each component
    parameters: bytes  # the header's last three bytes
    restart_interval: int
    data: slice  # its coded bytes in the codestream


def frame_header(codestream: bytes) -> FrameHeader:
    for marker, segment, _ in _segments(codestream):
        if marker in _START_OF_FRAME and len(segment) >= 9:
            precision, rows, columns, samples = struct.unpack_from(">BHHB", segment)
            return FrameHeader(marker, precision, (rows, columns, samples), segment[6::3], segment[7::3])
    raise RecodeError("The frame has no frame header.")


def scans_in(codestream: bytes) -> list[Scan]:
    """Of a lossless process, in which each component is in one scan."""
    frame, restart_interval = frame_header(codestream), 0
    if not 2 <= frame.precision <= 16:
        raise RecodeError(f"The frame claims a precision of {frame.precision} bits.")
    if len(set(frame.sampling)) > 1 or (frame.shape[2] > 1 and frame.sampling[0] != 0x11):
        raise RecodeError("The frame's colour is subsampled.")
    scans: list[Scan] = []
    tables: list[tuple[int, bytes]] = []
    left = list(range(frame.shape[2]))
    for marker, segment, data in _segments(codestream):
        if marker == _RESTART_INTERVAL:
            restart_interval = int.from_bytes(segment)
        elif marker == _START_OF_SCAN and len(scans) < _MOST_SCANS:
            if not segment[0] or len(segment) != 4 + 2 * segment[0]:
                raise RecodeError("A scan header of the frame is malformed.")
            components = [_take(left, frame.names, name) for name in segment[1:-3:2]]
            scans.append(Scan(frame, tables[:], components, segment[2:-3:2], segment[-3:], restart_interval, data))
        else:
            tables.append((marker, segment))
    if left:
        raise RecodeError("The frame ends before all of its scans.")
    return scans


def with_scans(codestream: bytes, scans: list[Scan], code: Callable[[Scan], bytes]) -> bytes:
    """The codestream with other coded bytes in each scan."""
    parts, at = [], 0
    for scan in scans:
        parts += [codestream[at : scan.data.start], code(scan)]
        at = scan.data.stop
    return b"".join([*parts, codestream[at:]])


def skeleton_of(codestream: bytes, scans: list[Scan]) -> bytes:
    """All but the coded bytes. It has the same scans, each of them empty."""
    return with_scans(codestream, scans, lambda _: b"")


def _take(left: list[int], names: bytes, name: int) -> int:
    """Some writers give all components one name."""
    for component in left:
        if names[component] == name:
            left.remove(component)
            return component
    raise RecodeError("A scan of the frame names a component that is not there, or has been coded already.")


def _segments(codestream: bytes) -> Iterator[tuple[int, bytes, slice]]:
    """Each marker and its segment, with the bytes from there to the next marker's fill bytes."""
    found = _MARKER.search(codestream, len(START_OF_IMAGE))
    for _ in range(_MOST_SEGMENTS):
        if found is None or (marker := found[0][1]) == _END_OF_IMAGE:
            return
        start = found.end()
        end = min(len(codestream), start + max(2, int.from_bytes(codestream[start : start + 2])))
        found = _MARKER.search(codestream, end)
        following = codestream[end : found.start() if found else None].rstrip(b"\xff")
        yield marker, codestream[start + 2 : end], slice(end, end + len(following))
    raise RecodeError(f"The frame has more than {_MOST_SEGMENTS} marker segments.")
