"""A governor's events and its answers to them (ASMM 5.6), as formulas. They follow `_rules/spinning/governor.py`."""

from asmon_compliance._rules.arrays import ms
from asmon_compliance._rules.certification import certifications_in_force
from asmon_compliance._rules.model import BREACH, REVIEW, Basis, Certification
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.flagging import pool_name
from asmon_compliance._rules.spinning.governor import find_excursions
from asmon_compliance._workbooks.hour import TIME, Hour, is_covered
from asmon_compliance._workbooks.model import (
    Book,
    Column,
    Fact,
    Figure,
    Sheet,
    Test,
    first_row_from,
    first_time,
    held_at,
    last_row_by,
    rows_of,
)
from asmon_kit.data.series import Bools
from asmon_kit.market.time import MINUTE_MS

_SPARE_EVENTS = 100
_FOUND, _ASSESSED, _LEEWAY = "[first]>0", "[assessed]=1", "1000*stamp_leeway_s"

_FREQUENCY = [
    TIME,
    Column("hz", "Hz"),
    Column(
        "side",
        "1 below the deadband, -1 above it",
        "IF([hz]<nominal_hz-deadband_hz-tolerance,1,IF([hz]>nominal_hz+deadband_hz+tolerance,-1,0))",
        "5.6.2",
    ),
    Column("depth", "Hz from nominal", "ABS([hz]-nominal_hz)"),
    Column("until_ms", "It stays on that side through (ms)", "IF([side+1]=[side],[until_ms+1],[ms])", last="[ms]"),
    Column(
        "count",
        "Events so far that last long enough",
        "[count-1]+([side]<>0)*([side]<>[side-1])*([until_ms]-[ms]>=1000*event_min_duration_s)",
        "5.6.2",
        first="0",
    ),
]


def _event_columns(rules: Rules) -> list[Column]:
    depths, window = (
        rows_of("frequency_depth", "[first]", "[last]"),
        rows_of("output_mw", "[from_extreme]", "[through]"),
    )
    capacity = "rated_mw" if rules.static_gain_from == "rated_mw" else "[scheduled_mw]"
    prior_ms = f"[start_ms]-{_LEEWAY}-1"
    if rules.prior_output_at == "last_frequency_before_event":
        prior_ms = f"MIN({prior_ms},INDEX(frequency_ms,[first]-1)+{_LEEWAY})"
    reached = (
        f"IF([direction]>0,MAX({window}),MIN({window}))"
        if rules.response_is_peak_in_window
        else "INDEX(output_mw,[through])"
    )
    scheduled = (
        "INDEX(intervals_certified,[interval])*"
        "IF([direction]>0,INDEX(intervals_up_mw,[interval]),INDEX(intervals_down_mw,[interval]))"
    )
    lead_ms = "[start_ms]-1000*telemetry_gap_s"
    asks = f"[gain]*ABS([edge_hz]-{rows_of('frequency_hz', '[first]', '[extreme]')})>=event_min_expected_mw-tolerance"
    moves = f"[direction]*({rows_of('output_mw', '[from_start]', '[through]')}-[prior_mw])>=response_min_mw-tolerance"
    found = [
        ("last", "Its last row", "MATCH(INDEX(frequency_until_ms,[first]),frequency_ms,1)", ""),
        ("extreme", "The row of its extreme", f"[first]-1+MATCH(MAX({depths}),{depths},0)", "5.6.2"),
        ("direction", "1 to raise, -1 to lower", "INDEX(frequency_side,[first])", ""),
        ("start_ms", "Start (ms)", "INDEX(frequency_ms,[first])", ""),
        ("extreme_ms", "Extreme (ms)", "INDEX(frequency_ms,[extreme])", ""),
        ("end_ms", "End of its window (ms)", "[extreme_ms]+1000*response_window_s", "5.6.2"),
        ("interval", "Interval of the hour", "INT([extreme_ms]/300000)+1", ""),
        ("scheduled_mw", "MW scheduled that way", f"IF(AND([interval]>=1,[interval]<=12),{scheduled},0)", ""),
        ("gain", "Static gain (MW/Hz)", f"{capacity}/(droop_pct/100*nominal_hz)", "5.6.2"),
        ("edge_hz", "Deadband edge (Hz)", "nominal_hz-[direction]*deadband_hz", "5.6.2"),
        ("expected_mw", "Expected response (MW)", "[gain]*([edge_hz]-INDEX(frequency_hz,[extreme]))", "5.6.2"),
        ("prior", "Row of the output before it", last_row_by("output_ms", prior_ms), ""),
        ("from_start", "First output row from its start", first_row_from("output_ms", f"[start_ms]-{_LEEWAY}"), ""),
        (
            "from_extreme",
            "First output row from its extreme",
            first_row_from("output_ms", f"[extreme_ms]-{_LEEWAY}"),
            "",
        ),
        ("through", "Last output row of its window", last_row_by("output_ms", f"[end_ms]+{_LEEWAY}"), ""),
        (
            "covered",
            "1 if neither signal has a gap",
            "*".join(is_covered(each, lead_ms, "[end_ms]") for each in ("Output", "Frequency")),
            "5.2.1",
        ),
        (
            "assessed",
            "1 if it is assessed",
            f'({held_at("mode", "[start_ms]")}="GCM")*([scheduled_mw]>0)'
            "*(ABS([expected_mw])>=event_min_expected_mw-tolerance)"
            "*([prior]>0)*([through]>=[from_extreme])*[covered]",
            "5.6",
        ),
    ]
    return [
        Column("number", "Event"),
        Column("first", "Its first row of frequency", "IFERROR(MATCH([number],frequency_count,0),0)"),
        *(Column(*each, only_if=_FOUND) for each in found),
        Column("prior_mw", "Output before it (MW)", "INDEX(output_mw,[prior])", "5.6.2", _ASSESSED),
        Column("actual_mw", "Actual response (MW)", f"{reached}-[prior_mw]", "5.6.2", _ASSESSED),
        Column(
            "accuracy", "Accuracy (%)", "MIN(MAX(100*[actual_mw]/[expected_mw],0),accuracy_cap_pct)", "5.6.1", _ASSESSED
        ),
        Column(
            "asked_ms",
            "Enough is asked (ms)",
            first_time("frequency_ms", "[first]", "[extreme]", asks, "[extreme_ms]"),
            "5.6.3",
            _ASSESSED,
            is_array=True,
        ),
        Column(
            "moved_ms",
            "Output moves (ms)",
            first_time("output_ms", "[from_start]", "[through]", moves, "[end_ms]"),
            "5.6.3",
            _ASSESSED,
            is_array=True,
        ),
        Column("seconds", "Response time (s)", "MAX([moved_ms]-[asked_ms],0)/1000", "5.6.3", _ASSESSED),
        Column(
            "short",
            "1 if weak, and short of the MW scheduled",
            "([accuracy]<min_accuracy_pct-tolerance)*([direction]*[actual_mw]<[scheduled_mw]*schedule_delivered_pct/100-tolerance)",
            "5.6.1",
            _ASSESSED,
        ),
    ]


def _of_its_events(column: str) -> str:
    return f"SUMIFS(events_{column},events_interval,[number],events_assessed,1)"


_INTERVALS = [
    Column("events", "Events assessed", _of_its_events("assessed"), "5.6"),
    Column("accuracy", "Mean accuracy (%)", f"{_of_its_events('accuracy')}/[events]", "5.6.1", "[events]>0"),
    Column("seconds", "Mean response time (s)", f"{_of_its_events('seconds')}/[events]", "5.6.3", "[events]>0"),
    Column("short", "Weak events short of the MW scheduled", _of_its_events("short"), "5.6.1"),
]


def _figures(rules: Rules) -> list[Figure]:
    pool, count = pool_name(rules), "(COUNT(intervals_accuracy)+other_intervals)"

    def pooled(column: str) -> str:
        return f'IF({count}>0,(SUM(intervals_{column})+other_{column})/{count},"")'

    fails = "OR(pooled_accuracy_pct<min_accuracy_pct-tolerance,pooled_response_time_s>max_response_time_s+tolerance)"
    return [
        Figure(
            "accuracy_pct",
            "The interval's accuracy (%)",
            "5.6.1",
            "INDEX(intervals_accuracy,interval_number)",
            "accuracy_pct",
        ),
        Figure(
            "response_time_s",
            "The interval's response time (s)",
            "5.6.3",
            "INDEX(intervals_seconds,interval_number)",
            "response_time_s",
        ),
        Figure("pooled_accuracy_pct", f"The {pool}'s accuracy (%)", "5.6.1", pooled("accuracy"), "pooled_accuracy_pct"),
        Figure(
            "pooled_response_time_s",
            f"The {pool}'s response time (s)",
            "5.6.3",
            pooled("seconds"),
            "pooled_response_time_s",
        ),
        Figure(
            "governor_flagged", f"1 if the {pool} is flagged on those", "5.3.4, 5.4.5", f"IF({count}>0,1*{fails},0)"
        ),
    ]


def _tests(rules: Rules, event_rows: int) -> list[Test]:
    tested = "governor_flagged=1,ISNUMBER(accuracy_pct)"
    weak = f"{tested},accuracy_pct<min_accuracy_pct-tolerance"
    short = "INDEX(intervals_short,interval_number)>0" if rules.review_when_schedule_delivered else "TRUE"
    return [
        Test("5.6.1", "Its accuracy is too low", BREACH, f"AND({weak},{short})"),
        Test("5.6.1", "Its accuracy is too low, but it gave the MW scheduled", REVIEW, f"AND({weak},NOT({short}))"),
        Test(
            "5.6.3", "Its response is too slow", BREACH, f"AND({tested},response_time_s>max_response_time_s+tolerance)"
        ),
        Test(
            "5.6",
            "Your changes give more events than their sheet has rows",
            "UNKNOWN",
            f"MAX(frequency_count)>{event_rows}",
        ),
    ]


def certification_of(hour: Hour) -> tuple[Certification, Bools] | None:
    """Return the verdict's certification if it has a governor's settings, with the hour's intervals that share it."""
    for certification, holds in certifications_in_force(hour.day, hour.assessment.reserve_type, hour.rules):
        if holds[hour.interval] and None not in (certification.deadband_hz, certification.droop_pct):
            return certification, holds[hour.intervals]
    return None


def reach_of(hour: Hour, certification: Certification) -> tuple[int, int]:
    """Return the time that holds the whole of each event that touches the hour, and the answers to them."""
    frequency = hour.day.frequency
    found = find_excursions(frequency, abs(certification.deadband_hz or 0), hour.rules.nominal_hz)
    starts_ms, lasts_ms = frequency.time_ms[found.first], frequency.time_ms[found.last]
    touches = (starts_ms < hour.end_ms) & (lasts_ms >= hour.start_ms)
    margin_ms = MINUTE_MS + ms(hour.rules.response_window_s + hour.rules.telemetry_gap_s)
    return int(starts_ms[touches].min(initial=hour.start_ms)) - margin_ms, int(
        lasts_ms[touches].max(initial=hour.end_ms)
    ) + margin_ms


def add_events(book: Book, hour: Hour, certification: Certification, certified: Bools) -> None:
    rules, deadband_hz = hour.rules, abs(certification.deadband_hz or 0)
    frequency = hour.day.frequency.held_between(*reach_of(hour, certification))
    found = find_excursions(frequency, deadband_hz, rules.nominal_hz)
    lasts_ms = frequency.time_ms[found.last] - frequency.time_ms[found.first]
    event_rows = int((lasts_ms >= ms(rules.event_min_duration_s)).sum()) + _SPARE_EVENTS
    note = "An event is an unbroken run of frequency outside the deadband. The spare rows take any that you make."
    book.add(Sheet("Events", "events", note, _event_columns(rules), [(number + 1,) for number in range(event_rows)]))
    book.add(Sheet("Frequency", "frequency", "The good samples.", _FREQUENCY, hour.rows_of(frequency)))
    book.sheets["intervals"].columns += _INTERVALS
    totals, counts = hour.beyond(certified)
    book.facts += [
        Fact("rated_mw", "The rated MW", certification.rated_mw),
        Fact("droop_pct", "The certified droop (%)", certification.droop_pct),
        Fact("deadband_hz", "The certified deadband (Hz)", deadband_hz),
        Fact(
            "other_intervals",
            "Intervals with events that the average also has: of other hours, or under another certification",
            float(counts.accuracy_pct),
        ),
        Fact("other_accuracy", "The sum of their accuracies", round(float(totals.accuracy_pct), 9)),
        Fact("other_seconds", "The sum of their response times", round(float(totals.response_time_s), 9)),
    ]
    book.figures += _figures(rules)
    book.tests += _tests(rules, event_rows)
    book.worked_out.append(lambda finding: finding.basis == Basis.EVENTS)
