"""Name the person who opened or acknowledged a document."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("receipt", sa.Column("person", sa.String(), server_default="", nullable=False))
