"""Sends one destination what is due to it. A delivery leaves the queue only after the receiver has taken it."""

import contextlib
import logging
import threading
import time
from collections import Counter
from collections.abc import Generator, Sequence

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.handle import Archive
from slicevault.archive.objects import checkpoints
from slicevault.archive.transfers import remotes
from slicevault.catalog import deliveries, instances, locks
from slicevault.catalog.deliveries import Delivery
from slicevault.catalog.instances import Instance
from slicevault.dicom.network.link import AssociationError
from slicevault.dimse import storage_commitment, suboperations
from slicevault.dimse.suboperations import Outcome, Result
from slicevault.settings import Peer
from slicevault.settings.destinations import DicomwebServer
from slicevault.storage.pack.reader import ReadAhead
from slicevault.transfers import stow

log = logging.getLogger(__name__)

_BATCH = 1000
_RECORD_SECONDS = 1  # What was taken since the last record is sent again after a kill.


class _OutageError(Exception):
    pass


def deliver_due(archive: Archive, name: str, stopping: threading.Event) -> None:
    try:
        while not stopping.is_set():
            with archive.catalog.read() as connection:
                due = deliveries.due(connection, name, _BATCH)
            if not due:
                return
            if checkpoints.is_behind(archive):  # It may list what has been deleted, or lack a correction.
                raise checkpoints.BehindError
            if (remote := remotes.find(archive, name)) is None:
                raise _OutageError(remotes.unknown(name))
            if isinstance(remote, Peer):
                _send_reports(archive, remote, [each for each in due if each.commitment])
            _send_instances(archive, name, remote, [each for each in due if not each.commitment], stopping)
    except _OutageError as error:
        with archive.catalog.write(deliveries.lock_for(name)) as connection:
            if deliveries.note_outage(connection, name, str(error)):
                log.warning("Deliveries to %s are waiting. %s", name, error)


def _send_reports(archive: Archive, peer: Peer, due: Sequence[Delivery]) -> None:
    if not due:
        return
    try:  # before any instance is read for nothing
        with storage_commitment.connect_for_report(archive, peer):
            pass
    except AssociationError as error:
        raise _OutageError(f"Cannot call {peer.ae_title}: {error}.") from None
    for delivery in due:
        cause = None
        try:
            storage_commitment.report_later(archive, peer, delivery.commitment or {})
        except AssociationError as error:
            cause = f"The commitment result was not taken: {error}."
        with archive.catalog.write(deliveries.lock_for(peer.ae_title)) as connection:
            deliveries.note_reached(connection, peer.ae_title, delivered=int(cause is None))
            if cause:
                deliveries.note_refusal(connection, delivery, cause)
            else:
                deliveries.remove(connection, [delivery.id])


def _send_instances(
    archive: Archive, name: str, remote: Peer | DicomwebServer, due: Sequence[Delivery], stopping: threading.Event
) -> None:
    wanted = _still_here(archive, due)
    outcomes, recorded_at = list[Outcome](), time.monotonic()
    try:
        with contextlib.closing(_outcomes(archive, remote, list(wanted))) as sending:
            for outcome in sending:
                outcomes += [outcome] if outcome.was_tried else []
                if outcome.is_outage:
                    raise _OutageError(outcome.cause)
                if stopping.is_set():
                    return
                if time.monotonic() - recorded_at >= _RECORD_SECONDS:
                    _record(archive, name, outcomes, wanted)
                    outcomes, recorded_at = [], time.monotonic()
    finally:
        _record(archive, name, outcomes, wanted)


def _still_here(archive: Archive, due: Sequence[Delivery]) -> dict[Instance, list[Delivery]]:
    """In the order that is quickest to read. What has been deleted or withdrawn leaves the queue."""
    wanted, gone = dict[Instance, list[Delivery]](), []
    with archive.catalog.read() as connection:
        for delivery in due:
            instance = instances.by_uid(connection, delivery.sop_instance_uid)
            if instance is None or instance.rejection:
                gone.append(delivery.id)
            else:
                wanted.setdefault(instance, []).append(delivery)
    if gone:
        with archive.catalog.write(locks.NONE) as connection:
            deliveries.remove(connection, gone)
    return {each: wanted[each] for each in sorted(wanted, key=lambda each: (each.set_id, each.member or 0, each.id))}


def _outcomes(archive: Archive, remote: Peer | DicomwebServer, found: list[Instance]) -> Generator[Outcome, None, None]:
    ahead: ReadAhead = "pack" if len(found) > 1 else "member"
    if isinstance(remote, Peer):
        return suboperations.deliver(archive, remote, found, {"Priority": 0}, ahead)
    return stow.deliver(archive, remote, found, ahead)


def _record(archive: Archive, name: str, outcomes: list[Outcome], wanted: dict[Instance, list[Delivery]]) -> None:
    if not outcomes:
        return
    taken = [each.instance for each in outcomes if each.result is not Result.FAILED]
    failed = [each for each in outcomes if each.result is Result.FAILED]
    with archive.catalog.write(deliveries.lock_for(name)) as connection:
        deliveries.remove(connection, [delivery.id for each in taken for delivery in wanted[each]])
        for outcome in failed:
            for delivery in wanted[outcome.instance]:
                deliveries.note_refusal(connection, delivery, outcome.cause)
        if taken or not any(each.is_outage for each in failed):
            deliveries.note_reached(connection, name, len(taken))
        for (actor, study), count in Counter((wanted[e][0].actor, e.study_instance_uid) for e in taken).items():
            audit_log.add(connection, Actor(actor, name), "send", study, count)
    if first := next((each for each in failed if not wanted[each.instance][0].attempts), None):
        log.warning("%s did not take instance %s. %s", name, first.instance.sop_instance_uid, first.cause)
