"""Keeps a SQLite database in step with the ledger, until it is stopped. It may be killed at any moment.

Usage: python ledger_mirror.py TLS_DIR SETTLEMENT_ADDRESS DATABASE

The database is its own bookmark: the watch goes on from the last entry in it, so none is missed or stored twice.
"""

import sqlite3
import sys
import time
from decimal import Decimal
from pathlib import Path

import grpc

from asmon.common.v1 import money_pb2
from asmon.settlement.v1 import ledger_pb2, ledger_pb2_grpc

PASSING = {grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.RESOURCE_EXHAUSTED}


def store(database: sqlite3.Connection, entry: money_pb2.Entry) -> None:
    kinds = money_pb2.Entry.Kind
    # A later release may add a kind. Its number then serves as its name.
    kind = kinds.Name(entry.kind).removeprefix("KIND_") if entry.kind in kinds.values() else str(entry.kind)
    centavos = int(Decimal(entry.amount_php) * 100)
    row = entry.entry_id, entry.document_id, entry.billing_period, kind, entry.payer, entry.payee, centavos
    with database:
        database.execute("INSERT INTO entry VALUES (?, ?, ?, ?, ?, ?, ?)", row)


def follow(database: sqlite3.Connection, tls_dir: str, address: str) -> None:
    """The certificate is read for each connection, so a renewed one is taken up."""
    files = (Path(tls_dir, name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt"))
    (last,) = database.execute("SELECT coalesce(max(entry_id), 0) FROM entry").fetchone()
    # Pings find a replica that has gone without a word.
    with grpc.secure_channel(
        address, grpc.ssl_channel_credentials(*files), [("grpc.keepalive_time_ms", 30_000)]
    ) as channel:
        request = ledger_pb2.WatchEntriesRequest(after_entry_id=last)
        for answer in ledger_pb2_grpc.LedgerServiceStub(channel).WatchEntries(request, timeout=3600):
            store(database, answer.entry)


def main(tls_dir: str, address: str, path: str) -> None:
    database = sqlite3.connect(path)
    database.execute(
        "CREATE TABLE IF NOT EXISTS entry (entry_id INTEGER PRIMARY KEY, document_id TEXT, billing_period TEXT, "
        "kind TEXT, payer TEXT, payee TEXT, centavos INTEGER)"
    )
    while True:
        try:
            follow(database, tls_dir, address)
        except grpc.RpcError as error:
            if error.code() not in PASSING:
                sys.exit(f"The ledger cannot be followed: {error.details()}")
            time.sleep(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
