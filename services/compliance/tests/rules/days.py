"""Builds the rules' inputs by hand. A time is "HH:MM[:SS]" on the day, or seconds from its start."""

from datetime import date
from types import SimpleNamespace

import numpy as np

from asmon_compliance._rules import rulebook, verdicts
from asmon_compliance._rules.arrays import Spans
from asmon_compliance._rules.model import Certification, Instruction, ResourceDay
from asmon_kit.data.series import Series
from asmon_kit.market.time import day_start, time_of_day
from asmon_kit.market.vocabulary import COMMODITIES, GCM, ONLINE

DAY = date(2024, 9, 10)
DR, TROUBLE = "DISPATCHABLE RESERVE", "GENERATOR PROBLEM/TROUBLE/TRIPPING"


def rules(name=rulebook.AMENDED, **changes):
    return rulebook.built_in(name).rules.model_copy(update=changes)


def at(time):
    if isinstance(time, str):
        time = sum(float(part) * unit for part, unit in zip(time.split(":"), (3600, 60, 1), strict=False))
    return day_start(DAY) + round(time * 1000)


def held(changes):
    return Series(np.array([at(time) for time in changes], np.int64), np.array(list(changes.values()), float))


def sampled(changes, start=-60, end=3700, step=1, without=None):
    """A sample every `step` seconds of a value that changes at the times given, less those from one time to another."""
    times = np.arange(at(start), at(end) + 1, round(step * 1000))
    if without:
        times = times[(times < at(without[0])) | (times > at(without[1]))]
    return Series(times, held({-200_000: next(iter(changes.values()))} | changes).at(times))


def certified(
    reserve_type="REGULATING",
    rated_mw=60,
    deadband_hz=0.1,
    droop_pct=5,
    technology="HYDRO",
    control=None,
    start=-86400,
    end=None,
):
    """By default the static gain is 20 MW/Hz."""
    return Certification(
        reserve_type,
        "LUZON",
        technology,
        rated_mw,
        rated_mw,
        deadband_hz,
        droop_pct,
        control,
        at(start),
        end and at(end),
    )


def row(time, from_mw, to_mw, category=DR, words=""):
    return Instruction(at(time), words, from_mw, to_mw, category, "")


def make_day(schedules=None, outages=(), **changes):
    """`schedules` gives each commodity's (first label, last label, MW) blocks."""
    arrays = {commodity: np.full(864, np.nan) for commodity in COMMODITIES}
    for commodity, blocks in (schedules or {"RU": [("00:05", "01:00", 10)], "RD": [("00:05", "01:00", 10)]}).items():
        for first, last, mw in blocks:
            arrays[commodity][287 + (at(first) - at(0)) // 300_000 : 288 + (at(last) - at(0)) // 300_000] = mw
    usual = {
        "day": DAY,
        "grid": "LUZON",
        "certifications": [certified()],
        "status": held({-60: ONLINE}),
        "mode": held({-60: GCM}),
        "output": sampled({0: 30}),
        "setpoint": held({}),
        "frequency": sampled({0: 60}),
        "instructions": [],
        "has_report": True,
        "had_report_before": True,
    }
    return ResourceDay(schedules=arrays, outages=Spans.of(*((at(a), at(b)) for a, b in outages)), **usual | changes)


def by_label(assessment):
    columns = assessment.verdicts
    found = [
        SimpleNamespace(**dict(zip(columns, values, strict=True))) for values in zip(*columns.values(), strict=True)
    ]
    for verdict in found:
        verdict.short = f"{verdict.outcome} {verdict.clauses}".strip()
    return {time_of_day(verdict.interval_end_time)[:5]: verdict for verdict in found}


def judge(under=None, **day):
    """The verdicts of a day that has one reserve type, by label."""
    ((assessment,),) = verdicts.assess([make_day(**day)], under or rules())
    return by_label(assessment)


def assessed(reserve_type="REGULATING", under=None, **day):
    """One reserve type's whole assessment of a day."""
    (assessments,) = verdicts.assess([make_day(**day)], under or rules())
    return next(each for each in assessments if each.reserve_type == reserve_type)


def findings(judged):
    """Whatever is not COMPLIANT."""
    return {label: verdict.short for label, verdict in judged.items() if verdict.outcome != "COMPLIANT"}


def labels(first, last):
    return [time_of_day(time)[:5] for time in range(at(first), at(last) + 1, 300_000)]
