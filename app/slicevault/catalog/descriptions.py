"""The one rule by which studies and series get their attributes, whatever has changed.

Each attribute has the first value that is not empty, going through the instances in order of arrival, with their
corrections. The instances of another patient give nothing to the study.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Table, bindparam, delete, exists, func, insert, select, update

from slicevault.catalog import decisions, patients, rejections, requests, tables
from slicevault.catalog.attributes import COLUMNS, Level, attributes_of, column_values
from slicevault.catalog.patients import Patient
from slicevault.catalog.prepared import Prepared
from slicevault.catalog.tables import descriptions, instances, series, studies

_LEVELS = (Level.PATIENT, Level.STUDY, Level.SERIES)
KEYWORDS = [keyword for level in _LEVELS for keyword in COLUMNS[level]]

# This one runs for every image that arrives, and is all that most of them need.
_FIND = Prepared(
    select(
        *descriptions.c["id", "series", "first_at", "is_other_patient"],
        exists().where(tables.rejections.c.referenced_uid == bindparam("uid")),
    ).where(descriptions.c.digest == bindparam("digest"))
)
_STUDY = select(studies).where(studies.c.study_instance_uid == bindparam("study"))
_SERIES = select(series).where(series.c.study == bindparam("study"))
_SERIES_ID = _SERIES.with_only_columns(series.c.id).where(series.c.series_instance_uid == bindparam("series"))
_IN_STUDY = series.c.study == bindparam("study")
_OF_STUDY = select(descriptions).join(series).where(_IN_STUDY).order_by(descriptions.c.first_at, descriptions.c.digest)
_UNDESCRIBED = select(instances.c.series).join(series).where(_IN_STUDY, instances.c.description.is_(None)).distinct()


class Known(NamedTuple):
    id: int
    series: int
    first_at: int
    is_other_patient: bool
    may_be_rejected: bool  # of the instance that it was looked up for


def digest_of(attributes: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps([attributes[keyword] for keyword in KEYWORDS]).encode()).hexdigest()[:32]


def find(connection: Connection, digest: str, sop_instance_uid: str) -> Known | None:
    row = _FIND.first(connection, {"digest": digest, "uid": sop_instance_uid})
    return Known._make(row) if row else None


def is_other_patient(connection: Connection, attributes: Mapping[str, str]) -> bool:
    """Whether the study that a file with these attributes belongs to is someone else's."""
    history = decisions.history_for(connection, attributes)
    owner = Patient.of(patients.attributes_of_study(connection, history.study))
    return not owner.may_be(Patient.of(history.corrected(attributes)))


def add(connection: Connection, attributes: Mapping[str, str], first_at: int) -> Known:
    """With its series and its study, if they are new. Call `refresh_series` once its instance is listed."""
    series_id = _series_for(connection, attributes)
    row = {"series": series_id, "digest": digest_of(attributes), "attributes": attributes, "first_at": first_at}
    new = connection.execute(insert(descriptions).returning(descriptions.c.id), row).scalar_one()
    return Known(new, series_id, first_at, is_other_patient=False, may_be_rejected=True)


def note_earlier_arrival(connection: Connection, known: Known, first_at: int) -> None:
    connection.execute(update(descriptions).filter_by(id=known.id).values(first_at=first_at))


def attributes_in(connection: Connection, study_instance_uid: str) -> list[tuple[dict[str, str], bool]]:
    """What the study's files say, each with whether that is of another patient than the study's."""
    study = connection.execute(_STUDY, {"study": study_instance_uid}).first()
    rows = connection.execute(_OF_STUDY, {"study": study.id}) if study else ()
    return [(row.attributes, row.is_other_patient) for row in rows]


def patients_of(connection: Connection, description_ids: Collection[int | None]) -> set[Patient]:
    """As the files name them, and as corrected."""
    found = set()
    for description in set(description_ids) - {None}:
        row = connection.execute(select(descriptions).filter_by(id=description)).one()
        corrected = decisions.Correction.parse(row.correction).values if row.correction else {}
        found |= {Patient.of(row.attributes), Patient.of(row.attributes | corrected)}
    return found


def adds_nothing(connection: Connection, new: Known, attributes: Mapping[str, str]) -> bool:
    """Some scanners give each image another Series Time, and going through all of them for each would be slow."""
    row = connection.execute(select(studies, series).join(series).where(series.c.id == new.series)).one()
    others = select(func.max(descriptions.c.first_at)).join(series).where(_IN_STUDY, descriptions.c.id != new.id)
    latest, present = connection.scalar(others, {"study": row.study}), attributes_of(row, *_LEVELS)
    return (
        latest is not None
        and latest < new.first_at
        and all(present[keyword] for keyword, value in attributes.items() if value)
        and Patient.of(present).may_be(Patient.of(attributes))
        and not decisions.history_of(connection, row.study_instance_uid).all
    )


def refresh_series(connection: Connection, series_id: int) -> None:
    _refresh(connection, connection.execute(select(studies).join(series).where(series.c.id == series_id)).one())


def follow_decisions(connection: Connection, study_instance_uid: str) -> None:
    """After the study's decisions have changed."""
    for source in {each.from_study for each in decisions.history_of(connection, study_instance_uid).all} - {""}:
        _move_to_their_studies(connection, source)
    if study := connection.execute(_STUDY, {"study": study_instance_uid}).first():
        _refresh(connection, study)
        rejections.refresh_study(connection, study.id)


def tidy_series(connection: Connection, series_ids: Collection[int]) -> None:
    """After instances have left these series. What has none left goes."""
    study_ids = set()
    for series_id in series_ids:
        study_ids.add(connection.scalar(select(series.c.study).filter_by(id=series_id)))
        arrivals = select(instances.c.description, func.min(instances.c.received_at)).filter_by(series=series_id)
        firsts = {
            row[0]: round(row[1] * 1000) for row in connection.execute(arrivals.group_by(instances.c.description))
        }
        for row in connection.execute(select(descriptions).filter_by(series=series_id)).all():
            if row.id in firsts:
                _change(connection, descriptions, row, {"first_at": firsts[row.id]})
            else:
                connection.execute(delete(descriptions).filter_by(id=row.id))
        if not firsts:
            connection.execute(delete(series).filter_by(id=series_id))
    for study_id in study_ids:
        connection.execute(delete(studies).filter_by(id=study_id).where(~exists().where(series.c.study == study_id)))
        if study := connection.execute(select(studies).filter_by(id=study_id)).first():
            _refresh(connection, study)


def gather(values: Mapping[str, str], of_study: dict[str, str], of_series: dict[str, str]) -> bool:
    """Fills the gaps in a study and a series from the next description. True if that is of another patient."""
    is_other = not Patient.of(of_study).may_be(Patient.of(values))
    for gathered in (of_series, *([] if is_other else [of_study])):
        gathered |= {keyword: value for keyword, value in values.items() if not gathered.get(keyword)}
    return is_other


def _series_for(connection: Connection, attributes: Mapping[str, str]) -> int:
    values = decisions.history_for(connection, attributes).corrected(attributes)
    study = connection.execute(_STUDY, {"study": values["StudyInstanceUID"]}).first()
    study_id = study.id if study else _insert(connection, studies, column_values(Level.STUDY, values.__getitem__))
    found = connection.scalar(_SERIES_ID, {"study": study_id, "series": values["SeriesInstanceUID"]})
    return found or _insert_series(connection, column_values(Level.SERIES, values.__getitem__) | {"study": study_id})


def _move_to_their_studies(connection: Connection, source: str) -> None:
    study, left = connection.execute(_STUDY, {"study": source}).first(), set()
    for row in connection.execute(_OF_STUDY, {"study": study.id}).all() if study else ():
        if (target := _series_for(connection, row.attributes)) != row.series:
            connection.execute(update(descriptions).filter_by(id=row.id).values(series=target))
            connection.execute(update(instances).filter_by(series=row.series, description=row.id).values(series=target))
            left.add(row.series)
    tidy_series(connection, left)


def _refresh(connection: Connection, study: Row[Any]) -> None:
    history, wanted = decisions.history_of(connection, study.study_instance_uid), {"study": study.id}
    series_rows, undescribed = connection.execute(_SERIES, wanted).all(), set(connection.scalars(_UNDESCRIBED, wanted))
    # Until all that arrived under version 1 has been read again, the rows themselves speak for it.
    of_study = attributes_of(study, Level.PATIENT, Level.STUDY) if undescribed and not history.all else {}
    of_series: dict[int, dict[str, str]] = defaultdict(dict)
    of_series |= {row.id: attributes_of(row, Level.SERIES) for row in series_rows if row.id in undescribed}
    for row in connection.execute(_OF_STUDY, wanted).all():
        correction, values = history.correction_for(row.attributes), history.corrected(row.attributes)
        is_other = gather(values, of_study, of_series[row.series])
        facts = {"correction": correction and correction.to_text(), "is_other_patient": is_other}
        _change(connection, descriptions, row, facts)
    if of_study:
        _change(connection, studies, study, column_values(Level.STUDY, of_study.__getitem__))
    for row in (row for row in series_rows if row.id in of_series):
        columns = column_values(Level.SERIES, of_series[row.id].__getitem__)
        _change(connection, series, row, columns)
        requests.follow(connection, row.id, row._asdict(), columns)


def _insert_series(connection: Connection, values: Mapping[str, Any]) -> int:
    series_id = _insert(connection, series, values)
    requests.follow(connection, series_id, {}, values)
    return series_id


def _insert(connection: Connection, table: Table, values: Mapping[str, Any]) -> int:
    return connection.execute(insert(table).returning(table.c.id), values).scalar_one()


def _change(connection: Connection, table: Table, row: Row[Any], values: Mapping[str, Any]) -> None:
    if changed := {name: value for name, value in values.items() if getattr(row, name) != value}:
        connection.execute(update(table).filter_by(id=row.id).values(changed))
