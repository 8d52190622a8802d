"""A database that becomes a standby, and one that vanishes. Each test has a server of its own."""

import subprocess
import sys
import time
from pathlib import Path

import pytest
import sqlalchemy as sa
from grpc_health.v1 import health_pb2, health_pb2_grpc

from asmon.common.v1 import jobs_pb2, jobs_pb2_grpc
from asmon.settlement.v1 import settlement_pb2
from asmon_kit.calling.client import Connection
from asmon_kit.party.client import SERVICES, Client, new_id, wait_for
from asmon_kit.storage.database import Database, fetch
from asmon_notices import migrations
from tests.support.commands import ROOT, shell
from tests.support.month import Month
from tests.support.own_postgres import own_postgres
from tests.support.world import World, new_databases, refused

MIGRATIONS = Path(next(iter(migrations.__path__)))


@pytest.mark.parametrize("options", ["", "?target_session_attrs=any"], ids=["directly", "as through a pooler"])
def test_a_standby_is_not_ready_and_a_job_that_ends_on_it_is_finished_after_its_promotion(options, tmp_path):
    with own_postgres() as server, new_databases(SERVICES) as urls:
        urls["settlement"] = f"postgresql://postgres@127.0.0.1:{server.port}/postgres{options}"
        with World(tmp_path, urls=urls) as world:
            month, hasty = Month(world).consolidated(), Client(world.addresses, world.folder.certificate("ECO"), 0)
            channel = Connection(world.addresses["settlement"], world.folder.certificate("OPERATORS")).channel

            def is_ready():
                answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
                return answer.status == answer.SERVING

            def jobs():
                return jobs_pb2_grpc.JobServiceStub(channel).ListJobs(jobs_pb2.ListJobsRequest()).jobs

            month.await_turn("PRELIMINARY")
            world.kill("notices")
            month.issue_now("PRELIMINARY")
            wait_for("a job under way", lambda: any(each.last_error for each in jobs()), 30)
            server.demote()
            world.restart("notices")
            time.sleep(8)
            assert not is_ready()
            schedule = {"name": "Made up", "tiers": [{"min_breach_count": 1, "reprimand": True}]}
            with refused("DATABASE_UNAVAILABLE"):
                asked = settlement_pb2.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule)
                hasty.settlement.SetPenaltySchedule(asked)

            server.control("promote")
            wait_for("its jobs to end", lambda: is_ready() and not jobs(), 90)
            assert len(month.documents("NOTICE_OF_BREACH", count=2)) == 2
            hasty.settlement.SetPenaltySchedule(asked)


def lose_the_first_host():
    """It runs in a network of its own, where the server has two addresses."""
    hosts = "192.0.2.1", "192.0.2.2"
    shell("ip", "link", "set", "lo", "up")
    for host in hosts:
        shell("ip", "address", "add", f"{host}/32", "dev", "lo")
    with own_postgres(hosts) as server:
        url = f"postgresql://postgres@/postgres?{'&'.join(f'host={host}:{server.port}' for host in hosts)}"
        database = Database(url, MIGRATIONS)

        def host_in_use():
            with database.read() as session:
                return fetch(session, sa.select(sa.func.host(sa.func.inet_server_addr()))).scalar()

        assert host_in_use() == hosts[0]
        shell("ip", "address", "delete", f"{hosts[0]}/32", "dev", "lo")
        started = time.monotonic()
        assert host_in_use() == hosts[1]
        assert time.monotonic() - started < 25


def test_a_primary_that_vanishes_with_no_reset_is_left_for_the_next_host():
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("this machine gives a test no network of its own")
    shell("unshare", "--net", sys.executable, "-c", f"import {__name__} as own; own.lose_the_first_host()", cwd=ROOT)


def test_failed_sql_does_not_give_away_its_parameters(tmp_path):
    with new_databases(["own"]) as urls:
        for url in (urls["own"], f"sqlite:///{tmp_path}/own.sqlite"):
            with pytest.raises(sa.exc.DBAPIError) as caught, Database(url, MIGRATIONS).write() as session:
                session.connection().execute(sa.text("INSERT INTO nowhere VALUES (:words)"), {"words": "Our grounds"})
            assert "nowhere" in str(caught.value) and "Our grounds" not in str(caught.value)
