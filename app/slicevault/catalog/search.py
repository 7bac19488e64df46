"""Queries at each level of the information model, for QIDO-RS and C-FIND alike."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    FromClause,
    case,
    exists,
    func,
    literal,
    literal_column,
    or_,
    select,
    tuple_,
)

from slicevault.catalog import requests
from slicevault.catalog.attributes import COLUMNS, VRS, Level
from slicevault.catalog.date_ranges import span_of
from slicevault.catalog.matching import Condition, check_meaning, is_universal, match
from slicevault.catalog.tables import instances, series, studies
from slicevault.catalog.unindexed import Unindexed

MOST_RESULTS = 10_000  # in one page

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
_AFTER_ANY_NUMBER: ColumnElement[int] = literal_column(str(2**31))
_ORDER: dict[Level, tuple[ColumnElement[Any], ...]] = {  # Studies go from the greatest down.
    Level.PATIENT: (studies.c.id,),
    Level.STUDY: (studies.c.study_date, studies.c.study_time, studies.c.id),
    Level.SERIES: (series.c.study, func.coalesce(series.c.series_number, _AFTER_ANY_NUMBER), series.c.id),
    Level.IMAGE: (instances.c.series, func.coalesce(instances.c.instance_number, _AFTER_ANY_NUMBER), instances.c.id),
}
_DATES_AND_TIMES = [(key, key.removesuffix("Date") + "Time") for key, vr in VRS.items() if vr == "DA"]
_KEY_VRS = VRS | {"ModalitiesInStudy": "CS", "SOPClassesInStudy": "UI"}


@dataclass(frozen=True)
class Query:
    level: Level
    keys: Mapping[str, str] = field(default_factory=dict)  # keyword -> value to match
    fuzzy: bool = False
    limit: int = MOST_RESULTS
    offset: int = 0
    wanted: Collection[str] = ()  # computed keys to return as well: those of higher levels, and SOPClassesInStudy
    combines_date_and_time: bool = True  # Ranges in a date and in its time make one span.
    after: tuple[Any, ...] | None = None  # the `last` of the page before

    @property
    def unsupported(self) -> list[str]:
        """Keys with a value that the search ignores."""
        known = {keyword for level in Level if level <= self.level for keyword in COLUMNS[level]}
        known |= {"ModalitiesInStudy", "SOPClassesInStudy"} if self.level >= Level.STUDY else set()
        known -= {"TimezoneOffsetFromUTC"}  # In a query it is the zone of the query's own times.
        return [keyword for keyword, value in self.keys.items() if keyword not in known and not is_universal(value)]

    @property
    def matched(self) -> dict[str, str]:
        """The keys that narrow the search."""
        ignored = self.unsupported
        return {key: value for key, value in self.keys.items() if not is_universal(value) and key not in ignored}

    @property
    def item_keys(self) -> dict[str, str]:
        """Those of them that are inside a sequence."""
        return {key: value for key, value in self.matched.items() if key in requests.KEYS}

    def check_meaning(self) -> None:
        """Call when nothing matched. Raises QueryError if that may be for a value that cannot be honoured."""
        for keyword, value in self.matched.items():
            check_meaning(keyword, _KEY_VRS[keyword], value)


@dataclass(frozen=True)
class Results:
    matches: list[dict[str, str]]  # keyword -> value as DICOM spells it, for the level and those above it
    more: bool  # there are matches beyond the limit
    last: tuple[Any, ...] | None  # the last match's place in the order


def search(connection: Connection, query: Query) -> Results:
    """The order is stable: studies newest first, then series and instances by number. Raises QueryError."""
    columns = {keyword: column for level in Level if level <= query.level for keyword, column in COLUMNS[level].items()}
    where = list(conditions(query))
    if query.level == Level.PATIENT:
        one_each = select(func.min(studies.c.study_instance_uid)).where(*where).group_by(*_patient_in(studies))
        where = [studies.c.study_instance_uid.in_(one_each.correlate(None))]
    limit = min(query.limit, MOST_RESULTS)
    ids = (studies.c.id, series.c.id if query.level >= Level.SERIES else studies.c.id)
    order, is_descending = _ORDER[query.level], query.level == Level.STUDY
    if query.after:
        where += _beyond(order, query.after, is_descending)
    place = [column.label(None) for column in order]
    statement = select(*ids, *columns.values(), *place).select_from(joined(query.level)).where(*where)
    statement = statement.order_by(*(column.desc() if is_descending else column for column in order))
    rows = connection.execute(statement.limit(limit + 1).offset(query.offset)).all()
    if not (rows or query.offset or query.after):
        query.check_meaning()

    page = rows[:limit]
    matches = [
        {keyword: "" if value is None else str(value) for keyword, value in zip(columns, row[2:], strict=False)}
        for row in page
    ]
    if item_keys := query.item_keys:
        items = requests.fitting_items(connection, {row[1] for row in page}, item_keys, query.fuzzy)
        for found, row in zip(matches, page, strict=True):
            found |= items.get(row[1], {})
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
    return Results(matches, more=len(rows) > limit, last=tuple(page[-1][-len(order) :]) if page else None)


def joined(level: Level) -> FromClause:
    if level == Level.IMAGE:
        return studies.join(series).join(instances)
    return studies.join(series) if level == Level.SERIES else studies


def conditions(query: Query) -> Iterator[Condition]:
    """Over `joined(query.level)`."""
    yield _IS_SHOWN[max(query.level, Level.STUDY)]
    keys = query.matched
    columns = {keyword: column for level in Level for keyword, column in COLUMNS[level].items()}
    for date, time in _DATES_AND_TIMES if query.combines_date_and_time else ():
        if span := span_of(date, keys.get(date, ""), time, keys.get(time, "")):
            yield span.holds(columns[date].concat(columns[time]))
            del keys[time]  # The date's own range stays, since an index can serve it.
    if item_keys := query.item_keys:
        yield requests.any_item_fits(item_keys, query.fuzzy)
    sibling, child = series.alias(), instances.alias()
    in_study = (child.c.series == sibling.c.id, sibling.c.study == studies.c.id, child.c.rejection.is_(None))
    for keyword, value in keys.items():
        if keyword == "ModalitiesInStudy":
            wanted = match(keyword, "CS", Unindexed(sibling.c.modality), value)  # or each study would walk them all
            yield select(child.c.id).where(*in_study, wanted).exists()
        elif keyword == "SOPClassesInStudy":
            wanted = match(keyword, "UI", child.c.sop_class_uid, value)
            yield select(child.c.id).where(*in_study, wanted).exists()
        elif keyword == "SOPInstanceUID":  # The UID of an original still leads to the instance that replaced it.
            yield or_(*(match(keyword, "UI", uid, value) for uid in (columns[keyword], instances.c.source_uid)))
        elif keyword not in item_keys:
            yield match(keyword, VRS[keyword], columns[keyword], value, query.fuzzy)


def _beyond(order: tuple[ColumnElement[Any], ...], place: tuple[Any, ...], is_descending: bool) -> list[Condition]:
    """The first column is also compared alone, for its index."""
    ours, theirs = (
        tuple_(*order),
        tuple_(*(literal(value, BigInteger if isinstance(value, int) else None) for value in place)),
    )
    return [order[0] <= place[0], ours < theirs] if is_descending else [order[0] >= place[0], ours > theirs]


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
