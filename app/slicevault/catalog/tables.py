"""The catalog's tables. Times are seconds since 1970. migrations/ has to agree with this file."""

from enum import StrEnum
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
    func,
    literal_column,
)

metadata = MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)

ID = BigInteger().with_variant(Integer, "sqlite")  # SQLite counts up only a plain INTEGER.
TEXT = Text().with_variant(Text(collation="C"), "postgresql")  # compares by code point, as SQLite does


CONFLICT_FACTS = ("study_instance_uid", "patient_id", "issuer", "patient_name", "sender")


class SetState(StrEnum):
    OPEN = "open"
    CLOSED = "closed"  # and not packed yet
    PACKED = "packed"


class JobState(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"


def _id() -> Column[int]:
    return Column("id", ID, primary_key=True)


def _texts(*names: str, index: bool = False) -> list[Column[Any]]:
    """An absent attribute is empty, never NULL."""
    return [Column(name, TEXT, nullable=False, index=index) for name in names]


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


def _flag(name: str, index: bool = False) -> Column[Any]:
    return Column(name, Boolean, nullable=False, server_default=false(), index=index)


def _sparse_index(column: Column[Any], unique: bool = False) -> None:
    """For a column that is nearly always NULL, so that ingest pays nothing for it."""
    present = column.is_not(None)
    Index(
        f"ix_{column.table.name}_{column.name}", column, unique=unique, sqlite_where=present, postgresql_where=present
    )


studies = Table(
    "studies",
    metadata,
    _id(),
    Column("study_instance_uid", TEXT, nullable=False, unique=True),
    *_texts("patient_id", "accession_number", index=True),
    *_texts("issuer_of_patient_id", "patient_name", "patient_birth_date", "patient_sex"),
    *_texts("study_date", "study_time", "study_id", "study_description", "referring_physician_name"),
    *_texts("timezone_offset_from_utc"),
    # Names folded for matching: each component group, then all the words without accents.
    *_texts("name_alphabetic", "name_ideographic", "name_phonetic", index=True),
    *_texts("name_words", "referring_folded"),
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
    _id(),
    Column("study", ID, ForeignKey("studies.id"), nullable=False),
    *_texts("series_instance_uid", "modality", index=True),
    Column("series_number", Integer),
    *_texts("series_description", "series_date", "series_time", "body_part_examined"),
    *_texts("performed_step_start_date", "performed_step_start_time", "scheduled_step_id", "requested_procedure_id"),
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
    *_texts("scheduled_step_id", "requested_procedure_id"),
)

# What some instances of a series say of their patient, study and series. The rows of those are worked out from these.
descriptions = Table(
    "descriptions",
    metadata,
    _id(),
    Column("series", ID, ForeignKey("series.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("digest", TEXT, nullable=False, unique=True),  # of `attributes`
    Column("attributes", JSON, nullable=False),  # keyword -> text, as in the files
    Column("first_at", BigInteger, nullable=False),  # their first arrival, in milliseconds
    Column("correction", TEXT),  # what is written into them on the way out, as JSON
    _flag("is_other_patient", index=True),  # than the study's
    sqlite_autoincrement=True,
)

sets = Table(
    "sets",
    metadata,
    _id(),
    *_texts("modality", "layout"),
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
    _flag("mirrored", index=True),  # The mirror has its pack.
    sqlite_autoincrement=True,
)
_sparse_index(sets.c.damage)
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
    _id(),
    Column("series", ID, ForeignKey("series.id"), nullable=False, index=True),
    Column("set_id", ID, ForeignKey("sets.id"), nullable=False, index=True),
    Column("sop_instance_uid", TEXT, nullable=False, unique=True),
    *_texts("sop_class_uid", "transfer_syntax_uid"),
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
    _flag("mirrored"),  # The mirror has its original.
    Column("description", ID),  # NULL until the header of what arrived under version 1 has been read again
    Column("rejection", TEXT),  # the code of a note that withdraws it
    sqlite_autoincrement=True,
)
_sparse_index(instances.c.source_uid, unique=True)
_sparse_index(instances.c.damage)
_sparse_index(instances.c.rejection)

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
    *_texts("note_uid", "code"),
)

# The catalog's copy of each decision that is in storage.
decisions = Table(
    "decisions",
    metadata,
    Column("object_key", TEXT, primary_key=True),
    *_texts("study_instance_uid", "from_study", "change", index=True),
    Column("size", BigInteger, nullable=False),
    Column("content", LargeBinary, nullable=False),
    _flag("mirrored", index=True),
)

# Objects that came under the UID of a different one, or in another patient's study. They wait for the admin.
conflicts = Table(
    "conflicts",
    metadata,
    _id(),
    *_texts("sop_instance_uid", "object_key"),
    Column("dataset_sha256", LargeBinary, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("sha256", LargeBinary, nullable=False),
    Column("received_at", Double, nullable=False),
    _token(),
    _flag("mirrored"),
    # These are empty for a conflict of version 1, until its header has been read again.
    *(Column(name, TEXT, nullable=False, server_default="") for name in CONFLICT_FACTS),
    UniqueConstraint("sop_instance_uid", "dataset_sha256"),
    sqlite_autoincrement=True,
)

jobs = Table(
    "jobs",
    metadata,
    _id(),
    Column("kind", TEXT, nullable=False),
    Column("set_id", ID, ForeignKey("sets.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("state", TEXT, nullable=False),
    Column("attempts", Integer, nullable=False, default=0),
    Column("created_at", Double, nullable=False),
    Column("due_at", Double, index=True),  # when to run it or, while it runs, when its lease ends; NULL once done
    Column("stamped_at", Double, index=True),  # when due_at was set, unless that is a date and not a wait
    Column("sent_at", Double),  # when the broker last had a hint of it
    Column("lease", TEXT),
    Column("progress", Double, nullable=False, default=0),
    Column("finished_at", Double, index=True),
    Column("error", TEXT),
    Index("ix_jobs_state", "state", "kind"),
    sqlite_autoincrement=True,
)

# Objects that no row points to. A row here only proposes a removal: storage has to prove that it is safe.
garbage = Table(
    "garbage",
    metadata,
    Column("object_key", TEXT, primary_key=True),
    Column("size", BigInteger, nullable=False),
    Column("is_original", Boolean, nullable=False),
    Column("lease", TEXT),  # A pack that a job is writing becomes garbage only if the job loses this lease.
    Column("sop_instance_uid", TEXT),  # of an original, where it is known, so that a damaged one can be removed too
    Column("problem", TEXT),  # why it has to stay for now
)

tombstones = Table(
    "tombstones",
    metadata,
    Column("object_key", TEXT, primary_key=True),
    Column("size", BigInteger, nullable=False),
    Column("content", LargeBinary),  # NULL until it has been read
    _flag("applied", index=True),  # Nothing that it ends is listed any more.
    _flag("mirrored", index=True),
)

tombstone_entries = Table(
    "tombstone_entries",
    metadata,
    *_texts("digest", index=True),
    *_texts("kind", "value", "object_key"),
)

# The latest marks that this catalog has put in storage. A catalog that lacks one of storage's is behind.
checkpoints = Table(
    "checkpoints",
    metadata,
    _id(),
    Column("object_key", TEXT, nullable=False, unique=True),
    sqlite_autoincrement=True,
)

facts = Table(
    "facts",
    metadata,
    Column("name", TEXT, primary_key=True),
    Column("value", JSON, nullable=False),
)

# When each piece of periodic work is next due, and when each role was last seen.
clocks = Table(
    "clocks",
    metadata,
    Column("name", TEXT, primary_key=True),
    Column("at", Double, nullable=False),
    Column("stamped_at", Double),  # when `at` was set
)

tokens = Table(
    "tokens",
    metadata,
    _id(),
    Column("name", TEXT, nullable=False, unique=True),
    Column("role", TEXT, nullable=False),
    Column("sha256", LargeBinary, nullable=False, unique=True),
    Column("created_at", Double, nullable=False),
    sqlite_autoincrement=True,
)

peers = Table(
    "peers",
    metadata,
    _id(),
    *_texts("ae_title", "host"),
    Column("peer", JSON, nullable=False),  # as a [[peers]] table of the config file
    UniqueConstraint("ae_title", "host"),
    sqlite_autoincrement=True,
)

refused_senders = Table(
    "refused_senders",
    metadata,
    Column("ae_title", TEXT, primary_key=True),
    Column("address", TEXT, primary_key=True),
    Column("attempts", Integer, nullable=False),
    Column("last_at", Double, nullable=False),
    Column("services", TEXT, nullable=False, server_default=""),  # that it was refused; empty if it was not let in
)

audit = Table(
    "audit",
    metadata,
    _id(),
    Column("at", Double, nullable=False),
    *_texts("actor", "address", "action", "subject"),
    Column("count", Integer, nullable=False),  # of instances, or 0 where they were not counted
    Index("ix_audit_action", "action", "at", "id"),
    Index("ix_audit_actor", "actor", "action", "at", "id"),
    Index("ix_audit_subject", "subject", "action", "at", "id"),
    Index("ix_audit_subject_actor", "subject", "actor", "action", "at", "id"),
)

sessions = Table(
    "sessions",
    metadata,
    Column("sha256", LargeBinary, primary_key=True),
    Column("token_id", ID, ForeignKey("tokens.id", ondelete="CASCADE")),  # NULL for the admin's token
    Column("used_at", Double, nullable=False),
)

history = Table(
    "history",
    metadata,
    Column("at", BigInteger, primary_key=True, autoincrement=False),
    Column("original_bytes", BigInteger, nullable=False),
    Column("stored_bytes", BigInteger, nullable=False),
)

trials = Table(
    "trials",
    metadata,
    Column("job_id", ID, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("findings", JSON, nullable=False),  # what was asked, and what has been measured so far
)

# They show a patient, so they go when the instance does.
trial_pictures = Table(
    "trial_pictures",
    metadata,
    Column("job_id", ID, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("name", TEXT, primary_key=True),
    Column("instance", ID, ForeignKey("instances.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("content", LargeBinary, nullable=False),
)

# The feed of changes. A row gets its sequence only once it has been committed, so no reader can pass it by.
changes = Table(
    "changes",
    metadata,
    _id(),
    Column("sequence", BigInteger, index=True),
    Column("at", Double, nullable=False),
    *_texts("action", "study_instance_uid"),
    *(Column(name, TEXT) for name in ("series_instance_uid", "sop_instance_uid")),
)

# Those that the feed has yet to call complete.
arriving_studies = Table(
    "arriving_studies",
    metadata,
    Column("study_instance_uid", TEXT, primary_key=True),
    Column("last_at", Double, nullable=False),
)

# What is still to be sent: an instance, or the report on a request for commitment.
deliveries = Table(
    "deliveries",
    metadata,
    _id(),
    *_texts("destination", "actor", "sop_instance_uid"),
    *_texts("study_instance_uid", index=True),
    Column("commitment", JSON(none_as_null=True)),
    Column("created_at", Double, nullable=False),
    Column("due_at", Double, nullable=False),  # 0 until it has failed
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("error", TEXT),
    Index("ix_deliveries_destination", "destination", "due_at", "id"),
    sqlite_autoincrement=True,
)

destinations = Table(
    "destinations",
    metadata,
    Column("name", TEXT, primary_key=True),
    Column("delivered", BigInteger, nullable=False),
    Column("delivered_at", Double),
    Column("failures", Integer, nullable=False),  # to reach it, in a row
    Column("due_at", Double, nullable=False),
    Column("error", TEXT),
)

# Which process serves a destination, or runs a migration.
leases = Table(
    "leases",
    metadata,
    Column("name", TEXT, primary_key=True),
    Column("holder", TEXT, nullable=False),
    Column("until", Double, nullable=False),
)

migrations = Table(
    "migrations",
    metadata,
    _id(),
    *_texts("source", "first_day", "last_day", "hours", "state"),
    Column("transfers", Integer, nullable=False),
    _flag("uses_get"),
    Column("created_at", Double, nullable=False),
    Column("finished_at", Double),
    Column("active_seconds", Double, nullable=False, server_default="0"),
    Column("waiting_for", TEXT),
    Column("error", TEXT),
    Column("longest_answer", Integer),  # NULL until the source has answered
    *(
        Column(name, BigInteger, nullable=False, server_default="0")
        for name in ("queries", "studies", "complete", "missing", "refused", "conflict", "fetched", "fetched_bytes")
    ),
    sqlite_autoincrement=True,
)

# The parts of the source that are still to be listed, and those whose answers could not be trusted.
migration_queries = Table(
    "migration_queries",
    metadata,
    _id(),
    Column("migration", ID, ForeignKey("migrations.id", ondelete="CASCADE"), nullable=False),
    Column("keys", JSON, nullable=False),
    *_texts("last_day"),  # the latest that it can list
    Column("doubt", TEXT),
    _flag("was_cut"),  # The source said so.
    Index("ix_migration_queries_migration", "migration", "last_day"),
    sqlite_autoincrement=True,
)

migration_studies = Table(
    "migration_studies",
    metadata,
    _id(),
    Column("migration", ID, ForeignKey("migrations.id", ondelete="CASCADE"), nullable=False),
    *_texts("study_instance_uid", "study_date", "state"),
    Column("counted", Integer),  # what the source said that it would send of the whole study
    *(
        Column(name, Integer, nullable=False, server_default="0")
        for name in ("at_source", "here", "missing", "refused", "in_conflict", "attempts")
    ),
    Column("due_at", Double, nullable=False, server_default="0"),
    Column("detail", TEXT),
    Column("absent", JSON(none_as_null=True)),  # the UIDs of some instances that are not here
    UniqueConstraint("study_instance_uid", "migration"),
    Index("ix_migration_studies_migration", "migration", "state", "study_date"),
    sqlite_autoincrement=True,
)

# Why an instance was refused while a migration ran. Any listener may be the one that it came to.
migration_refusals = Table(
    "migration_refusals",
    metadata,
    Column("sop_instance_uid", TEXT, primary_key=True),
    *_texts("cause"),
)

# Packs, tombstones and decisions that have come or gone, which triggers note for backups.
object_changes = Table(
    "object_changes",
    metadata,
    _id(),
    *_texts("object_key"),
    Column("at", Double),  # only of a backup's bookmark, which has a random name for a key
    sqlite_autoincrement=True,
)
_sparse_index(object_changes.c.at)

# Sums that triggers keep up. A change is a new row, so that writers share none, and a worker folds the rows together.
counters = Table(
    "counters",
    metadata,
    _id(),
    *_texts("name", "modality", "codec"),
    *(Column(name, BigInteger, nullable=False) for name in ("number", "instances", "original_bytes", "stored_bytes")),
)
