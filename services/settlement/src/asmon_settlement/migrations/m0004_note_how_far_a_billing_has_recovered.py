"""Note how far a billing has recovered costs, so that the next reads only the periods that have changed."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("billing", sa.Column("revision", sa.Integer()))
    op.add_column("billing", sa.Column("last_statement_row", sa.Integer()))
