"""Storage commitment, push model (PS3.4 annex J)."""

import logging
import threading
import time
from collections import Counter
from concurrent.futures import CancelledError, Future

from slicevault.archive.access import outgoing_associations
from slicevault.archive.ingest.storage_commitment import Failure, Reference, check_stored
from slicevault.catalog.instances import Instance
from slicevault.dicom.attributes.json_model import JsonDataSet, keyword_json
from slicevault.dicom.network.association import Message
from slicevault.dicom.network.commands import Command, Operation
from slicevault.dicom.network.link import AssociationError
from slicevault.dimse.caller import IDLE_SECONDS, Caller, Notice
from slicevault.dimse.identifiers import read_identifier
from slicevault.dimse.negotiation import MESSAGE_SYNTAXES
from slicevault.dimse.replies import encode_reply
from slicevault.dimse.sop_classes import COMMITMENT
from slicevault.dimse.status import Status, StatusError
from slicevault.settings.model import Peer

log = logging.getLogger(__name__)

COMMITMENT_INSTANCE = "1.2.840.10008.1.20.1.1"
MOST_COMMITMENTS = 256  # being checked or reported at once
RETRY_SECONDS = (0, 1, 5, 30, 120, 600)  # before each call to the requester
_RELEASE_SECONDS = 1  # A requester that wants a new association releases at once, and a report would cross that.
_ANSWER_SECONDS = 30
_slots = threading.BoundedSemaphore(MOST_COMMITMENTS)


def commit(caller: Caller, request: Message) -> None:
    """Success means only that the request was understood. The verdicts follow in an N-EVENT-REPORT."""
    if request.command.get("ActionTypeID") != 1:
        raise StatusError(Status.NO_SUCH_ACTION, "Storage commitment has only action type 1.")
    if request.command.get("RequestedSOPInstanceUID") != COMMITMENT_INSTANCE:
        raise StatusError(Status.NO_SUCH_INSTANCE, f"The requested instance must be {COMMITMENT_INSTANCE}.")
    asked = read_identifier(caller.association, request, Status.INVALID_ARGUMENT)
    references = [
        Reference(item.text("ReferencedSOPClassUID"), item.text("ReferencedSOPInstanceUID"))
        for item in asked.sequence("ReferencedSOPSequence")
    ]
    transaction = asked.text("TransactionUID")
    if not (transaction and references):
        raise StatusError(Status.INVALID_ARGUMENT, "A TransactionUID and at least one instance are needed.")
    if not _slots.acquire(blocking=False):
        raise StatusError(Status.RESOURCE_LIMITATION, f"Past the limit of {MOST_COMMITMENTS} open commitments.")
    status: Future[int] = Future()
    caller.expected.append(status)
    arguments = (caller, request, transaction, references, status)
    threading.Thread(target=_check_and_report, args=arguments, name="commitment", daemon=True).start()
    caller.association.respond(request, Status.SUCCESS, ActionTypeID=1)


def _check_and_report(
    caller: Caller, request: Message, transaction: str, references: list[Reference], status: Future[int]
) -> None:
    try:
        earliest = time.monotonic() + _RELEASE_SECONDS
        verdicts = check_stored(caller.archive, references)
        committed = (each for each in verdicts.values() if isinstance(each, Instance))
        caller.record(Counter(("commit", each.study_instance_uid) for each in committed))
        command, report = _report(caller, transaction, verdicts)
        if _outcome(status, earliest - time.monotonic()) is None:
            dataset = encode_reply(report, request.context.transfer_syntax)
            caller.outbox.put(Notice(request.context, command, dataset, status))
        peer = outgoing_associations.destination(caller.archive, caller.ae_title)
        if _outcome(status, _ANSWER_SECONDS if peer else IDLE_SECONDS) != Status.SUCCESS:
            status.cancel()
            _call_back(caller, peer, command, report)
    except Exception:
        log.exception("A request for commitment from %s could not be answered.", caller)
    finally:
        status.cancel()
        _slots.release()


def _outcome(status: Future[int], seconds: float) -> int | None:
    try:
        return status.result(max(0, seconds))
    except (CancelledError, TimeoutError):
        return None


def _report(
    caller: Caller, transaction: str, verdicts: dict[Reference, Instance | Failure]
) -> tuple[Command, JsonDataSet]:
    values: dict[str, object] = {"TransactionUID": transaction, "RetrieveAETitle": caller.archive.settings.ae_title}
    sequences: dict[str, list[dict[str, object]]] = {}
    for reference, verdict in verdicts.items():
        item: dict[str, object] = {
            "ReferencedSOPClassUID": reference.sop_class_uid,
            "ReferencedSOPInstanceUID": reference.sop_instance_uid,
        }
        if isinstance(verdict, Failure):
            sequences.setdefault("FailedSOPSequence", []).append(item | {"FailureReason": verdict.value})
        else:
            sequences.setdefault("ReferencedSOPSequence", []).append(item)
    command = {
        "CommandField": Operation.N_EVENT_REPORT,
        "AffectedSOPClassUID": COMMITMENT,
        "AffectedSOPInstanceUID": COMMITMENT_INSTANCE,
        "EventTypeID": 2 if "FailedSOPSequence" in sequences else 1,
    }
    return command, keyword_json(values | sequences)


def _call_back(caller: Caller, peer: Peer | None, command: Command, report: JsonDataSet) -> None:
    if peer is None:
        log.warning("%s did not take its commitment result, and has no port to be called on.", caller)
        return
    for seconds in RETRY_SECONDS:
        time.sleep(seconds)
        try:
            status = _send_report(caller, peer, command, report)
        except AssociationError as error:
            log.warning("Cannot give %s its commitment result: %s.", caller, error)
            continue
        if status != Status.SUCCESS:
            log.warning("%s answered its commitment result with %04X.", caller, status)
        return
    log.error("Gave up on the commitment result for %s. It has to ask again.", caller)


def _send_report(caller: Caller, peer: Peer, command: Command, report: JsonDataSet) -> int:
    with outgoing_associations.connect(
        caller.archive, peer, [(COMMITMENT, MESSAGE_SYNTAXES)], [COMMITMENT]
    ) as association:
        if not association.contexts:
            raise AssociationError("the peer does not take storage commitment reports")
        context = next(iter(association.contexts.values()))
        association.request(context, command, [encode_reply(report, context.transfer_syntax)])
        return association.response().status
