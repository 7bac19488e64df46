"""Which rule applies to an image, and whether near-lossless coding may touch it."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from slicevault.archive.header_match import header_matches
from slicevault.dicom.attributes.uids import sop_uids
from slicevault.dicom.file.dataset import PIXEL_DATA, DataSet
from slicevault.dicom.file.header import Header
from slicevault.dicom.pixels.native_layout import Pixels, decoded_layout, fault_of
from slicevault.settings import Rule
from slicevault.storage.pack.slabs import MOST_STREAM_BYTES

DEFAULT_RULE = Rule()
ARRIVED_COMPRESSED = "It arrived compressed, and only a rule with lossy_if_compressed changes such images."

_STORAGE = "1.2.840.10008.5.1.4.1.1."
_MAMMOGRAM, _SEGMENTATION, _DOSE = "It is a mammogram.", "It is a segmentation.", "It is a dose grid."
_BY_MODALITY = {"MG": _MAMMOGRAM, "SEG": _SEGMENTATION, "RTDOSE": _DOSE}
_BY_SOP_CLASS = {
    **{_STORAGE + suffix: _MAMMOGRAM for suffix in ("1.2", "1.2.1", "13.1.3", "13.1.4", "13.1.5")},
    **{_STORAGE + suffix: _SEGMENTATION for suffix in ("66.4", "66.7", "66.8")},
    _STORAGE + "481.2": _DOSE,
}
_CONTINUOUS_TONE = ("MONOCHROME1", "MONOCHROME2", "RGB", "YBR_FULL", "YBR_FULL_422")


def rule_for(rules: Sequence[Rule], header: Header) -> Rule:
    return next((rule for rule in rules if header_matches(header, rule.match)), DEFAULT_RULE)


def reason_to_stay_lossless(file: BinaryIO, header: Header, pixels: Pixels | None, referenced: bool) -> str | None:
    dataset = header.dataset
    if reason := _BY_MODALITY.get(dataset.text("Modality").upper()) or _BY_SOP_CLASS.get(sop_uids(header)[0]):
        return reason
    if dataset.integer("LossyImageCompression") == 1 or dataset.texts("LossyImageCompressionMethod"):
        return "It is lossy already."
    if pixels is None:
        return ARRIVED_COMPRESSED if decoded_layout(header) else "It has no 8- or 16-bit pixels."
    if dataset.text("PhotometricInterpretation") not in _CONTINUOUS_TONE or dataset.element(
        "RedPaletteColorLookupTableDescriptor"
    ):
        return "It is palette colour, or its values are not levels of grey or colour."
    if referenced:
        return "Another stored object references it."
    if dataset.element("SharedFunctionalGroupsSequence") or dataset.element("PerFrameFunctionalGroupsSequence"):
        return "It is an enhanced multi-frame object, whose frames we cannot mark as derived."
    if dataset.element("DigitalSignaturesSequence"):
        return "It is digitally signed."
    if header.size > MOST_STREAM_BYTES:
        return f"It is larger than {MOST_STREAM_BYTES >> 20} MiB."
    if fault_of(header) or not _can_be_edited(file, header):
        return "Its header is malformed."
    if pixels.layout.big_endian and dataset[PIXEL_DATA].vr != "OW":
        return "The order of its pixels' bytes is in doubt."
    if not _within_bits_stored(file, dataset, pixels):
        return "It has data outside Bits Stored."
    return None


def padding_of(dataset: DataSet, pixels: Pixels) -> tuple[int, int] | None:
    """The lowest and highest padding value (PS3.3 C.7.5.1.1.2). Writers mix up US and SS, so the pixels decide."""
    found = (dataset.integer(keyword) for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit"))
    values = [value & 0xFFFF for value in found if value is not None]
    values = [value - 0x10000 if pixels.layout.signed and value > 0x7FFF else value for value in values]
    return (min(values), max(values)) if values else None


def _can_be_edited(file: BinaryIO, header: Header) -> bool:
    """The elements are in order, and the sequences that gain an item are encoded like the rest."""
    for keyword in ("SourceImageSequence", "DerivationCodeSequence"):
        if (element := header.dataset.element(keyword)) and not header.implicit_vr:
            file.seek(element.start + 4)
            if file.read(2) != b"SQ":
                return False
    return list(header.dataset) == sorted(header.dataset)


def _within_bits_stored(file: BinaryIO, dataset: DataSet, pixels: Pixels) -> bool:
    """Only then does a bound on the stored words bound the pixel values."""
    bits = dataset.integer("BitsStored") or pixels.layout.bits_allocated
    if not 1 <= bits <= pixels.layout.bits_allocated or dataset.integer("HighBit") not in (None, bits - 1):
        return False
    file.seek(pixels.offset)
    values = np.frombuffer(file.read(pixels.length), pixels.layout.dtype)
    lowest = -(1 << bits - 1) if pixels.layout.signed else 0
    return lowest <= int(values.min()) and int(values.max()) < lowest + (1 << bits)
