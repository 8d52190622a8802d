"""Name the person who took a decision."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("decision", sa.Column("person", sa.String(), server_default="", nullable=False))
