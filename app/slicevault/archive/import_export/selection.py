"""Picks instances by study, patient and date. Each is matched exactly, with no wildcards."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

from slicevault.archive.errors import StateError
from slicevault.archive.handle import Archive
from slicevault.archive.tally import Tally
from slicevault.catalog import instances, study_lists
from slicevault.catalog.instances import Instance
from slicevault.catalog.patients import Patient


@dataclass(frozen=True)
class Selection:
    """An instance has to meet all that are given."""

    studies: tuple[str, ...] = ()
    patient_id: str | None = None
    issuer: str | None = None
    first_day: datetime.date | None = None
    last_day: datetime.date | None = None


EVERYTHING = Selection()


def selected(archive: Archive, selection: Selection, tally: Tally) -> Iterator[Instance]:
    """Raises StateError, before the first, if that is nothing or if it is not clear who is meant."""
    if selection == EVERYTHING:
        return instances.every(archive.catalog)
    theirs: dict[str, list[Instance]] = {}
    with archive.catalog.read() as connection:
        if selection.patient_id is not None:
            issuers = study_lists.issuers_of(connection, selection.patient_id)
            if selection.issuer is None and len(issuers) > 1:
                names = ", ".join(map(repr, issuers))
                raise StateError(f"Several issuers have a patient with that ID. Choose one with --issuer: {names}.")
            issuer = next(iter(issuers), "") if selection.issuer is None else selection.issuer
            for each in instances.of_patient(connection, Patient(selection.patient_id, issuer)):
                theirs.setdefault(each.study_instance_uid, []).append(each)
        named = selection.studies or (None if selection.patient_id is None else tuple(theirs))
        days = study_lists.dates_of(connection, named)
    if absent := [uid for uid in selection.studies if uid not in days]:
        raise StateError(f"The archive has no study {absent[0]}.")
    uids = [uid for uid in days if selection.patient_id is None or uid in theirs]
    if selection.first_day or selection.last_day:
        if undated := sum(not days[uid] for uid in uids):
            tally.notes.append(f"Studies with no date were left out: {undated}.")
        first, last = selection.first_day or datetime.date.min, selection.last_day or datetime.date.max
        uids = [uid for uid in uids if _as_stored(first) <= days[uid] <= _as_stored(last)]
    if not uids:
        raise StateError("No study matches.")
    return (each for uid in uids for each in theirs.get(uid) or _in_study(archive, uid))


def _in_study(archive: Archive, uid: str) -> list[Instance]:
    with archive.catalog.read() as connection:
        return instances.under(connection, uid)


def _as_stored(day: datetime.date) -> str:
    return day.isoformat().replace("-", "")
