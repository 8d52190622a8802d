"""Calls on dispatchable reserve (ASMM 5.5), as formulas. They follow `_rules/dispatchable/dispatchable.py`."""

from collections.abc import Sequence

import numpy as np

from asmon_compliance._rules.arrays import minutes
from asmon_compliance._rules.dispatchable.dispatchable import MOVING, OFFLINE_IN_A_CALL, SHUTTING_DOWN
from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.telemetry import unknown_spans
from asmon_compliance._workbooks.hour import NEVER_MS, TIME, Hour, next_time_that
from asmon_compliance._workbooks.model import (
    Book,
    Column,
    Fact,
    Sheet,
    Test,
    Value,
    first_row_from,
    first_time,
    held_at,
    holds_the_interval,
    last_row_by,
    rows_of,
)
from asmon_kit.market.time import DAY_MS, FOREVER_MS, INTERVALS_PER_DAY, MINUTE_MS


def _next(state: str, time_ms: str) -> str:
    """Return the first moment from a time at which the status is online, or offline."""
    return f"MAX({time_ms},{held_at('status', time_ms, f'{state}_ms', 'never')})"


def _on_outage(first_ms: str, last_ms: str) -> str:
    return f'(COUNTIFS(outages_start_ms,"<="&({last_ms}),outages_end_ms,">"&({first_ms}))>0)'


def _reaches(failure_ms: str, rules: Rules) -> str:
    """Return 1 where a failure puts the verdict's interval in breach (5.5.4)."""
    scheduled = "+".join(f"({held_at('schedules', each, 'mw', '0')}>0)" for each in ("[ms]", failure_ms))
    looks_back = (
        f"(interval_start_ms<={failure_ms})"
        if rules.look_back == "whole_day"
        else holds_the_interval(failure_ms, failure_ms)
    )
    return f"({failure_ms}<MIN(day_end_ms,assessed_ms))*({scheduled}>0)*{looks_back}"


def _call_columns(rules: Rules) -> list[Column]:
    online_ms, offline_ms = _next("online", "[ms]"), _next("offline", "[sync_ms]")
    never_synced = "([sync_ms]=never)*(assessed_ms>=MIN([end_ms],day_end_ms))"
    dropped = holds_the_interval("[offline_ms]", "[end_ms]")
    stopped_ms = f"MIN({_next('offline', '[end_ms]')},[end_ms]+60000*shutdown_max_min)"
    return [
        TIME,
        Column("words", "The SO's words"),
        Column("end_ms", "It ends (ms)"),
        Column("trouble", "1 if it closed with plant trouble"),
        Column("shuts_down", "1 if it closed with an order to 0 MW"),
        Column("known", "1 if a status is known at the call", f'1*({held_at("status", "[ms]")}<>"")', "5.2.1"),
        Column("deadline_ms", "It must synchronise by (ms)", "[ms]+60000*sync_deadline_min", "5.5.2"),
        Column("sync_ms", "It synchronises (ms)", f"IF({online_ms}<=[end_ms],{online_ms},never)", "5.5.2"),
        Column(
            "late",
            "1 if it missed the deadline",
            "[known]*([sync_ms]>[deadline_ms])*([end_ms]>=[deadline_ms])",
            "5.5.2",
        ),
        Column(
            "late_here",
            "1 if it was late in the verdict's interval",
            f"[late]*{holds_the_interval('[deadline_ms]', 'MIN([sync_ms],[end_ms])')}",
            "5.5.2",
        ),
        Column(
            "offline_ms", "It goes offline in the call (ms)", f"IF({offline_ms}<[end_ms],{offline_ms},never)", "5.5.4"
        ),
        Column(
            "broke",
            "1 if that came with trouble or an outage",
            f"([offline_ms]<never)*([trouble]+{_on_outage('[offline_ms]', '[offline_ms]+60000*outage_within_min')}>0)",
            "5.5.4",
        ),
        Column(
            "closed_in_trouble",
            "1 if its closing trouble reaches the interval",
            f"[trouble]*{_reaches('[end_ms]', rules)}",
            "5.5.4",
        ),
        Column(
            "failed_to_start",
            "1 if its failure to start does",
            f"[late]*({never_synced}+{_on_outage('[deadline_ms]', '[deadline_ms]')}>0)*"
            + _reaches("[deadline_ms]", rules),
            "5.5.4",
        ),
        Column(
            "broke_down",
            "1 if its going offline does",
            f"[broke]*({dropped}+{_reaches('[offline_ms]', rules)}>0)",
            "5.5.4",
        ),
        Column("dropped", "1 if it was offline in it with no such cause", f"(1-[broke])*{dropped}", "5.5.3"),
        Column(
            "stopping",
            "1 if it was shutting down in it",
            f'([sync_ms]<never)*[shuts_down]*({held_at("status", "[end_ms]")}="ONLINE")*'
            + holds_the_interval("[end_ms]", stopped_ms),
            "5.5.3",
        ),
    ]


def _of_its_call(column: str) -> str:
    return f"INDEX(calls_{column},[call])"


_IN_BAND = f"ABS({rows_of('output_mw', '[first]', '[last]')}-[mw])<=[band_mw]+tolerance"
_TARGETS = [
    TIME,
    Column("mw", "Target (MW)"),
    Column("call", "Row of its call"),
    Column("is_first", "1 if it is its call's first"),
    Column("next_ms", "The call's next target (ms)"),
    Column("band_mw", "The band, either way (MW)", "MAX([mw]*band_pct/100,band_min_mw)", "5.5.3"),
    Column("moves", "1 if it came after synchronisation", f"1*([ms]>{_of_its_call('sync_ms')})", "5.5.3"),
    Column(
        "limit_ms",
        "It may move until (ms)",
        f"MIN([next_ms],{_of_its_call('end_ms')},[ms]+60000*transition_max_min)",
        "5.5.3",
    ),
    Column("first", "First output row of the move", first_row_from("output_ms", "[ms]")),
    Column("last", "Last output row of the move", last_row_by("output_ms", "[limit_ms]-1")),
    Column(
        "arrival_ms",
        "It is in the band (ms)",
        f"IF([moves]=1,{first_time('output_ms', '[first]', '[last]', _IN_BAND, '[limit_ms]')},[ms])",
        "5.5.3",
        is_array=True,
    ),
    Column(
        "moving",
        "1 if it was moving in the verdict's interval",
        f"[moves]*(1-[is_first])*{holds_the_interval('[ms]', '[arrival_ms]')}",
        "5.5.3",
    ),
    Column(
        "from_ms",
        "The band holds from (ms)",
        f"MAX([arrival_ms],{_of_its_call('sync_ms')}+60000*delivery_deadline_min)",
        "5.5.3",
    ),
    Column(
        "until_ms", "The band holds until (ms)", f"MIN({_of_its_call('offline_ms')},{_of_its_call('end_ms')})", "5.5.3"
    ),
]
_OUTPUT = [
    Column("target", "Row of its target", last_row_by("targets_ms", "[ms]")),
    Column(
        "tested",
        "1 if the band holds",
        "IF([target]>0,([ms]>=INDEX(targets_from_ms,[target]))*([ms]<INDEX(targets_until_ms,[target])),0)",
        "5.5.3",
    ),
    Column(
        "outside",
        "1 if it is outside the band",
        "1*(ABS([mw]-INDEX(targets_mw,[target]))>INDEX(targets_band_mw,[target])+tolerance)",
        "5.5.3",
        "[tested]=1",
    ),
]
_IS_OUTSIDE = 'SUMIFS(output_outside,output_ms,">="&interval_start_ms,output_ms,"<"&interval_end_ms)>0'


def _add_records(book: Book, hour: Hour) -> None:
    day, calls = hour.day, hour.assessment.calls
    call_rows: list[Sequence[Value]] = []
    target_rows: list[Sequence[Value]] = []
    for number, call in enumerate(calls, 1):
        shuts_down = bool(call.closing and call.closing.to_mw == 0)
        call_rows.append(
            (
                hour.since_start(call.start_ms),
                call.opening.instruction,
                hour.since_start(call.end_ms),
                int(call.trouble),
                int(shuts_down),
            )
        )
        times_ms = [*(hour.since_start(time_ms) for time_ms, _ in call.targets), NEVER_MS]
        target_rows += [
            (times_ms[n], mw, number, int(not n), times_ms[n + 1]) for n, (_, mw) in enumerate(call.targets)
        ]
    note = "The day's calls, as asmon builds them from the Dispatch Instruction Report."
    book.add(Sheet("Calls", "calls", note, _call_columns(hour.rules), call_rows))
    book.add(Sheet("Targets", "targets", "The MW that each call asks for.", list(_TARGETS), target_rows))

    status = hour.states_sheet("Status", min([day.start_ms, *(call.start_ms for call in calls)]), FOREVER_MS)
    for state in ("online", "offline"):
        status.columns.append(next_time_that(f'[value]="{state.upper()}"', f"{state}_ms", f"It is next {state} (ms)"))
    book.add(status)
    two_days = slice(2 * INTERVALS_PER_DAY)
    schedules = zip(
        map(hour.since_start, day.three_days_starts[two_days]),
        np.nan_to_num(day.schedules["DR"][two_days]).tolist(),
        strict=True,
    )
    note = "Dispatchable reserve on the day and the day before, by each interval's start."
    book.add(Sheet("Schedules", "schedules", note, [TIME, Column("mw", "MW")], list(schedules)))
    outages = zip(*(map(hour.since_start, each) for each in (day.outages.start_ms, day.outages.end_ms)), strict=True)
    columns = [Column("start_ms", "From (ms)"), Column("end_ms", "To (ms)")]
    book.add(Sheet("Outages", "outages", "The outages on record around the day.", columns, list(outages)))


def add_sheets(book: Book, hour: Hour) -> None:
    """Where a status is marked bad during a call, what asmon found is taken as given."""
    rules, day = hour.rules, hour.day
    reach_ms = minutes(rules.transition_max_min) + MINUTE_MS
    book.add(hour.output_sheet(hour.start_ms - reach_ms, hour.end_ms + MINUTE_MS))
    _add_records(book, hour)
    book.sheets["output"].columns += _OUTPUT
    book.facts += [
        Fact("day_end_ms", "The end of the trading day (ms)", hour.since_start(day.start_ms + DAY_MS)),
        Fact("assessed_ms", "When the run was made (ms)", hour.since_start(day.now_ms)),
    ]
    if any(unknown_spans(day.status).meets(call.start_ms, call.end_ms) for call in hour.assessment.calls):
        return
    book.tests += [
        Test("5.5.2", "It had not synchronised in time", BREACH, "SUM(calls_late_here)>0"),
        Test("5.5.3", "It went offline in a call, with no trouble or outage on record", REVIEW, "SUM(calls_dropped)>0"),
        Test("5.5.3", "It was moving to a new target", REVIEW, "SUM(targets_moving)>0"),
        Test("5.5.3", "It was shutting down after a call", REVIEW, "SUM(calls_stopping)>0"),
    ]
    clauses = ["5.5.2"]
    if rules.band_holds_after_delivery:
        book.tests.append(Test("5.5.3", "Its output was outside the band", BREACH, _IS_OUTSIDE))
        clauses.append("5.5.3")
    if rules.look_back != "unless_energy_followed":
        failed = "SUM(calls_closed_in_trouble,calls_failed_to_start,calls_broke_down)>0"
        book.tests.append(Test("5.5.4", "It failed a call, then or later that day", BREACH, failed))
        clauses.append("5.5.4")
    book.worked_out.append(lambda finding: finding.outcome == BREACH and finding.clause in clauses)
    book.worked_out.append(lambda finding: finding.cause in (OFFLINE_IN_A_CALL, SHUTTING_DOWN, MOVING))
