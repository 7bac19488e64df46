"""Queries at each level of the information model, for QIDO-RS and C-FIND alike."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, Connection, FromClause, case, exists, func, literal_column, or_, select

from slicevault.catalog.attributes import COLUMNS, VRS, Level
from slicevault.catalog.matching import Condition, bounds, is_universal, match
from slicevault.catalog.tables import instances, series, studies

MOST_RESULTS = 10_000

# Keys that are worked out from the levels below. Those of a level are always returned at that level.
COMPUTED = {
    Level.PATIENT: ("NumberOfPatientRelatedStudies", "NumberOfPatientRelatedSeries", "NumberOfPatientRelatedInstances"),
    Level.STUDY: ("ModalitiesInStudy", "NumberOfStudyRelatedSeries", "NumberOfStudyRelatedInstances"),
    Level.SERIES: ("NumberOfSeriesRelatedInstances",),
    Level.IMAGE: (),
}

_MEMBER, _PART = instances.alias(), series.alias()
_IS_SHOWN = {  # What rejection notes have withdrawn is in no answer, and neither is what they have emptied.
    Level.IMAGE: instances.c.rejection.is_(None),
    Level.SERIES: exists().where(_MEMBER.c.series == series.c.id, _MEMBER.c.rejection.is_(None)),
    Level.STUDY: exists().where(
        _PART.c.study == studies.c.id, _MEMBER.c.series == _PART.c.id, _MEMBER.c.rejection.is_(None)
    ),
}
_ORDER: dict[Level, tuple[ColumnElement[Any], ...]] = {
    Level.PATIENT: (studies.c.id,),
    Level.STUDY: (studies.c.study_date.desc(), studies.c.study_time.desc(), studies.c.id.desc()),
    Level.SERIES: (series.c.study, series.c.series_number.nulls_last(), series.c.id),
    Level.IMAGE: (instances.c.series, instances.c.instance_number.nulls_last(), instances.c.id),
}


@dataclass(frozen=True)
class Query:
    level: Level
    keys: Mapping[str, str] = field(default_factory=dict)  # keyword -> value to match
    fuzzy: bool = False
    limit: int = MOST_RESULTS
    offset: int = 0
    wanted: Collection[str] = ()  # computed keys to return as well: those of higher levels, and SOPClassesInStudy

    @property
    def unsupported(self) -> list[str]:
        """Keys with a value that the search ignores."""
        known = {keyword for level in Level if level <= self.level for keyword in COLUMNS[level]}
        known |= {"ModalitiesInStudy", "SOPClassesInStudy"} if self.level >= Level.STUDY else set()
        return [keyword for keyword, value in self.keys.items() if keyword not in known and not is_universal(value)]


@dataclass(frozen=True)
class Results:
    matches: list[dict[str, str]]  # keyword -> value as DICOM spells it, for the level and those above it
    more: bool  # there are matches beyond the limit


def search(connection: Connection, query: Query) -> Results:
    """The order is stable: studies newest first, then series and instances by number. Raises QueryError."""
    columns = {keyword: column for level in Level if level <= query.level for keyword, column in COLUMNS[level].items()}
    where = list(conditions(query))
    if query.level == Level.PATIENT:
        one_each = select(func.min(studies.c.study_instance_uid)).where(*where).group_by(*_patient_in(studies))
        where = [studies.c.study_instance_uid.in_(one_each.correlate(None))]
    limit = min(query.limit, MOST_RESULTS)
    ids = (studies.c.id, series.c.id if query.level >= Level.SERIES else studies.c.id)
    statement = select(*ids, *columns.values()).select_from(joined(query.level)).where(*where)
    rows = connection.execute(statement.order_by(*_ORDER[query.level]).limit(limit + 1).offset(query.offset)).all()

    page = rows[:limit]
    matches = [
        {keyword: "" if value is None else str(value) for keyword, value in zip(columns, row[2:], strict=True)}
        for row in page
    ]
    if query.level == Level.PATIENT:
        _fill_from_other_studies(connection, {row[0]: found for row, found in zip(page, matches, strict=True)})
    for level in (Level.PATIENT, Level.STUDY, Level.SERIES):
        if level == query.level or (level < query.level and any(key in query.wanted for key in COMPUTED[level])):
            owners = [row[1] if level == Level.SERIES else row[0] for row in page]
            computed = _computed(connection, level, set(owners))
            for found, owner in zip(matches, owners, strict=True):
                found |= computed.get(owner, {})
    if "SOPClassesInStudy" in query.wanted and query.level >= Level.STUDY:
        classes = _sop_classes(connection, {row[0] for row in page})
        for found, row in zip(matches, page, strict=True):
            found["SOPClassesInStudy"] = "\\".join(classes[row[0]])
    return Results(matches, len(rows) > limit)


def joined(level: Level) -> FromClause:
    if level == Level.IMAGE:
        return studies.join(series).join(instances)
    return studies.join(series) if level == Level.SERIES else studies


def conditions(query: Query) -> Iterator[Condition]:
    """Over `joined(query.level)`."""
    yield _IS_SHOWN[max(query.level, Level.STUDY)]
    ignored = query.unsupported
    keys = {
        keyword: value for keyword, value in query.keys.items() if not is_universal(value) and keyword not in ignored
    }
    if all(keys.get(key, "").count("-") == 1 and "\\" not in keys[key] for key in ("StudyDate", "StudyTime")):
        yield _date_time_range(keys["StudyDate"], keys.pop("StudyTime"))
    columns = {keyword: column for level in Level for keyword, column in COLUMNS[level].items()}
    sibling, child = series.alias(), instances.alias()
    in_study = (child.c.series == sibling.c.id, sibling.c.study == studies.c.id, child.c.rejection.is_(None))
    for keyword, value in keys.items():
        if keyword == "ModalitiesInStudy":
            wanted = match(keyword, "CS", sibling.c.modality, value)
            yield select(child.c.id).where(*in_study, wanted).exists()
        elif keyword == "SOPClassesInStudy":
            wanted = match(keyword, "UI", child.c.sop_class_uid, value)
            yield select(child.c.id).where(*in_study, wanted).exists()
        elif keyword == "SOPInstanceUID":  # The UID of an original still leads to the instance that replaced it.
            yield or_(*(match(keyword, "UI", uid, value) for uid in (columns[keyword], instances.c.source_uid)))
        else:
            yield match(keyword, VRS[keyword], columns[keyword], value, query.fuzzy)


def _patient_in(table: FromClause) -> tuple[ColumnElement[Any], ...]:
    """An ID and its issuer. Only a name tells apart those who have no ID."""
    name = case((table.c.patient_id == literal_column("''"), table.c.name_alphabetic), else_=literal_column("''"))
    return table.c.patient_id, table.c.issuer_of_patient_id, name


def _same_patient(owner: FromClause) -> list[Condition]:
    return [theirs == ours for theirs, ours in zip(_patient_in(owner), _patient_in(studies), strict=True)]


def _fill_from_other_studies(connection: Connection, matches: Mapping[int, dict[str, str]]) -> None:
    """`matches` has each patient under the id of one of their studies."""
    owner, columns = studies.alias(), COLUMNS[Level.PATIENT]
    others = select(owner.c.id, *columns.values()).where(owner.c.id.in_(matches), owner.c.patient_id != "")
    others = others.where(*_same_patient(owner), _IS_SHOWN[Level.STUDY])
    for study_id, *values in connection.execute(others.order_by(studies.c.study_instance_uid)):
        found = matches[study_id]
        found |= {keyword: found[keyword] or value for keyword, value in zip(columns, values, strict=True)}


def _date_time_range(dates: str, times: str) -> Condition:
    """PS3.4 C.2.2.2.5: two ranges make one span, from the first date and time to the last."""
    (first_date, last_date), (first_time, last_time) = (
        bounds("StudyDate", "DA", dates),
        bounds("StudyTime", "TM", times),
    )
    moment = studies.c.study_date.concat(studies.c.study_time)
    return (moment >= (first_date and first_date + first_time)) & (moment <= last_date[:8] + last_time)


def _sop_classes(connection: Connection, study_ids: set[int]) -> dict[int, list[str]]:
    pairs = select(series.c.study, instances.c.sop_class_uid).join(instances).where(series.c.study.in_(study_ids))
    pairs = pairs.where(_IS_SHOWN[Level.IMAGE])
    found = defaultdict(list)
    for study_id, sop_class in connection.execute(pairs.distinct().order_by(instances.c.sop_class_uid)):
        found[study_id].append(sop_class)
    return found


def _computed(connection: Connection, level: Level, ids: set[int]) -> dict[int, dict[str, str]]:
    """For a page of studies or series; a patient goes by the id of one of their studies."""
    owner = studies.alias()
    count = select(func.count()).where(instances.c.series == series.c.id, _IS_SHOWN[Level.IMAGE]).scalar_subquery()
    key = {Level.PATIENT: owner.c.id, Level.STUDY: series.c.study, Level.SERIES: series.c.id}[level]
    statement = select(key, series.c.study, series.c.modality, count).where(key.in_(ids), _IS_SHOWN[Level.SERIES])
    if level == Level.PATIENT:
        statement = statement.where(series.c.study == studies.c.id, *_same_patient(owner))
    found = defaultdict(list)
    for owner_id, *facts in connection.execute(statement):
        found[owner_id].append(facts)

    def values(rows: list[Any]) -> dict[str, str]:
        study_ids, modalities, counts = zip(*rows, strict=True)
        first = len(set(study_ids)) if level == Level.PATIENT else "\\".join(sorted(set(modalities) - {""}))
        all_three = (first, len(rows), sum(counts))
        return dict(zip(COMPUTED[level], map(str, all_three[-len(COMPUTED[level]) :]), strict=True))

    return {owner_id: values(rows) for owner_id, rows in found.items()}
