"""Keep rounds, flags and cases by resource and day, and store each period's summaries."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import create_breach_lists, make_append_only

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    create_breach_lists()
    op.add_column("feedback", sa.Column("resource_name", sa.String(), nullable=True))
    op.add_column("feedback", sa.Column("day", sa.Date(), nullable=True))
    op.create_index("feedback_by_day", "feedback", ["billing_period", "resource_name", "day"])
    op.create_table(
        "answer_day",
        sa.Column("answer_id", sa.String(), primary_key=True),
        sa.Column("resource_name", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("create_ms", sa.BigInteger(), nullable=False),
        sa.Column("intervals", sa.JSON(), nullable=False),
    )
    op.create_index("answer_day_by_day", "answer_day", ["day", "resource_name"])
    op.create_table(
        "case_day",
        sa.Column("case_id", sa.String(), primary_key=True),
        sa.Column("resource_name", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("billing_period", sa.String(), nullable=False),
        sa.Column("change_number", sa.Integer(), nullable=False),
        sa.Column("unruled_count", sa.Integer(), nullable=False),
        sa.Column("intervals", sa.LargeBinary(), nullable=False),
    )
    op.create_index("case_day_by_day", "case_day", ["day", "resource_name"])
    op.create_index("case_day_by_change", "case_day", ["billing_period", "change_number"])
    op.create_table(
        "flag_progress",
        sa.Column("billing_period", sa.String(), primary_key=True),
        sa.Column("run_number", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("superseding_report_count", sa.Integer(), nullable=False),
        sa.Column("waits", sa.JSON(), nullable=False),
    )
    op.create_table(
        "amounts",
        sa.Column("result_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "summary_mark",
        sa.Column("billing_period", sa.String(), primary_key=True),
        sa.Column("mark", sa.String(), nullable=False),
    )
    op.create_table(
        "day_summary",
        sa.Column("billing_period", sa.String(), primary_key=True),
        sa.Column("resource_name", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("provider", sa.String(), primary_key=True),
        sa.Column("content", sa.String(), nullable=False),
    )
    op.create_table(
        "plant_summary",
        sa.Column("billing_period", sa.String(), primary_key=True),
        sa.Column("resource_name", sa.String(), primary_key=True),
        sa.Column("provider", sa.String(), primary_key=True),
        sa.Column("content", sa.String(), nullable=False),
    )
    op.create_table(
        "run_comparison",
        sa.Column("run_number", sa.Integer(), primary_key=True),
        sa.Column("consolidated_run_number", sa.Integer(), primary_key=True),
        sa.Column("repriced_count", sa.Integer(), nullable=False),
        sa.Column("basis", sa.LargeBinary(), nullable=False),
    )
    make_append_only("answer_day", "amounts", "run_comparison")
