"""Name the person who took a decision, and the provider that a decision or feedback was about."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for table, name in (("decision", "person"), ("decision", "provider"), ("feedback", "provider")):
        op.add_column(table, sa.Column(name, sa.String(), server_default="", nullable=False))
