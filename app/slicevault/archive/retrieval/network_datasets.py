"""Stored data sets as the network carries them: without the file's preamble and meta information."""

import itertools
from collections import Counter
from collections.abc import Iterator

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import outgoing, read_instance
from slicevault.catalog import instances
from slicevault.catalog.instances import Instance
from slicevault.dicom.conversion.relabel import dataset_part, needs_recoding
from slicevault.dicom.conversion.transcode import TranscodeError, can_transcode
from slicevault.dicom.pixels.native_layout import stops_conversion
from slicevault.storage.pack.reader import ReadAhead

_RECENT_INSTANCES = 100_000


def dataset_in(
    archive: Archive, instance: Instance, transfer_syntax: str, ahead: ReadAhead, even: bool = False
) -> Iterator[bytes]:
    """In the syntax that it came in, or else transcoded. `even` pads the odd values that make a data set's length odd.

    Raises DamageError or TranscodeError: at once for a small object, and for a large one before its last chunk.
    """
    chunks = _chunks(archive, instance, transfer_syntax, ahead, even)
    start, size = [], 0
    while size <= read_instance.WHOLE_BYTES and (chunk := next(chunks, None)) is not None:
        start.append(chunk)
        size += len(chunk)
    return itertools.chain(start, chunks)


def _chunks(archive: Archive, instance: Instance, syntax: str, ahead: ReadAhead, even: bool) -> Iterator[bytes]:
    if syntax == instance.transfer_syntax_uid:
        header, odd = outgoing.dataset_place(archive, instance)
        is_recoded = needs_recoding(header)
        if not is_recoded and (header.deflated or not (odd and even)):
            yield from dataset_part(header, outgoing.chunks(archive, instance, ahead))
            if odd and header.deflated:
                yield b"\0"  # PS3.5 A.5: a deflated stream is padded.
            return
        if not is_recoded and (stops_conversion(instance.fault) or not can_transcode(syntax, syntax)):
            raise TranscodeError("The data set has an odd length, which this receiver refuses.")
    yield from outgoing.transcoded(archive, instance, syntax, ahead, as_file=False)


def syntaxes_held(archive: Archive) -> dict[str, Counter[str]]:
    """SOP class -> how many of the latest instances came in each transfer syntax."""
    with archive.catalog.read() as connection:
        return instances.recent_syntaxes(connection, _RECENT_INSTANCES)
