"""Who may use the archive, and who has."""

from sqlalchemy import (
    JSON,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    UniqueConstraint,
)

from slicevault.catalog.tables.columns import ID, TEXT, id_column, metadata, texts

tokens = Table(
    "tokens",
    metadata,
    id_column(),
    Column("name", TEXT, nullable=False, unique=True),
    Column("role", TEXT, nullable=False),
    Column("sha256", LargeBinary, nullable=False, unique=True),
    Column("created_at", Double, nullable=False),
    sqlite_autoincrement=True,
)

sessions = Table(
    "sessions",
    metadata,
    Column("sha256", LargeBinary, primary_key=True),
    Column("token_id", ID, ForeignKey("tokens.id", ondelete="CASCADE")),  # NULL for the admin's token
    Column("used_at", Double, nullable=False),
)

peers = Table(
    "peers",
    metadata,
    id_column(),
    *texts("ae_title", "host"),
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
    id_column(),
    Column("at", Double, nullable=False),
    *texts("actor", "address", "action", "subject"),
    Column("count", Integer, nullable=False),  # of instances, or 0 where they were not counted
    Index("ix_audit_action", "action", "at", "id"),
    Index("ix_audit_actor", "actor", "action", "at", "id"),
    Index("ix_audit_subject", "subject", "action", "at", "id"),
    Index("ix_audit_subject_actor", "subject", "actor", "action", "at", "id"),
)
