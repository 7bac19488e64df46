"""The first catalog."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "audit",
        sa.Column("id", ID, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("address", TEXT, nullable=False),
        sa.Column("action", TEXT, nullable=False),
        sa.Column("subject", TEXT, nullable=False),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_audit"),
    )
    op.create_index("ix_audit_action", "audit", ["action"])
    op.create_index("ix_audit_subject", "audit", ["subject", "action"])
    op.create_table(
        "clocks",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_clocks"),
    )
    op.create_table(
        "conflicts",
        sa.Column("id", ID, nullable=False),
        sa.Column("sop_instance_uid", TEXT, nullable=False),
        sa.Column("object_key", TEXT, nullable=False),
        sa.Column("dataset_sha256", sa.LargeBinary(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("sha256", sa.LargeBinary(), nullable=False),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_conflicts"),
        sa.UniqueConstraint("sop_instance_uid", "dataset_sha256", name="uq_conflicts_sop_instance_uid"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "garbage",
        sa.Column("object_key", TEXT, nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("is_original", sa.Boolean(), nullable=False),
        sa.Column("lease", TEXT, nullable=True),
        sa.PrimaryKeyConstraint("object_key", name="pk_garbage"),
    )
    op.create_table(
        "history",
        sa.Column("at", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("original_bytes", sa.BigInteger(), nullable=False),
        sa.Column("stored_bytes", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("at", name="pk_history"),
    )
    op.create_table(
        "peers",
        sa.Column("id", ID, nullable=False),
        sa.Column("ae_title", TEXT, nullable=False),
        sa.Column("host", TEXT, nullable=False),
        sa.Column("peer", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_peers"),
        sa.UniqueConstraint("ae_title", "host", name="uq_peers_ae_title"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "refused_senders",
        sa.Column("ae_title", TEXT, nullable=False),
        sa.Column("address", TEXT, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("last_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("ae_title", "address", name="pk_refused_senders"),
    )
    op.create_table(
        "sets",
        sa.Column("id", ID, nullable=False),
        sa.Column("modality", TEXT, nullable=False),
        sa.Column("layout", TEXT, nullable=False),
        sa.Column("like_key", TEXT, nullable=False),
        sa.Column("open_key", TEXT, nullable=True),
        sa.Column("pool_key", TEXT, nullable=True),
        sa.Column("state", TEXT, nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("instance_count", sa.Integer(), nullable=False),
        sa.Column("original_bytes", sa.BigInteger(), nullable=False),
        sa.Column("stored_bytes", sa.BigInteger(), nullable=False),
        sa.Column("last_arrival", sa.Double(), nullable=False),
        sa.Column("pack_key", TEXT, nullable=True),
        sa.Column("choice", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("codec", TEXT, nullable=True),
        sa.Column("max_error", sa.Integer(), nullable=False),
        sa.Column("trials", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("packed_at", sa.Double(), nullable=True),
        sa.Column("verified_at", sa.Double(), nullable=True),
        sa.Column("damage", TEXT, nullable=True),
        sa.Column("error", TEXT, nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_sets"),
        sa.UniqueConstraint("open_key", name="uq_sets_open_key"),
        sa.UniqueConstraint("pack_key", name="uq_sets_pack_key"),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_sets_damage",
        "sets",
        ["damage"],
        sqlite_where=sa.text("damage IS NOT NULL"),
        postgresql_where=sa.text("damage IS NOT NULL"),
    )
    op.create_index("ix_sets_like_key", "sets", ["like_key"])
    op.create_index("ix_sets_pool_key", "sets", ["pool_key"])
    op.create_index(
        "ix_sets_shares",
        "sets",
        ["modality", "codec", "instance_count", "original_bytes", "stored_bytes"],
        sqlite_where=sa.text("codec IS NOT NULL"),
        postgresql_where=sa.text("codec IS NOT NULL"),
    )
    op.create_index("ix_sets_state", "sets", ["state"])
    op.create_index("ix_sets_verified_at", "sets", ["verified_at"])
    op.create_table(
        "studies",
        sa.Column("id", ID, nullable=False),
        sa.Column("study_instance_uid", TEXT, nullable=False),
        sa.Column("patient_id", TEXT, nullable=False),
        sa.Column("accession_number", TEXT, nullable=False),
        sa.Column("issuer_of_patient_id", TEXT, nullable=False),
        sa.Column("patient_name", TEXT, nullable=False),
        sa.Column("patient_birth_date", TEXT, nullable=False),
        sa.Column("patient_sex", TEXT, nullable=False),
        sa.Column("study_date", TEXT, nullable=False),
        sa.Column("study_time", TEXT, nullable=False),
        sa.Column("study_id", TEXT, nullable=False),
        sa.Column("study_description", TEXT, nullable=False),
        sa.Column("referring_physician_name", TEXT, nullable=False),
        sa.Column("timezone_offset_from_utc", TEXT, nullable=False),
        sa.Column("name_alphabetic", TEXT, nullable=False),
        sa.Column("name_ideographic", TEXT, nullable=False),
        sa.Column("name_phonetic", TEXT, nullable=False),
        sa.Column("name_words", TEXT, nullable=False),
        sa.Column("referring_folded", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_studies"),
        sa.UniqueConstraint("study_instance_uid", name="uq_studies_study_instance_uid"),
    )
    op.create_index("ix_studies_accession_number", "studies", ["accession_number"])
    op.create_index("ix_studies_name_alphabetic", "studies", ["name_alphabetic"])
    op.create_index("ix_studies_name_ideographic", "studies", ["name_ideographic"])
    op.create_index("ix_studies_name_phonetic", "studies", ["name_phonetic"])
    op.create_index("ix_studies_patient_id", "studies", ["patient_id"])
    op.create_index("ix_studies_study_date", "studies", ["study_date", "study_time", "id"])
    op.create_table(
        "tokens",
        sa.Column("id", ID, nullable=False),
        sa.Column("name", TEXT, nullable=False),
        sa.Column("role", TEXT, nullable=False),
        sa.Column("sha256", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_tokens"),
        sa.UniqueConstraint("name", name="uq_tokens_name"),
        sa.UniqueConstraint("sha256", name="uq_tokens_sha256"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "tombstones",
        sa.Column("object_key", TEXT, nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("object_key", name="pk_tombstones"),
    )
    op.create_index(
        "ix_tombstones_unwritten",
        "tombstones",
        ["object_key"],
        sqlite_where=sa.text("content IS NOT NULL"),
        postgresql_where=sa.text("content IS NOT NULL"),
    )
    op.create_table(
        "jobs",
        sa.Column("id", ID, nullable=False),
        sa.Column("kind", TEXT, nullable=False),
        sa.Column("set_id", ID, nullable=False),
        sa.Column("state", TEXT, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=True),
        sa.Column("sent_at", sa.Double(), nullable=True),
        sa.Column("lease", TEXT, nullable=True),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("finished_at", sa.Double(), nullable=True),
        sa.Column("error", TEXT, nullable=True),
        sa.ForeignKeyConstraint(["set_id"], ["sets.id"], name="fk_jobs_set_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_jobs"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_jobs_due_at", "jobs", ["due_at"])
    op.create_index("ix_jobs_finished_at", "jobs", ["finished_at"])
    op.create_index("ix_jobs_set_id", "jobs", ["set_id"])
    op.create_table(
        "series",
        sa.Column("id", ID, nullable=False),
        sa.Column("study", ID, nullable=False),
        sa.Column("series_instance_uid", TEXT, nullable=False),
        sa.Column("modality", TEXT, nullable=False),
        sa.Column("series_number", sa.Integer(), nullable=True),
        sa.Column("series_description", TEXT, nullable=False),
        sa.Column("series_date", TEXT, nullable=False),
        sa.Column("series_time", TEXT, nullable=False),
        sa.Column("body_part_examined", TEXT, nullable=False),
        sa.Column("performed_step_start_date", TEXT, nullable=False),
        sa.Column("performed_step_start_time", TEXT, nullable=False),
        sa.Column("scheduled_step_id", TEXT, nullable=False),
        sa.Column("requested_procedure_id", TEXT, nullable=False),
        sa.ForeignKeyConstraint(["study"], ["studies.id"], name="fk_series_study"),
        sa.PrimaryKeyConstraint("id", name="pk_series"),
        sa.UniqueConstraint("study", "series_instance_uid", name="uq_series_study"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_series_modality", "series", ["modality"])
    op.create_index("ix_series_series_instance_uid", "series", ["series_instance_uid"])
    op.create_table(
        "sessions",
        sa.Column("sha256", sa.LargeBinary(), nullable=False),
        sa.Column("token_id", ID, nullable=True),
        sa.Column("used_at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["token_id"], ["tokens.id"], name="fk_sessions_token_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("sha256", name="pk_sessions"),
    )
    op.create_table(
        "instances",
        sa.Column("id", ID, nullable=False),
        sa.Column("series", ID, nullable=False),
        sa.Column("set_id", ID, nullable=False),
        sa.Column("sop_instance_uid", TEXT, nullable=False),
        sa.Column("sop_class_uid", TEXT, nullable=False),
        sa.Column("transfer_syntax_uid", TEXT, nullable=False),
        sa.Column("instance_number", sa.Integer(), nullable=True),
        sa.Column("rows", sa.Integer(), nullable=True),
        sa.Column("columns", sa.Integer(), nullable=True),
        sa.Column("bits_allocated", sa.Integer(), nullable=True),
        sa.Column("number_of_frames", sa.Integer(), nullable=True),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("sha256", sa.LargeBinary(), nullable=False),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.Column("object_key", TEXT, nullable=False),
        sa.Column("member", sa.Integer(), nullable=True),
        sa.Column("cluster", sa.Integer(), nullable=True),
        sa.Column("fault", TEXT, nullable=True),
        sa.Column("damage", TEXT, nullable=True),
        sa.Column("lossless_reason", TEXT, nullable=True),
        sa.Column("source_uid", TEXT, nullable=True),
        sa.Column("source_dataset_sha256", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["series"], ["series.id"], name="fk_instances_series"),
        sa.ForeignKeyConstraint(["set_id"], ["sets.id"], name="fk_instances_set_id"),
        sa.PrimaryKeyConstraint("id", name="pk_instances"),
        sa.UniqueConstraint("sop_instance_uid", name="uq_instances_sop_instance_uid"),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_instances_damage",
        "instances",
        ["damage"],
        sqlite_where=sa.text("damage IS NOT NULL"),
        postgresql_where=sa.text("damage IS NOT NULL"),
    )
    op.create_index("ix_instances_series", "instances", ["series"])
    op.create_index("ix_instances_set_id", "instances", ["set_id"])
    op.create_index(
        "ix_instances_source_uid",
        "instances",
        ["source_uid"],
        unique=True,
        sqlite_where=sa.text("source_uid IS NOT NULL"),
        postgresql_where=sa.text("source_uid IS NOT NULL"),
    )
    op.create_table(
        "trials",
        sa.Column("job_id", ID, nullable=False),
        sa.Column("findings", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_trials_job_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", name="pk_trials"),
    )
    op.create_table(
        "instance_references",
        sa.Column("instance", ID, nullable=False),
        sa.Column("referenced_uid", TEXT, nullable=False),
        sa.ForeignKeyConstraint(
            ["instance"], ["instances.id"], name="fk_instance_references_instance", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("instance", "referenced_uid", name="pk_instance_references"),
    )
    op.create_index("ix_instance_references_referenced_uid", "instance_references", ["referenced_uid"])
    op.create_table(
        "trial_pictures",
        sa.Column("job_id", ID, nullable=False),
        sa.Column("name", TEXT, nullable=False),
        sa.Column("instance", ID, nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["instance"], ["instances.id"], name="fk_trial_pictures_instance", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_trial_pictures_job_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", "name", name="pk_trial_pictures"),
    )
    op.create_index("ix_trial_pictures_instance", "trial_pictures", ["instance"])
