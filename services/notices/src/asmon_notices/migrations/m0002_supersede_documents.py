"""Supersede documents."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "supersession",
        sa.Column("document_id", sa.String(), primary_key=True),
        sa.Column("superseded_by", sa.String(), nullable=False),
    )
    make_append_only("supersession")
