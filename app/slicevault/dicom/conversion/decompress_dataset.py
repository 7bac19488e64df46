"""Turns a data set with compressed pixels into one with native pixels, and attributes that describe them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np
from pydicom.datadict import keyword_dict

from slicevault.dicom.file.bulk_values import swapped_bytes
from slicevault.dicom.file.dataset import PIXEL_DATA, DataSet, Element
from slicevault.dicom.file.parser import UNDEFINED
from slicevault.dicom.file.transfer_syntaxes import DECODABLE, SAMPLES_AS_GIVEN
from slicevault.dicom.pixels.decompress import Frame
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.native_layout import photometric_of
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat

_ICON_IMAGE_SEQUENCE = 0x00880200
# The Extended Offset Table, its lengths and the total length describe fragments that are no longer there.
_FRAGMENT_TAGS = (0x7FE00001, 0x7FE00002, 0x7FE00003)


@dataclass(slots=True)
class MadePixels(Element):
    """Pixel data that is made as it is read, which can be done once."""

    chunks: Iterator[bytes] = field(default_factory=lambda: iter(()))


def decompressed(values: BinaryIO, dataset: DataSet, syntax: str) -> DataSet:
    """A copy, at every depth. Each image's first frame is decoded now, so most PixelErrors are raised here."""
    result = DataSet(dataset.little_endian, dataset.parent)
    for tag, element in dataset.items():
        if element.items and _has_compressed_items(element):
            try:
                element = replace(element, items=[decompressed(values, item, syntax) for item in element.items])
            except PixelError:
                if tag == _ICON_IMAGE_SEQUENCE:  # It is optional, and must not keep the image from its reader.
                    continue
                raise
        result[tag] = element
    if _is_compressed(dataset):
        _replace_pixels(values, Frames(dataset, syntax), result)
    elif PIXEL_DATA in dataset:
        swapped_bytes(values, dataset, dataset[PIXEL_DATA])
    return with_true_photometric(result, syntax)


def with_true_photometric(dataset: DataSet, syntax: str) -> DataSet:
    """The same data set, or a copy if its label for halved chroma does not fit its pixels."""
    true = photometric_of(dataset)
    if true == "YBR_FULL_422" and syntax in SAMPLES_AS_GIVEN and _is_compressed(dataset):
        true = "YBR_FULL"
    if true not in ("YBR_FULL", "YBR_FULL_422") or true == dataset.text("PhotometricInterpretation"):
        return dataset
    result = dataset.copied()
    set_value(result, "PhotometricInterpretation", "CS", true.encode())
    return result


def pixel_chunks(values: BinaryIO, frames: Frames) -> Iterator[bytes]:
    """Every frame, as the value that native Pixel Data would have beside the same attributes."""
    form = SampleFormat.of(frames.dataset)
    if form.bits_allocated == 1:
        return _chunks(values, frames, form, frames.decoded(values, 0))
    return (chunk for index in range(frames.count) for chunk in frames.native(values, index))


def _has_compressed_items(sequence: Element) -> bool:
    holder = DataSet()
    holder[sequence.tag] = sequence
    return any(map(_is_compressed, holder.walk(PIXEL_DATA)))


def _is_compressed(dataset: DataSet) -> bool:
    return PIXEL_DATA in dataset and dataset[PIXEL_DATA].encapsulated


def _replace_pixels(values: BinaryIO, frames: Frames, result: DataSet) -> None:
    form = SampleFormat.of(frames.dataset)
    length = -(-form.size * form.bits_allocated * frames.count // 8)
    if length >= UNDEFINED:
        raise PixelError("Uncompressed, its pixels would pass the 4 GiB that one element can hold.")
    first = frames.decoded(values, 0)
    vr = "OW" if form.bits_allocated > 8 else "OB"
    result[PIXEL_DATA] = MadePixels(PIXEL_DATA, vr, 0, 0, length, chunks=_chunks(values, frames, form, first))
    for tag in _FRAGMENT_TAGS:
        result.pop(tag, None)
    if first.photometric != form.photometric:
        set_value(result, "PhotometricInterpretation", "CS", first.photometric.encode())
    if form.shape[2] > 1 and result.integer("PlanarConfiguration") != int(form.planar):
        set_value(result, "PlanarConfiguration", "US", bytes(2))
    if frames.dataset.parent is None:
        _mark_loss(result, frames.syntax, first.lossy)


def _mark_loss(dataset: DataSet, syntax: str, lossy: bool | None) -> None:
    """PS3.3 C.7.6.1.1.5: once the transfer syntax no longer shows the loss, the data set has to."""
    method = DECODABLE[syntax].lossy_method if syntax in DECODABLE else ""
    said = dataset.text("LossyImageCompression")
    if said != "01" and (lossy or (lossy is None and method and said != "00")):
        set_value(dataset, "LossyImageCompression", "CS", b"01")
        if method and not dataset.text("LossyImageCompressionMethod"):
            set_value(dataset, "LossyImageCompressionMethod", "CS", method.encode())


def _chunks(values: BinaryIO, frames: Frames, form: SampleFormat, first: Frame) -> Iterator[bytes]:
    left_over = np.empty(0, np.uint8)  # PS3.5 8.1.1: one-bit frames follow each other with no padding.
    for frame in itertools.chain([first], (frames.decoded(values, index) for index in range(1, frames.count))):
        if frame.photometric != first.photometric:
            raise PixelError("Its frames are not all in one colour space.")
        if form.bits_allocated > 1:
            yield form.native(frame.values)
        else:
            bits = np.concatenate([left_over, form.in_stored_order(frame.values)])
            whole, left_over = np.split(bits, [len(bits) - len(bits) % 8])
            yield np.packbits(whole, bitorder="little").tobytes()
    yield np.packbits(left_over, bitorder="little").tobytes()


def set_value(dataset: DataSet, keyword: str, vr: str, value: bytes) -> None:
    tag = keyword_dict[keyword]
    dataset[tag] = Element.of(tag, vr, value)
