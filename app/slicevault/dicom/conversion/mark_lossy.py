"""Marks an image whose pixels near-lossless coding has changed as the new instance that it is (PS3.3 C.7.6.1.1.5)."""

import struct
from typing import BinaryIO

from pydicom.datadict import dictionary_VR, keyword_dict

from slicevault.dicom.attributes.uids import sop_uids
from slicevault.dicom.file.dataset import DataSet
from slicevault.dicom.file.header import Header
from slicevault.dicom.file.parser import ITEM
from slicevault.dicom.file.writer import element_head, encode_element, file_start
from slicevault.dicom.pixels.native_layout import Pixels

METHOD = "SLICEVAULT_NEAR"  # a term of our own, which Lossy Image Compression Method allows
DESCRIPTION = "Near-lossless compression, no stored value changed by more than"

# These describe the old pixel values, and all are optional.
OUTDATED = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
)
EDITED_GROUP_LENGTHS = (0x00080000, 0x00280000)


def derived_start(file: BinaryIO, header: Header, pixels: Pixels, uid: str, max_error: int, ratio: float) -> bytes:
    """The new file, up to its first pixel. Every element that need not change keeps its bytes."""
    sop_class, source_uid = sop_uids(header)
    dataset, write = header.dataset, Writer(file, header)
    description = f"{DESCRIPTION} {max_error}".encode()
    if (earlier := dataset.element("DerivationDescription")) and earlier.value:
        description = earlier.value.rstrip(b" \0") + b"; " + description if earlier.length < 900 else earlier.value
    source = (
        write.element("ReferencedSOPClassUID", sop_class.encode())
        + write.element("ReferencedSOPInstanceUID", source_uid.encode())
        + write.element("PurposeOfReferenceCodeSequence", write.code("121320", "Uncompressed predecessor"))
    )
    values = {
        "ImageType": "\\".join(["DERIVED", *(dataset.texts("ImageType")[1:] or ["SECONDARY"])]).encode(
            "ascii", "replace"
        ),
        "SOPInstanceUID": uid.encode(),
        "DerivationDescription": description,
        "SourceImageSequence": write.items_of("SourceImageSequence") + write.item(source),
        "DerivationCodeSequence": write.items_of("DerivationCodeSequence") + write.code("113040", "Lossy Compression"),
        "LossyImageCompression": b"01",
        "LossyImageCompressionRatio": f"{ratio:.2f}".encode(),
        "LossyImageCompressionMethod": METHOD.encode(),
    }
    edits = dict.fromkeys((*EDITED_GROUP_LENGTHS, *(keyword_dict[keyword] for keyword in OUTDATED)), b"")
    edits |= {keyword_dict[keyword]: write.element(keyword, value) for keyword, value in values.items()}
    start = file_start(sop_class, uid, header.transfer_syntax, header.meta.text("SourceApplicationEntityTitle"))
    return start + splice(file, dataset, edits, header.dataset_offset, pixels.offset)


def splice(file: BinaryIO, dataset: DataSet, edits: dict[int, bytes], start: int, stop: int) -> bytes:
    """The bytes from start to stop, with top-level elements replaced or inserted."""
    file.seek(0)
    old, parts, at = file.read(stop), [], start
    for tag, encoded in sorted(edits.items()):
        following = next(element for element in dataset.values() if element.tag >= tag)
        parts += [old[at : following.start], encoded]
        at = following.end if following.tag == tag else following.start
    return b"".join([*parts, old[at:]])


class Writer:
    """Encodes as the file does."""

    def __init__(self, file: BinaryIO, header: Header) -> None:
        self._file, self._header = file, header
        self._little_endian = header.dataset.little_endian

    def element(self, keyword: str, value: bytes) -> bytes:
        tag = keyword_dict[keyword]
        return encode_element(tag, dictionary_VR(tag), value, self._header.implicit_vr, self._little_endian)

    def item(self, elements: bytes) -> bytes:
        return element_head(ITEM, None, len(elements), self._little_endian) + elements

    def code(self, value: str, meaning: str) -> bytes:
        parts = {"CodeValue": value, "CodingSchemeDesignator": "DCM", "CodeMeaning": meaning}
        return self.item(b"".join(self.element(keyword, text.encode()) for keyword, text in parts.items()))

    def items_of(self, keyword: str) -> bytes:
        """The items that a sequence already has, as they are encoded."""
        element = self._header.dataset.element(keyword)
        if element is None or not element.items:
            return b""
        self._file.seek(element.offset - 4)
        undefined = struct.unpack("<i", self._file.read(4))[0] == -1
        return self._file.read(element.length - 8 * undefined)
