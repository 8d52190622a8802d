"""Telemetry that comes a few minutes at a time is merged, and a day later packed. Every revision reads the same."""

import random
from datetime import date

import pytest
import sqlalchemy as sa

from asmon_kit.party.client import wait_for
from services.ingest.tests.test_corrections import replace, withdraw
from services.ingest.tests.test_sources import OUTPUT, send, stored
from tests.support.month import csv

DAY = date(2023, 2, 4)


def count(world, table, name, condition="TRUE"):
    with world.sql("ingest") as database:
        return database.scalar(
            sa.text(f"SELECT count(*) FROM {table} WHERE name = :name AND {condition}"), {"name": name}
        )


def pack(world, name):
    world.move_to("2024-01-02T00:00:01")
    send(world, "ANOTHER", DAY, [0], [1])
    wait_for("the pack", lambda: count(world, "pack", name), 30)
    world.move_to("2024-01-01")
    assert count(world, "block", name, "length(content) > 0") == 0


def read_again(world, name, history):
    return {revision: stored(world, name, DAY, revision) for revision in history}


def test_a_day_with_corrections_reads_the_same_at_every_revision_once_it_is_merged_and_once_it_is_packed(world):
    history, now, revisions = {}, {}, []
    for second in [*range(0, 27_000, 1000), 1000, 86_399]:
        now[second] = len(revisions)
        revisions.append(send(world, "PIECES", DAY, [second], [now[second]]).revision)
        history[revisions[-1]] = dict(now), list(revisions)
    assert (count(world, "merged_block", "PIECES"), count(world, "pack", "PIECES")) == (1, 0)
    later = send(world, "PIECES", DAY, [2000], [-1]).revision
    history[later] = now | {2000: -1}, [*revisions, later]
    correction = revisions.pop(-2)
    history[withdraw(world, correction).revision] = now | {2000: -1, 1000: 1}, [*revisions, later]
    replaced = replace(world, csv(OUTPUT, [f"{DAY} 00:00:05,PIECES,9"]), DAY).revision
    history[replaced] = {5: 9}, [replaced]
    assert read_again(world, "PIECES", history) == history
    pack(world, "PIECES")
    assert read_again(world, "PIECES", history) == history


def test_a_packed_day_has_one_copy_and_can_still_be_corrected(world):
    chance, history, now, revisions = random.Random(1), {}, {}, []
    for start in (0, 300, 600, 900, 86_100):
        # Each piece has another number of decimal places.
        piece = {second: round(chance.uniform(-5, 50), len(revisions)) for second in range(start, start + 300)}
        revisions.append(send(world, "IN_ORDER", DAY, piece, list(piece.values())).revision)
        now |= piece
        history[revisions[-1]] = dict(now), list(revisions)
    pack(world, "IN_ORDER")
    assert count(world, "merged_block", "IN_ORDER") == 0

    revisions.append(send(world, "IN_ORDER", DAY, [10, 86_399], [7, 8]).revision)
    now |= {10: 7, 86_399: 8}
    history[revisions[-1]] = dict(now), list(revisions)
    withdrawal = withdraw(world, revisions.pop(1)).revision
    history[withdrawal] = {second: mw for second, mw in now.items() if not 300 <= second < 600}, revisions
    assert read_again(world, "IN_ORDER", history) == history

    for statement in ("DELETE FROM block WHERE name = 'IN_ORDER'", "DELETE FROM pack", "UPDATE pack SET content = ''"):
        with pytest.raises(sa.exc.DBAPIError, match="append-only"), world.sql("ingest") as database:
            database.exec_driver_sql(statement)
