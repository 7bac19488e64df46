"""Which instances are withdrawn by rejection notes, whichever of the two came first."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from sqlalchemy import Connection, func, insert, or_, select, update

from slicevault.catalog import changes, decisions, locks
from slicevault.catalog.tables import instances, rejections, series, studies

_BATCH = 1000
_RECEIVED_UID = func.coalesce(instances.c.source_uid, instances.c.sop_instance_uid)


def add_note(connection: Connection, note_id: int, note_uid: str, codes: Mapping[str, str]) -> None:
    """`codes` has the UID of each instance that it names."""
    locks.hold_all(connection)  # They may be in any study, or on their way.
    rows = [{"note": note_id, "note_uid": note_uid, "referenced_uid": uid, "code": code} for uid, code in codes.items()]
    connection.execute(insert(rejections), rows)
    refresh(connection, codes)


def named_by(connection: Connection, instance_ids: Collection[int]) -> set[str]:
    return set(connection.scalars(select(rejections.c.referenced_uid).where(rejections.c.note.in_(instance_ids))))


def notes_on(connection: Connection, uids: Collection[str | None]) -> dict[str, str]:
    """The UID of each note that names an instance by one of its UIDs -> the note's code."""
    rows = connection.execute(select(rejections).where(rejections.c.referenced_uid.in_(list(filter(None, uids)))))
    return {row.note_uid: row.code for row in rows}


def refresh_study(connection: Connection, study_id: int) -> None:
    is_named = rejections.c.referenced_uid.in_([instances.c.sop_instance_uid, instances.c.source_uid])
    named = select(instances.c.sop_instance_uid).join(series).where(series.c.study == study_id)
    refresh(connection, list(connection.scalars(named.where(select(rejections).where(is_named).exists()))))


def refresh(connection: Connection, uids: Collection[str]) -> None:
    wanted, by_study = list(uids), defaultdict(list)
    columns = (
        *instances.c["id", "sop_instance_uid", "rejection", "series"],
        _RECEIVED_UID,
        studies.c.study_instance_uid,
    )
    for batch in (wanted[at : at + _BATCH] for at in range(0, len(wanted), _BATCH)):
        named = or_(instances.c.sop_instance_uid.in_(batch), instances.c.source_uid.in_(batch))
        for *row, study in connection.execute(
            select(*columns).select_from(instances.join(series).join(studies)).where(named)
        ):
            by_study[study].append(row)
    for study, rows in by_study.items():
        restored = decisions.history_of(connection, study).restored
        for row_id, uid, before, series_id, received_uid in rows:
            notes = notes_on(connection, (uid, received_uid))
            code = max((code for note, code in notes.items() if (note, received_uid) not in restored), default=None)
            if code != before:
                connection.execute(update(instances).filter_by(id=row_id).values(rejection=code))
            if bool(code) != bool(before):
                changes.add_in_series(connection, "rejected" if code else "stored", series_id, received_uid)
