"""Sends instances by STOW-RS (PS3.18 section 10.5), one to a request so that each has an answer of its own."""

import itertools
from collections.abc import Generator, Sequence

import httpx

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import outgoing
from slicevault.archive.retrieval.read_instance import WHOLE_BYTES
from slicevault.catalog.instances import Instance
from slicevault.dicom.file.header import EXPLICIT_LITTLE
from slicevault.dimse.suboperations import UNREADABLE, Outcome, Result
from slicevault.settings.destinations import DicomwebServer
from slicevault.storage.pack.reader import ReadAhead
from slicevault.transfers.http_client import cause_of, meaning_of, open_client
from slicevault.web.media import DICOM, DICOM_JSON, DICOM_XML, MULTIPART
from slicevault.web.multipart import multipart_chunks, new_boundary

_FAILURE_REASON = b"00081197"  # as both JSON and XML spell the tag
_SYNTAX_REFUSED = (b"49442", b"C122")  # PS3.18 table I.2-2
_ABOUT_THE_OBJECT = (400, 409, 413, 415, 422)
_MOST_REPLY_BYTES = 1 << 20


def deliver(
    archive: Archive, server: DicomwebServer, found: Sequence[Instance], ahead: ReadAhead
) -> Generator[Outcome, None, None]:
    with open_client(archive.settings, server) as client:
        for instance in found:
            try:
                yield _deliver_one(archive, client, instance, ahead)
            except (httpx.ConnectError, httpx.ConnectTimeout) as error:
                cause = f"Cannot call it: {cause_of(error)}."
                yield Outcome(instance, Result.FAILED, cause, is_outage=True, was_tried=False)
            except httpx.HTTPError as error:
                yield Outcome(instance, Result.FAILED, f"Lost it: {cause_of(error)}.", is_outage=True)
            except UNREADABLE as error:
                yield Outcome(instance, Result.FAILED, str(error))


def _deliver_one(archive: Archive, client: httpx.Client, instance: Instance, ahead: ReadAhead) -> Outcome:
    stored = instance.transfer_syntax_uid
    response, reply = _post(archive, client, instance, stored, ahead)
    refuses_syntax = response.status_code == 415 or (_FAILURE_REASON in reply and _names_any(reply, _SYNTAX_REFUSED))
    if refuses_syntax and stored != EXPLICIT_LITTLE and outgoing.can_give(instance, EXPLICIT_LITTLE):
        response, reply = _post(archive, client, instance, EXPLICIT_LITTLE, ahead)
    status = response.status_code
    if status in _ABOUT_THE_OBJECT or (response.is_success and _FAILURE_REASON in reply):
        return Outcome(instance, Result.FAILED, f"The receiver refused it, with HTTP status {status}.")
    # A proxy's sign-in page also comes with 200, and 202 may mean that it failed.
    if response.is_success and (instance.sop_instance_uid.encode() in reply or (status != 202 and _is_blank(reply))):
        return Outcome(instance, Result.COMPLETED)
    # Some receivers answer 500 to one object that they cannot take, which must not stay first in the queue.
    return Outcome(instance, Result.FAILED, meaning_of(response), is_outage=True, was_tried=status in (202, 500))


def _post(
    archive: Archive, client: httpx.Client, instance: Instance, syntax: str, ahead: ReadAhead
) -> tuple[httpx.Response, bytes]:
    boundary, file = new_boundary(), outgoing.file_in(archive, instance, syntax, ahead)
    headers = {
        "Content-Type": f'{MULTIPART}; type="{DICOM}"; boundary={boundary}',
        "Accept": f"{DICOM_JSON}, {DICOM_XML};q=0.5",
    }
    chunks = multipart_chunks(boundary, [({"Content-Type": DICOM}, file)])
    if syntax == instance.transfer_syntax_uid and instance.correction is None:  # Some receivers need the length.
        frame = multipart_chunks(boundary, [({"Content-Type": DICOM}, [])])
        headers["Content-Length"] = str(instance.size + sum(map(len, frame)))
    body = b"".join(chunks) if instance.size <= WHOLE_BYTES else chunks
    with client.stream("POST", "studies", content=body, headers=headers) as response:
        pieces = itertools.islice(response.iter_bytes(_MOST_REPLY_BYTES), 2)
        return response, b"".join(pieces)


def _names_any(reply: bytes, codes: Sequence[bytes]) -> bool:
    reason = reply.partition(_FAILURE_REASON)[2][:100]
    return any(code in reason for code in codes)


def _is_blank(reply: bytes) -> bool:
    return reply.strip() in (b"", b"{}", b"[]")
