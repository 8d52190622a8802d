"""Keep proposals, what each person has moved alone, and who adopted each penalty schedule."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import create_proposals

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    create_proposals()
    op.create_table(
        "lone_step",
        sa.Column("step_id", sa.String(), primary_key=True),
        sa.Column("office", sa.String(), nullable=False),
        sa.Column("person_id", sa.String(), nullable=False),
        sa.Column("billing_period", sa.String(), nullable=False, index=True),
        sa.Column("centavos", sa.BigInteger(), nullable=False),
    )
    for name in ("person", "reason"):
        op.add_column("penalty_schedule", sa.Column(name, sa.String(), nullable=False, server_default=""))
    op.add_column("penalty_schedule", sa.Column("adopt_ms", sa.BigInteger(), nullable=True))
