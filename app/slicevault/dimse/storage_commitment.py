"""Storage commitment, push model (PS3.4 annex J)."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import CancelledError, Future
from typing import Any

from slicevault.archive import audit_log
from slicevault.archive.access import outgoing_associations
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.storage_commitment import Failure, Reference, check_stored
from slicevault.catalog import CatalogError, deliveries, locks
from slicevault.catalog.instances import Instance
from slicevault.dicom.attributes.json_model import JsonDataSet, keyword_json
from slicevault.dicom.network.association import Association, Message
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
_RELEASE_SECONDS = 1  # A requester that wants a new association releases at once, and a report would cross that.
_ANSWER_SECONDS = 30
_OWN_SECONDS = _ANSWER_SECONDS + 10  # for which the queue leaves a report to the thread that took the request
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
    try:
        owed = _note_as_owed(caller, transaction, references)
    except BaseException:
        _slots.release()
        raise
    status: Future[int] = Future()
    caller.expected.append(status)
    arguments = (caller, request, transaction, references, status, owed)
    threading.Thread(target=_check_and_report, args=arguments, name="commitment", daemon=True).start()
    caller.association.respond(request, Status.SUCCESS, ActionTypeID=1)


def report_later(archive: Archive, peer: Peer, owed: Mapping[str, Any]) -> None:
    """For the queue. The instances are checked now, since days may have passed. Raises AssociationError."""
    references = [Reference(*each) for each in owed["references"]]
    actor = audit_log.Actor(peer.ae_title, peer.host)
    _call_back(archive, peer, *_checked_report(archive, actor, owed["transaction"], references))


def connect_for_report(archive: Archive, peer: Peer) -> Association:
    return outgoing_associations.connect(archive, peer, [(COMMITMENT, MESSAGE_SYNTAXES)], [COMMITMENT])


def _note_as_owed(caller: Caller, transaction: str, references: list[Reference]) -> int | None:
    """Before the request is answered, so that the report outlives this process. None if it cannot be called."""
    if outgoing_associations.destination(caller.archive, caller.ae_title) is None:
        return None
    owed = {"transaction": transaction, "references": [(r.sop_class_uid, r.sop_instance_uid) for r in references]}
    with caller.archive.catalog.write(locks.NONE) as connection:
        return deliveries.add_commitment(connection, caller.ae_title, owed, _OWN_SECONDS)


def _check_and_report(
    caller: Caller,
    request: Message,
    transaction: str,
    references: list[Reference],
    status: Future[int],
    owed: int | None,
) -> None:
    archive, earliest = caller.archive, time.monotonic() + _RELEASE_SECONDS
    try:
        actor = audit_log.Actor(caller.ae_title, caller.address)
        command, report = _checked_report(archive, actor, transaction, references)
        if owed and not _put_off(archive, owed, _OWN_SECONDS):  # The check took so long that the queue has sent it.
            return
        if _outcome(status, earliest - time.monotonic()) is None:
            dataset = encode_reply(report, request.context.transfer_syntax)
            caller.outbox.put(Notice(request.context, command, dataset, status))
        peer = outgoing_associations.destination(archive, caller.ae_title)
        if _outcome(status, _ANSWER_SECONDS if peer else IDLE_SECONDS) != Status.SUCCESS:
            status.cancel()
            if peer is None:
                log.warning("%s did not take its commitment result, and has no port to be called on.", caller)
                return
            _call_back(archive, peer, command, report)
        if owed:
            with archive.catalog.write(locks.NONE) as connection:
                deliveries.remove(connection, [owed])
    except AssociationError as error:
        log.warning("Cannot give %s its commitment result now: %s.", caller, error)
        _put_off(archive, owed or 0, 1)
    except Exception:
        log.exception("A request for commitment from %s could not be answered.", caller)
    finally:
        status.cancel()
        _slots.release()


def _put_off(archive: Archive, owed: int, seconds: float) -> bool:
    try:
        with archive.catalog.write(locks.NONE) as connection:
            return deliveries.put_off(connection, owed, seconds)
    except CatalogError:  # At worst, the report goes twice.
        return True


def _outcome(status: Future[int], seconds: float) -> int | None:
    try:
        return status.result(max(0, seconds))
    except (CancelledError, TimeoutError):
        return None


def _checked_report(
    archive: Archive, actor: audit_log.Actor, transaction: str, references: list[Reference]
) -> tuple[Command, JsonDataSet]:
    verdicts = check_stored(archive, references)
    committed = Counter(each.study_instance_uid for each in verdicts.values() if isinstance(each, Instance))
    for study, count in committed.items():
        audit_log.record(archive, actor, "commit", study, count)
    values: dict[str, object] = {"TransactionUID": transaction, "RetrieveAETitle": archive.settings.ae_title}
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


def _call_back(archive: Archive, peer: Peer, command: Command, report: JsonDataSet) -> None:
    with connect_for_report(archive, peer) as association:
        if not association.contexts:
            raise AssociationError("the peer does not take storage commitment reports")
        context = next(iter(association.contexts.values()))
        association.request(context, command, [encode_reply(report, context.transfer_syntax)])
        if (status := association.response().status) != Status.SUCCESS:
            log.warning("%r answered its commitment result with %04X.", peer.ae_title, status)
