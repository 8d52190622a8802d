"""Keep what wordings mean, assess only what has ended, and take flags back."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("run", sa.Column("ended_by_ms", sa.BigInteger(), nullable=True))
    op.add_column("run", sa.Column("last_definition", sa.Integer(), server_default="0", nullable=False))
    op.add_column("cycle", sa.Column("next_flag_day", sa.Date(), nullable=True))
    op.add_column("flag", sa.Column("last_decision", sa.Integer(), nullable=True))
    op.add_column("flag", sa.Column("supersedes", sa.JSON(), nullable=True))
    op.create_table(
        "served_flag",
        sa.Column("flag_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("document_id", sa.String(), nullable=False),
        sa.Column("released", sa.JSON(), nullable=True),
    )
    op.create_table(
        "definition",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("wording", sa.String(), nullable=False),
        sa.Column("category_key", sa.String(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "result_wording",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("result_id", sa.Integer(), nullable=False),
        sa.Column("wording", sa.String(), nullable=False),
        sa.Column("category_key", sa.String(), nullable=False),
        sa.Column("category", sa.String(), nullable=False),
        sa.Column("is_unknown", sa.Boolean(), nullable=False),
        sa.Column("row_count", sa.Integer(), nullable=False),
        sa.Column("first_ms", sa.BigInteger(), nullable=False),
    )
    op.create_index("ix_result_wording_result_id", "result_wording", ["result_id"])
    make_append_only("definition", "result_wording")
