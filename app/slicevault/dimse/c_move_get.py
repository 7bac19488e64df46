"""C-MOVE and C-GET (PS3.4 C.4.2 and C.4.3)."""

import contextlib
import logging
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from slicevault.archive.access import outgoing_associations
from slicevault.archive.retrieval import read_instance
from slicevault.archive.retrieval.read_instance import WHOLE_BYTES
from slicevault.catalog.attributes import Level
from slicevault.catalog.instances import Instance
from slicevault.catalog.matching import QueryError, is_universal
from slicevault.catalog.search import Query
from slicevault.dicom.attributes.json_model import keyword_json
from slicevault.dicom.network.association import Message
from slicevault.dicom.network.link import AssociationError
from slicevault.dimse import suboperations
from slicevault.dimse.caller import Caller
from slicevault.dimse.identifiers import UNIQUE_KEYS, level_of, read_identifier
from slicevault.dimse.replies import encode_reply
from slicevault.dimse.sop_classes import SOP_CLASSES
from slicevault.dimse.status import Status, StatusError
from slicevault.dimse.suboperations import UNREADABLE, NotSentError, Outcome, Prepared, Result
from slicevault.storage.pack.reader import ReadAhead

log = logging.getLogger(__name__)

PENDING_SECONDS = 2
_MOST_COUNT = 0xFFFF  # The counts of sub-operations have 16 bits.
T = TypeVar("T")


def move(caller: Caller, request: Message) -> None:
    instances = _wanted(caller, request)
    title = request.command.get("MoveDestination", "")
    if (peer := outgoing_associations.destination(caller.archive, title)) is None:
        raise StatusError(Status.UNKNOWN_DESTINATION, f"{title!r} is not a peer with a port.")
    fields = {
        "Priority": request.command.get("Priority", 0),
        "MoveOriginatorApplicationEntityTitle": caller.ae_title,
        "MoveOriginatorMessageID": request.command.get("MessageID", 0),
    }
    progress = _Progress(caller, request, instances)
    outcomes = suboperations.deliver(caller.archive, peer, instances, fields, progress.ahead)
    with contextlib.closing(outcomes), progress.worker:
        while progress.goes_on():
            progress.add(progress.meanwhile(next, outcomes))
    progress.finish()


def get(caller: Caller, request: Message) -> None:
    instances, association = _wanted(caller, request), caller.association
    progress, fields = _Progress(caller, request, instances), {"Priority": request.command.get("Priority", 0)}
    with progress.worker:
        for instance in instances:
            if not progress.goes_on():
                break
            try:
                prepared = progress.meanwhile(_prepare_for_get, caller, instance, progress.ahead)
                progress.add(suboperations.send(association, prepared, fields, caller.store_response))
            except NotSentError as error:
                progress.add(Outcome(instance, Result.FAILED, str(error)))
            except UNREADABLE as error:
                raise AssociationError(f"an instance could not be finished. {str(error).rstrip('.')}") from None
    progress.finish()


def _prepare_for_get(caller: Caller, instance: Instance, ahead: ReadAhead) -> Prepared:
    """Only an abort can withdraw a message, and here that would end the C-GET too, so a large object is read twice."""
    if not any(context.we_request for context in caller.association.contexts.values()):
        raise NotSentError("C-GET needs role selection: propose storage classes as SCP.")
    if instance.size > WHOLE_BYTES:
        try:
            read_instance.check(caller.archive, instance)
        except UNREADABLE as error:
            raise NotSentError(str(error)) from None
    return suboperations.prepare(caller.archive, caller.association, instance, ahead)


def _wanted(caller: Caller, request: Message) -> list[Instance]:
    """Only unique keys count (C.4.2.1.4.1). The level's own must name something: a search would take it for "all"."""
    undeclared = caller.archive.settings.default_character_set
    identifier = read_identifier(caller.association, request, Status.INVALID_IDENTIFIER, undeclared)
    level = level_of(identifier)
    root = min(level, SOP_CLASSES[request.context.abstract_syntax].root)
    keys = {UNIQUE_KEYS[each]: identifier.text(UNIQUE_KEYS[each]) for each in Level if root <= each <= level}
    own = keys[UNIQUE_KEYS[level]]
    if is_universal(own.replace("\\", "")) or "*" in own or "?" in own:
        raise StatusError(Status.INVALID_IDENTIFIER, f"{UNIQUE_KEYS[level]} needs a value, with no wildcard.")
    if root == Level.PATIENT:
        keys["IssuerOfPatientID"] = identifier.text("IssuerOfPatientID")
    try:
        found = read_instance.find(caller.archive, keys)
        if not found:
            Query(Level.IMAGE, keys).check_meaning()
        return found
    except QueryError as error:
        raise StatusError(Status.INVALID_IDENTIFIER, error) from None


class _Progress:
    """Counts the sub-operations, and tells the caller of them."""

    def __init__(self, caller: Caller, request: Message, instances: list[Instance]) -> None:
        self._caller, self._request, self._remaining = caller, request, len(instances)
        self._counts: Counter[Result] = Counter()
        self._failed: list[Outcome] = []
        self.ahead: ReadAhead = "pack" if len(instances) > 1 else "member"
        self.worker = ThreadPoolExecutor(1, "retrieve")
        for instance in instances:  # before any of it leaves
            caller.touch("fetch", instance.study_instance_uid)

    def goes_on(self) -> bool:
        return bool(self._remaining) and not self._caller.has_cancelled()

    def meanwhile(self, work: Callable[..., T], *arguments: object) -> T:
        """Keeps the caller from timing out while one slow step runs."""
        future = self.worker.submit(work, *arguments)
        while not wait([future], PENDING_SECONDS).done:
            self._respond(Status.PENDING)
        return future.result()

    def add(self, outcome: Outcome) -> None:
        self._remaining -= 1
        self._counts[outcome.result] += 1
        if outcome.result is not Result.FAILED:
            self._caller.done["fetch", outcome.instance.study_instance_uid] += 1
        else:
            if not self._failed or self._failed[-1].cause != outcome.cause:
                uid = outcome.instance.sop_instance_uid
                log.warning("Instance %s was not delivered for %s. %s", uid, self._caller, outcome.cause)
            self._failed.append(outcome)
        if self._remaining:
            self._respond(Status.PENDING)

    def finish(self) -> None:
        if self._remaining:
            status = Status.CANCELLED
        elif self._counts.total() == self._counts[Result.COMPLETED]:
            status = Status.SUCCESS
        elif self._counts.total() == self._counts[Result.FAILED]:
            status = Status.CANNOT_PERFORM_SUBOPERATIONS
        else:
            status = Status.SOME_SUBOPERATIONS_FAILED
        if not self._failed:
            self._respond(status)
            return
        failed = keyword_json(
            {"FailedSOPInstanceUIDList": "\\".join(o.instance.sop_instance_uid for o in self._failed)}
        )
        identifier = encode_reply(failed, self._request.context.transfer_syntax)
        self._respond(status, identifier, ErrorComment=self._failed[0].cause)

    def _respond(self, status: Status, identifier: bytes | None = None, **fields: object) -> None:
        counts = {result.value: self._counts[result] for result in Result}
        if self._remaining:
            counts["Remaining"] = self._remaining
        fields |= {f"NumberOf{name}Suboperations": min(count, _MOST_COUNT) for name, count in counts.items()}
        self._caller.association.respond(self._request, status, identifier, **fields)
