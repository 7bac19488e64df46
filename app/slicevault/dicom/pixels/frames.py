"""The frames of an image or an icon, one at a time, however they are encoded."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from slicevault.dicom.file.bulk_values import CHUNK_BYTES, value_chunks
from slicevault.dicom.file.dataset import PIXEL_TAGS, DataSet
from slicevault.dicom.file.transfer_syntaxes import is_video
from slicevault.dicom.pixels.colour_spaces import stated_bytes
from slicevault.dicom.pixels.decompress import Frame, at_full_size, decompress
from slicevault.dicom.pixels.encapsulated import Fragments, items_of
from slicevault.dicom.pixels.native_layout import MOST_FRAME_BYTES, frame_bits, frame_count, needed_bytes, surplus_fault
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat
from slicevault.dicom.pixels.stored_samples import frame_from, holder_behind

_GE_MIXED_ORDER = "1.2.840.113619.5.2"  # little endian, but for its pixels
_RATIOS_OF_SHAPES = (2, 3, 4, 6, 8, 9, 12, 16)  # what wrong bits, samples or sides would make of the length


class Frames:
    """Holds no file, so one can serve many requests. Indexes count from 0. Everything here raises PixelError.

    `values` is always `header.values_in(file)`.
    """

    def __init__(self, dataset: DataSet, syntax: str) -> None:
        element = next((dataset[tag] for tag in PIXEL_TAGS if tag in dataset), None)
        if element is None:
            raise PixelError("It has no pixel data.")
        if syntax == _GE_MIXED_ORDER:
            raise PixelError(f"It is in the private transfer syntax {syntax}, and is given only as it was received.")
        self.dataset, self.syntax, self.element = dataset, syntax, element
        self.count = frame_count(dataset)
        self._fragments = Fragments(dataset, element)

    def stream_length(self, values: BinaryIO) -> int:
        return sum(map(len, self._fragments.all(values)))

    def stream(self, values: BinaryIO, span: range | None = None) -> Iterator[bytes]:
        """All the fragments end to end, which for video is its bit stream, or a span of that."""
        at, span = 0, range(self.element.length) if span is None else span
        for fragment in self._fragments.all(values):
            if part := fragment[max(0, span.start - at) : span.stop - at]:
                yield from self._read(values, [part])
            if (at := at + len(fragment)) >= span.stop:
                return

    def compressed(self, values: BinaryIO, index: int) -> Iterator[bytes]:
        """The frame's codestream, as it was received."""
        return self._read(values, self.spans(values, index))

    def native(self, values: BinaryIO, index: int) -> Iterable[bytes]:
        """The frame uncompressed and little endian, starting on a byte, in the colour space that is stated."""
        if self.element.encapsulated:
            return [stated_bytes(self.decoded(values, index), SampleFormat.of(self.dataset))]
        bits, spans = frame_bits(self.dataset), self.spans(values, index)
        if not bits % 8:
            return self._read(values, spans)
        # PS3.5 8.1.1: one-bit frames follow each other with no padding.
        SampleFormat.of(self.dataset).check_size()
        unpacked = np.unpackbits(np.frombuffer(b"".join(self._read(values, spans)), np.uint8), bitorder="little")
        return [np.packbits(unpacked[index * bits % 8 :][:bits], bitorder="little").tobytes()]

    def decoded(self, values: BinaryIO, index: int) -> Frame:
        form = SampleFormat.of(self.dataset)
        form.check_size()
        if not self.element.encapsulated:
            return at_full_size(Frame(form.array(b"".join(self.native(values, index))), form.photometric))
        spans = self.spans(values, index)
        if spans and (holder := holder_behind(values)):
            items = items_of(spans)
            if held := holder.samples_at(self.element.offset + items.start, len(items)):
                return frame_from(*held, form)
        if sum(map(len, spans)) > 2 * MOST_FRAME_BYTES:
            raise PixelError(f"A compressed frame is past the limit of {MOST_FRAME_BYTES >> 19} MiB for decoding.")
        return decompress(b"".join(self._read(values, spans)), self.syntax, form)

    def spans(self, values: BinaryIO, index: int) -> list[range]:
        """Where the frame is in the element's value. Finding that decodes nothing."""
        if self.element.encapsulated:
            if is_video(self.syntax):
                raise PixelError("It is a video, which is given only whole.")
            return self._fragments.of_frame(values, index)
        if not (bits := frame_bits(self.dataset)):
            raise PixelError("Its Rows, Columns and Bits Allocated do not describe an image.")
        span = range(index * bits // 8, -(-(index + 1) * bits // 8))
        if span.stop > self.element.length:
            raise PixelError(f"Its pixel data ends before frame {index + 1} does.")
        if (fault := surplus_fault(self.dataset, self.element)) and not self._is_surplus_harmless(values):
            raise PixelError(fault)
        return [span]

    def _is_surplus_harmless(self, values: BinaryIO) -> bool:
        """Zeros, or frames that were not counted. Anything else suggests that the header has the wrong shape."""
        needed, length = needed_bytes(self.dataset), self.element.length
        if 8 * length % frame_bits(self.dataset) == 0 and length / needed not in _RATIOS_OF_SHAPES:
            return True
        return not any(any(chunk) for chunk in self._read(values, [range(needed, min(length, needed + CHUNK_BYTES))]))

    def _read(self, values: BinaryIO, spans: Iterable[range]) -> Iterator[bytes]:
        for span in spans:
            yield from value_chunks(values, self.dataset, self.element, span)
