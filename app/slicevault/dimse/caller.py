"""The other end of an association that the listener accepted."""

import queue
from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass, field

from slicevault.archive import audit_log
from slicevault.archive.handle import Archive
from slicevault.dicom.network.association import Association, Context, Message
from slicevault.dicom.network.commands import RESPONSE, Command, Operation
from slicevault.dicom.network.link import AssociationError

IDLE_SECONDS = 300
_POST_SECONDS = 0.05


@dataclass(frozen=True)
class Notice:
    """A request that another thread wants sent on this association. `status` is cancelled if it ends unanswered."""

    context: Context
    command: Command
    dataset: bytes
    status: Future[int] = field(default_factory=Future)


class Caller:
    def __init__(self, archive: Archive, association: Association, ae_title: str, address: str) -> None:
        self.archive, self.association, self.ae_title, self.address = archive, association, ae_title, address
        self.options: dict[str, bytes] = {}  # the extended negotiation that was agreed, by SOP class
        self.may_correct = False
        self.done: Counter[tuple[audit_log.Action, str]] = Counter()  # by Study Instance UID
        self.outbox: queue.SimpleQueue[Notice] = queue.SimpleQueue()
        self.expected: list[Future[int]] = []  # of the notices that have been promised
        self._unanswered: dict[int, Notice] = {}
        self._touched: set[tuple[audit_log.Action, str]] = set()
        self._running: int | None = None  # the Message ID of the request that is being served
        self._cancelled = False

    def __str__(self) -> str:
        return f"{self.ae_title!r} at {self.address}"

    def next_request(self) -> Message | None:
        """None once the caller has released."""
        while True:
            self._post_notices()
            message = self.association.receive()
            if message is None or not self._is_aside(message):
                self._cancelled = False  # That C-CANCEL crossed the final response.
                self._running = message.command.get("MessageID", 0) if message else None
                return message

    def has_cancelled(self) -> bool:
        """While a request is being served."""
        while not self._cancelled and self.association.readable():
            message = self.association.receive()
            if message is None or not self._is_aside(message):
                raise AssociationError("the peer did not wait for the final response")
        return self._cancelled

    def store_response(self) -> Message:
        while (message := self.association.receive()) and self._is_aside(message):
            pass
        if message is None or message.operation != Operation.C_STORE | RESPONSE:
            raise AssociationError("the peer did not answer the C-STORE")
        return message

    def touch(self, action: audit_log.Action, study: str) -> None:
        """Audits at once, since the counts that follow at the end are lost if the process is killed."""
        if (action, study) not in self._touched:
            self._touched.add((action, study))
            self.record(Counter({(action, study): 0}))

    def hang_up(self) -> None:
        for status in self.expected:
            status.cancel()
        self.record(self.done)

    def record(self, done: Counter[tuple[audit_log.Action, str]]) -> None:
        for (action, study), count in done.items():
            audit_log.record(self.archive, audit_log.Actor(self.ae_title, self.address), action, study, count)

    def _is_aside(self, message: Message) -> bool:
        """Deals with the messages that may come at any time."""
        if message.operation == Operation.C_CANCEL:
            # One that names no request can only mean the one that is running.
            self._cancelled |= message.command.get("MessageIDBeingRespondedTo", self._running) == self._running
        elif message.operation == Operation.N_EVENT_REPORT | RESPONSE:
            notice = self._unanswered.pop(message.command.get("MessageIDBeingRespondedTo", 0), None)
            if notice and notice.status.set_running_or_notify_cancel():
                notice.status.set_result(message.status)
        else:
            return False
        return True

    def _post_notices(self) -> None:
        """Returns when the caller speaks, or no notice is to come. One may be open at a time (PS3.7 D.3.3.3)."""
        while self.expected and not self.association.readable(_POST_SECONDS):
            self.expected = [status for status in self.expected if not status.done()]
            if not self._unanswered and not self.outbox.empty() and not (notice := self.outbox.get()).status.done():
                self._unanswered[self.association.request(notice.context, notice.command, [notice.dataset])] = notice
