"""Keep what is said in a case, attachments to feedback, lasting decisions, and how far settlement is audited."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("cycle", sa.Column("furnished_decision", sa.Integer(), nullable=True))
    op.add_column("feedback", sa.Column("feedback_id", sa.String(), nullable=False, server_default=""))
    op.create_table(
        "case_entry",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("case_id", sa.String(), nullable=False, index=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "followed",
        sa.Column("service", sa.String(), primary_key=True),
        sa.Column("last_step", sa.Integer(), nullable=False),
    )
    texts = "resource_name", "provider", "certification_digest", "first_period", "outcome", "clauses", "reason"
    op.create_table(
        "lasting_decision",
        sa.Column("id", sa.Integer(), primary_key=True),
        *(sa.Column(name, sa.String(), nullable=False) for name in (*texts, "party", "person")),
        sa.Column("decide_ms", sa.BigInteger(), nullable=False),
    )
    make_append_only("case_entry", "lasting_decision")
