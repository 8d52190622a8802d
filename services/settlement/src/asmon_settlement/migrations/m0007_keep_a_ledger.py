"""Keep a ledger, and every version of a claim. The service carries stored money over when it starts."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "entry",
        sa.Column("id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("billing_period", sa.String(), nullable=False, index=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("party", sa.String(), nullable=False, index=True),
        sa.Column("party_role", sa.String(), nullable=False),
        sa.Column("subject", sa.String(), nullable=False),
        sa.Column("office", sa.String(), nullable=False),
        sa.Column("centavos", sa.BigInteger(), nullable=False),
        sa.Column("source_id", sa.String(), nullable=False, index=True),
        sa.Column("order_id", sa.Integer(), nullable=False),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    op.create_table("posted", sa.Column("step", sa.String(), primary_key=True))
    op.create_table(
        "served_document",
        sa.Column("order_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("document_id", sa.String(), nullable=False),
    )
    op.create_table(
        "statement_changes",
        sa.Column("statement_id", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("parquet", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "claim_version",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("claim_number", sa.Integer(), nullable=False, index=True),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    op.add_column("billing", sa.Column("number", sa.Integer()))
    # An older replica does not read the ledger, so it would decide a claim or bill a cost twice. These stop it.
    make_append_only("entry", "posted", "served_document", "statement_changes", "claim_version", "claim")
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    refuse = (
        "BEGIN SELECT RAISE(ABORT, 'this table is closed'); END" if is_sqlite else "EXECUTE FUNCTION refuse_change()"
    )
    op.execute(f"CREATE TRIGGER billed_cost_no_insert BEFORE INSERT ON billed_cost FOR EACH ROW {refuse}")
