"""Accounts, outbreaks and tracing records."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "audit",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=True),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(collation="C"), nullable=False),
        sa.Column("detail", postgresql.JSONB(), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("audit_pkey")),
    )
    op.create_index("audit_action", "audit", ["outbreak_pk", "action", "pk"], unique=False)
    op.create_index("audit_actor", "audit", ["outbreak_pk", "actor", "pk"], unique=False)
    op.create_index("audit_outbreak", "audit", ["outbreak_pk", "pk"], unique=False)
    op.create_table(
        "contacts",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("phone", sa.Text(), nullable=True),
        sa.Column("address", sa.Text(), nullable=True),
        sa.Column("area", sa.Text(), nullable=True),
        sa.Column("age", sa.SmallInteger(), nullable=True),
        sa.Column("must_test", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("flagged_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("reopened_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("registered_by", sa.BigInteger(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("erased_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("merged_into_pk", sa.BigInteger(), nullable=True),
        sa.Column(
            "area_key",
            sa.Text(collation="C"),
            sa.Computed("lower(COALESCE(area, ''::text))", persisted=True),
            nullable=False,
        ),
        sa.Column(
            "name_key", sa.Text(collation="C"), sa.Computed("lower(name)", persisted=True), nullable=True
        ),
        sa.Column(
            "surname_key",
            sa.Text(collation="C"),
            sa.Computed("lower(split_part(name, ' '::text, '-1'::integer))", persisted=True),
            nullable=True,
        ),
        sa.Column(
            "phone_key",
            sa.Text(collation="C"),
            sa.Computed(
                "NULLIF(reverse(regexp_replace(CASE WHEN octet_length(phone) = length(phone) THEN phone ELSE translate(phone, '٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹०१२३४५६७८९০১২৩৪৫৬৭৮৯'::text, '0123456789012345678901234567890123456789'::text) END, '[^0-9]+'::text, ''::text, 'g'::text)), ''::text)",
                persisted=True,
            ),
            nullable=True,
        ),
        sa.Column("state", sa.Text(), server_default="waiting", nullable=False),
        sa.Column("result", sa.Text(), nullable=True),
        sa.Column("tested_on", sa.Date(), nullable=True),
        sa.Column("for_fit", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("urgent", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("window_from", sa.Date(), nullable=True),
        sa.Column("retry_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("pk", name=op.f("contacts_pkey")),
    )
    op.create_index("contacts_area", "contacts", ["outbreak_pk", "area_key", "pk"], unique=False)
    op.create_index("contacts_id", "contacts", ["outbreak_pk", "id"], unique=True)
    op.create_index(
        "contacts_merged",
        "contacts",
        ["merged_into_pk"],
        unique=False,
        postgresql_where=sa.text("merged_into_pk IS NOT NULL"),
    )
    op.create_index(
        "contacts_name_key",
        "contacts",
        ["outbreak_pk", "name_key"],
        unique=False,
        postgresql_where=sa.text("name_key IS NOT NULL"),
    )
    op.create_index(
        "contacts_phone_key",
        "contacts",
        ["outbreak_pk", "phone_key"],
        unique=False,
        postgresql_where=sa.text("phone_key IS NOT NULL"),
    )
    op.create_index(
        "contacts_registered_by",
        "contacts",
        ["registered_by", "pk"],
        unique=False,
        postgresql_where=sa.text("registered_by IS NOT NULL"),
    )
    op.create_index(
        "contacts_state",
        "contacts",
        ["outbreak_pk", "state", "pk"],
        unique=False,
        postgresql_where=sa.text("state <> 'waiting'"),
    )
    op.create_index(
        "contacts_surname_key",
        "contacts",
        ["outbreak_pk", "surname_key"],
        unique=False,
        postgresql_where=sa.text("surname_key IS NOT NULL"),
    )
    op.create_table(
        "links",
        sa.Column("case_pk", sa.BigInteger(), nullable=False),
        sa.Column("contact_pk", sa.BigInteger(), nullable=False),
        sa.Column("risk", sa.Text(), nullable=True),
        sa.Column("setting", sa.Text(), nullable=True),
        sa.Column("last_exposure_on", sa.Date(), nullable=True),
        sa.Column("listed_on", sa.Date(), nullable=False),
        sa.Column("luck", sa.Double(), server_default=sa.text("random()"), nullable=False),
        sa.Column("also_given", postgresql.JSONB(), nullable=True),
        sa.Column("fingerprint", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("case_pk", "contact_pk", name=op.f("links_pkey")),
    )
    op.create_index("links_contact", "links", ["contact_pk"], unique=False)
    op.create_table(
        "openings",
        sa.Column("case_pk", sa.BigInteger(), nullable=False),
        sa.Column("area_key", sa.Text(collation="C"), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("queue", sa.Text(collation="C"), nullable=False),
        sa.Column("rank", sa.Double(), nullable=False),
        sa.Column("waiting", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("case_pk", "area_key", name=op.f("openings_pkey")),
    )
    op.create_index(
        "openings_queue", "openings", ["outbreak_pk", "area_key", "queue", "rank", "case_pk"], unique=False
    )
    op.create_table(
        "outbreaks",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("settings", postgresql.JSONB(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("fit", postgresql.JSONB(), nullable=True),
        sa.Column("model", postgresql.JSONB(), nullable=True),
        sa.Column("refit_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("epoch", sa.Integer(), server_default="0", nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("behind", sa.Boolean(), server_default="false", nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("outbreaks_pkey")),
    )
    op.create_index("outbreaks_id", "outbreaks", ["id"], unique=True)
    op.create_table(
        "retries",
        sa.Column("user_pk", sa.BigInteger(), nullable=False),
        sa.Column("key", sa.Text(collation="C"), nullable=False),
        sa.Column("fingerprint", sa.LargeBinary(), nullable=False),
        sa.Column("receipt", postgresql.JSONB(), nullable=True),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("user_pk", "key", name=op.f("retries_pkey")),
    )
    op.create_index("retries_at", "retries", ["at"], unique=False)
    op.create_index(
        "retries_subject",
        "retries",
        ["receipt"],
        unique=False,
        postgresql_where=sa.text("jsonb_typeof(receipt) = 'string'"),
    )
    op.create_table(
        "sign_in_failures",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("username_hash", sa.LargeBinary(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("sign_in_failures_pkey")),
    )
    op.create_index("sign_in_failures_username", "sign_in_failures", ["username_hash", "at"], unique=False)
    op.create_table(
        "tallies",
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(collation="C"), nullable=False),
        sa.Column("area_key", sa.Text(collation="C"), nullable=False),
        sa.Column("label", sa.Text(collation="C"), nullable=False),
        sa.Column("n", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("outbreak_pk", "kind", "area_key", "label", name=op.f("tallies_pkey")),
    )
    op.create_table(
        "users",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("username_key", sa.Text(collation="C"), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("areas", sa.ARRAY(sa.Text()), nullable=False),
        sa.Column("outbreaks", sa.ARRAY(sa.Text()), nullable=False),
        sa.Column("disabled", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.CheckConstraint("role IN ('worker', 'supervisor', 'admin', 'lab')", name=op.f("users_role")),
        sa.PrimaryKeyConstraint("pk", name=op.f("users_pkey")),
    )
    op.create_index("users_username", "users", ["username_key"], unique=True)
    op.create_table(
        "cases",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("alias", sa.Text(collation="C"), nullable=True),
        sa.Column("contact_pk", sa.BigInteger(), nullable=True),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("phone", sa.Text(), nullable=True),
        sa.Column("area", sa.Text(), nullable=True),
        sa.Column("confirmed_on", sa.Date(), nullable=True),
        sa.Column("by_hand", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("no_contacts", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("registered_by", sa.BigInteger(), nullable=True),
        sa.Column("interviewed_by", sa.BigInteger(), nullable=True),
        sa.Column("fingerprint", sa.LargeBinary(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("erased_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("merged_into_pk", sa.BigInteger(), nullable=True),
        sa.Column("luck", sa.Double(), server_default=sa.text("random()"), nullable=False),
        sa.Column("pilot_size", sa.Integer(), nullable=True),
        sa.Column("full_rank", sa.Integer(), nullable=True),
        sa.Column(
            "area_key",
            sa.Text(collation="C"),
            sa.Computed("lower(COALESCE(area, ''::text))", persisted=True),
            nullable=False,
        ),
        sa.Column(
            "name_key", sa.Text(collation="C"), sa.Computed("lower(name)", persisted=True), nullable=True
        ),
        sa.Column(
            "surname_key",
            sa.Text(collation="C"),
            sa.Computed("lower(split_part(name, ' '::text, '-1'::integer))", persisted=True),
            nullable=True,
        ),
        sa.Column(
            "phone_key",
            sa.Text(collation="C"),
            sa.Computed(
                "NULLIF(reverse(regexp_replace(CASE WHEN octet_length(phone) = length(phone) THEN phone ELSE translate(phone, '٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹०१२३४५६७८९০১২৩৪৫৬৭৮৯'::text, '0123456789012345678901234567890123456789'::text) END, '[^0-9]+'::text, ''::text, 'g'::text)), ''::text)",
                persisted=True,
            ),
            nullable=True,
        ),
        sa.Column("status", sa.Text(), server_default="active", nullable=False),
        sa.Column("stage", sa.Text(), server_default="awaiting_contacts", nullable=False),
        sa.Column("listed", sa.Integer(), server_default="0", nullable=False),
        sa.Column("tested", sa.Integer(), server_default="0", nullable=False),
        sa.Column("positive", sa.Integer(), server_default="0", nullable=False),
        sa.Column("pending", sa.Integer(), server_default="0", nullable=False),
        sa.Column("fit_tested", sa.Integer(), server_default="0", nullable=False),
        sa.Column("fit_positive", sa.Integer(), server_default="0", nullable=False),
        sa.Column("epoch", sa.Integer(), server_default="0", nullable=False),
        sa.Column("review_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["contact_pk"], ["contacts.pk"], name=op.f("cases_contact_pk_fkey")),
        sa.PrimaryKeyConstraint("pk", name=op.f("cases_pkey")),
    )
    op.create_index(
        "cases_alias",
        "cases",
        ["outbreak_pk", "alias"],
        unique=True,
        postgresql_where=sa.text("alias IS NOT NULL"),
    )
    op.create_index("cases_area", "cases", ["outbreak_pk", "area_key", "stage", "pk"], unique=False)
    op.create_index("cases_epoch", "cases", ["outbreak_pk", "epoch", "pk"], unique=False)
    op.create_index(
        "cases_full_rank",
        "cases",
        ["outbreak_pk", "full_rank"],
        unique=False,
        postgresql_where=sa.text("full_rank IS NOT NULL"),
    )
    op.create_index("cases_id", "cases", ["outbreak_pk", "id"], unique=True)
    op.create_index(
        "cases_interviewed_by",
        "cases",
        ["interviewed_by", "pk"],
        unique=False,
        postgresql_where=sa.text("interviewed_by IS NOT NULL"),
    )
    op.create_index(
        "cases_name_key",
        "cases",
        ["outbreak_pk", "name_key"],
        unique=False,
        postgresql_where=sa.text("name_key IS NOT NULL"),
    )
    op.create_index(
        "cases_one_per_person",
        "cases",
        ["contact_pk"],
        unique=True,
        postgresql_where=sa.text("contact_pk IS NOT NULL"),
    )
    op.create_index("cases_outbreak", "cases", ["outbreak_pk", "pk"], unique=False)
    op.create_index(
        "cases_phone_key",
        "cases",
        ["outbreak_pk", "phone_key"],
        unique=False,
        postgresql_where=sa.text("phone_key IS NOT NULL"),
    )
    op.create_index(
        "cases_registered_by",
        "cases",
        ["registered_by", "pk"],
        unique=False,
        postgresql_where=sa.text("registered_by IS NOT NULL"),
    )
    op.create_index(
        "cases_retracted",
        "cases",
        ["outbreak_pk", "pk"],
        unique=False,
        postgresql_where=sa.text("status = 'retracted'"),
    )
    op.create_index(
        "cases_review",
        "cases",
        ["outbreak_pk", "review_at"],
        unique=False,
        postgresql_where=sa.text("review_at IS NOT NULL"),
    )
    op.create_index("cases_stage", "cases", ["outbreak_pk", "stage", "pk"], unique=False)
    op.create_index(
        "cases_surname_key",
        "cases",
        ["outbreak_pk", "surname_key"],
        unique=False,
        postgresql_where=sa.text("surname_key IS NOT NULL"),
    )
    op.create_table(
        "fits",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("fitted_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("fit", postgresql.JSONB(), nullable=False),
        sa.ForeignKeyConstraint(["outbreak_pk"], ["outbreaks.pk"], name=op.f("fits_outbreak_pk_fkey")),
        sa.PrimaryKeyConstraint("pk", name=op.f("fits_pkey")),
    )
    op.create_index("fits_outbreak", "fits", ["outbreak_pk", "pk"], unique=False)
    op.create_table(
        "tokens",
        sa.Column("hash", sa.LargeBinary(), nullable=False),
        sa.Column("user_pk", sa.BigInteger(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["user_pk"], ["users.pk"], name=op.f("tokens_user_pk_fkey")),
        sa.PrimaryKeyConstraint("hash", name=op.f("tokens_pkey")),
    )
    op.create_index("tokens_user", "tokens", ["user_pk"], unique=False)
    op.create_table(
        "assignments",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("contact_pk", sa.BigInteger(), nullable=False),
        sa.Column("case_pk", sa.BigInteger(), nullable=False),
        sa.Column("worker_pk", sa.BigInteger(), nullable=False),
        sa.Column("area_key", sa.Text(collation="C"), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("policy", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("sentence", sa.Text(), nullable=False),
        sa.Column("sentence_values", postgresql.JSONB(), nullable=False),
        sa.Column("chance", sa.Double(), nullable=False),
        sa.Column("drawn_from", postgresql.JSONB(), nullable=True),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("assigned_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("collected_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("changed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("sample_id", sa.Text(collation="C"), nullable=True),
        sa.Column("late", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("second_sample", sa.Boolean(), server_default="false", nullable=False),
        sa.ForeignKeyConstraint(["case_pk"], ["cases.pk"], name=op.f("assignments_case_pk_fkey")),
        sa.ForeignKeyConstraint(["contact_pk"], ["contacts.pk"], name=op.f("assignments_contact_pk_fkey")),
        sa.PrimaryKeyConstraint("pk", name=op.f("assignments_pkey")),
    )
    op.create_index("assignments_area", "assignments", ["outbreak_pk", "area_key", "pk"], unique=False)
    op.create_index("assignments_contact", "assignments", ["contact_pk"], unique=False)
    op.create_index("assignments_id", "assignments", ["outbreak_pk", "id"], unique=True)
    op.create_index(
        "assignments_lease",
        "assignments",
        ["outbreak_pk", "expires_at"],
        unique=False,
        postgresql_where=sa.text("status = 'open'"),
    )
    op.create_index(
        "assignments_one_per_person",
        "assignments",
        ["contact_pk"],
        unique=True,
        postgresql_where=sa.text("status IN ('open', 'collected') AND NOT second_sample"),
    )
    op.create_index(
        "assignments_pending",
        "assignments",
        ["outbreak_pk", "collected_at"],
        unique=False,
        postgresql_where=sa.text("status = 'collected'"),
    )
    op.create_index(
        "assignments_sample",
        "assignments",
        ["outbreak_pk", "sample_id"],
        unique=True,
        postgresql_where=sa.text("sample_id IS NOT NULL"),
    )
    op.create_index("assignments_status", "assignments", ["outbreak_pk", "status", "pk"], unique=False)
    op.create_index(
        "assignments_worker", "assignments", ["worker_pk", "outbreak_pk", "status", "pk"], unique=False
    )
    op.create_index("assignments_worker_contact", "assignments", ["worker_pk", "contact_pk"], unique=False)
    op.create_table(
        "results",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("contact_pk", sa.BigInteger(), nullable=False),
        sa.Column("assignment_pk", sa.BigInteger(), nullable=True),
        sa.Column("replaces_pk", sa.BigInteger(), nullable=True),
        sa.Column("result", sa.Text(), nullable=False),
        sa.Column("tested_on", sa.Date(), nullable=True),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("sample_id", sa.Text(collation="C"), nullable=True),
        sa.Column("chosen_by", sa.Text(), nullable=False),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("recorded_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("recorded_by", sa.BigInteger(), nullable=True),
        sa.Column("fingerprint", sa.LargeBinary(), nullable=True),
        sa.CheckConstraint(
            "result IN ('positive', 'negative', 'inconclusive', 'withdrawn')", name=op.f("results_result")
        ),
        sa.ForeignKeyConstraint(
            ["assignment_pk"], ["assignments.pk"], name=op.f("results_assignment_pk_fkey")
        ),
        sa.ForeignKeyConstraint(["contact_pk"], ["contacts.pk"], name=op.f("results_contact_pk_fkey")),
        sa.ForeignKeyConstraint(["replaces_pk"], ["results.pk"], name=op.f("results_replaces_pk_fkey")),
        sa.PrimaryKeyConstraint("pk", name=op.f("results_pkey")),
    )
    op.create_index("results_contact", "results", ["contact_pk"], unique=False)
    op.create_index("results_id", "results", ["outbreak_pk", "id"], unique=True)
    op.create_index("results_outbreak", "results", ["outbreak_pk", "pk"], unique=False)
    op.create_index(
        "results_replaced_once",
        "results",
        ["replaces_pk"],
        unique=True,
        postgresql_where=sa.text("replaces_pk IS NOT NULL"),
    )
    op.create_index(
        "results_sample",
        "results",
        ["outbreak_pk", "sample_id"],
        unique=False,
        postgresql_where=sa.text("sample_id IS NOT NULL"),
    )
