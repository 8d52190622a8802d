"""The whole register is sent again. Only the results that rest on a row which has changed become stale."""

import pytest

from asmon.compliance.v1 import assessment_pb2
from asmon_cli._runs import runs
from tests.support.month import CERTIFICATION, SCHEDULES, csv

DAYS = [f"2023-{month:02}-10" for month in range(1, 7)]
CAPACITY = "TRADING_DAY_ID,TP_NAME,RESOURCE_NAME,PRODUCT_TYPE,MAX_CAPACITY"
pytestmark = pytest.mark.usefixtures("between_upkeeps")


def row(name, start="2023-01-01", owner="OWNER", reserve="CONTINGENCY", certified_mw=20):
    return f"{name},{owner},LUZON,HYDRO,60,{reserve},{certified_mw},0.2,5,{start}"


def assess(world, names):
    world.upload(csv(SCHEDULES, [f"{day} 01:05,CLUZ,{name},Fr,10,1200" for day in DAYS for name in names]))
    return runs.await_run(world.party("ECO"), runs.create_run(world.party("ECO")))


def stale(world, run):
    found = world.party("ECO").assessment.ListStaleResults(assessment_pb2.ListStaleResultsRequest(run_id=run.run_id))
    return {(each.resource_name, each.trading_day) for each in found.stale_results}


def result_count(world):
    with world.sql("compliance") as database:
        return database.exec_driver_sql("SELECT count(*) FROM result").scalar()


@pytest.mark.parametrize("header", [{}, {"replace": True, "first_day": "2023-01-01", "last_day": "2023-12-31"}])
def test_a_new_plant_and_a_new_certification_leave_the_other_results_alone(world, header):
    same, changed, new = (f"{name}_{len(header)}" for name in ("SAME", "CHANGED", "NEW"))
    world.upload(csv(CERTIFICATION, [row(same), row(changed)]))
    run = assess(world, [same, changed, new])
    world.upload(csv(CERTIFICATION, [row(changed), row(same)]), **header)
    assert stale(world, run) == set()

    register = [row(same), row(changed), row(changed, "2023-05-01", certified_mw=5), row(new, "2023-06-01")]
    world.upload(csv(CERTIFICATION, register), **header)
    assert stale(world, run) == {(changed, DAYS[4]), (changed, DAYS[5]), (new, DAYS[5])}
    before = result_count(world)
    runs.await_run(world.party("ECO"), runs.create_run(world.party("ECO")))
    assert result_count(world) == before + 3


def test_a_row_that_is_sent_again_and_so_outranks_another_is_a_change(world):
    world.upload(csv(CERTIFICATION, [row("SOLD")]))
    world.upload(csv(CERTIFICATION, [row("SOLD", owner="BUYER", reserve="REGULATING")]))
    run = assess(world, ["SOLD"])
    world.upload(csv(CERTIFICATION, [row("SOLD")]))
    assert stale(world, run) == {("SOLD", day) for day in DAYS}


def test_a_days_registered_capacity_changes_only_the_plant_whose_row_differs(world):
    def capacities(owner):
        rows = (f"{DAYS[3]},{whose},{name},FR,60" for name, whose in (("KEPT", "OWNER"), ("MOVED", owner)))
        return csv(CAPACITY, rows)

    world.upload(capacities("OWNER"))
    run = assess(world, ["KEPT", "MOVED"])
    world.upload(capacities("BUYER"))
    assert stale(world, run) == {("MOVED", day) for day in DAYS[3:]}
