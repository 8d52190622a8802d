"""Steps that the services' migrations share. Released migrations rest on them, so they never change."""

import sqlalchemy as sa
from alembic import op


def create_shared_tables() -> None:
    op.create_table(
        "answered_request",
        sa.Column("party", sa.String, primary_key=True),
        sa.Column("request_id", sa.String, primary_key=True),
        sa.Column("digest", sa.String, nullable=False),
        sa.Column("response", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "replica",
        sa.Column("replica_id", sa.String, primary_key=True),
        sa.Column("heartbeats", sa.BigInteger, nullable=False),
    )


def create_breach_lists() -> None:
    op.create_table(
        "breach_piece",
        sa.Column("list_name", sa.String, primary_key=True),
        sa.Column("resource_name", sa.String, primary_key=True),
        sa.Column("first_day", sa.Date, nullable=False),
        sa.Column("last_day", sa.Date, nullable=False),
        sa.Column("breach_count", sa.Integer, nullable=False),
        sa.Column("parquet", sa.LargeBinary, nullable=False),
    )
    op.create_index("breach_piece_by_resource", "breach_piece", ["resource_name", "last_day"])
    make_append_only("breach_piece")


def create_proposals() -> None:
    op.create_table(
        "proposal",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("is_open", sa.Boolean, nullable=False, index=True),
        *(sa.Column(name, sa.String, nullable=False) for name in ("office", "party", "request_id", "rpc", "token")),
        *(sa.Column(name, sa.LargeBinary, nullable=False) for name in ("message", "request", "preview")),
        sa.UniqueConstraint("party", "request_id", name="proposal_by_request"),
    )


def create_marks_sign_outs_and_usage() -> None:
    op.create_table(
        "history_mark",
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("time_us", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "known_mark",
        sa.Column("service", sa.String, primary_key=True),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("time_us", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "history_loss",
        sa.Column("finder", sa.String, primary_key=True),
        sa.Column("losses", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "sign_out",
        sa.Column("sign_in_id", sa.String, primary_key=True),
        sa.Column("time_s", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "party_usage",
        sa.Column("party", sa.String, primary_key=True),
        sa.Column("month", sa.String, primary_key=True),
        sa.Column("sent_bytes", sa.BigInteger, nullable=False),
    )
    make_append_only("history_mark")


def make_append_only(*tables: str) -> None:
    """Have the database itself refuse to change or delete the tables' rows."""
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    if not is_sqlite:
        op.execute(
            "CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN RAISE EXCEPTION 'this table is append-only'; END $$"
        )
    action = (
        "BEGIN SELECT RAISE(ABORT, 'this table is append-only'); END"
        if is_sqlite
        else "EXECUTE FUNCTION refuse_change()"
    )
    for table in tables:
        for event in ("update", "delete"):
            op.execute(f"CREATE TRIGGER {table}_no_{event} BEFORE {event} ON {table} FOR EACH ROW {action}")
