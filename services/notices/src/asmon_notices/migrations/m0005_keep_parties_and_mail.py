"""Keep the parties, their contacts, and the mail to them."""

import sqlalchemy as sa
from alembic import op

from asmon_kit.storage.migration_steps import make_append_only

revision = "0005"
down_revision = "0004"


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.String(), nullable=False) for name in names]


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.String(), primary_key=True) for name in names]


def _indexed(name: str) -> sa.Column[str]:
    return sa.Column(name, sa.String(), nullable=False, index=True)


def upgrade() -> None:
    op.create_table("party", *_key("name"), *_texts("role", "legal_name", "address"))
    op.create_table("contact", *_key("party", "email"), *_texts("name"))
    op.create_table(
        "party_change",
        sa.Column("id", sa.Integer(), primary_key=True),
        _indexed("name"),
        sa.Column("message", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "mail",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("mail_id", sa.String(), nullable=False, unique=True),
        _indexed("party"),
        *_texts("sender", "occasion", "subject", "text"),
        sa.Column("create_ms", sa.BigInteger(), nullable=False),
        sa.Column("current_until_ms", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "mail_copy",
        sa.Column("id", sa.Integer(), primary_key=True),
        _indexed("mail_id"),
        _indexed("state"),
        *_texts("email", "name", "last_error"),
        sa.Column("attempt_count", sa.Integer(), nullable=False),
        sa.Column("send_ms", sa.BigInteger(), nullable=True),
    )
    op.create_table("document_mail", *_key("document_id", "party"), _indexed("mail_id"))
    op.create_table(
        "matter",
        *_key("party", "key"),
        sa.Column("is_told", sa.Boolean(), nullable=False),
        sa.Column("due_ms", sa.BigInteger(), nullable=True),
        sa.Column("reminded_days", sa.Integer(), nullable=True),
    )
    op.create_table(
        "last_list",
        sa.Column("id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("gather_ms", sa.BigInteger(), nullable=False),
    )
    make_append_only("party_change", "mail")
