"""What each syntax's module gives and takes."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import RecodeError

MOST_SAMPLES = 1 << 26  # in one frame

Shape: TypeAlias = tuple[int, int, int]  # rows, columns, samples
Words: TypeAlias = NDArray[np.uint16]  # the samples' bit patterns, in that shape


class Reading(NamedTuple):
    """A guess at how a frame was made. Joining it shows how good the guess is."""

    samples: NDArray[Any]
    draft: bytes  # the syntax's own part of the recipe


def words_of(samples: NDArray[Any]) -> Words:
    native = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    return np.require(native.view(f"u{samples.itemsize}"), np.uint16, ["C", "W"])  # One signature for the kernels.


def components_of(words: Words, components: list[int], bits: int) -> Words:
    """A new array, with only the low bits of each."""
    chosen = words if components == list(range(words.shape[2])) else words.take(components, 2)
    return chosen & np.uint16((1 << bits) - 1)


def check_shape(found: Shape, wanted: tuple[int, ...] | None) -> None:
    if wanted is not None and found != wanted:
        sizes = ("x".join(map(str, shape)) for shape in (found, wanted))
        raise RecodeError("The frame is {}, and should be {}.".format(*sizes))
    if not (1 <= found[0] * found[1] * found[2] <= MOST_SAMPLES and found[2] <= 4):
        raise RecodeError(f"The frame has no samples, more than {MOST_SAMPLES}, or more than 4 in a pixel.")
