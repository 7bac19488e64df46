"""How a big endian file orders the bytes of a sample that is wider than its VR's word, such as a 32-bit dose in OW.

PS3.5 7.3 swaps each word and keeps the low word first, as DCMTK does. Other writers swap the whole sample. No attribute
says which, but neighbours in an image are alike, and in the wrong order they are not.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ENOUGH_STEPS = 100_000
_MANY_VALUES = 24  # Fewer say little about an image's smoothness.
_ROUGHER = 3  # The standard's reading is dropped if it is this many times rougher than the other.
_LARGER, _FAR_LARGER = 2, 16  # It is in doubt if its steps are this many times larger, with many values or with few.


class PixelError(ValueError):
    """The pixels cannot be given in the form that was asked for. The object as it was received still can."""


@dataclass
class _Reading:
    steps: int = 0  # between neighbours that differ
    travel: float = 0  # their sizes added up
    spread: float = 0  # how far the values that they reach lie from their mean, added up
    peak: float = 0

    def add(self, samples: NDArray[Any]) -> None:
        values = samples.astype(float)
        sizes = np.abs(np.diff(values))
        reached = values[1:][sizes > 0]
        self.steps, self.travel = self.steps + len(reached), self.travel + sizes.sum()
        self.spread += np.abs(reached - reached.mean()).sum() if len(reached) else 0
        self.peak = max(self.peak, np.abs(values).max(initial=0))

    @property
    def roughness(self) -> float:
        """Near 1 for noise, whatever its scale."""
        return self.travel / self.spread if self.spread else np.inf


def swapped_width(chunks: Iterable[bytes], word_bytes: int, sample: np.dtype[Any]) -> int:
    """How many bytes at a time the writer reversed. `sample` is little endian. Raises PixelError."""
    standard, whole, is_varied = _Reading(), _Reading(), False
    for chunk in chunks:
        data = chunk[: len(chunk) - len(chunk) % sample.itemsize]
        standard.add(np.frombuffer(data, f"u{word_bytes}").byteswap().view(sample))
        whole.add(np.frombuffer(data, sample).byteswap())
        is_varied = is_varied or len(np.unique(np.frombuffer(data, sample))) >= _MANY_VALUES
        if standard.steps >= _ENOUGH_STEPS:
            break
    is_rougher = standard.roughness > _ROUGHER * whole.roughness and standard.travel > _ROUGHER * whole.travel
    if is_varied and is_rougher:
        return sample.itemsize
    if standard.travel + standard.peak > (_LARGER if is_varied else _FAR_LARGER) * (whole.travel + whole.peak):
        raise PixelError("It is big endian, and its values do not show which of two byte orders its writer used.")
    return word_bytes
