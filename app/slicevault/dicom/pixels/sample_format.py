"""A frame's samples as an array, and as the bytes of native pixel data (PS3.5 section 8.1.1)."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from slicevault.dicom.file.dataset import PIXEL_DATA, PIXEL_TAGS, DataSet
from slicevault.dicom.file.sample_order import PixelError as PixelError
from slicevault.dicom.pixels.native_layout import MOST_FRAME_BYTES, photometric_of


@dataclass(frozen=True)
class SampleFormat:
    """What the Image Pixel module (PS3.3 C.7.6.3) says. Arrays are (rows, columns, samples)."""

    shape: tuple[int, int, int]
    bits_allocated: int
    bits_stored: int
    dtype: np.dtype[Any]
    planar: bool
    photometric: str

    @classmethod
    def of(cls, dataset: DataSet) -> Self:
        """Raises PixelError."""
        rows, columns, bits = (dataset.integer(key) or 0 for key in ("Rows", "Columns", "BitsAllocated"))
        samples = dataset.integer("SamplesPerPixel") or 1
        floats = PIXEL_DATA not in dataset and any(tag in dataset for tag in PIXEL_TAGS)
        if min(rows, columns, samples) < 1 or samples > 4 or bits not in ((32, 64) if floats else (1, 8, 16, 32, 64)):
            raise PixelError("Its Rows, Columns, Samples per Pixel and Bits Allocated do not describe an image.")
        kind = "f" if floats else "i" if dataset.integer("PixelRepresentation") == 1 and bits > 1 else "u"
        stored = dataset.integer("BitsStored") or 0
        return cls(
            (rows, columns, samples),
            bits,
            stored if 0 < stored < bits else bits,
            np.dtype(f"<{kind}{max(1, bits // 8)}"),
            samples > 1 and dataset.integer("PlanarConfiguration") == 1,
            photometric_of(dataset) or ("RGB" if samples > 2 else "MONOCHROME2"),
        )

    @property
    def size(self) -> int:
        """Of a frame, in samples."""
        return math.prod(self.shape)

    def check_size(self) -> None:
        """Call before a whole frame is held in memory."""
        if self.size * self.dtype.itemsize > MOST_FRAME_BYTES:
            raise PixelError(f"A frame is past the limit of {MOST_FRAME_BYTES >> 20} MiB for decoding.")

    def array(self, frame: bytes) -> NDArray[Any]:
        """From one native frame in little endian order. Halved chroma is repeated."""
        rows, columns, samples = self.shape
        if self.bits_allocated == 1:
            flat = np.unpackbits(np.frombuffer(frame, np.uint8), bitorder="little")
        else:
            flat = np.frombuffer(frame, self.dtype, len(frame) // self.dtype.itemsize)
        if flat.size < self.size:
            pairs = rows * columns // 2
            if samples != 3 or not self.photometric.endswith("_422") or rows * columns % 2 or flat.size < 4 * pairs:
                raise PixelError("A frame has fewer samples than the header describes.")
            # PS3.3 C.7.6.3.1.2: each pair of pixels is stored as Y, Y, Cb, Cr.
            return flat[: 4 * pairs].reshape(pairs, 4)[:, [0, 2, 3, 1, 2, 3]].reshape(self.shape)
        if self.planar:
            return np.moveaxis(flat[: self.size].reshape(samples, rows, columns), 0, 2)
        return flat[: self.size].reshape(self.shape)

    def in_stored_order(self, array: NDArray[Any]) -> NDArray[Any]:
        return (np.moveaxis(array, 2, 0) if self.planar else array).reshape(-1)

    def native(self, array: NDArray[Any]) -> bytes:
        """One frame on its own."""
        flat = self.in_stored_order(array)
        return (np.packbits(flat, bitorder="little") if self.bits_allocated == 1 else flat).tobytes()
