"""Let a day's pieces move to one pack, and store each day's timetable."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0006"
down_revision = "0005"

_IS_NOT_PACKED = (
    "NOT EXISTS (SELECT 1 FROM pack WHERE pack.dataset = OLD.dataset AND pack.day = OLD.day "
    "AND pack.name = OLD.name AND pack.last_revision >= OLD.revision)"
)


def _let_only_packed_blocks_be_deleted() -> None:
    """SQLite reuses the room of a row only if it is deleted, so a packed block is deleted and added again, empty."""
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP TRIGGER block_no_delete")
        action = f"WHEN {_IS_NOT_PACKED} BEGIN SELECT RAISE(ABORT, 'this table is append-only'); END"
    else:
        op.execute("DROP TRIGGER block_no_delete ON block")
        op.execute(
            "CREATE FUNCTION refuse_unless_packed() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
            f"IF {_IS_NOT_PACKED} THEN RAISE EXCEPTION 'this table is append-only'; END IF; RETURN OLD; END $$"
        )
        action = "EXECUTE FUNCTION refuse_unless_packed()"
    op.execute(f"CREATE TRIGGER block_no_delete BEFORE DELETE ON block FOR EACH ROW {action}")


def upgrade() -> None:
    op.add_column("merged_block", sa.Column("merge_ms", sa.BigInteger()))
    op.create_index("ix_merged_block_merge_ms", "merged_block", ["merge_ms"])
    op.create_table(
        "pack",
        sa.Column("dataset", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("last_revision", sa.Integer(), nullable=False),
        sa.Column("revisions", sa.JSON(), nullable=False),
        sa.Column("sample_counts", sa.JSON(), nullable=False),
        sa.Column("is_in_order", sa.Boolean(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
    )
    make_append_only("pack")
    _let_only_packed_blocks_be_deleted()
    op.create_table(
        "timetable",
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("method", sa.String(), nullable=False),
        sa.Column("entries", sa.LargeBinary(), nullable=False),
    )
