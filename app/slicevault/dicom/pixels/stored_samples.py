"""Lets a file give a compressed frame's samples with no decoding, where it holds them anyway, as a pack does."""

import enum
from typing import Any, BinaryIO, Protocol, runtime_checkable

from numpy.typing import NDArray

from slicevault.dicom.pixels.decompress import Frame, at_full_size
from slicevault.dicom.pixels.sample_format import SampleFormat


@runtime_checkable
class HoldsSamples(Protocol):
    """Offsets are in the file, and a frame is its items with their heads."""

    def starts_frame(self, at: int) -> bool | None:
        """None if it does not know."""

    def samples_at(self, at: int, length: int) -> tuple[NDArray[Any], int] | None:
        """With their traits."""


class Traits(enum.IntFlag):
    """What decoding says of a frame, beside its samples. Packs store these numbers."""

    DECODED = 1
    RGB = 2
    LOSSY = 4
    MAY_BE_LOSSY = 8


def holder_behind(file: BinaryIO) -> HoldsSamples | None:
    raw = getattr(file, "raw", None)
    return raw if isinstance(raw, HoldsSamples) else None


def traits_of(frame: Frame) -> Traits:
    traits = Traits.DECODED | {True: Traits.LOSSY, None: Traits.MAY_BE_LOSSY, False: Traits(0)}[frame.lossy]
    return traits | Traits.RGB if frame.photometric == "RGB" else traits


def frame_from(samples: NDArray[Any], traits: int, form: SampleFormat) -> Frame:
    values = samples.astype(form.dtype, copy=False).view()
    values.flags.writeable = False  # Other readers share them.
    lossy = None if traits & Traits.MAY_BE_LOSSY else bool(traits & Traits.LOSSY)
    return at_full_size(Frame(values, "RGB" if traits & Traits.RGB else form.photometric, lossy))
