"""The archive's id, checkpoints, named arrivals and the mirror."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def _flag(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())


def upgrade() -> None:
    for table in ("instances", "conflicts"):
        op.add_column(table, sa.Column("token", TEXT, nullable=False, server_default=""))
    for table in ("sets", "instances", "conflicts", "tombstones"):
        op.add_column(table, _flag("mirrored"))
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
        *(sa.Column(name, TEXT, nullable=False) for name in ("digest", "kind", "value", "object_key")),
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
    for table, column in (
        ("sets", "mirrored"),
        ("jobs", "stamped_at"),
        ("tombstones", "applied"),
        ("tombstones", "mirrored"),
        ("tombstone_entries", "digest"),
    ):
        op.create_index(f"ix_{table}_{column}", table, [column])
