"""Store what a period's fingerprints rest on, and its worst frequency events."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.create_table(
        "fingerprint_sums",
        sa.Column("billing_period", sa.String(), primary_key=True),
        sa.Column("resource_name", sa.String(), primary_key=True),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("rules_digest", sa.String(), nullable=False),
        sa.Column("computed_by", sa.String(), nullable=False),
        sa.Column("reads", sa.JSON(), nullable=False),
        sa.Column("sums", sa.LargeBinary(), nullable=False),
        sa.Column("by_day", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "grid_events",
        sa.Column("billing_period", sa.String(), primary_key=True),
        sa.Column("run_number", sa.Integer(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
    )
