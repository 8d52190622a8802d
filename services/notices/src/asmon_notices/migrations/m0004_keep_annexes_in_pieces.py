"""Keep a document's ranges and annex in pieces."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "document_piece",
        sa.Column("document_id", sa.String(), primary_key=True),
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("is_lifted", sa.Boolean(), nullable=False),
        sa.Column("ranges", sa.LargeBinary(), nullable=False),
        sa.Column("lines", sa.LargeBinary(), nullable=False),
    )
    make_append_only("document_piece")
