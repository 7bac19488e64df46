"""Reads a file's meta information and data set (PS3.10 section 7), leaving bulk data where it is."""

import io
import math
from dataclasses import dataclass
from typing import BinaryIO

from pydicom import uid

from slicevault.dicom.file.dataset import PIXEL_DATA, PIXEL_TAGS, DataSet, Element
from slicevault.dicom.file.deflated import inflated
from slicevault.dicom.file.parser import WRITTEN_VRS, MalformedError, Parser, StrayItemError
from slicevault.dicom.file.transfer_syntaxes import DECODABLE

PREAMBLE_BYTES = 128
IMPLICIT_LITTLE = str(uid.ImplicitVRLittleEndian)
EXPLICIT_LITTLE = str(uid.ExplicitVRLittleEndian)
EXPLICIT_BIG = str(uid.ExplicitVRBigEndian)
PLAIN_SYNTAXES = (EXPLICIT_LITTLE, IMPLICIT_LITTLE, EXPLICIT_BIG)
# Deflated Explicit VR Little Endian, and the two JPIP syntaxes that deflate their data sets.
DEFLATED_SYNTAXES = (str(uid.DeflatedExplicitVRLittleEndian), "1.2.840.10008.1.2.4.95", "1.2.840.10008.1.2.4.205")


class NotDicomError(ValueError):
    pass


@dataclass(frozen=True)
class Header:
    meta: DataSet  # empty if the file has no meta information
    dataset: DataSet
    dataset_offset: int
    size: int  # of the file
    transfer_syntax: str  # how the data set is really encoded, where the meta information says otherwise
    implicit_vr: bool
    fault: str | None  # how the data set is malformed
    breaks_off: bool  # It could not be read to its end.
    has_preamble: bool

    @property
    def deflated(self) -> bool:
        return self.transfer_syntax in DEFLATED_SYNTAXES

    @property
    def pixel_data(self) -> Element | None:
        """The image itself: an icon's pixels are inside a sequence."""
        return next((self.dataset[tag] for tag in PIXEL_TAGS if tag in self.dataset), None)

    def values_in(self, file: BinaryIO) -> BinaryIO:
        """The file that the elements' offsets refer to."""
        return inflated(file, self.dataset_offset) if self.deflated else file


def read_header(file: BinaryIO, *, walk_fragments: bool = True, default_character_set: str = "") -> Header:
    """Raises NotDicomError or LimitError. Any other flaw is reported in `fault`, with all that came before it.

    `walk_fragments=False` trusts compressed pixel data that ends the file, and so reads none of it.
    """
    size = file.seek(0, io.SEEK_END)
    has_magic, start = find_start(file)
    meta, dataset_offset = _read_meta(file, start, size)
    labelled = meta.text("TransferSyntaxUID")
    dataset, implicit, fault = DataSet(default_character_set=default_character_set), False, None
    breaks_off = False
    try:
        if labelled in DEFLATED_SYNTAXES:
            Parser(inflated(file, dataset_offset), None).read(dataset, implicit)
        else:
            implicit, dataset.little_endian = _sniff(file, dataset_offset, labelled)
            Parser(file, size, walk_fragments=walk_fragments).read(dataset, implicit)
    except MalformedError as error:
        fault, breaks_off = f"The object is malformed: {error}.", not isinstance(error, StrayItemError)
    if not (has_magic or labelled or dataset.text("SOPInstanceUID") or dataset.text("SOPClassUID")):
        raise NotDicomError("This is not DICOM: it has no 'DICM' prefix and does not start as a data set does.")

    if not dataset.little_endian and PIXEL_DATA in dataset:
        dataset[PIXEL_DATA].writer = meta.text("ImplementationClassUID")
    syntax = labelled
    if not labelled or labelled in PLAIN_SYNTAXES or (labelled in DECODABLE and _is_native(dataset)):
        syntax = IMPLICIT_LITTLE if implicit else EXPLICIT_LITTLE if dataset.little_endian else EXPLICIT_BIG
    return Header(meta, dataset, dataset_offset, size, syntax, implicit, fault, breaks_off, has_preamble=has_magic)


def find_start(file: BinaryIO) -> tuple[bool, int]:
    """Whether the file has a preamble, and where its first element is. Raises NotDicomError."""
    file.seek(0)
    lead = file.read(PREAMBLE_BYTES + 6)
    if lead.startswith(b"DICM", PREAMBLE_BYTES):
        return True, PREAMBLE_BYTES + 4
    if lead[:4] == b"DICM":
        return False, 4
    rest = lead.lstrip(b"\0")
    if (zeros := len(lead) - len(rest)) in (PREAMBLE_BYTES, PREAMBLE_BYTES + 4) and rest[:2] in (b"\2\0", b"\x08\0"):
        return False, zeros  # a blank preamble, whose prefix is blank too or missing
    if len(lead) >= 8 and lead[:2] in (b"\0\0", b"\2\0", b"\x08\0", b"\0\x08"):
        return False, 0
    raise NotDicomError("This is not DICOM: it has no 'DICM' prefix and does not start as a data set does.")


def _is_native(dataset: DataSet) -> bool:
    """Some who decompress keep the label. Others write a compressed frame with a length, and that is shorter."""
    element = dataset.get(PIXEL_DATA)
    keywords = ("Rows", "Columns", "SamplesPerPixel", "NumberOfFrames", "BitsAllocated")
    if element is None or element.encapsulated:
        return False
    return 0 <= element.length - math.prod(dataset.integer(keyword) or 1 for keyword in keywords) // 8 <= 1


def _read_meta(file: BinaryIO, start: int, size: int) -> tuple[DataSet, int]:
    """Group 2 ends where another group starts: writers get its group length wrong, or leave it out."""
    meta = DataSet()
    file.seek(start)
    parser = Parser(file, size)
    try:
        parser.read(meta, implicit=False, only_group=2)
    except MalformedError:
        return meta, size
    return meta, parser.at


def _sniff(file: BinaryIO, offset: int, labelled: str) -> tuple[bool, bool]:
    """(implicit VR, little endian), from the first element: labels are missing or wrong often enough."""
    file.seek(offset)
    first = file.read(6)
    file.seek(offset)
    if len(first) < 6:
        return labelled == IMPLICIT_LITTLE, labelled != EXPLICIT_BIG
    if first[4:] not in WRITTEN_VRS:
        return True, True
    return False, (labelled != EXPLICIT_BIG if first[0] == first[1] else first[0] > first[1])
