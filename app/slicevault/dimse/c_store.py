"""C-STORE (PS3.4 annex B). Data sets stream into the archive as they arrive, and never gather in memory."""

import contextlib
from collections.abc import Iterable, Iterator

from slicevault.archive.audit_log import Actor
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.ingest.upload import Outcome, RefusedError, UnavailableError, Upload
from slicevault.archive.transfers import migrating
from slicevault.dicom.file.writer import file_start
from slicevault.dicom.network.association import Message
from slicevault.dimse.caller import Caller
from slicevault.dimse.status import Status, StatusError
from slicevault.storage.objects import CHUNK_BYTES

_MOST_PIECES = 16  # Each keeps alive the buffer that it came in.


def store(caller: Caller, request: Message) -> None:
    sop_class, sop_instance = (request.command.get(f"AffectedSOP{kind}UID", "") for kind in ("Class", "Instance"))
    sender = Sender(Actor(caller.ae_title, caller.address), caller.may_correct)
    with contextlib.closing(Upload(caller.archive, sender)) as upload:
        start = file_start(sop_class, sop_instance, request.context.transfer_syntax, caller.ae_title)
        for chunk in _gathered(start, caller.association.dataset()):
            upload.write(chunk)
        try:
            receipt = upload.finish()
        except RefusedError as error:
            migrating.note_refused(caller.archive, sop_instance, str(error))
            raise StatusError(Status.CANNOT_PROCESS, error) from None
        except UnavailableError as error:
            raise StatusError(Status.OUT_OF_RESOURCES, error) from None
    caller.touch("store", receipt.identity.study_instance_uid)
    caller.done["store", receipt.identity.study_instance_uid] += 1
    if receipt.outcome is Outcome.CONFLICT:
        raise StatusError(Status.DUPLICATE_INSTANCE, receipt.conflict)
    caller.association.respond(request, Status.SUCCESS)


def _gathered(start: bytes, pieces: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    """Each write gives up the GIL twice, and getting it back is slow while other associations want it."""
    pending: list[bytes | memoryview] = [start]
    for piece in pieces:
        pending.append(piece)
        if len(pending) >= _MOST_PIECES or sum(map(len, pending)) >= CHUNK_BYTES:
            yield b"".join(pending)
            pending = []
    yield b"".join(pending)
