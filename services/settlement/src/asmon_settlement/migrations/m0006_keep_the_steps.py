"""Keep each step that moves or could move a peso."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "step",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("billing_period", sa.String(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    make_append_only("step")
