"""The filter that turns the guide into a prediction: its shape, its weights and their bytes.

Offsets are (down, right). Every weight but the gain multiplies pixels less the centre, so flat areas stay flat.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.setnet.integers import read_integers, write_integers

MOST_RADIUS = 11
MOST_LEVEL = 8191  # The sum of four fits in an int16.
BLOCK = 16  # pixels each way that share their local weights
DETAIL_BITS = 10
# Each stands for itself and its opposite. Their weights vary with place, as a scanner's resolution does.
LOCAL_OFFSETS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (1, 2), (1, -2), (2, 1), (2, -1))
# The guide's own error is its pixel less a prediction from these.
DETAIL_OFFSETS = ((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-1, 2), (-2, -1), (-2, 1))
_MOST_DEGREE = 8


def rings(radius: int) -> list[tuple[int, int]]:
    """Each stands for all the offsets that it gives when mirrored or turned. Reconstruction kernels are round."""
    pairs = ((far, near) for far in range(radius + 1) for near in range(far + 1))
    within = [(far, near) for far, near in pairs if far * far + near * near <= radius * radius + radius]
    return sorted(within, key=lambda ring: (ring[0] ** 2 + ring[1] ** 2, ring))


def offsets_in(ring: tuple[int, int]) -> set[tuple[int, int]]:
    return {(y * down, x * right) for y, x in (ring, ring[::-1]) for down in (1, -1) for right in (1, -1)}


def place_terms(
    degree: int, rows: NDArray[np.int64], columns: NDArray[np.int64], shape: tuple[int, ...]
) -> NDArray[np.int64]:
    """The powers of y and x, in Q12, for the blocks that hold these pixels. Each runs from -1 to 1 over the image."""
    y, x = (
        ((at // BLOCK * 2 + 1) * BLOCK << 12) // size - 4096 for at, size in zip((rows, columns), shape, strict=True)
    )
    ys, xs = (
        list(itertools.accumulate([each] * degree, lambda power, base: power * base >> 12, initial=each * 0 + 4096))
        for each in np.broadcast_arrays(y.clip(-4096, 4096), x.clip(-4096, 4096))
    )
    return np.stack([ys[j] * xs[i] >> 12 for j in range(degree + 1) for i in range(degree + 1 - j)], -1)


@dataclass(frozen=True)
class GuideFilter:
    low: int  # Guide values are clamped to `low` and `high`, less `low`, and shifted down to make levels.
    high: int
    fine_bits: int  # of the prediction
    weight_bits: int
    bias: int  # a fine rank
    radius: int
    own: NDArray[np.int64]  # the gain, and then a weight for each further ring
    beside_radius: int  # -1 if the slices on either side are not used
    beside: NDArray[np.int64]  # for each ring in the sum of those two
    degree: int  # -1 if no weight varies with place
    local: NDArray[np.int64]  # for each of LOCAL_OFFSETS and each of `place_terms`
    detail: NDArray[np.int64]

    def write(self, fields: FieldWriter) -> None:
        fields.signed(self.low, self.high, self.bias)
        fields.unsigned(self.fine_bits, self.weight_bits, self.radius, self.beside_radius + 1, self.degree + 1)
        write_integers(fields, np.concatenate([self.own, self.beside, self.local.ravel(), self.detail]))

    @classmethod
    def read(cls, fields: FieldReader) -> "GuideFilter":
        low = fields.signed(-32768, 65535)
        high, bias = fields.signed(low, 65535), fields.signed(-(1 << 30), 1 << 30)
        fine_bits = fields.unsigned(0, 2)
        weight_bits, radius = fields.unsigned(fine_bits, 20), fields.unsigned(0, MOST_RADIUS)
        beside_radius, degree = fields.unsigned(0, MOST_RADIUS + 1) - 1, fields.unsigned(0, _MOST_DEGREE + 1) - 1
        local_weights = len(LOCAL_OFFSETS) * (degree + 1) * (degree + 2) // 2
        ends = np.cumsum([len(rings(radius)), len(rings(beside_radius)), local_weights, len(DETAIL_OFFSETS)])
        own, beside, local, detail = np.split(read_integers(fields, ends[-1]), ends[:-1])
        local = local.reshape(len(LOCAL_OFFSETS), len(local) // len(LOCAL_OFFSETS))
        return cls(low, high, fine_bits, weight_bits, bias, radius, own, beside_radius, beside, degree, local, detail)


def levels_of(values: NDArray[Any], low: int, high: int) -> NDArray[np.uint16]:
    limits = np.iinfo(values.dtype)
    least, most = (min(max(bound, limits.min), limits.max) for bound in (low, high))
    levels = values.clip(least, most).astype(np.uint16)
    levels -= np.uint16(low & 0xFFFF)
    levels >>= max(0, (high - low).bit_length() - MOST_LEVEL.bit_length())
    return levels
