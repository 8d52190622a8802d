"""Name the build behind each result, and keep what providers are shown of the audit trail."""

import sqlalchemy as sa
from alembic import op

from asmon.compliance.v1 import cycle_pb2
from asmon_kit.storage.migration_steps import make_append_only

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("result", sa.Column("computed_by", sa.String(), server_default="", nullable=False))
    op.add_column("run", sa.Column("failed_in", sa.String(), server_default="", nullable=False))
    op.create_table(
        "deployment",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("method", sa.String(), nullable=False, unique=True),
    )
    shared_detail = op.create_table(
        "shared_detail",
        sa.Column("audit_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("detail", sa.String(), nullable=False),
    )
    # Release 1.0.0 put what only operators may see after a semicolon.
    entries = op.get_bind().execute(sa.text("SELECT id, message FROM audit WHERE provider IS NULL"))
    details = {audit_id: cycle_pb2.AuditEntry.FromString(bytes(message)).detail for audit_id, message in entries}
    op.bulk_insert(
        shared_detail, [{"audit_id": key, "detail": text.partition(";")[0]} for key, text in details.items()]
    )
    make_append_only("shared_detail")
