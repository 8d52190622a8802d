"""Note the run that counted when a flag was withdrawn."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("served_flag", sa.Column("withdrawn_in", sa.String(), nullable=False, server_default=""))
