"""Makes a file that was received with no label, or a wrong one, fit the transfer syntax that it is given in."""

from collections.abc import Iterable, Iterator

from slicevault.dicom.attributes.uids import sop_uids
from slicevault.dicom.file.header import PLAIN_SYNTAXES, Header
from slicevault.dicom.file.transfer_syntaxes import DECODABLE
from slicevault.dicom.file.writer import file_start


def needs_recoding(header: Header) -> bool:
    """No syntax has compressed pixels under a plain label, or beside implicit VR. A malformed object stays as it is."""
    if header.fault or header.pixel_data is None or not header.pixel_data.encapsulated:
        return False
    return header.transfer_syntax in PLAIN_SYNTAXES or (header.transfer_syntax in DECODABLE and header.implicit_vr)


def with_true_start(header: Header, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """`chunks` is the whole file. Its data set keeps its bytes."""
    if header.has_preamble and header.meta.text("TransferSyntaxUID") == header.transfer_syntax:
        yield from chunks
        return
    start = file_start(*sop_uids(header), header.transfer_syntax, header.meta.text("SourceApplicationEntityTitle"))
    for chunk in dataset_part(header, chunks):
        yield start + chunk
        start = b""


def dataset_part(header: Header, chunks: Iterable[bytes]) -> Iterator[bytes]:
    skip = header.dataset_offset
    for chunk in chunks:
        yield chunk[skip:]
        skip = max(0, skip - len(chunk))
