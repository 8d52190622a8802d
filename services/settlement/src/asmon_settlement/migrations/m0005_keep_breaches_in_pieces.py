"""Keep lists of breaches in pieces, and each case's figures."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import create_breach_lists, make_append_only

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    create_breach_lists()
    op.create_table(
        "case_figures",
        sa.Column("statement_id", sa.String(), primary_key=True),
        sa.Column("case_id", sa.String(), primary_key=True),
        sa.Column("report_count", sa.Integer(), primary_key=True),
        sa.Column("confirmed_count", sa.Integer(), nullable=False),
        sa.Column("withheld_centavos", sa.BigInteger(), nullable=False),
        sa.Column("resources", sa.JSON(), nullable=False),
        sa.Column("has_unpaid_lifts", sa.Boolean(), nullable=False),
    )
    make_append_only("case_figures")
