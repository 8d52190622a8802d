"""Two replicas of each service on PostgreSQL, disturbed in the middle of their work.

To catch a service in mid-transaction, the test locks the table that the transaction writes last, and waits until a
replica is held up there with its other rows written and uncommitted.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import psutil
import psycopg
import pytest

from asmon.ingest.v1 import ingest_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._runs import runs
from asmon_kit.calling.client import all_pages, refusal_of
from asmon_kit.party.client import SERVICES, new_id, wait_for
from asmon_kit.serving.health import _FRESH_S
from tests.support.commands import BIN, shell
from tests.support.deployed import Pairs
from tests.support.month import Month, month_files
from tests.support.world import POSTGRES

pytestmark = pytest.mark.slow

PHASES = {
    "submission": ("ingest", "answered_request"),
    "run": ("compliance", "run_result"),
    "statement": ("settlement", "answered_request"),
    "notice": ("notices", "answered_request"),
}


# Each disturbed period is compared with an undisturbed one, entry for entry, so no run may start unasked.
QUICK = {
    "FLAG_AUTOMATICALLY": "false",
    "WORKERS": "1",
    "REPLICA_TIMEOUT_S": "4",
    "LOCK_SILENCE_S": "2",
    "KEEPALIVE_S": "2",
}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    world = Pairs(tmp_path_factory.mktemp("stack"), QUICK)
    world.keepalive_s = 2
    with world:
        yield world


def play(world, disturb=None, phases=PHASES):
    """One period, from its files to its notices, and what came of it.

    `disturb` may give a context, which lasts until the phase has ended.
    """
    month = Month(world).on(0, 27)
    texts = month_files(month.day, extra=30)
    before = month.eco.data.GetExtent(ingest_pb2.GetExtentRequest()).revision

    def during(phase, action):
        if not disturb or phase not in phases:
            return action()
        with ThreadPoolExecutor(1) as pool, ExitStack() as disturbed:
            with world.holding(*PHASES[phase]) as (arrived, holder):
                result = pool.submit(action)
                arrived()
                if lasting := disturb(phase, holder):
                    disturbed.enter_context(lasting)
            if len(phases) > 1:
                world.start_all()
            return result.result(120)

    during("submission", lambda: [world.upload(text) for text in texts.values()])
    run = during("run", month.assess)
    month.documents("BREACH_FLAG", count=2)
    month.furnish()
    month.feedback()
    month.consolidate()
    month.await_turn("PRELIMINARY")
    statement = during("statement", lambda: month.issue("PRELIMINARY"))
    month.accept("BETA")
    during("notice", lambda: (month.report("BETA"), month.documents("CONFIRMATION_OF_BREACH", count=1)))
    unscheduled = "name NOT IN ('upkeep', 'store_case_figures')"
    unfinished = f"SELECT name FROM dbos.workflow_status WHERE status <> 'SUCCESS' AND {unscheduled}"
    wait_for(
        "the queues to empty",
        lambda: not any(world.query(service, unfinished) for service in ("compliance", "settlement")),
        60,
    )
    statements = list(
        all_pages(month.mo.settlement.ListStatements, settlement_pb2.ListStatementsRequest(billing_period=month.name))
    )
    assert statements == [statement]
    return {
        "revisions": month.eco.data.GetExtent(ingest_pb2.GetExtentRequest()).revision - before,
        "verdicts": [
            rows.drop("interval_end_time", "case_id", "story").rows() for _, rows in runs.verdict_days(month.eco, run)
        ],
        "providers": list(statement.providers),
        "documents": sorted(
            (d.document_id.replace(month.name, ""), d.provider, month.content(d).breaches.withheld_php)
            for d in month.documents()
        ),
        "audit": sorted((entry.action, entry.provider) for entry in month.audit()),
    }


@pytest.fixture(scope="module")
def undisturbed(world):
    result = play(world)
    assert (result["revisions"], len(result["documents"]), len(result["verdicts"][0])) == (6, 12, 46)
    return result


@pytest.mark.parametrize("service", SERVICES)
def test_both_replicas_of_a_service_are_killed_in_each_phase(world, undisturbed, service):
    def kill(*_):
        world.kill(f"{service}-1")
        world.kill(f"{service}-2")

    assert play(world, kill) == undisturbed


@pytest.mark.parametrize("service", SERVICES)
def test_a_replica_is_frozen_for_the_whole_of_each_phase(world, undisturbed, service):
    """In the service's own phase, it is the one that holds the write lock."""

    def freeze(phase, _):
        return world.frozen(world.lock_holder(service) if PHASES[phase][0] == service else f"{service}-1")

    assert play(world, freeze) == undisturbed


def test_no_replica_has_more_connections_than_it_may(world, undisturbed):
    for name, process in world.processes.items():
        sockets = psutil.Process(process.pid).net_connections()
        assert sum(each.raddr[1:] == (5432,) for each in sockets) <= (
            6 if name[:-2] in ("compliance", "settlement") else 5
        ), name


def test_every_database_connection_is_dropped_in_each_phase(world, undisturbed):
    def drop(_, holder):
        others = (
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = "
            f"current_database() AND pid NOT IN (pg_backend_pid(), {holder})"
        )
        assert [
            any(world.query(service, f"{others} AND backend_type = 'client backend'")) for service in SERVICES
        ].count(True) >= 3

    assert play(world, drop) == undisturbed


def test_replicas_share_a_run_and_one_finishes_it_when_the_other_never_returns(world, undisturbed):
    def retire(*_):
        working = (
            "SELECT DISTINCT executor_id FROM dbos.workflow_status WHERE name = 'assess_batch' AND status = 'PENDING'"
        )
        wait_for("both replicas to take a batch", lambda: len(world.query("compliance", working)) == 2, 30)
        world.kill("compliance-1")

    assert play(world, retire, ["run"]) == undisturbed
    world.start_all()


def test_repeated_and_racing_requests_act_once(world):
    month = Month(world).consolidated()
    month.await_turn("PRELIMINARY")

    def race(action):
        def attempt(n):
            try:
                return action(n)
            except grpc.RpcError as error:
                return refusal_of(error)[0]

        with ThreadPoolExecutor(8) as pool:
            return list(pool.map(attempt, range(8)))

    statements = race(lambda _: month.issue_now("PRELIMINARY"))
    assert statements.count("OUT_OF_ORDER") == 7
    month.documents("NOTICE_OF_BREACH", count=2)
    request_id = new_id()
    assert len({case.SerializeToString() for case in race(lambda _: month.file("BETA", request_id=request_id))}) == 1
    month.rule("BETA", "STANDS")
    assert race(lambda _: month.report("BETA")).count("OUT_OF_ORDER") == 7
    header = ingest_pb2.DataHeader(request_id=new_id(), dataset="DATASET_OUTAGES")
    assert (
        len(
            set(
                race(
                    lambda _: (
                        month.so.submissions.SubmitData(
                            [ingest_pb2.SubmitDataRequest(header=header)]
                        ).submission.revision
                    )
                )
            )
        )
        == 1
    )
    assert len(month.documents("CONFIRMATION_OF_BREACH", count=1)) == len(month.documents("ASSESSMENT_REPORT")) == 1
    assert [entry.action for entry in month.audit()].count("REQUEST_FILED") == 1


def test_readiness_follows_the_database_and_liveness_does_not(world):
    env = {"ASMON_LISTEN_ADDRESS": world.own["notices-1"], "ASMON_TLS_DIR": str(world.folder.certificate("notices"))}
    probe, name = (BIN / "python", "-m", "asmon_kit.probe"), world.urls["notices"].rpartition("/")[2]
    with psycopg.connect(POSTGRES, autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        admin.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [name])
        try:
            assert shell(*probe, "ready", env=env, code=1).returncode != shell(*probe, "live", env=env).returncode
        finally:
            admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    time.sleep(_FRESH_S)  # Probes that come this close together share one look at the database.
    shell(*probe, "ready", env=env)
