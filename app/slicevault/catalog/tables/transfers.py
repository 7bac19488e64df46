"""The feed of changes, the queue for sending, and migrations from other archives."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    UniqueConstraint,
)

from slicevault.catalog.tables.columns import ID, TEXT, flag, id_column, metadata, texts

# The feed of changes. A row gets its sequence only once it has been committed, so no reader can pass it by.
changes = Table(
    "changes",
    metadata,
    id_column(),
    Column("sequence", BigInteger, index=True),
    Column("at", Double, nullable=False),
    *texts("action", "study_instance_uid"),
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
    id_column(),
    *texts("destination", "actor", "sop_instance_uid"),
    *texts("study_instance_uid", index=True),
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
    id_column(),
    *texts("source", "first_day", "last_day", "hours", "state"),
    Column("transfers", Integer, nullable=False),
    flag("uses_get"),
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
    id_column(),
    Column("migration", ID, ForeignKey("migrations.id", ondelete="CASCADE"), nullable=False),
    Column("keys", JSON, nullable=False),
    *texts("last_day"),  # the latest that it can list
    Column("doubt", TEXT),
    flag("was_cut"),  # The source said so.
    Index("ix_migration_queries_migration", "migration", "last_day"),
    sqlite_autoincrement=True,
)

migration_studies = Table(
    "migration_studies",
    metadata,
    id_column(),
    Column("migration", ID, ForeignKey("migrations.id", ondelete="CASCADE"), nullable=False),
    *texts("study_instance_uid", "study_date", "state"),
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
    *texts("cause"),
)
