"""C-STORE (PS3.4 annex B). Data sets stream into the archive as they arrive, and never gather in memory."""

import contextlib

from app.archive.ingest import Outcome, RefusedError, UnavailableError, Upload
from app.dicom.encoding import file_start
from app.dicom.network.association import Message
from app.dimse.caller import Caller
from app.dimse.status import Status, StatusError


def store(caller: Caller, request: Message) -> None:
    sop_class, sop_instance = (request.command.get(f"AffectedSOP{kind}UID", "") for kind in ("Class", "Instance"))
    with contextlib.closing(Upload(caller.archive)) as upload:
        upload.write(file_start(sop_class, sop_instance, request.context.transfer_syntax, caller.ae_title))
        for piece in caller.association.dataset():
            upload.write(piece)
        try:
            receipt = upload.finish()
        except RefusedError as error:
            raise StatusError(Status.CANNOT_PROCESS, error) from None
        except UnavailableError as error:
            raise StatusError(Status.OUT_OF_RESOURCES, error) from None
    caller.touch("store", receipt.identity.study_instance_uid)
    caller.done["store", receipt.identity.study_instance_uid] += 1
    if receipt.outcome is Outcome.CONFLICT:
        raise StatusError(Status.DUPLICATE_INSTANCE, "A different object has this UID; held apart for the admin.")
    caller.association.respond(request, Status.SUCCESS)
