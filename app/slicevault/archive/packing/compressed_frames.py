"""Finds the frames of an image that arrived compressed, and splits each into its samples and a recipe."""

import itertools
import logging
import zlib
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

from numpy.typing import NDArray
from pydicom.uid import UID

from slicecodecs import RecodeError, split_frame
from slicevault.dicom.file.header import Header
from slicevault.dicom.file.transfer_syntaxes import DCT_JPEG, REBUILT_FROM_SAMPLES
from slicevault.dicom.pixels.decompress import decompress
from slicevault.dicom.pixels.encapsulated import items_of
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.native_layout import FrameLayout, decoded_layout
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat
from slicevault.dicom.pixels.stored_samples import traits_of
from slicevault.storage.pack.frame_table import RebuiltFrame

log = logging.getLogger(__name__)

NOT_SMALLER = "Recompressing would not make it smaller."
_MOST_FRAME_BYTES = 1 << 26  # compressed
_MOST_RATIO = 512  # A frame that is so nearly blank has nothing to gain, and a file of them would take hours to decode.
_LEAST_COSTLY_BYTES = 1 << 16  # decoded
_LEAST_SHARED_BYTES = 1 << 21  # A larger frame is split on every core.


class Kept(NamedTuple):
    """A frame that stays as it came."""

    reason: str


class Rebuilt(NamedTuple):
    frame: RebuiltFrame
    recipe: bytes
    samples: NDArray[Any] | None  # as stored values


@dataclass(frozen=True)
class CompressedFrames:
    syntax: str
    form: SampleFormat
    layout: FrameLayout
    fragments: list[list[range]]  # of each frame, in the file

    @property
    def has_samples(self) -> bool:
        """Whether its frames go to a codec."""
        return self.syntax in REBUILT_FROM_SAMPLES

    def items(self, index: int) -> range:
        return items_of(self.fragments[index])

    def read(self, file: BinaryIO, index: int) -> bytes:
        items = self.items(index)
        file.seek(items.start)
        data = memoryview(file.read(len(items)))
        return b"".join(data[span.start - items.start : span.stop - items.start] for span in self.fragments[index])

    def split(self, index: int, data: bytes) -> Rebuilt | Kept:
        """Never raises: whatever goes wrong, the frame can still be kept."""
        try:
            return self._split(index, data)
        except RecodeError as error:
            return Kept(str(error))
        except Exception as error:
            log.error("A frame in %s could not be split, and stays as it came.", self.syntax, exc_info=True)
            return Kept(f"Recompressing it failed with {type(error).__name__}.")

    def _split(self, index: int, data: bytes) -> Rebuilt | Kept:
        size, decoded = self.layout.frame_bytes, None
        if size > max(_LEAST_COSTLY_BYTES, _MOST_RATIO * len(data)):
            return Kept(NOT_SMALLER)
        if self.has_samples:
            try:
                decoded = decompress(data, self.syntax, self.form)
            except PixelError:
                decoded = None  # slicecodecs knows some quirks that decoders do not.
        samples, recipe = split_frame(
            data,
            self.form.shape,
            decoded=decoded.values if decoded else None,
            threads=None if size >= _LEAST_SHARED_BYTES else 1,
        )
        if samples is None and len(recipe) >= len(data):
            return Kept(NOT_SMALLER)
        if samples is not None and not self.has_samples:
            return Kept("The frame is not in the compression that its transfer syntax names.")
        traits = traits_of(decoded) if decoded and samples is decoded.values else 0
        if samples is not None and not traits:
            if samples.itemsize > self.form.dtype.itemsize:
                return Kept("The frame has more bits than its header allocates.")
            samples = samples.astype(self.form.dtype)
        lengths = tuple(map(len, self.fragments[index]))
        return Rebuilt(RebuiltFrame(lengths, zlib.crc32(data), len(recipe), int(traits)), recipe, samples)


def find_frames(file: BinaryIO, header: Header) -> CompressedFrames | Kept:
    """Of an object with encapsulated pixel data."""
    syntax, layout = header.transfer_syntax, decoded_layout(header)
    if syntax not in REBUILT_FROM_SAMPLES | DCT_JPEG:
        return Kept(f"{UID(syntax).name} is not recompressed.")
    if layout is None or not header.dataset.little_endian:
        return Kept("It is not an image of 8 or 16 bits.")
    try:
        frames, fragments = Frames(header.dataset, syntax), []
        start = frames.element.offset
        for index in range(frames.count):
            fragments.append([range(start + span.start, start + span.stop) for span in frames.spans(file, index)])
        form = SampleFormat.of(header.dataset)
    except PixelError as error:
        return Kept(str(error))
    if not all(fragments) or any(one[-1].stop != items_of(other).start for one, other in itertools.pairwise(fragments)):
        return Kept("Its offset table does not fit its fragments.")
    if any(len(items_of(each)) > _MOST_FRAME_BYTES for each in fragments):
        return Kept(f"It has a frame of more than {_MOST_FRAME_BYTES >> 20} MiB.")
    return CompressedFrames(syntax, form, layout, fragments)
