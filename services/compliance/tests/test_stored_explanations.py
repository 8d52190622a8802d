"""A large run's fingerprints and grid events are stored. They must equal those that are worked out afresh."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import overview_pb2
from tests.support.flags import await_jobs
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, Month, csv

pytestmark = [pytest.mark.extended, pytest.mark.usefixtures("between_upkeeps")]

NAMES = ["GOVERNOR", *(f"IDLE_{n}" for n in range(19))]


def send_an_hour(world, day, strength, seed):
    """Half an hour on each side of the day's end. At 5% droop, a 60 MW plant is asked for 20 MW a hertz."""
    times = [datetime.fromisoformat(f"{day} 23:30") + timedelta(seconds=n) for n in range(3600)]
    away_hz = np.convolve(np.random.default_rng(seed).normal(0, 0.5, 3600), np.ones(10) / 10, "same")
    mw = 30 - strength * 20 * (away_hz - np.clip(away_hz, -0.03, 0.03))
    world.upload(
        csv("TIMESTAMP,GRID,FREQUENCY_HZ", (f"{t},LUZON,{60 + hz:.3f}" for t, hz in zip(times, away_hz, strict=True)))
    )
    world.upload(
        csv("TIMESTAMP,RESOURCE_NAME,ACTUAL_MW", (f"{t},GOVERNOR,{own:.2f}" for t, own in zip(times, mw, strict=True)))
    )


def fingerprints(month, last_day, grouping):
    asked = pb.FitFingerprintsRequest(
        resource_name="GOVERNOR", first_day=str(month.period.first_day), last_day=str(last_day), grouping=grouping
    )
    return [each for answer in month.eco.assessment.FitFingerprints(asked) for each in answer.fingerprints]


def explanations(month, last_day):
    month.world.kill("compliance")
    month.world.restart("compliance")
    events = month.eco.overview.ListGridEvents(overview_pb2.ListGridEventsRequest(billing_period=month.name))
    return [fingerprints(month, last_day, grouping) for grouping in ("GROUPING_PERIOD", "GROUPING_DAY")], events


def stored_through(world):
    with world.sql("compliance") as database:
        return {str(day) for (day,) in database.exec_driver_sql("SELECT last_day FROM fingerprint_sums")}


def test_they_are_carried_on_day_by_day_and_follow_a_correction(world):
    month = Month(world)
    days = month.period.days
    world.upload(csv(CERTIFICATION, (f"{name},OWNER,LUZON,HYDRO,60,REGULATING,20,0.03,5,{days[0]}" for name in NAMES)))
    world.upload(csv(SCHEDULES, (f"{day} 23:35,CLUZ,{name},Ru,20,100" for day in days[:8] for name in NAMES)))
    world.upload(csv(STATUS, [f"{days[0]} 00:00:00,GOVERNOR,ONLINE"]))
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{days[0]} 00:00:00,GOVERNOR,GCM"]))

    def assess(through):
        world.move_to(f"{days[through + 1]}T09:00")
        month.assess()
        await_jobs(month)
        assert stored_through(world) == {str(days[through - 1])}

    for number in range(5):
        send_an_hour(world, days[number], 1, number)
    assess(5)
    send_an_hour(world, days[6], 0.5, 6)
    assess(7)
    assert fingerprints(month, days[7], "GROUPING_DAY")[0].strength == pytest.approx(1, abs=0.02)

    send_an_hour(world, days[0], 0.25, 0)
    assert fingerprints(month, days[7], "GROUPING_DAY")[0].strength == pytest.approx(0.25, abs=0.02)
    assess(7)
    send_an_hour(world, days[8], 1, 8)
    assess(9)

    from_what_is_stored = explanations(month, days[9])
    with world.sql("compliance") as database:
        assert database.exec_driver_sql("DELETE FROM grid_events").rowcount == 1
        database.exec_driver_sql("DELETE FROM fingerprint_sums")
    assert explanations(month, days[9]) == from_what_is_stored
    (_, by_day), events = from_what_is_stored
    assert (len(by_day), len(events.grid_events)) == (10, 20)
    assert [by_day[number].strength for number in (0, 2, 6)] == pytest.approx([0.25, 1, 0.5], abs=0.02)
