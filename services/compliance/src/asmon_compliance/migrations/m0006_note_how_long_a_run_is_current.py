"""Note up to which revision a run is current, so that none is held against a revision twice."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("run", sa.Column("unrevised_through", sa.Integer(), server_default="0", nullable=False))
    op.create_index("run_by_period", "run", ["billing_period", "number"])
