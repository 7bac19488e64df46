"""An instance as it leaves the archive: with its corrections, and in the transfer syntax that was asked for."""

from collections.abc import Iterator
from dataclasses import replace

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import read_instance
from slicevault.catalog.decisions import Correction
from slicevault.catalog.instances import Instance
from slicevault.dicom.conversion.correct import corrected
from slicevault.dicom.conversion.patch_file import added_bytes, patched_file
from slicevault.dicom.conversion.relabel import needs_recoding, with_true_start
from slicevault.dicom.conversion.transcode import can_compress, can_transcode, transcoded_dataset, transcoded_file
from slicevault.dicom.file.header import Header
from slicevault.dicom.pixels.native_layout import stops_conversion
from slicevault.storage.pack.reader import ReadAhead


def corrected_header(header: Header, instance: Instance) -> Header:
    """Its bulk data is still where the stored file has it."""
    if instance.correction is None:
        return header
    return replace(header, dataset=corrected(header.dataset, *Correction.parse(instance.correction)))


def chunks(archive: Archive, instance: Instance, ahead: ReadAhead = "member") -> Iterator[bytes]:
    """The file in the syntax that it came in. With nothing to correct, it is the very bytes."""
    stored = read_instance.chunks(archive, instance, ahead)
    if instance.correction is None:
        yield from stored
        return
    with read_instance.open_checked(archive, instance) as file:
        header = read_instance.header_in(archive, file, instance, walk_fragments=True)
        changed = corrected_header(header, instance).dataset
        yield from stored if changed is header.dataset else patched_file(file, header, changed, stored)


def dataset_place(archive: Archive, instance: Instance) -> tuple[Header, bool]:
    """The stored header, which says where the data set starts in `chunks`, and whether its length there is odd."""
    with read_instance.open_instance(archive, instance) as file:
        header = read_instance.header_in(archive, file, instance, walk_fragments=instance.correction is not None)
        length, changed = header.size - header.dataset_offset, corrected_header(header, instance).dataset
        if changed is not header.dataset:
            length = 0 if header.deflated else length + added_bytes(file, header, changed)
    return header, bool(length % 2)


def can_give(instance: Instance, syntax: str) -> bool:
    """As far as the catalog can tell."""
    stored = instance.transfer_syntax_uid
    is_convertible = can_transcode(stored, syntax) or can_compress(stored, instance.sop_class_uid, syntax)
    return syntax == stored or (is_convertible and not stops_conversion(instance.fault))


def file_in(archive: Archive, instance: Instance, transfer_syntax: str, ahead: ReadAhead = "member") -> Iterator[bytes]:
    """A Part 10 file that fits its label, even if the stored one does not. Raises TranscodeError before it yields."""
    if transfer_syntax == instance.transfer_syntax_uid:
        with read_instance.open_instance(archive, instance) as file:
            header = read_instance.header_in(archive, file, instance)
        if not needs_recoding(header):
            yield from with_true_start(header, chunks(archive, instance, ahead))
            return
    yield from transcoded(archive, instance, transfer_syntax, ahead, as_file=True)


def transcoded(archive: Archive, instance: Instance, syntax: str, ahead: ReadAhead, as_file: bool) -> Iterator[bytes]:
    with read_instance.open_checked(archive, instance, ahead) as file:
        header = corrected_header(read_instance.header_in(archive, file, instance, walk_fragments=True), instance)
        yield from (transcoded_file if as_file else transcoded_dataset)(file, header, syntax)
