"""The archive's id, checkpoints, named arrivals, the mirror, corrections, rejections, recompression and transfers."""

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


def _counts(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, server_default="0") for name in names]


def _add_numbered(name: str, *parts: Any, reuses_ids: bool = False) -> None:
    key = sa.PrimaryKeyConstraint("id", name=f"pk_{name}")
    op.create_table(name, sa.Column("id", ID, nullable=False), *parts, key, sqlite_autoincrement=not reuses_ids)


def _add_keyed(name: str, key: str, *columns: sa.Column[Any]) -> None:
    op.create_table(name, *_texts(key), *columns, sa.PrimaryKeyConstraint(key, name=f"pk_{name}"))


def _add_changes_and_deliveries() -> None:
    _add_numbered(
        "changes",
        sa.Column("sequence", sa.BigInteger()),
        sa.Column("at", sa.Double(), nullable=False),
        *_texts("action", "study_instance_uid"),
        *(sa.Column(name, TEXT) for name in ("series_instance_uid", "sop_instance_uid")),
        reuses_ids=True,
    )
    op.create_index("ix_changes_sequence", "changes", ["sequence"])
    _add_keyed("arriving_studies", "study_instance_uid", sa.Column("last_at", sa.Double(), nullable=False))
    _add_numbered(
        "deliveries",
        *_texts("destination", "actor", "sop_instance_uid", "study_instance_uid"),
        sa.Column("commitment", sa.JSON()),
        *(sa.Column(name, sa.Double(), nullable=False) for name in ("created_at", "due_at")),
        *_counts(sa.Integer(), "attempts"),
        sa.Column("error", TEXT),
    )
    op.create_index("ix_deliveries_study_instance_uid", "deliveries", ["study_instance_uid"])
    op.create_index("ix_deliveries_destination", "deliveries", ["destination", "due_at", "id"])
    _add_keyed(
        "destinations",
        "name",
        sa.Column("delivered", sa.BigInteger(), nullable=False),
        sa.Column("delivered_at", sa.Double()),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
        sa.Column("error", TEXT),
    )
    _add_keyed("leases", "name", *_texts("holder"), sa.Column("until", sa.Double(), nullable=False))


def _of_a_migration(table: str) -> tuple[Any, ...]:
    link = sa.ForeignKeyConstraint(["migration"], ["migrations.id"], name=f"fk_{table}_migration", ondelete="CASCADE")
    return sa.Column("migration", ID, nullable=False), link


def _add_migrations() -> None:
    _add_numbered(
        "migrations",
        *_texts("source", "first_day", "last_day", "hours", "state"),
        sa.Column("transfers", sa.Integer(), nullable=False),
        _flag("uses_get"),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("finished_at", sa.Double()),
        *_counts(sa.Double(), "active_seconds"),
        *(sa.Column(name, TEXT) for name in ("waiting_for", "error")),
        sa.Column("longest_answer", sa.Integer()),
        *_counts(sa.BigInteger(), "queries", "studies", "complete", "missing", "refused", "conflict"),
        *_counts(sa.BigInteger(), "fetched", "fetched_bytes"),
    )
    _add_numbered(
        "migration_queries",
        *_of_a_migration("migration_queries"),
        sa.Column("keys", sa.JSON(), nullable=False),
        *_texts("last_day"),
        sa.Column("doubt", TEXT),
        _flag("was_cut"),
    )
    op.create_index("ix_migration_queries_migration", "migration_queries", ["migration", "last_day"])
    _add_numbered(
        "migration_studies",
        *_of_a_migration("migration_studies"),
        *_texts("study_instance_uid", "study_date", "state"),
        sa.Column("counted", sa.Integer()),
        *_counts(sa.Integer(), "at_source", "here", "missing", "refused", "in_conflict", "attempts"),
        *_counts(sa.Double(), "due_at"),
        sa.Column("detail", TEXT),
        sa.Column("absent", sa.JSON()),
        sa.UniqueConstraint("study_instance_uid", "migration", name="uq_migration_studies_study_instance_uid"),
    )
    op.create_index("ix_migration_studies_migration", "migration_studies", ["migration", "state", "study_date"])
    _add_keyed("migration_refusals", "sop_instance_uid", *_texts("cause"))


def _add_forms_for_matching() -> None:
    for name in ("name_letters", "referring_letters", "referring_words", "study_description_folded"):
        op.add_column("studies", sa.Column(name, TEXT, nullable=False, server_default=""))
    op.add_column("series", sa.Column("series_description_folded", TEXT, nullable=False, server_default=""))
    op.create_table(
        "requests",
        sa.Column("series", ID, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        *_texts("scheduled_step_id", "requested_procedure_id"),
        sa.PrimaryKeyConstraint("series", "number", name="pk_requests"),
        sa.ForeignKeyConstraint(["series"], ["series.id"], name="fk_requests_series", ondelete="CASCADE"),
    )
    if op.get_bind().dialect.name != "postgresql":
        return
    # Every three characters in a row that have no * among them, and each of over two bytes by itself.
    op.execute(
        """
        CREATE OR REPLACE FUNCTION name_pieces(name text) RETURNS text[] LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
        AS $$ SELECT ARRAY(
            SELECT substr(name, place, size)
            FROM generate_series(1, length(name)) AS place, (VALUES (1), (3)) AS sizes (size)
            WHERE CASE size
                WHEN 1 THEN octet_length(substr(name, place, 1)) > 2
                ELSE place + 2 <= length(name) AND strpos(substr(name, place, 3), '*') = 0
            END
        ) $$
        """
    )
    for index, text in (
        ("name", "name_words || '*' || name_alphabetic || '*' || name_ideographic || '*' || name_phonetic"),
        ("referring", "referring_words || '*' || referring_folded"),
    ):
        # Each search would otherwise read a list of all the latest entries.
        op.execute(
            f"CREATE INDEX ix_studies_{index}_pieces ON studies USING gin (name_pieces({text})) WITH (fastupdate = off)"
        )


# For each table: the columns that matter, when a row counts, and the counter's name, modality, codec and four sums.
_COUNTED = {
    "studies": ("", "true", "'studies', '', '', {sign}1, 0, 0, 0"),
    "series": ("", "true", "'series', '', '', {sign}1, 0, 0, 0"),
    "instances": ("rejection", "{row}.rejection IS NOT NULL", "'rejected', '', '', {sign}1, 0, 0, 0"),
    "tombstones": ("size", "true", "'records', '', '', {sign}1, 0, 0, {sign}{row}.size"),
    "decisions": ("size", "true", "'records', '', '', {sign}1, 0, 0, {sign}{row}.size"),
    "sets": (
        "state, pack_version, modality, codec, instance_count, original_bytes, stored_bytes",
        "{row}.state = 'packed'",
        "CASE WHEN {row}.pack_version IS NULL THEN 'older packs' ELSE 'packs' END, {row}.modality, "
        "coalesce({row}.codec, ''), {sign}1, {sign}{row}.instance_count, {sign}{row}.original_bytes, "
        "{sign}{row}.stored_bytes",
    ),
}
_SUMS = ("number", "instances", "original_bytes", "stored_bytes")
_COUNT = f"INSERT INTO counters (name, modality, codec, {', '.join(_SUMS)})"


def _add_counters() -> None:
    sums = (sa.Column(name, sa.BigInteger(), nullable=False) for name in _SUMS)
    _add_numbered("counters", *_texts("name", "modality", "codec"), *sums, reuses_ids=True)
    for table, (columns, condition, values) in _COUNTED.items():
        rows = f"SELECT {values} FROM {table} WHERE {condition}".format(row=table, sign="")
        totals = ", ".join(f"sum({name})" for name in _SUMS)
        op.execute(
            f"WITH found (name, modality, codec, {', '.join(_SUMS)}) AS ({rows}) "
            f"{_COUNT} SELECT name, modality, codec, {totals} FROM found GROUP BY name, modality, codec"
        )
        for row, sign, event in (("NEW", "", "INSERT"), ("OLD", "-", "DELETE")):
            name, when = f"count_{row.lower()}_{table}", condition.format(row=row)
            action = f"{_COUNT} VALUES ({values.format(row=row, sign=sign)});"
            _add_triggers(name, table, [event, *([f"UPDATE OF {columns}"] if columns else [])], when, action)
    op.drop_index("ix_sets_shares", "sets")
    packed = sa.text("pack_key IS NOT NULL")
    op.create_index("ix_sets_last_arrival", "sets", ["last_arrival"], sqlite_where=packed, postgresql_where=packed)
    op.create_index("ix_jobs_state", "jobs", ["state", "kind"])


def _add_object_changes() -> None:
    _add_numbered("object_changes", *_texts("object_key"), sa.Column("at", sa.Double()))
    present = sa.text("at IS NOT NULL")
    op.create_index("ix_object_changes_at", "object_changes", ["at"], sqlite_where=present, postgresql_where=present)
    for table, column in (("sets", "pack_key"), ("tombstones", "object_key"), ("decisions", "object_key")):
        for row, event in (("NEW", "INSERT"), ("OLD", "DELETE")):
            action = f"INSERT INTO object_changes (object_key) VALUES ({row}.{column});"
            events = [event, f"UPDATE OF {column}"]
            _add_triggers(f"note_{row.lower()}_{table}", table, events, f"{row}.{column} IS NOT NULL", action)


def _add_triggers(name: str, table: str, events: list[str], when: str, action: str) -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            f"CREATE OR REPLACE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql "
            f"AS $$ BEGIN {action} RETURN NULL; END $$"
        )
        events, action = [" OR ".join(events)], f"EXECUTE FUNCTION {name}()"
    else:
        action = f"BEGIN {action} END"
    for number, event in enumerate(events):
        op.execute(f"CREATE TRIGGER {name}_{number} AFTER {event} ON {table} FOR EACH ROW WHEN ({when}) {action}")


def _index_the_audit_log() -> None:
    for name in ("action", "subject"):
        op.drop_index(f"ix_audit_{name}", "audit")
    for first in ([], ["actor"], ["subject"], ["subject", "actor"]):
        op.create_index(f"ix_audit_{'_'.join(first) or 'action'}", "audit", [*first, "action", "at", "id"])


def upgrade() -> None:
    for table in ("instances", "conflicts"):
        op.add_column(table, sa.Column("token", TEXT, nullable=False, server_default=""))
    for table in ("sets", "instances", "conflicts", "tombstones"):
        op.add_column(table, _flag("mirrored"))
    op.add_column("sets", sa.Column("pack_version", sa.Integer()))
    op.add_column("sets", sa.Column("saved_by_guides", sa.BigInteger(), nullable=False, server_default="0"))
    op.create_index("ix_sets_pack_version", "sets", ["pack_version", "id"])
    op.add_column("instances", sa.Column("kept_reason", TEXT))
    op.add_column("refused_senders", sa.Column("services", TEXT, nullable=False, server_default=""))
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
    _add_changes_and_deliveries()
    _add_migrations()
    _add_forms_for_matching()
    _add_counters()
    _add_object_changes()
    _index_the_audit_log()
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
