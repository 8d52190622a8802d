"""Count doubts, and keep a consolidated period's rulebook."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("result", sa.Column("doubted", sa.Integer(), server_default="0", nullable=False))
    op.add_column("result", sa.Column("doubted_breach", sa.Integer(), server_default="0", nullable=False))
    op.add_column("result", sa.Column("lacks_report", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("cycle", sa.Column("rulebook_run_id", sa.String(), server_default="", nullable=False))
