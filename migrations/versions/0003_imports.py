"""Uploads, imports and saved mappings."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0003"
down_revision = "0002"

Key, Moment = sa.Text(collation="C"), sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "uploads",
        sa.Column("pk", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column("outbreak_pk", sa.BigInteger, nullable=False),
        sa.Column("id", Key, nullable=False),
        sa.Column("user_pk", sa.BigInteger),
        sa.Column("files", JSONB, nullable=False),
        sa.Column("created_at", Moment, nullable=False),
        sa.Index("uploads_id", "outbreak_pk", "id", unique=True),
    )
    op.create_table(
        "upload_chunks",
        sa.Column(
            "upload_pk", sa.BigInteger, sa.ForeignKey("uploads.pk", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("file", sa.Integer, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    # An upload is usually gone within a minute, so compressing it would only cost time.
    op.execute("ALTER TABLE upload_chunks ALTER data SET STORAGE EXTERNAL")
    op.create_table(
        "imports",
        sa.Column("pk", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column("outbreak_pk", sa.BigInteger, nullable=False),
        sa.Column("id", Key, nullable=False),
        sa.Column("user_pk", sa.BigInteger, nullable=False),
        sa.Column("upload_id", Key, nullable=False),
        sa.Column("files", JSONB, nullable=False),
        sa.Column("options", JSONB, nullable=False),
        sa.Column("skip_bad_rows", sa.Boolean, server_default="false", nullable=False),
        sa.Column("status", sa.Text, server_default="queued", nullable=False),
        sa.Column("progress", sa.Double, server_default="0", nullable=False),
        sa.Column("attempts", sa.Integer, server_default="0", nullable=False),
        sa.Column("applied", sa.Integer, server_default="0", nullable=False),
        sa.Column("counts", JSONB),
        sa.Column("report", JSONB),
        sa.Column("forgotten", sa.Boolean, server_default="false", nullable=False),
        sa.Column("created_at", Moment, nullable=False),
        sa.Column("started_at", Moment),
        sa.Column("finished_at", Moment),
        sa.Index("imports_id", "outbreak_pk", "id", unique=True),
        sa.Index("imports_outbreak", "outbreak_pk", "pk"),
    )
    op.create_table(
        "import_bad_rows",
        sa.Column("import_pk", sa.BigInteger, sa.ForeignKey("imports.pk"), primary_key=True),
        sa.Column("part", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "mappings",
        sa.Column("outbreak_pk", sa.BigInteger, primary_key=True),
        sa.Column("name", Key, primary_key=True),
        sa.Column("options", JSONB, nullable=False),
        sa.Column("saved_at", Moment, nullable=False),
    )
    op.create_table(
        "listed_samples",
        sa.Column("outbreak_pk", sa.BigInteger, primary_key=True),
        sa.Column("sample_id", Key, primary_key=True),
        sa.Column("contact_pk", sa.BigInteger, nullable=False),
    )
