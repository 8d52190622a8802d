"""The sheets of a regulating or a contingency verdict."""

import numpy as np

from asmon_compliance._rules.arrays import ms
from asmon_compliance._rules.certification import certifications_in_force
from asmon_compliance._rules.model import BREACH, Premise
from asmon_compliance._rules.spinning.excuses import BEING_OFFLINE
from asmon_compliance._rules.spinning.spinning import CLAUSE
from asmon_compliance._workbooks import agc, governor, instructions
from asmon_compliance._workbooks.hour import Hour
from asmon_compliance._workbooks.model import Book, Column, Fact, Sheet, Test, held_at
from asmon_kit.data.series import Bools
from asmon_kit.market.time import INTERVALS_PER_DAY, INTERVALS_PER_HOUR, time_of_day
from asmon_kit.market.vocabulary import AGC, GCM

_INTERVALS = [
    Column("number", "Interval of the hour"),
    Column("starts", "It starts at"),
    Column("up_mw", "MW scheduled upward"),
    Column("down_mw", "MW scheduled downward"),
    Column("certified", "1 if the verdict's certification holds"),
    Column("any_certified", "1 if any does"),
    Column("reserve_mw", "The larger schedule (MW)", "MAX([up_mw],[down_mw])"),
    Column("commanded", "1 if its commands are judged", "([reserve_mw]>0)*[any_certified]"),
]
_IS_OFFLINE = (
    f'OR({held_at("status", "interval_start_ms")}="OFFLINE",'
    'COUNTIFS(status_ms,">="&interval_start_ms,status_ms,"<"&interval_end_ms,status_value,"OFFLINE")>0)'
)


def _intervals_sheet(hour: Hour, certified: Bools) -> Sheet:
    day, reserve_type = hour.on_duty, hour.assessment.reserve_type
    in_force = [holds for _, holds in certifications_in_force(day, reserve_type, hour.rules)]
    any_certified = np.any([np.zeros(INTERVALS_PER_DAY, bool), *in_force], axis=0)[hour.intervals]
    up_mw, down_mw = (day.today(day.reserve_toward(reserve_type, way))[hour.intervals].tolist() for way in (1, -1))
    starts = [time_of_day(each)[:5] for each in day.interval_starts[hour.intervals]]
    columns = range(1, INTERVALS_PER_HOUR + 1), starts, up_mw, down_mw, map(int, certified), map(int, any_certified)
    note = "An interval in which the SO's order excuses the plant, or its status is marked bad, counts as unscheduled."
    return Sheet("Intervals", "intervals", note, list(_INTERVALS), list(zip(*columns, strict=True)))


def _add_the_status(book: Book, hour: Hour) -> None:
    """Where an order of the SO's excuses some time offline, what asmon found is taken as given."""
    book.add(hour.states_sheet("Status", hour.start_ms, hour.end_ms))
    excuses = hour.assessment.measured.excuses
    if not any(each.state == BEING_OFFLINE and hour.meets_the_interval(each.start_ms, each.end_ms) for each in excuses):
        book.tests.append(Test(CLAUSE[hour.assessment.reserve_type], "It was offline", BREACH, _IS_OFFLINE))
        book.worked_out.append(lambda finding: finding.outcome == BREACH and Premise.OFFLINE in finding.premises)


def add_sheets(book: Book, hour: Hour) -> None:
    rules, governed = hour.rules, governor.certification_of(hour) if hour.has_mode(GCM) else None
    is_commanded, told = hour.has_mode(AGC) and rules.agc_test == "levels", instructions.in_the_interval(hour)
    spans = [agc.reach_of(hour), *([governor.reach_of(hour, governed[0])] if governed else [])]
    spans += [(each.row.time - ms(rules.instruction_logged_within_s), each.end_ms) for each in told]
    reach = min(start_ms for start_ms, _ in spans), max(end_ms for _, end_ms in spans)

    book.add(_intervals_sheet(hour, governed[1] if governed else np.zeros(INTERVALS_PER_HOUR, bool)))
    book.add(hour.output_sheet(*reach))
    book.add(hour.states_sheet("Mode", *reach))
    book.facts += [
        Fact(
            "interval_number",
            "Which interval of the hour is judged, from 1 to 12",
            hour.interval % INTERVALS_PER_HOUR + 1,
        ),
        Fact("longest_gap_ms", "The longest gap that the rules allow (ms)", hour.longest_gap_ms),
    ]
    if governed:
        governor.add_events(book, hour, *governed)
    if told:
        instructions.add_instructions(book, hour, told)
    if is_commanded:
        agc.add_commands(book, hour)
    _add_the_status(book, hour)
    book.add(hour.gaps_sheet(*reach))
