"""What is inside an instance: its header, bulk data, frames and pictures. All of it is read from checked bytes."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import outgoing, read_instance
from slicevault.catalog.instances import Instance
from slicevault.dicom.conversion.decompress_dataset import with_true_photometric
from slicevault.dicom.file.bulk_values import value_chunks
from slicevault.dicom.file.dataset import DataSet, Element
from slicevault.dicom.file.header import Header
from slicevault.dicom.file.parser import LimitError, MalformedError
from slicevault.dicom.pixels.colour_spaces import in_stated_space
from slicevault.dicom.pixels.compress import compress
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.native_layout import frame_count
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat
from slicevault.dicom.rendering.display_values import Window, own_window
from slicevault.dicom.rendering.picture import View, render
from slicevault.storage.pack.reader import ReadAhead

_WEIGHT_BYTES = 256  # about what a number weighs in the cache
_FRAME_BYTES = 40  # and an entry in the table of where frames start


def checked_header(archive: Archive, instance: Instance) -> Header:
    """With its corrections. Decodes no pixels. Raises DamageError."""
    with read_instance.open_checked(archive, instance) as file:
        header = outgoing.corrected_header(read_instance.header_in(archive, file, instance), instance)
    return replace(header, dataset=with_true_photometric(header.dataset, header.transfer_syntax))


@dataclass
class _Parsed:
    header: Header

    @functools.cached_property
    def frames(self) -> Frames:
        return Frames(self.header.dataset, self.header.transfer_syntax)


class Contents:
    """Holds no file: each stream opens its own. Everything here raises PixelError or DamageError."""

    def __init__(self, archive: Archive, instance: Instance) -> None:
        self._archive, self.instance = archive, instance
        # Viewers ask for an object a frame at a time, and its header may be megabytes long. The cache needs a thing's
        # weight before it loads it, so the weight is an entry of its own.
        key = instance.object_key, "header", instance.member, instance.correction
        load = functools.cache(lambda: _Parsed(checked_header(archive, instance)))
        weight = archive.cache.get((*key, "weight"), _WEIGHT_BYTES, lambda: _weight(load().header))
        self._parsed = archive.cache.get(key, weight, load)
        self.header = self._parsed.header

    @property
    def frames(self) -> Frames:
        return self._parsed.frames

    def value(self, dataset: DataSet, element: Element, span: range) -> Iterator[bytes]:
        """Of an element at any depth, in little endian order."""
        with self._open("member" if len(span) == element.length else "none") as values:
            yield from value_chunks(values, dataset, element, span)

    def read(self, reader: Callable[[BinaryIO], Iterable[bytes]]) -> Iterator[bytes]:
        """What `reader` makes of the file that the elements' offsets refer to."""
        with self._open("member") as values:
            yield from reader(values)

    def video_length(self) -> int:
        with self._open("none") as values:
            return self.frames.stream_length(values)

    def video(self, span: range) -> Iterator[bytes]:
        """A span of its bit stream."""
        with self._open("none") as values:
            yield from self.frames.stream(values, span)

    def frame_bytes(self, frames: Frames, indexes: Sequence[int], compressed: bool) -> Iterator[Iterable[bytes]]:
        """Of the image or of an icon. Read each frame before taking the next. A missing one is found first of all."""
        with self._open_for(frames, indexes) as values:
            for index in indexes:
                yield _whole(frames.compressed(values, index) if compressed else frames.native(values, index))

    def compressed_frames(self, frames: Frames, indexes: Sequence[int], syntax: str) -> Iterator[list[bytes]]:
        with self._open_for(frames, indexes) as values:
            for index in indexes:
                yield [
                    compress(in_stated_space(frames.decoded(values, index), SampleFormat.of(frames.dataset)), syntax)
                ]

    def pictures(self, indexes: Sequence[int], view: View) -> Iterator[bytes]:
        """Raises ViewError as well."""
        with self._open_for(self.frames, indexes) as values:
            for index in indexes:
                frame = self.frames.decoded(values, index)
                yield render(
                    frame.values, self.header.dataset, view, index=index, photometric=frame.photometric, values=values
                )

    def window(self, index: int) -> tuple[Window | None, bool]:
        """As `own_window` gives it for a frame."""
        with self._open_for(self.frames, [index]) as values:
            frame = self.frames.decoded(values, index)
            stored = frame.values.reshape(*frame.values.shape[:2], -1).astype(frame.values.dtype.newbyteorder("="))
            return own_window(stored, self.header.dataset, frame.photometric, index, values)

    @contextlib.contextmanager
    def _open_for(self, frames: Frames, indexes: Sequence[int]) -> Iterator[BinaryIO]:
        with self._open("member" if len(indexes) == frames.count else "none") as values:
            frames.spans(values, indexes[-1] if isinstance(indexes, range) else max(indexes))
            yield values

    @contextlib.contextmanager
    def _open(self, ahead: ReadAhead) -> Iterator[BinaryIO]:
        with read_instance.open_checked(self._archive, self.instance, ahead) as file, _inflating():
            yield self.header.values_in(file)


@contextlib.contextmanager
def _inflating() -> Iterator[None]:
    """A deflated object shows that it is cut short only as it is read."""
    try:
        yield
    except (MalformedError, LimitError) as error:
        raise PixelError(f"The object is malformed: {error}.") from None


def _whole(chunks: Iterable[bytes]) -> Iterator[bytes]:
    with _inflating():
        yield from chunks


def _weight(header: Header) -> int:
    return header.dataset.weight() + _FRAME_BYTES * min(frame_count(header.dataset), header.size // 8)
