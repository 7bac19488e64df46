"""Adding instances to the catalog, and finding where their bytes are."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from sqlalchemy import Connection, bindparam, func, insert, or_, select, update

from slicevault.catalog.attributes import COLUMNS, Level
from slicevault.catalog.database import Catalog
from slicevault.catalog.matching import Condition
from slicevault.catalog.patients import Patient
from slicevault.catalog.prepared import Prepared
from slicevault.catalog.search import Query, conditions, joined
from slicevault.catalog.tables import SetState, descriptions, instances, references, series, sets, studies


@dataclass(frozen=True, slots=True)
class Instance:
    id: int
    study_instance_uid: str
    series_instance_uid: str
    sop_instance_uid: str
    sop_class_uid: str
    transfer_syntax_uid: str
    size: int
    sha256: bytes
    received_at: float
    set_id: int
    object_key: str
    member: int | None  # None while the object is the original
    fault: str | None = None
    damage: str | None = None
    source_uid: str | None = None
    source_dataset_sha256: bytes | None = None
    token: str = ""
    description: int | None = None
    correction: str | None = None  # see decisions.Correction
    rejection: str | None = None  # the code of a note that withdraws it

    @classmethod
    def unlisted(cls, **known: Any) -> Self:
        """A file that is in storage and in no set, in the shape in which it can be read."""
        blank = dict.fromkeys(("study_instance_uid", "series_instance_uid", "sop_class_uid", "transfer_syntax_uid"), "")
        return cls(**{"id": 0, "set_id": 0, "member": None, **blank, **known})

    @property
    def received_uid(self) -> str:
        """The UID that it arrived with."""
        return self.source_uid or self.sop_instance_uid

    @property
    def location(self) -> dict[str, Any]:
        """The columns that say which bytes these are and where, for a row of `instances` or `conflicts`."""
        names = ["object_key", "size", "sha256", "received_at", "token"]
        if self.member is not None:
            names += ["member", "source_uid", "source_dataset_sha256"]
        return {name: getattr(self, name) for name in names}


_UIDS = {Level.STUDY: "StudyInstanceUID", Level.SERIES: "SeriesInstanceUID", Level.IMAGE: "SOPInstanceUID"}
_OTHER_TABLES = {"study_instance_uid": studies, "series_instance_uid": series, "correction": descriptions}
_SELECT = select(*(_OTHER_TABLES.get(f.name, instances).c[f.name] for f in fields(Instance))).select_from(
    joined(Level.IMAGE).outerjoin(descriptions, descriptions.c.id == instances.c.description)
)

_IN_PACK_ORDER = _SELECT.order_by(instances.c.set_id, instances.c.member, instances.c.id)

# These run for every image that comes or goes, and building a statement costs more than running it.
_HAS_UID = or_(instances.c.sop_instance_uid == bindparam("uid"), instances.c.source_uid == bindparam("uid"))
_BY_UID = Prepared(_SELECT.where(_HAS_UID))
_UNDER_STUDY = _IN_PACK_ORDER.where(studies.c.study_instance_uid == bindparam("study"))
_UNDER_SERIES = _UNDER_STUDY.where(series.c.series_instance_uid == bindparam("series"))
_UNDER_INSTANCE = _UNDER_SERIES.where(_HAS_UID).order_by(None)
_INSERT = Prepared(insert(instances).returning(instances.c.id))
_UNPACKED = select(instances.c.object_key, instances.c.sop_instance_uid).where(
    instances.c.set_id.in_(select(sets.c.id).where(sets.c.state.in_((SetState.OPEN, SetState.CLOSED))))
)


def by_uid(connection: Connection, sop_instance_uid: str) -> Instance | None:
    """The UID of an original also leads to the near-lossless instance that replaced it."""
    row = _BY_UID.first(connection, {"uid": sop_instance_uid})
    return Instance(*row) if row else None


def matching(connection: Connection, keys: Mapping[str, str]) -> list[Instance]:
    """All that match the keys (keyword -> value), in the order that is quickest to decode."""
    return _in_pack_order(connection, *conditions(Query(Level.IMAGE, keys)))


def first_of(connection: Connection, match: Mapping[str, str]) -> Instance | None:
    """The first to arrive under one of a search's matches, leaving out other patients' and those that are withdrawn."""
    uids = {key: COLUMNS[level][key] for level, key in _UIDS.items() if key in match}
    keys = uids or {keyword: COLUMNS[Level.PATIENT][keyword] for keyword in ("PatientID", "IssuerOfPatientID")}
    where = [column == match[keyword] for keyword, column in keys.items()]
    if "SeriesInstanceUID" not in uids:
        where.append(descriptions.c.is_other_patient.is_not(True))
    statement = _SELECT.where(*where, instances.c.rejection.is_(None))
    row = connection.execute(statement.order_by(instances.c.received_at, instances.c.token).limit(1)).first()
    return Instance(*row) if row else None


def under(connection: Connection, *uids: str) -> list[Instance]:
    """A study, a series in it, or an instance in that, withdrawn or not. By exact UIDs, with no wildcards or lists."""
    statement = {1: _UNDER_STUDY, 2: _UNDER_SERIES, 3: _UNDER_INSTANCE}[len(uids)]
    rows = connection.execute(statement, dict(zip(("study", "series", "uid"), uids, strict=False)))
    return [Instance(*row) for row in rows]


def in_sets(connection: Connection, set_ids: Collection[int]) -> list[Instance]:
    return _in_pack_order(connection, instances.c.set_id.in_(set_ids))


def of_patient(connection: Connection, patient: Patient) -> list[Instance]:
    """Theirs in their own studies, and any that are filed in someone else's."""
    others = connection.execute(select(descriptions).where(descriptions.c.is_other_patient))
    misfiled = [(row.series, row.id) for row in others if Patient.of(row.attributes) == patient]
    own = (studies.c.patient_id == patient.id, studies.c.issuer_of_patient_id == patient.issuer)
    found = _in_pack_order(connection, *own, descriptions.c.is_other_patient.is_not(True))
    for series_id, description in misfiled:
        found += _in_pack_order(connection, instances.c.series == series_id, instances.c.description == description)
    return found


def study_named_in(connection: Connection, instance: Instance) -> str:
    """By its file, whatever has been decided since."""
    said = connection.scalar(select(descriptions.c.attributes).filter_by(id=instance.description))
    return said["StudyInstanceUID"] if said else instance.study_instance_uid


def study_after(connection: Connection, study_id: int) -> tuple[int, str] | None:
    following = select(studies.c.id, studies.c.study_instance_uid).where(studies.c.id > study_id)
    row = connection.execute(following.order_by(studies.c.id).limit(1)).first()
    return (row[0], row[1]) if row else None


def describe(connection: Connection, instance: Instance, description: int, series_id: int) -> None:
    connection.execute(update(instances).filter_by(id=instance.id).values(description=description, series=series_id))


def every(catalog: Catalog) -> Iterator[Instance]:
    """A study at a time: instances move between sets while the archive runs, but only ever to a new study."""
    last = 0
    while True:
        with catalog.read() as connection:
            study = connection.scalar(select(studies.c.id).where(studies.c.id > last).order_by(studies.c.id).limit(1))
            if study is None:
                return
            found, last = _in_pack_order(connection, studies.c.id == study), study
        yield from found


def in_batches(catalog: Catalog, size: int = 10_000) -> Iterator[list[Instance]]:
    """All of them, by id."""
    last = 0
    while True:
        with catalog.read() as connection:
            rows = connection.execute(_SELECT.where(instances.c.id > last).order_by(instances.c.id).limit(size)).all()
        if not rows:
            return
        yield [Instance(*row) for row in rows]
        last = rows[-1].id


def frames_in_set(connection: Connection, set_id: int) -> int:
    frames = func.coalesce(func.nullif(instances.c.number_of_frames, 0), 1)
    return int(connection.scalar(select(func.sum(frames)).filter_by(set_id=set_id)) or 0)


def unpacked(connection: Connection) -> dict[str, str]:
    """The key of each original that an instance is in -> its UID."""
    return {row.object_key: row.sop_instance_uid for row in connection.execute(_UNPACKED)}


def in_originals(connection: Connection) -> list[Instance]:
    unpacked_sets = select(sets.c.id).where(sets.c.state.in_((SetState.OPEN, SetState.CLOSED)))
    return _in_pack_order(connection, instances.c.set_id.in_(unpacked_sets))


def damaged(connection: Connection) -> dict[str, str]:
    """UID -> why it cannot be read."""
    rows = connection.execute(select(*instances.c["sop_instance_uid", "damage"]).where(instances.c.damage.is_not(None)))
    return {row.sop_instance_uid: row.damage for row in rows}


def recent_syntaxes(connection: Connection, latest: int) -> dict[str, Counter[str]]:
    """SOP class -> how many of the latest instances came in each transfer syntax."""
    kind = (instances.c.sop_class_uid, instances.c.transfer_syntax_uid)
    newest = select(func.max(instances.c.id)).correlate(None).scalar_subquery()
    statement = select(*kind, func.count()).where(instances.c.id > newest - latest).group_by(*kind)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for sop_class, transfer_syntax, count in connection.execute(statement):
        counts[sop_class][transfer_syntax] = count
    return counts


def _in_pack_order(connection: Connection, *where: Condition) -> list[Instance]:
    return [Instance(*row) for row in connection.execute(_IN_PACK_ORDER.where(*where))]


def add_instance(connection: Connection, values: Mapping[str, Any], referenced_uids: Collection[str]) -> int:
    key = _INSERT.first(connection, values)
    assert key
    if referenced_uids:
        connection.execute(insert(references), [{"instance": key[0], "referenced_uid": uid} for uid in referenced_uids])
    return key[0]


def referenced_in_sets(connection: Connection, set_ids: Collection[int]) -> set[str]:
    """The UIDs of those instances of the sets that another stored object references."""
    pointer = select(references.c.instance).where(
        references.c.referenced_uid == instances.c.sop_instance_uid, references.c.instance != instances.c.id
    )
    return set(
        connection.scalars(
            select(instances.c.sop_instance_uid).where(instances.c.set_id.in_(set_ids), pointer.exists())
        )
    )
