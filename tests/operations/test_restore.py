"""One database goes back to an older backup than the others. The services notice, stop, and can be brought back."""

import json
import re
from contextlib import contextmanager

import psycopg
import pytest

from asmon.common.v1 import history_pb2
from asmon.compliance.v1 import assessment_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon.settlement.v1 import ledger_pb2
from asmon_kit.party.client import SERVICES, wait_for
from tests.support.commands import ASMON, shell
from tests.support.misuse import outcome
from tests.support.month import STATUS, Month
from tests.support.own_postgres import own_postgres
from tests.support.world import World, new_databases, refused


def check(world, *options, code=0):
    return shell(ASMON, "history", "check", "--as", "OPS", "--data", world.folder.path, *options, code=code)


def stopped(world):
    histories = world.party("OPS").histories
    return {name for name, stub in histories.items() if stub.GetHistory(history_pb2.GetHistoryRequest()).reported}


@contextmanager
def down(world):
    for service in list(world.processes):
        world.kill(service)
    yield
    world.start_all()


def dump(world, service, name):
    shell("pg_dump", "--format=custom", f"--file={world.folder.path / name}", world.urls[service])


def restore(world, service, name):
    with psycopg.connect(world.urls[service], autocommit=True) as database:
        database.execute("DROP SCHEMA IF EXISTS public, dbos CASCADE; CREATE SCHEMA public")
    options = "--no-owner", "--single-transaction", f"--dbname={world.urls[service]}"
    shell("pg_restore", *options, world.folder.path / name)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """Each service has an old backup. Since then data was corrected, notices went out, and both cases were reported."""
    with new_databases(SERVICES) as urls, World(tmp_path_factory.mktemp("stack"), urls=urls) as world:
        month = Month(world).load()
        for service in SERVICES:
            dump(world, service, f"{service}.old")
        month.correct_status("BETA_1", "01:15", "ONLINE")
        month.assess()
        month.furnish()
        month.feedback()
        month.consolidate()
        month.on(2, 1).issue("PRELIMINARY")
        month.documents("NOTICE_OF_BREACH", count=2)
        for provider in ("ALPHA", "BETA"):
            month.accept(provider)
            month.report(provider)
        month.await_turn("FINAL")
        assert "belong together" in check(world).stdout
        yield month


@pytest.mark.parametrize("service", SERVICES)
def test_an_older_database_stops_every_step_until_its_writes_are_back(month, service):
    world = month.world
    with down(world):
        dump(world, service, "whole")
        restore(world, service, f"{service}.old")
    wait_for("all four to stop", lambda: stopped(world) == set(SERVICES), 20)
    said = check(world, code=1).stderr
    assert f"The database of {service} lacks a write" in said and "Stop the services" in said
    assert {loss["service"] for loss in json.loads(check(world, "--json", code=1).stdout)} == {service}
    for step in (
        lambda: month.issue_now("FINAL"),
        lambda: month.correct_status("ALPHA_1", "01:05", "ONLINE"),
        month.assess,
    ):
        with refused("HISTORY_LOST", f"The database of {service} lacks"):
            step()
    assert "No step is taken" in (world.folder.path / "settlement.log").read_text()
    reads = {
        "ingest": lambda: month.eco.submissions.ListSubmissions(ingest_pb2.ListSubmissionsRequest()),
        "compliance": lambda: month.eco.assessment.ListRuns(assessment_pb2.ListRunsRequest()),
        "settlement": lambda: month.eco.ledger.ListEntries(ledger_pb2.ListEntriesRequest()),
        "notices": month.documents,
    }
    assert {name: outcome(read) for name, read in reads.items()} == dict.fromkeys(SERVICES, "OK") | {
        service: "HISTORY_LOST"
    }

    with down(world):
        restore(world, service, "whole")
    wait_for("all four to go on", lambda: not stopped(world), 20)
    check(world)


def test_an_ingest_that_has_given_the_lost_numbers_again_is_still_found_out(month):
    world = month.world
    for service in list(world.processes):
        world.kill(service)
    dump(world, "ingest", "whole")
    restore(world, "ingest", "ingest.old")
    world.restart("ingest")
    for minute in range(10, 20):
        world.upload(f"{STATUS}\n{month.day} 01:{minute},ALPHA_1,ONLINE\n")
    world.kill("ingest")
    world.start_all()
    wait_for("all four to stop", lambda: stopped(world) == set(SERVICES), 20)
    with down(world):
        restore(world, "ingest", "whole")
    wait_for("all four to go on", lambda: not stopped(world), 20)
    # ALPHA's two intervals cost PHP 1,000 each, and BETA's three PHP 500.
    assert month.issue("FINAL").amounts.withheld_php == "3500.00"


def test_a_loss_that_only_settlement_has_seen_stops_compliance_too(tmp_path):
    with new_databases(SERVICES) as urls, World(tmp_path, urls=urls) as world:
        month = Month(world).consolidated().on(2, 1)
        month.await_turn("PRELIMINARY")
        world.kill("compliance")
        dump(world, "notices", "nightly")
        month.issue("PRELIMINARY")
        with down(world):
            restore(world, "notices", "nightly")
        assert {loss["witness"] for loss in json.loads(check(world, "--json", code=1).stdout)} == {"settlement"}
        wait_for("all four to stop", lambda: stopped(world) == set(SERVICES), 45)


def test_point_in_time_recovery_to_the_time_that_the_check_gives_brings_all_four_together(tmp_path):
    with own_postgres() as server:
        server.take_base_backup()
        with psycopg.connect(server.url("postgres"), autocommit=True) as admin:
            for service in SERVICES:
                admin.execute(f"CREATE DATABASE {service}")
        with World(tmp_path, urls={service: server.url(service) for service in SERVICES}) as world:
            month = Month(world).consolidated()
            flags = [each.document_id for each in month.documents("BREACH_FLAG", count=2)]
            # All four will go back to the backup's last write, so that must come after the consolidation.
            month.documents("CONSOLIDATED_REPORT", count=1)
            dump(world, "notices", "nightly")
            month.on(2, 1).issue("PRELIMINARY")
            month.documents("NOTICE_OF_BREACH", count=2)

            with down(world):
                restore(world, "notices", "nightly")
            target = re.search(r"recover all four to (.*)\.$", check(world, code=1).stderr, re.MULTILINE)[1]
            with down(world):
                server.recover_to(target)
            check(world)
            assert not stopped(world) and month.documents("NOTICE_OF_BREACH") == []
            assert [each.document_id for each in month.documents("BREACH_FLAG", count=2)] == flags
            assert month.issue("PRELIMINARY").amounts.withheld_php == "4000.00"
            notices = month.documents("NOTICE_OF_BREACH", count=2)
            assert sorted(each.document_id for each in notices) == [f"NOB-{month.name}-000{n}" for n in (1, 2)]
