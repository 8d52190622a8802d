"""A plant that is offline, with 10 MW of dispatchable reserve from 01:00 to 04:00, and the usual call on it."""

from asmon_kit.market.vocabulary import OFFLINE, ONLINE
from services.compliance.tests.rules.days import findings, held, judge, labels, row, sampled

CALL = [row("02:00", 0, 8), row("03:00", 8, 0, "RTD")]


def on_standby(instructions, status=(), output=None, under=None, without=None, schedules=None, **day):
    return judge(
        under,
        schedules=schedules or {"DR": [("01:05", "04:00", 10)], "EN": [("00:05", "24:00", 0)]},
        instructions=instructions,
        status=held({-60: OFFLINE} | dict(status)),
        output=sampled({0: 0} | (output or {}), 0, "16:00", 20, without),
        **day,
    )


def called(*story, **day):
    return findings(on_standby(*story, **day))


def runs_until_three(sync="02:10"):
    return {sync: ONLINE, "03:00": OFFLINE}


def each(first, last, verdict):
    return dict.fromkeys(labels(first, last), verdict)
