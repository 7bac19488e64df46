"""Maps the caller's values to the levels that codecs see (0 to peak), and back."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import slabs
from slicecodecs.threads import share

MOST_PEAK = 65535


@dataclass(frozen=True)
class Levels:
    """A level is the value less `low`, so a decoded value never leaves the range that the volume had.

    Values in `exact` (padding) are spread 2 * max_error + 1 levels from their neighbours. An error within
    the bound then still rounds to the right one, and no other value can turn into one of them.
    """

    dtype: np.dtype[Any]
    low: int
    high: int
    max_error: int = 0
    exact: range = range(0)

    @property
    def peak(self) -> int:
        return int(self._spread[-1]) if self.exact else self.high - self.low

    def from_values(self, values: NDArray[Any]) -> Block:
        levels = np.empty(values.shape, np.uint16)
        table = self._spread.astype(np.uint16) if self.exact else None

        def convert(slab: tuple[slice, ...]) -> None:
            np.subtract(values[slab], np.uint16(self.low & 0xFFFF), out=levels[slab], dtype=np.uint16, casting="unsafe")
            if table is not None:
                levels[slab] = table[levels[slab]]

        share(convert, slabs(values.shape))
        return levels

    def to_values(self, levels: Block, out: NDArray[Any]) -> None:
        if self.exact:
            levels = self._nearest.take(levels, mode="clip")
        wrapping = out.view(np.uint16 if self.dtype.itemsize == 2 else np.uint8)
        np.add(levels, np.uint16(self.low & 0xFFFF), out=wrapping, casting="unsafe")

    @functools.cached_property
    def _spread(self) -> NDArray[np.int64]:
        values = np.arange(self.low, self.high + 1)
        kept = (values >= self.exact.start) & (values < self.exact.stop)
        gaps = np.where(kept[:-1] | kept[1:], 2 * self.max_error + 1, 1)
        return np.concatenate([[0], np.cumsum(gaps)])

    @functools.cached_property
    def _nearest(self) -> NDArray[np.uint16]:
        midpoints = (self._spread[:-1] + self._spread[1:]) // 2
        return np.searchsorted(midpoints, np.arange(self.peak + 1)).astype(np.uint16)
