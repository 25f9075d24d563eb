"""Lab statements, likely duplicates and merges."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0004"
down_revision = "0003"

# Whatever writes a contact, these queue them for the search for duplicates.
QUEUE = """
    CREATE FUNCTION queue_new_contacts() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO unchecked (outbreak_pk, contact_pks)
        SELECT outbreak_pk, array_agg(pk) FROM new_rows WHERE name IS NOT NULL GROUP BY outbreak_pk, pk / 500;
        RETURN NULL;
    END $$;
    CREATE TRIGGER queue_new AFTER INSERT ON contacts REFERENCING NEW TABLE AS new_rows
    FOR EACH STATEMENT EXECUTE FUNCTION queue_new_contacts();
    CREATE FUNCTION queue_changed_contact() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO unchecked (outbreak_pk, contact_pks) VALUES (NEW.outbreak_pk, ARRAY[NEW.pk]);
        RETURN NULL;
    END $$;
    CREATE TRIGGER queue_changed AFTER UPDATE OF name, phone, address, age, merged_into_pk ON contacts FOR EACH ROW
    WHEN ((OLD.name, OLD.phone, OLD.address, OLD.age, OLD.merged_into_pk)
          IS DISTINCT FROM (NEW.name, NEW.phone, NEW.address, NEW.age, NEW.merged_into_pk))
    EXECUTE FUNCTION queue_changed_contact()
"""


def upgrade() -> None:
    op.create_table(
        "statements",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("key", sa.Text(collation="C"), nullable=False),
        sa.Column("mark", sa.LargeBinary(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("result", sa.Text(), nullable=True),
        sa.Column("result_id", sa.Text(collation="C"), nullable=True),
        sa.Column("tested_on", sa.Date(), nullable=True),
        sa.Column("chosen_by", sa.Text(), nullable=False),
        sa.Column("contact_ids", sa.ARRAY(sa.Text(collation="C")), nullable=False),
        sa.Column("sample_ids", sa.ARRAY(sa.Text(collation="C")), nullable=False),
        sa.Column("names", sa.ARRAY(sa.Text()), nullable=False),
        sa.Column("message", postgresql.JSONB(), nullable=True),
        sa.Column("clues", postgresql.JSONB(), nullable=True),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("sender_pk", sa.BigInteger(), nullable=True),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("contact_pk", sa.BigInteger(), nullable=True),
        sa.Column("held_id", sa.Text(collation="C"), nullable=True),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("closed_by", sa.BigInteger(), nullable=True),
        sa.CheckConstraint(
            "status IN ('waiting', 'matched', 'dismissed', 'superseded')", name=op.f("statements_status")
        ),
        sa.ForeignKeyConstraint(["contact_pk"], ["contacts.pk"], name=op.f("statements_contact_pk_fkey")),
        sa.PrimaryKeyConstraint("pk", name=op.f("statements_pkey")),
    )
    op.create_index(
        "statements_contact", "statements", ["contact_pk"], postgresql_where=sa.text("contact_pk IS NOT NULL")
    )
    op.create_index("statements_id", "statements", ["outbreak_pk", "id"], unique=True)
    op.create_index("statements_key", "statements", ["outbreak_pk", "key", "mark"], unique=True)
    op.create_index(
        "statements_review",
        "statements",
        ["outbreak_pk", "status", "pk"],
        postgresql_where=sa.text("reason IS NOT NULL"),
    )
    op.create_table(
        "duplicates",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("first_pk", sa.BigInteger(), nullable=False),
        sa.Column("second_pk", sa.BigInteger(), nullable=False),
        sa.Column("reasons", sa.ARRAY(sa.Text()), nullable=False),
        sa.Column("found_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("dismissed", sa.Boolean(), server_default="false", nullable=False),
        sa.CheckConstraint("first_pk < second_pk", name=op.f("duplicates_order")),
        sa.ForeignKeyConstraint(["first_pk"], ["contacts.pk"], name=op.f("duplicates_first_pk_fkey")),
        sa.ForeignKeyConstraint(["second_pk"], ["contacts.pk"], name=op.f("duplicates_second_pk_fkey")),
        sa.PrimaryKeyConstraint("pk", name=op.f("duplicates_pkey")),
    )
    op.create_index("duplicates_id", "duplicates", ["outbreak_pk", "id"], unique=True)
    op.create_index("duplicates_outbreak", "duplicates", ["outbreak_pk", "dismissed", "pk"])
    op.create_index("duplicates_pair", "duplicates", ["first_pk", "second_pk"], unique=True)
    op.create_index("duplicates_second", "duplicates", ["second_pk"])
    op.create_table(
        "unchecked",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("contact_pks", sa.ARRAY(sa.BigInteger()), nullable=False),
        sa.Column("queued_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.PrimaryKeyConstraint("pk", name=op.f("unchecked_pkey")),
    )
    op.create_index("unchecked_outbreak", "unchecked", ["outbreak_pk", "pk"])
    op.create_table(
        "merges",
        sa.Column("pk", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("outbreak_pk", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("kept_pk", sa.BigInteger(), nullable=False),
        sa.Column("merged_pk", sa.BigInteger(), nullable=False),
        sa.Column("people", sa.ARRAY(sa.BigInteger()), nullable=False),
        sa.Column("merged_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("merged_by", sa.BigInteger(), nullable=True),
        sa.Column("changes", postgresql.JSONB(), nullable=True),
        sa.Column("undone_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["kept_pk"], ["contacts.pk"], name=op.f("merges_kept_pk_fkey")),
        sa.ForeignKeyConstraint(["merged_pk"], ["contacts.pk"], name=op.f("merges_merged_pk_fkey")),
        sa.PrimaryKeyConstraint("pk", name=op.f("merges_pkey")),
    )
    op.create_index("merges_id", "merges", ["outbreak_pk", "id"], unique=True)
    op.create_index("merges_outbreak", "merges", ["outbreak_pk", "pk"])
    op.create_index("merges_people", "merges", ["people"], postgresql_using="gin")
    driver = op.get_bind().connection.driver_connection
    assert driver is not None
    driver.execute(QUEUE)
