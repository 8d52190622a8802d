"""The example client ends equal to the ledger, though it and the replicas that it reads are killed at random."""

import random
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal

import pytest

from asmon_cli._local_stack.stack import free_ports
from asmon_kit.party.client import wait_for
from services.settlement.tests.books import Books
from tests.support.commands import ROOT
from tests.support.ledger import entries, kind_of
from tests.support.month import SCHEDULES, csv
from tests.support.world import World

pytestmark = pytest.mark.extended


def mirrored(path):
    with closing(sqlite3.connect(path, timeout=30)) as database:
        if database.execute("SELECT 1 FROM sqlite_master").fetchall():
            return database.execute("SELECT * FROM entry ORDER BY entry_id").fetchall()
    return []


def order_money(world):
    """Each of eight rounds gives a breach of each provider another price."""
    books = Books(world).stated()
    for number in range(2, 10):
        rows = [f"{books.day} 01:05,CLUZ,{name},Fr,10,{120 * number}" for name in ("ALPHA_1", "BETA_1")]
        world.upload(csv(SCHEDULES, rows))
        books.submit(number).issue("ADJUSTMENT")
        time.sleep(0.7)


def test_the_mirror_misses_and_repeats_nothing(tmp_path):
    chance, path, (port,) = random.Random(7), tmp_path / "mirror.sqlite", free_ports(1)
    with World(tmp_path, services=["settlement", "ingest", "notices"]) as world, ThreadPoolExecutor(1) as pool:
        addresses = [world.addresses["settlement"], f"127.0.0.1:{port}"]

        def start_a_second_replica():
            world.spawn("settlement", "second", LISTEN_ADDRESS=addresses[1])
            world.await_port("second", addresses[1])

        def start_the_mirror(address):
            script, tls_dir = ROOT / "examples/python/ledger_mirror.py", world.folder.certificate("MO")
            return subprocess.Popen([sys.executable, script, tls_dir, address.replace("127.0.0.1", "localhost"), path])

        start_a_second_replica()
        ordering, counts = pool.submit(order_money, world), set()
        while not ordering.done():
            with start_the_mirror(chance.choice(addresses)) as mirror:
                time.sleep(chance.uniform(0.2, 1.5))
                mirror.kill()
            counts.add(len(mirrored(path)))
        ordering.result()
        assert len(counts) > 2

        # It outlives the replica that it reads, and gets what was ordered meanwhile.
        with start_the_mirror(addresses[1]) as mirror:
            try:
                wait_for("the mirror", lambda: len(mirrored(path)) == len(entries(world)), 60)
                world.kill("second")
                Books(world).stated()
                start_a_second_replica()
                ledger = entries(world)
                wait_for("the mirror", lambda: len(mirrored(path)) >= len(ledger), 60)
            finally:
                mirror.kill()

    assert len(ledger) == 4 + 8 * 4 + 4
    assert mirrored(path) == [
        (e.entry_id, e.document_id, e.billing_period, kind_of(e), e.payer, e.payee, Decimal(e.amount_php) * 100)
        for e in ledger
    ]
