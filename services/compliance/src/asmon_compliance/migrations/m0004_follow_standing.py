"""Keep answers, reports and ordered documents, and what a consolidated period awaits."""

import sqlalchemy as sa
from alembic import op

from asmon.compliance.v1 import cycle_pb2
from asmon_kit.storage.migration_steps import make_append_only

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("cycle", sa.Column("furnish_ms", sa.BigInteger()))
    for name, default in (("change_count", "1"), ("compared_count", "0"), ("new_review_count", "0")):
        op.add_column("cycle", sa.Column(name, sa.Integer(), server_default=default, nullable=False))
    for name in ("compared_run_id", "pending_changes", "stale_run_id"):
        op.add_column("cycle", sa.Column(name, sa.String(), server_default="", nullable=False))
    op.add_column("cycle", sa.Column("is_recalled", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("run", sa.Column("repeated_period", sa.String(), server_default="", nullable=False))
    op.add_column("decision", sa.Column("answered_by", sa.String(), server_default="", nullable=False))
    op.add_column("flag", sa.Column("round", sa.Integer(), server_default="0", nullable=False))
    op.create_table(
        "document_order",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("billing_period", sa.String(), nullable=False, index=True),
        sa.Column("case_id", sa.String(), nullable=False),
        sa.Column("request", sa.LargeBinary(), nullable=False),
        sa.Column("is_served", sa.Boolean(), nullable=False),
    )
    op.create_table(
        "report",
        sa.Column("case_id", sa.String(), primary_key=True),
        sa.Column("version", sa.Integer(), primary_key=True),
        sa.Column("outcome", sa.LargeBinary(), nullable=False),
        sa.Column("document", sa.LargeBinary(), nullable=False),
        sa.Column("is_delivered", sa.Boolean(), nullable=False),
    )
    op.create_table(
        "answer",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("answer_id", sa.String(), nullable=False, unique=True),
        sa.Column("billing_period", sa.String(), nullable=False, index=True),
        sa.Column("provider", sa.String(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    make_append_only("answer")
    _note_when_results_were_furnished()


def _note_when_results_were_furnished() -> None:
    database = op.get_bind()
    entries = database.execute(sa.text("SELECT billing_period, message FROM audit WHERE provider IS NULL ORDER BY id"))
    for period, message in entries.all():
        if (entry := cycle_pb2.AuditEntry.FromString(bytes(message))).action == "RESULTS_FURNISHED":
            update = sa.text("UPDATE cycle SET furnish_ms = :time_ms WHERE billing_period = :period")
            database.execute(update, {"time_ms": entry.time.ToMilliseconds(), "period": period})
