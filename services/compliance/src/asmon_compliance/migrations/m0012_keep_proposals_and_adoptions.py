"""Keep proposals, adopted rulebooks and the numbers of documents. No earlier decision is mailed."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import create_proposals, make_append_only

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    create_proposals()
    op.add_column("document_order", sa.Column("kind", sa.Integer(), nullable=False, server_default="0"))
    for name in ("document_id", "digest"):
        op.add_column("document_order", sa.Column(name, sa.String(), nullable=False, server_default=""))
    op.create_table(
        "adoption",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("first_day", sa.Date(), nullable=True),
        *(sa.Column(name, sa.String(), nullable=False) for name in ("name", "toml", "party", "person", "reason")),
        sa.Column("adopt_ms", sa.BigInteger(), nullable=False),
        *(sa.Column(name, sa.Integer(), nullable=False) for name in ("last_run_number", "order_id")),
    )
    make_append_only("adoption")
    op.execute("INSERT INTO followed (service, last_step) SELECT 'mail', COALESCE(MAX(id), 0) FROM audit")
