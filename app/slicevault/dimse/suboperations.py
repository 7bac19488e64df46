"""The C-STOREs that we send: for a C-MOVE, a C-GET, or the queue of deliveries."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

from pydicom.uid import UID

from slicevault.archive.access import outgoing_associations
from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import network_datasets
from slicevault.archive.retrieval.outgoing import can_give
from slicevault.catalog.instances import Instance
from slicevault.dicom.conversion.transcode import TARGETS, TranscodeError, can_compress, can_transcode
from slicevault.dicom.network.association import Association, Context, Message
from slicevault.dicom.network.commands import SUCCESS, Command, Operation
from slicevault.dicom.network.handshake import MOST_CONTEXTS, Proposal
from slicevault.dicom.network.link import AssociationError
from slicevault.dicom.pixels.compress import COMPRESSED_TARGETS
from slicevault.settings.model import Peer
from slicevault.storage.pack.reader import ReadAhead

log = logging.getLogger(__name__)

UNREADABLE = (DamageError, TranscodeError, OSError)
_DCMTK = "1.2.276.0.7230010.3."  # It ends an association over a fragment of odd length.
_MOST_BREAKS = 3  # in a row, before a destination is given up


class Result(Enum):
    COMPLETED = "Completed"
    WARNING = "Warning"
    FAILED = "Failed"


@dataclass(frozen=True)
class Outcome:
    instance: Instance
    result: Result
    cause: str = ""
    is_outage: bool = False  # The receiver is down or full, so others would fail too.
    was_tried: bool = True


class NotSentError(Exception):
    """No byte of the instance was sent, so the association can go on."""


@dataclass(frozen=True)
class Prepared:
    instance: Instance
    context: Context
    dataset: Iterator[bytes]


def prepare(
    archive: Archive, association: Association, instance: Instance, ahead: ReadAhead, first: Sequence[str] = ()
) -> Prepared:
    """Chooses one of `first`, or else the stored syntax, if the receiver takes it. Raises NotSentError."""
    usable = {
        context.transfer_syntax: context
        for context in association.contexts.values()
        if context.we_request and context.abstract_syntax == instance.sop_class_uid
    }
    if not usable:
        raise NotSentError(f"The receiver does not take {UID(instance.sop_class_uid).name}.")
    choices = dict.fromkeys((*first, instance.transfer_syntax_uid, *TARGETS, *COMPRESSED_TARGETS))
    even = association.peer_implementation.startswith(_DCMTK)
    cause = f"The receiver refuses {instance.transfer_syntax_uid}, and we cannot convert this object."
    for syntax in (each for each in choices if each in usable and can_give(instance, each)):
        try:
            return Prepared(
                instance, usable[syntax], network_datasets.dataset_in(archive, instance, syntax, ahead, even)
            )
        except TranscodeError as error:
            cause = str(error)
        except UNREADABLE as error:
            raise NotSentError(str(error)) from None
    raise NotSentError(cause)


def send(association: Association, prepared: Prepared, fields: Command, response: Callable[[], Message]) -> Outcome:
    """Raises AssociationError, or one of UNREADABLE with the message unfinished. Either way, abort."""
    instance = prepared.instance
    command = {
        "CommandField": Operation.C_STORE,
        "AffectedSOPClassUID": instance.sop_class_uid,
        "AffectedSOPInstanceUID": instance.sop_instance_uid,
    }
    association.request(prepared.context, command | fields, prepared.dataset)
    status = response().status
    if status == SUCCESS:
        return Outcome(instance, Result.COMPLETED)
    is_warning = status >> 12 == 0xB or status in (0x0001, 0x0107, 0x0116)  # PS3.7 annex C
    result, cause = Result.WARNING if is_warning else Result.FAILED, f"The receiver answered {status:04X}."
    return Outcome(instance, result, cause, is_outage=status >> 8 == 0xA7)


def deliver(
    archive: Archive, peer: Peer, instances: Sequence[Instance], fields: Command, ahead: ReadAhead
) -> Generator[Outcome, None, None]:
    """An instance that breaks an association fails alone: the rest get a new one."""
    for proposals, batch in _batches(instances, peer.send_as):
        waiting, breaks = batch[::-1], 0
        while waiting:
            try:
                association = outgoing_associations.connect(archive, peer, proposals)
            except AssociationError as error:
                yield from _all_fail(waiting, f"Cannot call {peer.ae_title}: {error}.")
                break
            try:
                with association:
                    while waiting:
                        outcome = _deliver_one(archive, association, waiting[-1], fields, ahead, peer)
                        waiting.pop()
                        breaks = 0
                        try:
                            yield outcome
                        except GeneratorExit:  # Cancelled between two instances, so this is a release.
                            return
            except UNREADABLE as error:
                yield Outcome(waiting.pop(), Result.FAILED, str(error))
            except AssociationError as error:
                breaks += 1
                yield Outcome(waiting.pop(), Result.FAILED, cause := f"Lost {peer.ae_title}: {error}.")
                if breaks >= _MOST_BREAKS:
                    yield from _all_fail(waiting, cause)
                    break


def _deliver_one(
    archive: Archive, association: Association, instance: Instance, fields: Command, ahead: ReadAhead, peer: Peer
) -> Outcome:
    try:
        return send(
            association, prepare(archive, association, instance, ahead, peer.send_as), fields, association.response
        )
    except NotSentError as error:
        return Outcome(instance, Result.FAILED, str(error))


def _all_fail(instances: Sequence[Instance], cause: str) -> Iterator[Outcome]:
    return (
        Outcome(instance, Result.FAILED, cause, is_outage=True, was_tried=False) for instance in reversed(instances)
    )


def _batches(instances: Sequence[Instance], send_as: Sequence[str]) -> Iterator[tuple[list[Proposal], list[Instance]]]:
    """One for each association. A stored syntax has a context to itself, so that a receiver cannot prefer another."""
    kinds = sorted({(instance.sop_class_uid, instance.transfer_syntax_uid) for instance in instances})
    while kinds:
        proposals: dict[Proposal, None] = {}
        taken = set()
        while kinds and len(proposals) + 2 + len(TARGETS) + len(send_as) <= MOST_CONTEXTS:
            sop_class, stored = kind = kinds.pop()
            taken.add(kind)
            if len(sop_class) <= 64 and len(stored) <= 64:  # A longer UID cannot be proposed.
                made = [each for each in COMPRESSED_TARGETS if can_compress(stored, sop_class, each)]
                possible = [stored, *(target for target in TARGETS if can_transcode(stored, target))]
                syntaxes = [*(each for each in send_as if each in (*possible, *made)), *possible]
                proposals |= dict.fromkeys((sop_class, (syntax,)) for syntax in syntaxes)
                if made:  # for a receiver that takes nothing else
                    proposals[sop_class, tuple(made)] = None
        yield list(proposals), [each for each in instances if (each.sop_class_uid, each.transfer_syntax_uid) in taken]
