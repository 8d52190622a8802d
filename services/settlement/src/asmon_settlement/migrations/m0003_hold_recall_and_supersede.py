"""Hold the final statement, recall findings, and supersede outcomes and penalties."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("penalty", sa.Column("counted", sa.LargeBinary()))
    op.create_table(
        "penalty_revision",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("case_id", sa.String(), nullable=False, index=True),
        sa.Column("schedule_id", sa.Integer(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.Column("counted", sa.LargeBinary(), nullable=False),
        sa.Column("upheld_on", sa.LargeBinary()),
        sa.Column("party", sa.String(), nullable=False),
        sa.Column("reason", sa.String(), nullable=False),
    )
    op.create_table(
        "outcome_revision",
        sa.Column("case_id", sa.String(), primary_key=True),
        sa.Column("version", sa.Integer(), primary_key=True),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "served_outcome",
        sa.Column("case_id", sa.String(), primary_key=True),
        sa.Column("version", sa.Integer(), primary_key=True),
    )
    op.create_table(
        "recall",
        sa.Column("billing_period", sa.String(), primary_key=True),
        sa.Column("round", sa.Integer(), primary_key=True),
    )
    op.create_table(
        "hold",
        sa.Column("billing_period", sa.String(), primary_key=True),
        sa.Column("sequence", sa.BigInteger(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    make_append_only("penalty_revision", "outcome_revision", "served_outcome", "recall")
