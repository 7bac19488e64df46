"""How a big endian file orders the bytes of a sample that is wider than its VR's word, such as a 32-bit dose in OW.

PS3.5 7.3 swaps each word and keeps the low word first, as DCMTK and GDCM do. Other writers swap the whole sample. No
attribute says which, but neighbours in an image are alike, and in the wrong order they are not. Where the values do
not show that, their size, the dose that they would mean and the file's writer are weighed.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ENOUGH_STEPS = 100_000
_MANY_VALUES = 24  # Fewer say little about an image's smoothness.
_ROUGHER = 3  # A reading is dropped if it is this many times rougher than the other.
# Odds against chance. The wrong reading is k times the smaller about once in k images, and less often with more values.
_LIKELY, _VERY_LIKELY = 1 << 8, 1 << 12
_LEAST_PEAK_DOSE, _MOST_PEAK_DOSE = 0.01, 1000  # in gray, or relative

# A hint is above 0 if it speaks for the standard's order, and below 0 for whole samples. A writer's is only a hint,
# since a toolkit also puts its Implementation Class UID on pixels that it has merely copied.
_WRITERS = {
    "1.2.276.0.7230010.3.": 1,  # DCMTK
    "1.2.826.0.1.3680043.2.1143.": 1,  # GDCM
    "1.2.826.0.1.3680043.8.498.": -1,  # pydicom
}


class PixelError(ValueError):
    """The pixels cannot be given in the form that was asked for. The object as it was received still can."""


@dataclass
class _Reading:
    steps: int = 0  # between neighbours that differ
    travel: float = 0  # their sizes added up
    bits: float = 0  # and their logarithms
    spread: float = 0  # how far the values that they reach lie from their mean, added up
    peak: float = 0
    uses_low_half: bool = False

    def add(self, samples: NDArray[Any]) -> None:
        values = samples.astype(float)
        sizes = np.abs(np.diff(values))
        reached, sizes = values[1:][sizes > 0], sizes[sizes > 0]
        self.steps += len(sizes)
        self.travel += sizes.sum()
        self.bits += np.log2(sizes).sum()
        self.spread += np.abs(reached - reached.mean()).sum() if len(reached) else 0
        self.peak = max(self.peak, np.abs(values).max(initial=0))
        self.uses_low_half |= bool((samples << 4 * samples.itemsize).any())

    @property
    def size(self) -> float:
        """Of a typical step. The peak counts as one, for an image that has no other."""
        return 2 ** ((self.bits + math.log2(self.peak)) / (self.steps + 1))

    def is_rougher_than(self, other: "_Reading") -> bool:
        """In its steps, and also for its own range, which a mere change of scale leaves as it is."""
        return self.travel > _ROUGHER * other.travel * max(1, self.spread / other.spread if other.spread else math.inf)


def swapped_width(
    chunks: Iterable[bytes], word_bytes: int, sample: np.dtype[Any], *, writer: str, dose_scaling: float
) -> int:
    """How many bytes at a time the writer reversed. Raises PixelError.

    `sample` is little endian, `writer` is an Implementation Class UID, and `dose_scaling` is 0 for what is no dose.
    """
    standard, whole, values, do_differ = _Reading(), _Reading(), 0, False
    for chunk in chunks:
        data = chunk[: len(chunk) - len(chunk) % sample.itemsize]
        standard.add(by_words := np.frombuffer(data, f"u{word_bytes}").byteswap().view(sample))
        whole.add(by_samples := np.frombuffer(data, sample).byteswap())
        values = max(values, int(np.count_nonzero(np.unique(by_words))))
        do_differ = do_differ or not np.array_equal(by_words, by_samples)
        if do_differ and standard.steps >= _ENOUGH_STEPS:
            break
    if not do_differ or (values >= _MANY_VALUES and whole.is_rougher_than(standard)):
        return word_bytes
    if values >= _MANY_VALUES and standard.is_rougher_than(whole):
        return sample.itemsize

    by_size = _size_hint(standard, whole, values) - _size_hint(whole, standard, values)
    by_dose = _is_usual_dose(standard.peak * dose_scaling) - _is_usual_dose(whole.peak * dose_scaling)
    by_writer = next((hint for root, hint in _WRITERS.items() if writer.startswith(root)), 0)
    hints = by_size, by_dose, by_writer
    if sum(hints) > 0 and by_dose >= 0:
        return word_bytes
    if max(hints) <= 0 and hints.count(0) <= 1:  # It takes two hints, and none against, to depart from the standard.
        return sample.itemsize
    raise PixelError("It is big endian, and its values do not show which of two byte orders its writer used.")


def _size_hint(reading: _Reading, other: _Reading, values: int) -> int:
    """How strongly being the smaller speaks for a reading, from 0 to 2."""
    ratio = other.size / reading.size
    is_other_noise = other.travel > other.spread
    odds = ratio * values if is_other_noise else ratio
    if ratio < 2 or odds < _LIKELY:
        return 0
    return 2 if odds >= _VERY_LIKELY and other.uses_low_half else 1  # Some shift 16 bits to the top of 32.


def _is_usual_dose(peak: float) -> bool:
    return bool(_LEAST_PEAK_DOSE <= peak <= _MOST_PEAK_DOSE)
