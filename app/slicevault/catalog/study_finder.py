"""The dashboard's list of studies. Its work is bounded by MOST_LISTED and MOST_SEARCHED, not by the archive's size."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, and_, func, select

from slicevault.catalog import counters, search
from slicevault.catalog.attributes import Level
from slicevault.catalog.matching import Condition, match
from slicevault.catalog.search import Query
from slicevault.catalog.tables import descriptions, instances, series, studies

MOST_LISTED = 1000  # studies that are counted, sorted and paged through
MOST_SEARCHED = 100_000  # the latest to arrive, for keys that no index serves

Sort = Literal["date", "name", "patient_id", "arrival", "size"]

_OF_STUDY = (series.c.study == studies.c.id, instances.c.series == series.c.id)
_SIZE = (
    select(func.sum(instances.c.size))
    .where(*_OF_STUDY, instances.c.rejection.is_(None))
    .correlate(studies)
    .scalar_subquery()
)
_ARRIVAL = func.coalesce(  # Descriptions are far fewer than instances, but what version 1 stored may have none yet.
    select(func.min(descriptions.c.first_at))
    .where(descriptions.c.series == series.c.id, series.c.study == studies.c.id)
    .correlate(studies)
    .scalar_subquery(),
    select(func.min(instances.c.received_at) * 1000).where(*_OF_STUDY).correlate(studies).scalar_subquery(),
)
_INDEXED: dict[Sort, tuple[ColumnElement[Any], ...]] = {
    "date": (studies.c.study_date, studies.c.study_time),
    "name": (studies.c.name_alphabetic,),
    "patient_id": (studies.c.patient_id,),
    "arrival": (),  # Ids are given as studies arrive.
}
_ORDERS: dict[Sort, tuple[ColumnElement[Any], ...]] = {**_INDEXED, "arrival": (_ARRIVAL,), "size": (_SIZE,)}
_IDENTIFIERS = {"PatientID": studies.c.patient_id, "AccessionNumber": studies.c.accession_number}


@dataclass(frozen=True)
class Wanted:
    """What is empty is not searched by."""

    name: str = ""
    patient_id: str = ""
    accession: str = ""
    description: str = ""
    modality: str = ""
    dates: str = ""  # a range, as DICOM spells it
    uid: str = ""  # of a study, a series or an instance

    @property
    def identifiers(self) -> dict[str, str]:
        given = {"PatientID": self.patient_id, "AccessionNumber": self.accession}
        return {keyword: text for keyword, text in given.items() if text}


@dataclass(frozen=True)
class Study:
    study_instance_uid: str
    patient_name: str
    patient_id: str
    issuer_of_patient_id: str
    study_date: str
    study_description: str
    accession_number: str
    modalities: list[str]
    series: int
    instances: int
    original_bytes: int
    arrived_at: float


@dataclass
class Found:
    total: int | None  # None: more than are listed
    listed: int
    searched: int | None  # Set if only this many of the latest studies were looked through for some key.
    items: list[Study] = field(default_factory=list)


def find(connection: Connection, wanted: Wanted, sort: Sort, descending: bool, offset: int, limit: int) -> Found:
    """Raises QueryError."""
    floor = 0
    if wanted == Wanted():
        first = _in_order(_INDEXED.get(sort, ()), descending or sort == "size")
        ids = _ids(connection, [*search.conditions(Query(Level.STUDY))], first)
        beyond = counters.total(counters.read(connection), counters.STUDIES).number
    else:
        if not (wanted.name or wanted.dates or wanted.uid):
            floor = max(0, (connection.scalar(select(func.max(studies.c.id))) or 0) - MOST_SEARCHED)
        ids, beyond = list(dict.fromkeys(_matching(connection, wanted, floor))), None
    listed = ids[:MOST_LISTED]
    in_order = select(studies.c.id).where(studies.c.id.in_(listed)).order_by(*_in_order(_ORDERS[sort], descending))
    page = connection.scalars(in_order.offset(offset).limit(limit)).all()
    described = _described(connection, page)
    return Found(
        total=len(ids) if len(ids) <= MOST_LISTED else beyond,
        listed=len(listed),
        searched=MOST_SEARCHED if floor else None,
        items=[described[study] for study in page if study in described],
    )


def _in_order(columns: tuple[ColumnElement[Any], ...], descending: bool) -> list[ColumnElement[Any]]:
    return [column.desc() if descending else column for column in (*columns, studies.c.id)]


def _ids(connection: Connection, where: list[Condition], order: Collection[ColumnElement[Any]] = ()) -> list[int]:
    return list(connection.scalars(select(studies.c.id).where(*where).order_by(*order).limit(MOST_LISTED + 1)))


def _matching(connection: Connection, wanted: Wanted, floor: int) -> Iterator[int]:
    """Whole identifiers first, then those that start so, then the rest. Indexes serve the first two."""
    keys = {"PatientName": wanted.name, "StudyDate": wanted.dates, "ModalitiesInStudy": wanted.modality}
    keys["StudyDescription"] = f"*{wanted.description}*"
    where = [*search.conditions(Query(Level.STUDY, keys, fuzzy=True))]
    if wanted.uid:
        where.append(studies.c.id.in_(_holders_of(connection, wanted.uid)))
    identifiers = wanted.identifiers.items()
    if identifiers:
        yield from _ids(connection, [*where, *(_IDENTIFIERS[keyword] == text for keyword, text in identifiers)])
    if floor and any(text[0] not in "*?" for _, text in identifiers):
        starts = (match(keyword, "LO", _IDENTIFIERS[keyword], f"{text}*", fuzzy=True) for keyword, text in identifiers)
        yield from _ids(connection, [*where, *starts])
    where += (_contains(keyword, text) for keyword, text in identifiers)
    if floor:
        yield from _ids(connection, [*where, studies.c.id > floor], [studies.c.id.desc()])
    else:
        yield from _ids(connection, where, _in_order(_INDEXED["date"], descending=True))


def _contains(keyword: str, text: str) -> Condition:
    """The databases know the cases of A to Z alone. Other letters pass as a ?, and are then checked in both cases."""
    column = _IDENTIFIERS[keyword]
    roughly = match(keyword, "LO", column, "*" + re.sub(r"[^ -\[\]-~]", "?", text) + "*", fuzzy=True)
    pieces = (piece for piece in re.split(r"[*?]", text) if not piece.isascii() or "\\" in piece)
    return and_(roughly, *(column.regexp_match("".join(map(_either_case, piece))) for piece in pieces))


def _either_case(letter: str) -> str:
    cases = {case for case in (letter, letter.lower(), letter.upper()) if len(case) == 1}
    return f"[{''.join(sorted(cases))}]" if len(cases) > 1 else re.escape(letter)


def _holders_of(connection: Connection, uid: str) -> list[int]:
    lookups = (
        select(studies.c.id).filter_by(study_instance_uid=uid),
        select(series.c.study).filter_by(series_instance_uid=uid),
        select(series.c.study).join(instances).filter_by(sop_instance_uid=uid),
    )
    return [study for lookup in lookups for study in connection.scalars(lookup.limit(MOST_LISTED + 1))]


def _described(connection: Connection, ids: Collection[int]) -> dict[int, Study]:
    sums = select(series.c.study, series.c.modality, func.count(), func.sum(instances.c.size)).select_from(
        series.join(instances)
    )
    sums = sums.where(series.c.study.in_(ids), instances.c.rejection.is_(None))
    every_series = connection.execute(sums.group_by(series.c.id)).all()
    found = {}
    for row in connection.execute(select(studies, _ARRIVAL.label("arrival")).where(studies.c.id.in_(ids))):
        if own := [each for each in every_series if each.study == row.id]:
            _, modalities, counts, sizes = zip(*own, strict=True)
            found[row.id] = Study(
                study_instance_uid=row.study_instance_uid,
                patient_name=row.patient_name,
                patient_id=row.patient_id,
                issuer_of_patient_id=row.issuer_of_patient_id,
                study_date=row.study_date,
                study_description=row.study_description,
                accession_number=row.accession_number,
                modalities=sorted(set(modalities) - {""}),
                series=len(own),
                instances=sum(counts),
                original_bytes=int(sum(sizes)),
                arrived_at=float(row.arrival) / 1000,
            )
    return found
