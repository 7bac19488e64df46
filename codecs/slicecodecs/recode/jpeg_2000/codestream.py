"""The marker segments of a codestream (T.800 annex A), and what they say of each tile."""

import struct
from typing import NamedTuple

from slicecodecs.errors import RecodeError
from slicecodecs.recode.reading import Shape

START = b"\xff\x4f\xff\x51"  # SOC and SIZ
JP2_SIGNATURE = b"\0\0\0\x0cjP  "
_SIZE, _STYLE, _COMPONENT_STYLE, _QUANTIZATION, _COMPONENT_QUANTIZATION = 0x51, 0x52, 0x53, 0x5C, 0x5D
_START_OF_TILE, _START_OF_DATA, _END = b"\xff\x90", b"\xff\x93", b"\xff\xd9"
_PART_LENGTH = slice(6, 10)  # Psot
_HIGH_THROUGHPUT = "is high-throughput JPEG 2000"
_UNSUPPORTED = {
    0x50: _HIGH_THROUGHPUT,
    0x5E: "has a region of interest",
    0x5F: "changes its order of progression",
    **dict.fromkeys((0x60, 0x61), "has its packet headers apart from the packets"),
}
_MOST_SEGMENTS = 1 << 16

Segments = dict[tuple[int, int | None], bytes]  # by marker, and by component where it is for one


class Area(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


class Style(NamedTuple):
    """Of one component in one tile."""

    levels: int
    block_exponents: tuple[int, int]  # across and down
    block_style: int  # table A.19
    precinct_exponents: bytes  # for each resolution; down in the high four bits, and across in the low
    planes: tuple[int, ...]  # Mb, for each sub-band


class Tile(NamedTuple):
    area: Area
    progression: int
    layers: int
    has_colour_transform: bool
    has_packet_starts: bool
    has_header_ends: bool
    styles: tuple[Style, ...]


class TilePart(NamedTuple):
    header: bytes  # from SOT to SOD
    data: bytes

    @property
    def tile(self) -> int:
        return int.from_bytes(self.header[4:6])

    def with_length(self, length: int) -> "TilePart":
        header = bytearray(self.header)
        header[_PART_LENGTH] = length.to_bytes(4)
        return self._replace(header=bytes(header))


class Image:
    """What the main header says. `header` is all before the first tile-part, with any boxes of a JP2 file."""

    def __init__(self, header: bytes) -> None:
        self._segments = _segments(header, max(0, header.find(START)) + 2)[0]
        size = self._segments[_SIZE, None]
        right, bottom, left, top, *self._tiling, components = struct.unpack_from(">8IH", size, 2)
        self.area, self.depths = Area(left, top, right, bottom), size[36::3]  # Ssiz: a sign bit, and the bits less one
        self.shape: Shape = max(0, bottom - top), max(0, right - left), components
        if len(size) != 36 + 3 * components or not all(self._tiling[:2]):
            raise RecodeError("The frame's main header is malformed.")
        if set(size[37::3] + size[38::3]) != {1} or any(depth & 0x7F > 15 for depth in self.depths):
            raise RecodeError("The frame's colour is subsampled, or it has more than 16 bits.")

    def tiles(self, parts: list[TilePart]) -> dict[int, Tile]:
        """By their numbers, in the order of their first parts."""
        own: dict[int, Segments] = {}
        for part in parts:
            own.setdefault(part.tile, {}).update(_segments(part.header, 12)[0])
        if len(own) > 16 + self.shape[0] * self.shape[1] // 256:
            raise RecodeError("The frame has too many tiles.")
        return {number: self._tile(number, segments) for number, segments in own.items()}

    def _tile(self, number: int, own: Segments) -> Tile:
        width, height, first_left, first_top = self._tiling
        down, across = divmod(number, max(1, -((first_left - self.area.right) // width)))
        left, top = first_left + across * width, first_top + down * height
        area = Area(*map(max, (left, top), self.area[:2]), *map(min, (left + width, top + height), self.area[2:]))
        general = (self._segments | own)[_STYLE, None]
        flags, progression, layers, transform = struct.unpack_from(">BBHB", general)
        if area.left >= area.right or area.top >= area.bottom or progression > 4 or not layers:
            raise RecodeError("A tile of the frame is malformed.")
        return Tile(
            area=area,
            progression=progression,
            layers=layers,
            has_colour_transform=bool(transform) and self.shape[2] >= 3,
            has_packet_starts=bool(flags & 2),
            has_header_ends=bool(flags & 4),
            styles=tuple(self._style(component, own) for component in range(self.shape[2])),
        )

    def _style(self, component: int, own: Segments) -> Style:
        def most_specific(for_one: int, for_all: int) -> tuple[bytes, bool]:  # A.6
            keys = (
                (header, key) for header in (own, self._segments) for key in ((for_one, component), (for_all, None))
            )
            return next(((header[key], key[0] == for_one) for header, key in keys if key in header), (b"", False))

        style, is_own = most_specific(_COMPONENT_STYLE, _STYLE)
        quantization = most_specific(_COMPONENT_QUANTIZATION, _QUANTIZATION)[0]
        coding = style[1 if is_own else 5 :]
        levels, across, down, block_style, wavelet = struct.unpack_from("5B", coding)
        if wavelet != 1 or quantization[0] & 31:
            raise RecodeError("The frame is lossy JPEG 2000.")
        if block_style >> 6:
            raise RecodeError(f"The frame {_HIGH_THROUGHPUT}.")
        precincts = coding[5:] if style[0] & 1 else b"\xff" * (levels + 1)
        is_allowed = levels < min(33, len(precincts)) and across + down <= 8 and len(quantization) >= 3 * levels + 2
        if not is_allowed or any(not each & 15 or not each >> 4 for each in precincts[1:]):
            raise RecodeError("The frame has a coding style that JPEG 2000 does not allow.")
        planes = tuple((quantization[0] >> 5) + (exponent >> 3) - 1 for exponent in quantization[1:])  # E.1.1.1
        return Style(levels, (across + 2, down + 2), block_style, precincts, planes)


def cut_up(frame: bytes) -> tuple[bytes, list[TilePart], bytes]:
    """The main header, the tile-parts, and all that follows them."""
    at = _segments(frame, max(0, frame.find(START)) + 2)[1]
    header, parts = frame[:at], list[TilePart]()
    while frame.startswith(_START_OF_TILE, at) and len(parts) < _MOST_SEGMENTS:
        start, length = _segments(frame, at + 12)[1] + 2, int.from_bytes(frame[at : at + 12][_PART_LENGTH])
        end = at + length if length else frame.rfind(_END)
        if not frame.startswith(_START_OF_DATA, start - 2) or end < start:
            raise RecodeError("A tile-part of the frame is malformed.")
        parts.append(TilePart(frame[at:start], frame[start:end]))
        at = end
    if not parts:
        raise RecodeError("The frame has no tile.")
    return header, parts, frame[at:]


def _segments(data: bytes, at: int) -> tuple[Segments, int]:
    """Those from `at` to the header's end, and where that is."""
    segments: Segments = {}
    for _ in range(_MOST_SEGMENTS):
        if at + 4 > len(data) or data[at] != 0xFF or data.startswith((_START_OF_TILE, _START_OF_DATA), at):
            break
        marker, end = data[at + 1], at + 2 + max(2, int.from_bytes(data[at + 2 : at + 4]))
        if marker in _UNSUPPORTED:
            raise RecodeError(f"The frame {_UNSUPPORTED[marker]}.")
        if marker in (_COMPONENT_STYLE, _COMPONENT_QUANTIZATION):
            segments[marker, data[at + 4]] = data[at + 5 : end]
        else:
            segments[marker, None] = data[at + 4 : end]
        at = end
    return segments, at
