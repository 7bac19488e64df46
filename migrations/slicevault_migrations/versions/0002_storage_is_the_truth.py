"""The archive's id, checkpoints, named arrivals, the mirror, corrections, rejections and recompression."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def _flag(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())


def _texts(*names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, TEXT, nullable=False) for name in names]


def _add_descriptions_and_decisions() -> None:
    op.add_column("instances", sa.Column("description", ID))
    op.add_column("instances", sa.Column("rejection", TEXT))
    present = sa.text("rejection IS NOT NULL")
    op.create_index(
        "ix_instances_rejection", "instances", ["rejection"], sqlite_where=present, postgresql_where=present
    )
    for name in ("study_instance_uid", "patient_id", "issuer", "patient_name", "sender"):
        op.add_column("conflicts", sa.Column(name, TEXT, nullable=False, server_default=""))
    op.create_table(
        "descriptions",
        sa.Column("id", ID, nullable=False),
        sa.Column("series", ID, nullable=False),
        *_texts("digest"),
        sa.Column("attributes", sa.JSON(), nullable=False),
        sa.Column("first_at", sa.BigInteger(), nullable=False),
        sa.Column("correction", TEXT),
        _flag("is_other_patient"),
        sa.PrimaryKeyConstraint("id", name="pk_descriptions"),
        sa.ForeignKeyConstraint(["series"], ["series.id"], name="fk_descriptions_series", ondelete="CASCADE"),
        sa.UniqueConstraint("digest", name="uq_descriptions_digest"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "rejections",
        sa.Column("note", ID, nullable=False),
        *_texts("referenced_uid", "note_uid", "code"),
        sa.PrimaryKeyConstraint("note", "referenced_uid", name="pk_rejections"),
        sa.ForeignKeyConstraint(["note"], ["instances.id"], name="fk_rejections_note", ondelete="CASCADE"),
    )
    op.create_table(
        "decisions",
        *_texts("object_key", "study_instance_uid", "from_study", "change"),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        _flag("mirrored"),
        sa.PrimaryKeyConstraint("object_key", name="pk_decisions"),
    )


def upgrade() -> None:
    for table in ("instances", "conflicts"):
        op.add_column(table, sa.Column("token", TEXT, nullable=False, server_default=""))
    for table in ("sets", "instances", "conflicts", "tombstones"):
        op.add_column(table, _flag("mirrored"))
    op.add_column("sets", sa.Column("pack_version", sa.Integer()))
    op.add_column("sets", sa.Column("saved_by_guides", sa.BigInteger(), nullable=False, server_default="0"))
    op.create_index("ix_sets_pack_version", "sets", ["pack_version", "id"])
    op.add_column("instances", sa.Column("kept_reason", TEXT))
    op.add_column("tombstones", _flag("applied"))
    op.drop_index("ix_tombstones_unwritten", "tombstones")
    op.add_column("garbage", sa.Column("sop_instance_uid", TEXT))
    op.add_column("garbage", sa.Column("problem", TEXT))
    for table in ("jobs", "clocks"):
        op.add_column(table, sa.Column("stamped_at", sa.Double()))
    op.execute("UPDATE jobs SET stamped_at = created_at WHERE kind != 'age'")
    op.execute("DELETE FROM clocks WHERE name != 'needs rebuild'")

    op.create_table(
        "tombstone_entries",
        *_texts("digest", "kind", "value", "object_key"),
    )
    op.create_table(
        "checkpoints",
        sa.Column("id", ID, nullable=False),
        sa.Column("object_key", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_checkpoints"),
        sa.UniqueConstraint("object_key", name="uq_checkpoints_object_key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "facts",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("value", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_facts"),
    )
    _add_descriptions_and_decisions()
    for table, column in (
        ("descriptions", "series"),
        ("descriptions", "is_other_patient"),
        ("rejections", "referenced_uid"),
        *(("decisions", column) for column in ("study_instance_uid", "from_study", "change", "mirrored")),
        ("sets", "mirrored"),
        ("jobs", "stamped_at"),
        ("tombstones", "applied"),
        ("tombstones", "mirrored"),
        ("tombstone_entries", "digest"),
    ):
        op.create_index(f"ix_{table}_{column}", table, [column])
