"""What the archive holds: studies down to instances, their sets, and what has been decided about them."""

from enum import StrEnum
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    ColumnElement,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    UniqueConstraint,
    func,
    literal_column,
)

from slicevault.catalog.tables.columns import ID, TEXT, flag, id_column, metadata, sparse_index, texts

CONFLICT_FACTS = ("study_instance_uid", "patient_id", "issuer", "patient_name", "sender")


class SetState(StrEnum):
    OPEN = "open"
    CLOSED = "closed"  # and not packed yet
    PACKED = "packed"


def _folded(*names: str) -> list[Column[Any]]:
    """Other forms of an attribute, for matching."""
    return [Column(name, TEXT, nullable=False, server_default="") for name in names]


def _pieces_index(name: str, *columns: Column[Any]) -> ColumnElement[Any]:
    """See name_index.py. A query must spell the expression as the index does, so it is returned."""
    text: ColumnElement[Any] = columns[0]
    for column in columns[1:]:  # Unlike `concat`, this has the brackets with which PostgreSQL reports the index.
        text = text.op("||")(literal_column("'*'")).op("||")(column)
    pieces = func.name_pieces(text)
    Index(name, pieces, postgresql_using="gin", postgresql_with={"fastupdate": "off"}).ddl_if(dialect="postgresql")
    return pieces


def _token() -> Column[Any]:
    """With the UID and the time, it names an arrival. It is empty for what arrived under version 1."""
    return Column("token", TEXT, nullable=False, server_default="")


studies = Table(
    "studies",
    metadata,
    id_column(),
    Column("study_instance_uid", TEXT, nullable=False, unique=True),
    *texts("patient_id", "accession_number", index=True),
    *texts("issuer_of_patient_id", "patient_name", "patient_birth_date", "patient_sex"),
    *texts("study_date", "study_time", "study_id", "study_description", "referring_physician_name"),
    *texts("timezone_offset_from_utc"),
    # Names folded for matching: each component group, then all the words without accents.
    *texts("name_alphabetic", "name_ideographic", "name_phonetic", index=True),
    *texts("name_words", "referring_folded"),
    *_folded("name_letters", "referring_letters", "referring_words", "study_description_folded"),
    Index("ix_studies_study_date", "study_date", "study_time", "id"),
)
PATIENT_NAME_PIECES = _pieces_index(
    "ix_studies_name_pieces", *studies.c["name_words", "name_alphabetic", "name_ideographic", "name_phonetic"]
)
REFERRING_NAME_PIECES = _pieces_index("ix_studies_referring_pieces", *studies.c["referring_words", "referring_folded"])

series = Table(
    "series",
    metadata,
    id_column(),
    Column("study", ID, ForeignKey("studies.id"), nullable=False),
    *texts("series_instance_uid", "modality", index=True),
    Column("series_number", Integer),
    *texts("series_description", "series_date", "series_time", "body_part_examined"),
    *texts("performed_step_start_date", "performed_step_start_time", "scheduled_step_id", "requested_procedure_id"),
    *_folded("series_description_folded"),
    UniqueConstraint("study", "series_instance_uid"),
    sqlite_autoincrement=True,  # An id is never used again.
)

# The items of Request Attributes Sequence, for a series that has more than one.
requests = Table(
    "requests",
    metadata,
    Column("series", ID, ForeignKey("series.id", ondelete="CASCADE"), primary_key=True),
    Column("number", Integer, primary_key=True),
    *texts("scheduled_step_id", "requested_procedure_id"),
)

# What some instances of a series say of their patient, study and series. The rows of those are worked out from these.
descriptions = Table(
    "descriptions",
    metadata,
    id_column(),
    Column("series", ID, ForeignKey("series.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("digest", TEXT, nullable=False, unique=True),  # of `attributes`
    Column("attributes", JSON, nullable=False),  # keyword -> text, as in the files
    Column("first_at", BigInteger, nullable=False),  # their first arrival, in milliseconds
    Column("correction", TEXT),  # what is written into them on the way out, as JSON
    flag("is_other_patient", index=True),  # than the study's
    sqlite_autoincrement=True,
)

sets = Table(
    "sets",
    metadata,
    id_column(),
    *texts("modality", "layout"),
    Column("like_key", TEXT, nullable=False, index=True),  # series, modality and layout
    Column("open_key", TEXT, unique=True),  # like_key while the set is open, so that only one such is
    Column("pool_key", TEXT, index=True),  # shared by small sets that a rule lets share a pack
    Column("state", TEXT, nullable=False, index=True),
    Column("revision", Integer, nullable=False, default=0),  # counts changes, so that a stale job cannot commit
    Column("instance_count", Integer, nullable=False),
    Column("original_bytes", BigInteger, nullable=False),
    Column("stored_bytes", BigInteger, nullable=False),
    Column("last_arrival", Double, nullable=False),
    Column("pack_key", TEXT, unique=True),
    Column("pack_version", Integer),  # NULL for version 1
    Column("saved_by_guides", BigInteger, nullable=False, server_default="0"),  # coding related series together
    Column("choice", JSON(none_as_null=True)),  # the admin's codec and options, which override the rules
    Column("codec", TEXT),
    Column("max_error", Integer, nullable=False, default=0),
    Column("trials", JSON(none_as_null=True)),
    Column("packed_at", Double),
    Column("verified_at", Double, index=True),
    Column("damage", TEXT),  # what the last check found wrong with the pack
    Column("error", TEXT),  # of its last job
    flag("mirrored", index=True),  # The mirror has its pack.
    sqlite_autoincrement=True,
)
sparse_index(sets.c.damage)
Index("ix_sets_pack_version", sets.c.pack_version, sets.c.id)
# It leaves out the sets that ingest writes to.
Index(
    "ix_sets_last_arrival",
    sets.c.last_arrival,
    sqlite_where=sets.c.pack_key.is_not(None),
    postgresql_where=sets.c.pack_key.is_not(None),
)

instances = Table(
    "instances",
    metadata,
    id_column(),
    Column("series", ID, ForeignKey("series.id"), nullable=False, index=True),
    Column("set_id", ID, ForeignKey("sets.id"), nullable=False, index=True),
    Column("sop_instance_uid", TEXT, nullable=False, unique=True),
    *texts("sop_class_uid", "transfer_syntax_uid"),
    *(Column(name, Integer) for name in ("instance_number", "rows", "columns", "bits_allocated", "number_of_frames")),
    Column("size", BigInteger, nullable=False),
    Column("sha256", LargeBinary, nullable=False),
    Column("received_at", Double, nullable=False),
    Column("object_key", TEXT, nullable=False),
    Column("member", Integer),  # its place in the pack; NULL while the object is the original
    Column("cluster", Integer),  # the SRC set within the pack
    Column("fault", TEXT),  # what was wrong with it when it came
    Column("damage", TEXT),  # why it cannot be read now
    Column("lossless_reason", TEXT),  # why a near-lossless rule left it alone
    Column("kept_reason", TEXT),  # why its compressed frames stay as they came
    Column("source_uid", TEXT),  # the instance that this near-lossless one replaced
    Column("source_dataset_sha256", LargeBinary),
    _token(),
    flag("mirrored"),  # The mirror has its original.
    Column("description", ID),  # NULL until the header of what arrived under version 1 has been read again
    Column("rejection", TEXT),  # the code of a note that withdraws it
    sqlite_autoincrement=True,
)
sparse_index(instances.c.source_uid, unique=True)
sparse_index(instances.c.damage)
sparse_index(instances.c.rejection)

references = Table(
    "instance_references",
    metadata,
    Column("instance", ID, ForeignKey("instances.id", ondelete="CASCADE"), primary_key=True),
    Column("referenced_uid", TEXT, primary_key=True, index=True),
)

rejections = Table(
    "rejections",
    metadata,
    Column("note", ID, ForeignKey("instances.id", ondelete="CASCADE"), primary_key=True),
    Column("referenced_uid", TEXT, primary_key=True, index=True),
    *texts("note_uid", "code"),
)

# The catalog's copy of each decision that is in storage.
decisions = Table(
    "decisions",
    metadata,
    Column("object_key", TEXT, primary_key=True),
    *texts("study_instance_uid", "from_study", "change", index=True),
    Column("size", BigInteger, nullable=False),
    Column("content", LargeBinary, nullable=False),
    flag("mirrored", index=True),
)

# Objects that came under the UID of a different one, or in another patient's study. They wait for the admin.
conflicts = Table(
    "conflicts",
    metadata,
    id_column(),
    *texts("sop_instance_uid", "object_key"),
    Column("dataset_sha256", LargeBinary, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("sha256", LargeBinary, nullable=False),
    Column("received_at", Double, nullable=False),
    _token(),
    flag("mirrored"),
    # These are empty for a conflict of version 1, until its header has been read again.
    *(Column(name, TEXT, nullable=False, server_default="") for name in CONFLICT_FACTS),
    UniqueConstraint("sop_instance_uid", "dataset_sha256"),
    sqlite_autoincrement=True,
)
