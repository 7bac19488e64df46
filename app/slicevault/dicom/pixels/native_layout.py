"""Where a file's native pixels are, and how they are laid out."""

import math
from dataclasses import dataclass

from slicevault.dicom.file.dataset import PIXEL_DATA, DataSet, Element
from slicevault.dicom.file.header import Header
from slicevault.dicom.file.transfer_syntaxes import DECODABLE

MOST_FRAME_BYTES = 1 << 28  # A larger frame is packed as bytes.
_PADDING_SHARE = 32  # Up to a frame over this counts as padding.
_TOO_LONG = "The pixel data is too long"


@dataclass(frozen=True, order=True)
class FrameLayout:
    """Frames with equal layouts can be stacked into one volume."""

    rows: int
    columns: int
    samples: int
    bits_allocated: int
    signed: bool
    planar: bool
    big_endian: bool

    @property
    def frame_bytes(self) -> int:
        return self.rows * self.columns * self.samples * self.bits_allocated // 8

    @property
    def dtype(self) -> str:
        return f"{'>' if self.big_endian else '<'}{'i' if self.signed else 'u'}{self.bits_allocated // 8}"

    def __str__(self) -> str:
        words = [
            f"{self.rows}x{self.columns}x{self.samples}",
            f"{'int' if self.signed else 'uint'}{self.bits_allocated}",
        ]
        if self.planar:
            words.append("planar")
        if self.big_endian:
            words.append("big-endian")
        return " ".join(words)


@dataclass(frozen=True)
class Pixels:
    """Whole frames of 8- or 16-bit samples. Any padding after the last belongs to the envelope."""

    layout: FrameLayout
    frames: int
    offset: int

    @property
    def length(self) -> int:
        return self.frames * self.layout.frame_bytes


def frame_count(dataset: DataSet) -> int:
    return max(1, dataset.integer("NumberOfFrames") or 1)


def frame_bits(dataset: DataSet) -> int:
    """The size of a native frame, or 0 if the attributes do not give it."""
    rows, columns, bits = (max(0, dataset.integer(key) or 0) for key in ("Rows", "Columns", "BitsAllocated"))
    return rows * columns * bits * (2 if _is_422(dataset) else max(1, dataset.integer("SamplesPerPixel") or 1))


def photometric_of(dataset: DataSet) -> str:
    """Native YBR goes by its length: some who decompress keep the label of halved chroma, and a few drop it."""
    label, element = dataset.text("PhotometricInterpretation").upper(), dataset.get(PIXEL_DATA)
    if label not in ("YBR_FULL", "YBR_FULL_422", "YBR_PARTIAL_422") or element is None or element.encapsulated:
        return label
    plane = math.prod(dataset.integer(key) or 0 for key in ("Rows", "Columns", "BitsAllocated"))
    plane = plane * frame_count(dataset) // 8
    if label == "YBR_FULL":
        return "YBR_FULL_422" if element.length == 2 * plane > 0 else label
    return label.removesuffix("_422") if element.length >= 3 * plane > 0 else label


def fault_of(header: Header) -> str | None:
    """What is wrong with an object that is kept all the same."""
    element = header.pixel_data
    if header.fault or element is None or element.encapsulated:
        return header.fault
    needed = needed_bytes(header.dataset)
    if element.length < needed:
        return f"The pixel data has {element.length} bytes, and the header describes {needed}."
    return surplus_fault(header.dataset, element)


def needed_bytes(dataset: DataSet) -> int:
    return -(-frame_bits(dataset) * frame_count(dataset) // 8)


def surplus_fault(dataset: DataSet, element: Element) -> str | None:
    """None unless native pixel data is longer than a little padding at its end would make it."""
    needed, rows = needed_bytes(dataset), (dataset.integer("Rows") or 1) * frame_count(dataset)
    surplus, row_bytes = element.length - needed, needed // rows
    has_padded_rows = any(surplus == rows * (-row_bytes % multiple) for multiple in (2, 4))
    if not needed or surplus <= 1 or (surplus <= frame_bits(dataset) // 8 // _PADDING_SHARE and not has_padded_rows):
        return None
    return f"{_TOO_LONG}: it has {element.length} bytes, and the header describes {needed}."


def stops_conversion(fault: str | None) -> bool:
    """Pixel data that is too long can be copied to another syntax as it is."""
    return fault is not None and not fault.startswith(_TOO_LONG)


def native_pixels(header: Header) -> Pixels | None:
    """None unless a codec can take the object's pixels."""
    dataset, element = header.dataset, header.dataset.get(PIXEL_DATA)
    if element is None or element.encapsulated or header.deflated:
        return None
    rows, columns, bits = (dataset.integer(key) or 0 for key in ("Rows", "Columns", "BitsAllocated"))
    samples = dataset.integer("SamplesPerPixel") or 1
    planar = samples > 1 and dataset.integer("PlanarConfiguration") == 1
    if _is_422(dataset):  # PS3.3 C.7.6.3.1.2: each pair of pixels is stored as Y, Y, Cb, Cr.
        columns, samples, planar = (columns * 2, 1, False) if columns % 2 else (columns // 2, 4, False)
    if bits not in (8, 16) or min(rows, columns, samples) < 1 or samples > 4:
        return None
    signed, big_endian = dataset.integer("PixelRepresentation") == 1, bits == 16 and not dataset.little_endian
    layout = FrameLayout(rows, columns, samples, bits, signed, planar, big_endian)
    pixels = Pixels(layout, frame_count(dataset), element.offset)
    return pixels if pixels.length <= element.length and layout.frame_bytes <= MOST_FRAME_BYTES else None


def decoded_layout(header: Header) -> FrameLayout | None:
    """Of compressed frames, once they are decoded. None unless a codec could take them."""
    dataset, element = header.dataset, header.dataset.get(PIXEL_DATA)
    if element is None or not element.encapsulated or header.transfer_syntax not in DECODABLE:
        return None
    rows, columns, bits = (dataset.integer(key) or 0 for key in ("Rows", "Columns", "BitsAllocated"))
    samples, signed = dataset.integer("SamplesPerPixel") or 1, dataset.integer("PixelRepresentation") == 1
    layout = FrameLayout(rows, columns, samples, bits, signed, planar=False, big_endian=False)
    is_fit = bits in (8, 16) and min(rows, columns, samples) >= 1 and samples <= 4
    return layout if is_fit and layout.frame_bytes <= MOST_FRAME_BYTES else None


def _is_422(dataset: DataSet) -> bool:
    return photometric_of(dataset) in ("YBR_FULL_422", "YBR_PARTIAL_422")
