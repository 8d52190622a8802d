"""Doubts about the records that a finding takes on trust: STATUS, OWED and WORDING."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from asmon_compliance._rules.arrays import Spans, above, minutes, ms, unbroken_runs
from asmon_compliance._rules.certification import is_battery, rating_mw
from asmon_compliance._rules.doubts.inquiry import ON_AGC, ON_GOVERNOR, Doubt, Inquiry, Question
from asmon_compliance._rules.model import Basis, Meaning, Premise, figure
from asmon_kit.data.series import Series
from asmon_kit.market.time import ONE_DAY, day_start, stamp, time_of_day
from asmon_kit.market.vocabulary import OFFLINE, ONLINE, SOURCE_OF, spoken

_ON_STATUS = {Premise.OFFLINE, Premise.ONLINE, Premise.STATUS}


def doubts_about_records(inquiry: Inquiry, question: Question) -> Iterator[Doubt | None]:
    if inquiry.rules.doubt_records:
        yield from (status(inquiry, question), owed(inquiry, question), wording(question))


def _premises(inquiry: Inquiry, question: Question) -> set[Premise]:
    """A response is owed only in its mode, and not by a resource that has obeyed an order to stop."""
    finding, premises = question.finding, set(question.finding.premises)
    if finding.basis in (*ON_GOVERNOR, *ON_AGC, Basis.INSTRUCTION):
        premises.add(Premise.MODE)
        since_ms = question.start_ms - minutes(inquiry.rules.restart_max_min)
        if any(order.is_stop for order in inquiry.log.orders_between(since_ms, question.end_ms)):
            premises.add(Premise.STATUS)
    return premises | {Premise.SETPOINT} if finding.basis in ON_AGC else premises


def _span(question: Question) -> tuple[int, int]:
    """Return the time for which a finding trusts the records: its interval, unless it says otherwise."""
    judged = question.finding.judged
    if question.finding.basis == Basis.RECORDS and len(judged.start_ms):
        return int(judged.start_ms.min()), int(judged.end_ms.max())
    return question.start_ms, question.end_ms


def status(inquiry: Inquiry, question: Question) -> Doubt | None:
    day, rules, premises = inquiry.day, inquiry.rules, question.finding.premises
    if Premise.OFFLINE not in premises and Premise.ONLINE not in premises:
        return None
    (start_ms, end_ms), least_ms = _span(question), ms(rules.doubt_status_s)
    output = day.output.between(start_ms - least_ms, end_ms + least_ms + 1)
    if not len(output):
        return None
    rated_mw = rating_mw(day.certifications, day.interval_starts, rules) or 0
    is_running = above(np.abs(output.values), max(rules.doubt_min_mw, rated_mw * rules.doubt_generating_pct / 100))
    if Premise.OFFLINE in premises:
        state, contradicts = "offline", is_running & (day.status.at(output.time_ms) == OFFLINE)
    else:
        is_in_interval = Spans.of((start_ms, end_ms)).hold(output.time_ms)
        # A battery may well idle online, and a plant that ran at any time in the interval was online then.
        if (is_running & is_in_interval).any() or any(is_battery(each, rules) for each in day.certifications):
            return None
        is_idle = ~above(np.abs(output.values), rules.response_min_mw)
        state, contradicts = "online", is_idle & (day.status.at(output.time_ms) == ONLINE)
    for first, end in zip(*unbroken_runs(contradicts), strict=True):
        first_ms, last_ms = int(output.time_ms[first]), int(output.time_ms[end - 1])
        if last_ms - first_ms >= least_ms and first_ms < end_ms and last_ms >= start_ms:
            return Doubt(
                "STATUS",
                f"The status says {state}, yet from {time_of_day(first_ms)} to {time_of_day(last_ms)} output reads "
                f"about {figure(np.median(output.values[first:end]))} MW.",
            )
    return None


def owed(inquiry: Inquiry, question: Question) -> Doubt | None:
    if not any(inquiry.day.owed_days.values()):
        return None
    found = dict(_owed_datasets(inquiry, question))
    return Doubt("OWED", " ".join(found.values()), tuple(found)) if found else None


def _owed_datasets(inquiry: Inquiry, question: Question) -> Iterator[tuple[str, str]]:
    """Yield each dataset whose lateness the finding rests on, with a sentence on it."""
    day, rules, premises = inquiry.day, inquiry.rules, _premises(inquiry, question)
    start_ms, end_ms = _span(question)
    # A later set-point can ease a command for as long as its response is judged.
    followed = day.output.between(start_ms, end_ms + ms(rules.agc_second_deadline_s)).time_ms
    for dataset, series, is_trusted, until_ms in (
        ("STATUS", day.status, bool(premises & _ON_STATUS), end_ms),
        ("MODE", day.mode, Premise.MODE in premises, end_ms),
        ("SETPOINT", day.setpoint, Premise.SETPOINT in premises, int(followed.max(initial=end_ms))),
    ):
        if is_trusted and (sentence := _held_into_an_owed_day(inquiry, dataset, series, start_ms, until_ms)):
            yield dataset, sentence
    if Premise.NO_ORDER in premises and (late := _day_with_no_report(inquiry, question)):
        yield (
            "DISPATCH_INSTRUCTIONS",
            f"The SO owes the report for {day.grid} on {late}, which may hold an order that excuses it.",
        )
    is_near_midnight = question.interval < rules.schedule_margin_intervals
    if Premise.NO_SCHEDULE in premises and is_near_midnight and day.day - ONE_DAY in day.owed_days.get("SCHEDULES", ()):
        yield "SCHEDULES", f"The MO owes the schedules of {day.day - ONE_DAY}, which may have run until midnight."


def _held_into_an_owed_day(inquiry: Inquiry, dataset: str, series: Series, start_ms: int, end_ms: int) -> str:
    held = series.held_between(start_ms + 1, end_ms)
    for late in inquiry.day.owed_days.get(dataset, ()) if len(held) else ():
        if held.time_ms[0] <= day_start(late) < end_ms:
            since_ms = max(time_ms for time_ms in held.time_ms.tolist() if time_ms <= day_start(late))
            return (
                f"The {spoken(dataset)} of {stamp(since_ms)} is held into {late}, "
                f"for which the {SOURCE_OF[dataset]} has sent no {spoken(dataset)} at all."
            )
    return ""


def _day_with_no_report(inquiry: Inquiry, question: Question) -> date | None:
    """An order of yesterday's holds until one of today's rows has ended it."""
    day, late = inquiry.day, inquiry.day.owed_days.get("DISPATCH_INSTRUCTIONS", ())
    ended_by_ms = question.start_ms - minutes(inquiry.rules.shutdown_max_min)
    has_a_later_word = any(
        day.start_ms <= row.time < ended_by_ms and row.meaning not in (Meaning.ONLINE, Meaning.OFFLINE)
        for row in inquiry.log.rows
    )
    return next((each for each in [day.day, *[day.day - ONE_DAY] * (not has_a_later_word)] if each in late), None)


def wording(question: Question) -> Doubt | None:
    for row in question.finding.rows:
        if row.meaning == Meaning.UNKNOWN:
            return Doubt(
                "WORDING",
                f'The row of {stamp(row.time)} says "{row.instruction}", under {row.category}. '
                "That wording is new, so the row was read by its category and MW.",
            )
    return None
