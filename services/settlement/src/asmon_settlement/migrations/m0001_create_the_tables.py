"""Create the tables."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import create_shared_tables, make_append_only

revision = "0001"
down_revision = None


def upgrade() -> None:
    create_shared_tables()
    op.create_table(
        "billed_cost",
        sa.Column("billing_period", sa.String(), nullable=False),
        sa.Column("cost_period", sa.String(), nullable=False),
        sa.Column("grid", sa.String(), nullable=False),
        sa.Column("service", sa.String(), nullable=False),
        sa.Column("centavos", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("billing_period", "cost_period", "grid", "service"),
    )
    op.create_table(
        "billing",
        sa.Column("billing_period", sa.String(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("billing_period"),
    )
    op.create_table(
        "claim",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("provider", sa.String(), nullable=False),
        sa.Column("resource_name", sa.String(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(op.f("ix_claim_resource_name"), "claim", ["resource_name"], unique=False)
    op.create_table(
        "document_order",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("source_id", sa.String(), nullable=False),
        sa.Column("request", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(op.f("ix_document_order_source_id"), "document_order", ["source_id"], unique=False)
    op.create_table(
        "findings",
        sa.Column("billing_period", sa.String(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("case_count", sa.Integer(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("billing_period", "round"),
    )
    op.create_table(
        "outcome",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("case_id", sa.String(), nullable=False),
        sa.Column("billing_period", sa.String(), nullable=False),
        sa.Column("provider", sa.String(), nullable=False),
        sa.Column("standing_count", sa.Integer(), nullable=False),
        sa.Column("lifted_count", sa.Integer(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("case_id"),
    )
    op.create_index(op.f("ix_outcome_billing_period"), "outcome", ["billing_period"], unique=False)
    op.create_table(
        "penalty",
        sa.Column("case_id", sa.String(), nullable=False),
        sa.Column("schedule_id", sa.Integer(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("case_id"),
    )
    op.create_table(
        "penalty_schedule",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("party", sa.String(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "statement",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("statement_id", sa.String(), nullable=False),
        sa.Column("billing_period", sa.String(), nullable=False),
        sa.Column("draft", sa.Boolean(), nullable=False),
        sa.Column("last_outcome_id", sa.Integer(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("statement_id"),
    )
    op.create_index(op.f("ix_statement_billing_period"), "statement", ["billing_period"], unique=False)
    op.create_table(
        "statement_lines",
        sa.Column("statement_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("parquet", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("statement_id", "day"),
    )
    make_append_only(
        "findings",
        "outcome",
        "statement",
        "statement_lines",
        "document_order",
        "penalty_schedule",
        "penalty",
        "billing",
        "billed_cost",
    )
