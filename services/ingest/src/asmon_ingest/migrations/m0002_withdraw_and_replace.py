"""Withdraw submissions, and replace whole days."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "withdrawal",
        sa.Column("revision", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("withdrawn_revision", sa.Integer(), nullable=False, unique=True),
    )
    op.create_table(
        "replacement",
        sa.Column("revision", sa.Integer(), primary_key=True),
        sa.Column("dataset", sa.String(), primary_key=True, index=True),
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("kept_from_revision", sa.Integer(), nullable=False),
    )
    make_append_only("withdrawal", "replacement")
