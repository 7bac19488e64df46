"""C-STORE (PS3.4 annex B). Data sets stream into the archive as they arrive, and never gather in memory."""

import contextlib
import logging
import queue
from typing import Any

from pynetdicom.association import Association
from pynetdicom.dimse import DIMSEServiceProvider
from pynetdicom.dimse_messages import C_STORE_RQ, DIMSEMessage
from pynetdicom.dimse_primitives import C_STORE
from pynetdicom.pdu_primitives import P_DATA

from app.archive.archive import Archive
from app.archive.ingest import Outcome, RefusedError, UnavailableError, Upload
from app.dicom.encoding import file_start
from app.dimse.negotiation import is_storage_class

log = logging.getLogger(__name__)

SUCCESS, DUPLICATE_INSTANCE = 0x0000, 0x0111
OUT_OF_RESOURCES, CANNOT_UNDERSTAND = 0xA700, 0xC000

MOST_MESSAGE_BYTES = 1 << 26  # for commands and identifiers, which do gather in memory
_COMMAND, _LAST = 1, 2  # PS3.8 E.2: the bits of a fragment's control header
_QUEUE_SECONDS = 0.005


class StoringProvider(DIMSEServiceProvider):
    """Serves C-STORE on the thread that reads the socket, and leaves other messages to pynetdicom."""

    def __init__(self, association: Association, archive: Archive) -> None:
        super().__init__(association)
        self.may_store = False
        self._archive = archive
        self._upload: Upload | None = None
        self._gathered = 0

    def receive_primitive(self, primitive: P_DATA) -> None:
        for context_id, fragment in primitive.presentation_data_value_list:
            if self._upload and fragment and not fragment[0] & _COMMAND:
                self._upload.write(memoryview(fragment)[1:])
                if fragment[0] & _LAST:
                    self._answer(*self._finish(self._upload))
            elif self._upload or not fragment or self._gathered > MOST_MESSAGE_BYTES:
                self.dul.event_queue.put("Evt19")  # PS3.8 table 9-10: invalid PDU, which aborts
                return
            else:
                self._receive_other(context_id, fragment)

    def get_msg(self, block: bool = False) -> Any:
        if block:
            return super().get_msg(block)
        with contextlib.suppress(queue.Empty):  # Waiting here spares the interpreter a thousand polls a second.
            return self.msg_queue.get(timeout=_QUEUE_SECONDS)
        return None, None

    def discard(self) -> None:
        """Drop a transfer that will never end."""
        if self._upload:
            self._upload.close()
            self._upload = None

    def _receive_other(self, context_id: int, fragment: bytes) -> None:
        single = P_DATA()
        single.presentation_data_value_list.append((context_id, fragment))
        super().receive_primitive(single)
        self._gathered = self._gathered + len(fragment) if self.message else 0
        if isinstance(self.message, C_STORE_RQ):  # Its command is complete, and its data set comes next.
            self._begin(self.message)

    def _begin(self, request: DIMSEMessage) -> None:
        context = self.assoc._accepted_cx.get(request.context_id or 0)
        if not (context and self.may_store and is_storage_class(str(context.abstract_syntax))):
            log.warning("%s sent a C-STORE that it had not been allowed.", self.assoc.requestor.ae_title)
            self.dul.event_queue.put("Evt19")
            return
        uids = (str(request.command_set.get(f"AffectedSOP{kind}UID", "")) for kind in ("Class", "Instance"))
        sop_class, sop_instance = uids
        self._upload = Upload(self._archive)
        self._upload.write(
            file_start(sop_class, sop_instance, context.transfer_syntax[0], self.assoc.requestor.ae_title)
        )

    def _finish(self, upload: Upload) -> tuple[int, str | None]:
        try:
            receipt = upload.finish()
        except RefusedError as error:
            log.warning("An object from %s was refused. %s", self.assoc.requestor.ae_title, error)
            return CANNOT_UNDERSTAND, str(error)
        except UnavailableError as error:
            return OUT_OF_RESOURCES, str(error)
        if receipt.outcome is Outcome.CONFLICT:
            return DUPLICATE_INSTANCE, "A different object has this UID; held apart for the admin"
        return SUCCESS, None

    def _answer(self, status: int, comment: str | None) -> None:
        request, self.message, self._upload, self._gathered = self.message, None, None, 0
        assert request and request.context_id
        response = C_STORE()
        response.MessageIDBeingRespondedTo = request.command_set.get("MessageID", 0)
        with contextlib.suppress(ValueError, TypeError):  # Both are optional, and a UID may be too long to repeat.
            response.AffectedSOPClassUID = request.command_set.get("AffectedSOPClassUID")
            response.AffectedSOPInstanceUID = request.command_set.get("AffectedSOPInstanceUID")
        response.Status = status
        response.ErrorComment = comment and comment[:64]  # type: ignore[assignment]
        self.send_msg(response, request.context_id)
        self.dul._idle_timer.restart()
