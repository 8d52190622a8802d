"""Cancel runs, say what a run leaves out, and keep a long reason once."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("run", sa.Column("is_cancelled", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("run", sa.Column("left_out", sa.String(), server_default="", nullable=False))
    op.create_table(
        "long_reason",
        sa.Column("mark", sa.String(), primary_key=True),
        sa.Column("text", sa.String(), nullable=False),
    )
    make_append_only("long_reason")
    # No release has read this column.
    op.drop_column("cycle", "stale_run_id")
    # Each consolidated period is compared again, which sends settlement its basis.
    op.execute("UPDATE cycle SET change_count = change_count + 1 WHERE round > 0")
