"""The axial wavelet packet, the transaxial pyramid, and the scaling that makes them unitary (section 3)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slicecodecs.spiht3d.lifting import Coefficients, Filter, analyse, synthesise


@dataclass(frozen=True)
class Transform:
    """Works in place on arrays shaped (slices, rows, columns). An axis of length 1 is left as it is."""

    wavelet: Filter
    levels: int
    shape: tuple[int, int, int]

    def forward(self, volume: Coefficients) -> None:
        for start, stop in self._axial_splits():
            for strip in _strips(volume[start:stop]):
                analyse(strip, self.wavelet)
        for image in volume:
            for lines in self._transaxial_splits(image):
                analyse(lines, self.wavelet)

    def inverse(self, volume: Coefficients) -> None:
        for image in volume:
            for lines in reversed(self._transaxial_splits(image)):
                synthesise(lines, self.wavelet)
        for strip in _strips(volume):
            for start, stop in reversed(self._axial_splits()):
                synthesise(strip[start:stop], self.wavelet)

    def axial_shifts(self) -> NDArray[np.uint8]:
        """The power of two that scales each slice of coefficients (figure 5).

        A unitary low band is sqrt(2) times the integer one, and a unitary high band 1 / sqrt(2) times. Every
        band of a packet has been through as many filters, so the ratios between bands are powers of two.
        """
        half_bits = np.zeros(self.shape[0], np.int64)
        for start, stop in self._axial_splits():
            middle = (start + stop + 1) // 2
            half_bits[start:middle] += 1
            half_bits[middle:stop] -= 1
        return ((half_bits - half_bits.min()) // 2).astype(np.uint8)

    def transaxial_bands(self) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """For each place in a slice, the power of two that scales it (figure 4), and its subband.

        A subband is 4 * level, counting from 0 for the finest, plus 2 if high vertically and 1 if horizontally.
        """
        half_bits, bands = np.zeros(self.shape[1:], np.int8), np.zeros(self.shape[1:], np.uint8)
        for level, (rows, columns) in enumerate(self._pyramid()):
            bands[:rows, :columns] = 4 * level
            for gains, numbers, flag in (
                (half_bits[:rows, :columns], bands[:rows, :columns], 2),
                (half_bits[:rows, :columns].T, bands[:rows, :columns].T, 1),
            ):
                if len(gains) > 1:
                    lows = (len(gains) + 1) // 2
                    gains[:lows] += 1
                    gains[lows:] -= 1
                    numbers[lows:] += flag
        return ((half_bits - half_bits.min()) // 2).astype(np.uint8), bands

    def _axial_splits(self) -> list[tuple[int, int]]:
        """The slices that each analysis covers. In a packet the high bands are split too (figure 3)."""
        splits, bands = [], [(0, self.shape[0])]
        for _ in range(self.levels):
            bands = [(start, stop) for start, stop in bands if stop - start > 1]
            splits += bands
            bands = [half for a, b in bands for half in ((a, (a + b + 1) // 2), ((a + b + 1) // 2, b))]
        return splits

    def _pyramid(self) -> list[tuple[int, int]]:
        """The rows and columns that each level splits."""
        _, rows, columns = self.shape
        return [(-(-rows >> level), -(-columns >> level)) for level in range(self.levels)]

    def _transaxial_splits(self, image: Coefficients) -> list[Coefficients]:
        corners = (image[:rows, :columns] for rows, columns in self._pyramid())
        return [lines for corner in corners for lines in (corner, corner.T) if len(lines) > 1]


def _strips(volume: Coefficients) -> Iterator[Coefficients]:
    """A few rows of every slice at a time, which stay in the cache."""
    rows = max(1, 8192 // volume.shape[2])
    return (volume[:, top : top + rows] for top in range(0, volume.shape[1], rows))
