"""A month as it is lived: day by day, with automatic flagging, and with files in any order, late or withdrawn."""

from collections import defaultdict
from datetime import timedelta
from random import Random

import pytest

from asmon.compliance.v1 import assessment_pb2
from asmon_cli._output.terminal import field_text
from asmon_kit.party.client import wait_for
from tests.support.flags import await_jobs, flagged, flags_of
from tests.support.late_month import LateMonth
from tests.support.month import Month
from tests.support.world import World

PERIOD, SEED = "2031-03", 4
SHIPPED = {"UPKEEP_CRON": "* * * * * *"}
"""The upkeep comes each second, as a day passes in two."""


def arrivals(story, random):
    """The datasets and days that come on each day. One file in six is up to five days overdue.

    The market's schedules may come last, but never after they are due: then a breach no longer waits for them.
    """
    coming = defaultdict(list)
    for day in story.days:
        for name in story.files(day):
            is_late = name != "schedules" and day != story.days[0] and random.random() < 1 / 6
            coming[day + timedelta(days=random.randrange(2, 7) if is_late else 1)].append((name, day))
    return coming


def await_upkeep(month, today):
    """Until the period has been assessed on all that has come, through the last day that is due."""
    due = str(min(today - timedelta(days=2), month.period.last_day))

    def is_done():
        if not (run_id := month.cycle().run_id):
            return due < str(month.period.first_day)
        month.run = month.eco.assessment.GetRun(assessment_pb2.GetRunRequest(run_id=run_id)).run
        return month.run.last_day >= due and not month.run.stale

    wait_for("the upkeep", is_done, 60)
    await_jobs(month)


def live(month, story, random):
    """The status of a day on which DIESEL ran is withdrawn after it has been assessed, and sent again days later."""
    coming, revisions, today = arrivals(story, random), {}, story.days[0]
    mistaken = "status", random.choice(story.called_days)
    withdrawn_on = next(day for day, own in coming.items() if mistaken in own) + timedelta(days=2)
    coming[withdrawn_on + timedelta(days=3)].append(mistaken)
    month.world.move_to(f"{today}T08:00")
    month.world.upload(story.certification())
    while (today := today + timedelta(days=1)) <= max(*coming, story.days[-1] + timedelta(days=4)):
        random.shuffle(own := coming.get(today, []))
        half = random.randint(0, len(own))
        for hour, batch in (("08:00", own[:half]), ("20:00", own[half:])):
            month.world.move_to(f"{today}T{hour}")
            for name, day in batch:
                revisions[name, day] = month.world.upload(story.files(day)[name]).revision
            if (today, hour) == (withdrawn_on, "08:00"):
                month.withdraw_data(revisions[mistaken])
            await_upkeep(month, today)


def judged(month):
    paths = "outcome", "clauses", "reason", "doubts.code"
    return {
        (verdict.key.resource_name, field_text(verdict, "key.interval_end_time")): [
            field_text(verdict, path) for path in paths
        ]
        for verdict in month.verdicts()
    }


def pesos_flagged(month):
    standing = [month.content(flag).breaches for flag in flags_of(month) if not flag.superseded_by]
    return sum(int(listed.withheld_php.replace(".", "") or 0) for listed in standing)


@pytest.mark.extended
def test_lateness_flags_no_sound_plant_and_the_month_ends_as_if_its_data_had_come_whole(tmp_path_factory):
    random = Random(SEED)
    with World(tmp_path_factory.mktemp("lived"), SHIPPED) as world:
        month = Month(world, PERIOD)
        story = LateMonth(month.period, random)
        live(month, story, random)
        assert flags_of(month, "SOUND") == []
        lived = judged(month), flagged(month), pesos_flagged(month)

    verdicts, flags, centavos = lived
    assert flags == {interval for interval, (outcome, *_) in verdicts.items() if outcome == "BREACH"}
    assert flags >= {(name, f"{end:%Y-%m-%d %H:%M}") for name, end in story.planted}
    assert {name for name, _ in story.planted} == {name for name, _ in flags} == {"DEAF", "LAZY"}
    # 10 MW for a twelfth of an hour, at PHP 1,200 or 600 a MWh.
    assert centavos == sum(100_000 if name == "DEAF" else 50_000 for name, _ in flags)

    with World(tmp_path_factory.mktemp("whole"), SHIPPED) as world:
        month = Month(world, PERIOD)
        for text in (story.certification(), *story.files(*story.days).values()):
            world.upload(text)
        world.move_to(f"{(today := story.days[-1] + timedelta(days=9))}T08:00")
        await_upkeep(month, today)
        assert (judged(month), flagged(month), pesos_flagged(month)) == lived
