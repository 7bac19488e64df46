"""A DICOM peer as a source: C-FIND, and C-MOVE or C-GET, under the study root (PS3.4 annex C)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from slicevault.archive.access import outgoing_associations
from slicevault.archive.handle import Archive
from slicevault.catalog.attributes import Level
from slicevault.dicom.attributes.json_model import keyword_json
from slicevault.dicom.file.header import IMPLICIT_LITTLE
from slicevault.dicom.network.association import Association, Message
from slicevault.dicom.network.commands import RESPONSE, Command, Operation
from slicevault.dicom.network.handshake import Proposal
from slicevault.dicom.network.link import AssociationError
from slicevault.dimse import c_store
from slicevault.dimse.caller import Caller
from slicevault.dimse.identifiers import read_identifier
from slicevault.dimse.negotiation import MESSAGE_SYNTAXES
from slicevault.dimse.replies import encode_reply
from slicevault.dimse.status import Status, StatusError
from slicevault.settings import Peer
from slicevault.transfers.migration import get_contexts
from slicevault.transfers.migration.source import MOST_MATCHES, Answer, Part, SetUpError, Source, SourceDownError

FIND, MOVE, GET = (f"1.2.840.10008.5.1.4.1.2.2.{number}" for number in (1, 2, 3))
_PENDING = (Status.PENDING, Status.PENDING_WITH_IGNORED_KEYS)
_COUNTS = [f"NumberOf{name}Suboperations" for name in ("Completed", "Warning", "Failed")]


@dataclass(frozen=True)
class _Ending:
    problem: str | None
    sent: int = 0
    status: int | None = None


class DimseSource(Source):
    def __init__(self, archive: Archive, peer: Peer, uses_get: bool, keep_to_get: Callable[[], None]) -> None:
        """`keep_to_get` is called when C-GET has worked with a peer that does not know us for C-MOVE."""
        self._archive, self._peer, self._uses_get, self._keep_to_get = archive, peer, uses_get, keep_to_get
        self._open: Association | None = None
        self._has_moved = False

    def find(self, level: Level, keys: Mapping[str, str], wanted: Sequence[str]) -> Answer:
        try:
            return self._find(level, keys, wanted)
        except AssociationError:  # The source may have ended an association that was idle.
            self._abort()
        try:
            return self._find(level, keys, wanted)
        except AssociationError as error:
            self._abort()
            return Answer(cut=f"A query broke off: {error}.")

    def fetch(self, part: Part, on_count: Callable[[int], None]) -> str | None:
        if self._uses_get:
            return self._get(part, on_count).problem
        ending = self._move(part, on_count)
        self._has_moved |= ending.sent > 0
        if ending.status is not None and ending.problem and not self._has_moved and self._offers(GET):
            self._uses_get = (by_get := self._get(part, on_count)).sent > 0
            if self._uses_get:
                if ending.status == Status.UNKNOWN_DESTINATION:
                    self._keep_to_get()
                return by_get.problem
        if ending.status == Status.UNKNOWN_DESTINATION:
            ours = self._archive.settings.ae_title
            raise SetUpError(f"{self._peer.ae_title} does not know {ours} as a destination for C-MOVE. Add it there.")
        return ending.problem

    def close(self) -> None:
        if self._open:
            with self._open:
                self._open = None

    def _find(self, level: Level, keys: Mapping[str, str], wanted: Sequence[str]) -> Answer:
        association, matches = self._association(), list[dict[str, str]]()
        _request(association, FIND, {"CommandField": Operation.C_FIND}, level, dict.fromkeys(wanted, "") | dict(keys))
        while (response := association.response()).status in _PENDING:
            try:
                match = read_identifier(association, response, Status.CANNOT_PROCESS)
            except StatusError as error:
                self._abort()
                return Answer(matches, f"An answer cannot be read. {error}")
            matches.append({keyword: match.text(keyword) for keyword in wanted})
            if len(matches) >= MOST_MATCHES[level]:
                self._abort()
                return Answer(matches, f"A query has {len(matches)} matches or more.")
        return Answer(
            matches, f"The source ended a query with status {response.status:04X}." if response.status else None
        )

    def _move(self, part: Part, on_count: Callable[[int], None]) -> _Ending:
        if not self._offers(MOVE):
            if not self._offers(GET):
                raise SetUpError(f"{self._peer.ae_title} offers neither C-MOVE nor C-GET under the study root.")
            return _Ending("The source does not offer C-MOVE.", status=Status.UNRECOGNISED_OPERATION)
        association = self._association()
        command = {"CommandField": Operation.C_MOVE, "MoveDestination": self._archive.settings.ae_title}
        try:
            _request(association, MOVE, command, *_identifier(part))
            return _follow(association.response, on_count)
        except AssociationError as error:
            self._abort()
            return _Ending(f"C-MOVE broke off: {error}.")

    def _get(self, part: Part, on_count: Callable[[int], None]) -> _Ending:
        """One association has room for only a few SOP classes, so it may take several, each failing the others'."""
        ending, sent, counts = _Ending(None), 0, list[int]()
        for proposals in get_contexts.rounds(self, part):
            self.close()  # Some sources take only so many associations from one caller.
            ending = self._get_once(part, proposals, counts.append)
            sent += ending.sent
            if counts:
                on_count(max(counts))
            if not ending.problem or (counts and sent >= max(counts)):
                return _Ending(None, sent)
        return _Ending(ending.problem, sent)

    def _get_once(self, part: Part, proposals: list[Proposal], on_count: Callable[[int], None]) -> _Ending:
        association = self._connect([(GET, MESSAGE_SYNTAXES), *proposals], {name for name, _ in proposals})
        caller = Caller(self._archive, association, self._peer.ae_title, self._peer.host)
        try:
            with association:
                if all(context.abstract_syntax != GET for context in association.contexts.values()):
                    raise SetUpError(f"{self._peer.ae_title} does not offer C-GET under the study root.")
                _request(association, GET, {"CommandField": Operation.C_GET}, *_identifier(part))
                return _follow(lambda: _store_until_response(caller), on_count)
        except AssociationError as error:
            return _Ending(f"C-GET broke off: {error}.", caller.done.total())
        finally:
            caller.hang_up()

    def _offers(self, sop_class: str) -> bool:
        return any(context.abstract_syntax == sop_class for context in self._association().contexts.values())

    def _association(self) -> Association:
        if self._open is None:
            self._open = self._connect([(name, [IMPLICIT_LITTLE]) for name in (FIND, MOVE, GET)])
            if not self._offers(FIND):
                self.close()
                raise SetUpError(f"{self._peer.ae_title} does not offer us C-FIND under the study root.")
        return self._open

    def _connect(self, proposals: Sequence[Proposal], as_provider: set[str] | None = None) -> Association:
        try:
            return outgoing_associations.connect(self._archive, self._peer, proposals, as_provider or ())
        except AssociationError as error:
            kind = SetUpError if "not recognised" in str(error) else SourceDownError
            raise kind(f"Cannot call {self._peer.ae_title}: {error}.") from None

    def _abort(self) -> None:
        if self._open:
            self._open.abort()
            self._open = None


def _request(association: Association, sop_class: str, command: Command, level: Level, keys: Mapping[str, str]) -> None:
    context = next(each for each in association.contexts.values() if each.abstract_syntax == sop_class)
    identifier = encode_reply(keyword_json({"QueryRetrieveLevel": level.name, **keys}), context.transfer_syntax)
    association.request(context, {"AffectedSOPClassUID": sop_class, "Priority": 0, **command}, [identifier])


def _identifier(part: Part) -> tuple[Level, dict[str, str]]:
    keys = {"StudyInstanceUID": part.study}
    if part.series is None:
        return Level.STUDY, keys
    keys["SeriesInstanceUID"] = part.series
    return (
        (Level.IMAGE, keys | {"SOPInstanceUID": "\\".join(part.instances)}) if part.instances else (Level.SERIES, keys)
    )


def _follow(next_response: Callable[[], Message], on_count: Callable[[int], None]) -> _Ending:
    """The count is passed on as soon as it is known, so that it outlives a kill."""
    total = sent = 0
    while True:
        response = next_response()
        completed, warned, failed = (response.command.get(name, 0) for name in _COUNTS)
        sent, remaining = max(sent, completed + warned), response.command.get("NumberOfRemainingSuboperations")
        is_whole_count = remaining is not None or response.status in (Status.SUCCESS, Status.SOME_SUBOPERATIONS_FAILED)
        if is_whole_count and (count := completed + warned + failed + (remaining or 0)) > total:
            on_count(total := count)
        if response.status not in _PENDING:
            problem = f"The source ended a transfer with status {response.status:04X}."
            return _Ending(problem if response.status or failed else None, sent, response.status)


def _store_until_response(caller: Caller) -> Message:
    while (message := caller.association.receive()) and message.operation == Operation.C_STORE:
        try:
            c_store.store(caller, message)
        except StatusError as error:
            caller.association.respond(message, error.status, ErrorComment=str(error))
    if message is None or not message.operation & RESPONSE:
        raise AssociationError("the peer did not answer the request")
    return message
