"""Jobs, removals, sums, and whatever else the archive notes in order to look after itself."""

from enum import StrEnum

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
)

from slicevault.catalog.tables.columns import ID, TEXT, flag, id_column, metadata, sparse_index, texts


class JobState(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"


jobs = Table(
    "jobs",
    metadata,
    id_column(),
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
    flag("applied", index=True),  # Nothing that it ends is listed any more.
    flag("mirrored", index=True),
)

tombstone_entries = Table(
    "tombstone_entries",
    metadata,
    *texts("digest", index=True),
    *texts("kind", "value", "object_key"),
)

# The latest marks that this catalog has put in storage. A catalog that lacks one of storage's is behind.
checkpoints = Table(
    "checkpoints",
    metadata,
    id_column(),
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

history = Table(
    "history",
    metadata,
    Column("at", BigInteger, primary_key=True, autoincrement=False),
    Column("original_bytes", BigInteger, nullable=False),
    Column("stored_bytes", BigInteger, nullable=False),
)

# Packs, tombstones and decisions that have come or gone, which triggers note for backups.
object_changes = Table(
    "object_changes",
    metadata,
    id_column(),
    *texts("object_key"),
    Column("at", Double),  # only of a backup's bookmark, which has a random name for a key
    sqlite_autoincrement=True,
)
sparse_index(object_changes.c.at)

# Sums that triggers keep up. A change is a new row, so that writers share none, and a worker folds the rows together.
counters = Table(
    "counters",
    metadata,
    id_column(),
    *texts("name", "modality", "codec"),
    *(Column(name, BigInteger, nullable=False) for name in ("number", "instances", "original_bytes", "stored_bytes")),
)
