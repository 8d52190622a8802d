"""The tables that every service's database has."""

import sqlalchemy as sa

SHARED_TABLES = sa.MetaData()
ANSWERS = sa.Table(
    "answered_request",
    SHARED_TABLES,
    sa.Column("party", sa.String, primary_key=True),
    sa.Column("request_id", sa.String, primary_key=True),
    sa.Column("digest", sa.String, nullable=False),
    sa.Column("response", sa.LargeBinary, nullable=False),
)
REPLICAS = sa.Table(
    "replica",
    SHARED_TABLES,
    sa.Column("replica_id", sa.String, primary_key=True),
    sa.Column("heartbeats", sa.BigInteger, nullable=False),
)
OWN_MARKS = sa.Table(
    "history_mark",
    SHARED_TABLES,
    sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("time_us", sa.BigInteger, nullable=False),
)
KNOWN_MARKS = sa.Table(
    "known_mark",
    SHARED_TABLES,
    sa.Column("service", sa.String, primary_key=True),
    sa.Column("number", sa.BigInteger, nullable=False),
    sa.Column("time_us", sa.BigInteger, nullable=False),
)
LOSSES = sa.Table(
    "history_loss",
    SHARED_TABLES,
    sa.Column("finder", sa.String, primary_key=True),
    sa.Column("losses", sa.LargeBinary, nullable=False),
)
SIGN_OUTS = sa.Table(
    "sign_out",
    SHARED_TABLES,
    sa.Column("sign_in_id", sa.String, primary_key=True),
    sa.Column("time_s", sa.BigInteger, nullable=False),
)
USAGE = sa.Table(
    "party_usage",
    SHARED_TABLES,
    sa.Column("party", sa.String, primary_key=True),
    sa.Column("month", sa.String, primary_key=True),
    sa.Column("sent_bytes", sa.BigInteger, nullable=False),
)
