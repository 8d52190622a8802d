"""AGC commands, and whether each was followed (ASMM 5.7), as formulas. They follow `_rules/spinning/agc.py`.

As there, a move is measured from the output before a command, positive toward its set-point.
"""

import numpy as np

from asmon_compliance._rules.arrays import ms
from asmon_compliance._rules.model import BREACH, Basis
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.flagging import pool_name
from asmon_compliance._workbooks.hour import TIME, Hour, is_covered, next_time_that
from asmon_compliance._workbooks.model import Book, Column, Fact, Figure, Sheet, Test, held_at, last_row_by, rows_of
from asmon_kit.market.time import INTERVALS_PER_HOUR, MINUTE_MS

_COMMAND, _ASSESSED = "[command]=1", "[assessed]=1"


def _size(step: str, rules: Rules) -> str:
    """Return what the percentages are shares of."""
    return step if rules.agc_levels_of == "step" else f"ABS([direction]*[prior_mw]+{step})"


def _reached(which: str, has_tolerance: bool, rules: Rules) -> Column:
    """Each sample to the deadline is held against each set-point issued by then, as a later one may ease the step."""
    through, issued = f"[{which}_row]", "[issued]" if rules.agc_later_command_eases else "[row]"
    moves = f"[direction]*({rows_of('output_mw', '[prior]+1', through)}-[prior_mw])"
    steps = f"[direction]*(TRANSPOSE({rows_of('setpoints_mw', '[row]', issued)})-[prior_mw])"
    levels = [
        f"{steps}-(1-agc_{which}_level_pct/100)*{_size(steps, rules)}",
        *[f"{steps}-agc_tolerance_mw"] * has_tolerance,
    ]
    is_issued = f"({rows_of('output_ms', '[prior]+1', through)}>=TRANSPOSE({rows_of('setpoints_ms', '[row]', issued)}))"
    meets = "+".join(f"({moves}>={level}-tolerance)" for level in levels)
    formula = f"IF({through}>[prior],1*(SUM({is_issued}*({meets}))>0),0)"
    return Column(which, f"1 if it reached the {which} level in time", formula, "5.7.2", _ASSESSED, is_array=True)


def _furthest(column: str, first: str, last: str, toward: int = 1) -> str:
    """Return the greatest move in some rows or, with -1, the least."""
    cells = rows_of(column, first, last)
    return f"[direction]*(IF([direction]={toward},MAX({cells}),MIN({cells}))-[prior_mw])"


def _ceiling(step: str, rules: Rules) -> str:
    return f"{step}+MAX((agc_ceiling_pct/100-1)*{_size(step, rules)},agc_tolerance_mw)"


def _columns(rules: Rules) -> list[Column]:
    is_bad, early = "NOT(ISNUMBER([mw]))", "MIN([window_row],[last_row])"
    commands = [
        ("interval", "Interval of the hour", "INT([ms]/300000)+1", ""),
        ("deadline_ms", "Its last deadline (ms)", "[ms]+1000*MAX(agc_first_deadline_s,agc_second_deadline_s)", "5.7.2"),
        ("leaves_ms", "It leaves AGC (ms)", held_at("mode", "[ms]", "leaves_ms", "-never"), ""),
        ("prior", "Row of the output before it", last_row_by("output_ms", "[ms]"), ""),
        (
            "assessed",
            "1 if it is assessed",
            "INDEX(intervals_commanded,[interval])*([bad_ms]>[deadline_ms])*([leaves_ms]>[deadline_ms])*([prior]>0)*"
            + is_covered("Output", "[ms]-1000*telemetry_gap_s", "[deadline_ms]"),
            "5.7",
        ),
    ]
    look_back = f"MAX({last_row_by('setpoints_ms', '[ms]-1000*agc_ceiling_look_back_s')},1)"
    measures = [
        ("prior_mw", "Output before it (MW)", "INDEX(output_mw,[prior])", "5.7.2"),
        ("direction", "1 to raise, -1 to lower", "IF([mw]>=[prior_mw],1,-1)", ""),
        ("step_mw", "The step (MW)", "[direction]*([mw]-[prior_mw])", "5.7.2"),
        ("widest_mw", "The widest recent step (MW)", _furthest("setpoints_mw", look_back, "[row]"), "5.7.2"),
        ("end_ms", "It lasts until (ms)", "MIN([changes_ms],[leaves_ms],INDEX(intervals_stops_ms,[interval]))", ""),
        ("row", "Its own row", "MATCH([ms],setpoints_ms,1)", ""),
        ("issued", "The last row issued by its deadline", "MATCH([deadline_ms],setpoints_ms,1)", ""),
        (
            "first_row",
            "Last output row for the first level",
            last_row_by("output_ms", "[ms]+1000*agc_first_deadline_s"),
            "",
        ),
        (
            "second_row",
            "Last output row for the second level",
            last_row_by("output_ms", "[ms]+1000*agc_second_deadline_s"),
            "",
        ),
        ("window_row", "The later of those", "MAX([first_row],[second_row])", ""),
        ("last_row", "Last output row while it lasts", last_row_by("output_ms", "[end_ms]-1"), ""),
    ]
    afterwards = "[window_row]+1", "[last_row]"
    is_over_early = f"{_furthest('output_mw', '[prior]+1', early)}>{_ceiling('[widest_mw]', rules)}+tolerance"
    is_over_later = f"{_furthest('output_mw', *afterwards)}>{_ceiling('[step_mw]', rules)}+tolerance"
    overshoots = f"MAX(IF({early}>[prior],1*({is_over_early}),0),IF([last_row]>[window_row],1*({is_over_later}),0))"
    second_level = f"[step_mw]-MAX((1-agc_second_level_pct/100)*{_size('[step_mw]', rules)},agc_tolerance_mw)"
    falls_back = f"IF([last_row]>[window_row],1*({_furthest('output_mw', *afterwards, -1)}<{second_level}-tolerance),0)"
    return [
        TIME,
        Column("mw", "Set-point (MW)"),
        next_time_that(is_bad, "bad_ms", "The next that is marked bad (ms)"),
        Column("changes_ms", "The next change (ms)", "IF([mw+1]=[mw],[changes_ms+1],[ms+1])", last="never"),
        Column(
            "command",
            "1 if it is a command of this hour",
            "ISNUMBER([mw])*ISNUMBER([mw-1])*([mw]<>[mw-1])*([ms]>=0)*([ms]<3600000)",
            "5.7",
            first="0",
        ),
        *(Column(*each, only_if=_COMMAND) for each in commands),
        *(Column(*each, only_if=_ASSESSED) for each in measures),
        _reached("first", rules.agc_tolerance_serves_first_level, rules),
        _reached("second", True, rules),
        Column("overshoots", "1 if it passed the ceiling", overshoots, "5.7.2", _ASSESSED),
        Column("falls_back", "1 if it fell back from the second level", falls_back, "5.7.2", _ASSESSED),
        Column(
            "followed", "1 if it was followed", "[first]*[second]*(1-[overshoots])*(1-[falls_back])", "5.7.2", _ASSESSED
        ),
    ]


_INTERVALS = [
    Column(
        "stops_ms",
        "A command of it lasts at most until (ms)",
        "IF([reserve_mw+1]>0,[stops_ms+1],[number]*300000)",
        last="3600000",
    ),
    Column("commands", "Commands assessed", "SUMIFS(setpoints_assessed,setpoints_interval,[number])", "5.7"),
    Column("followed", "Commands followed", "SUMIFS(setpoints_followed,setpoints_interval,[number])", "5.7.2"),
    Column("compliance", "Compliance (%)", "100*[followed]/[commands]", "5.7.1", "[commands]>0"),
]


def reach_of(hour: Hour) -> tuple[int, int]:
    rules = hour.rules
    before_ms = MINUTE_MS + ms(max(rules.agc_ceiling_look_back_s, rules.telemetry_gap_s))
    return hour.start_ms - before_ms, hour.end_ms + MINUTE_MS + ms(
        max(rules.agc_first_deadline_s, rules.agc_second_deadline_s)
    )


def add_commands(book: Book, hour: Hour) -> None:
    rules, pool = hour.rules, pool_name(hour.rules)
    note = "A command is a set-point that differs from the one before it. A move is positive toward its set-point."
    book.add(
        Sheet(
            "Set-points",
            "setpoints",
            note,
            _columns(rules),
            hour.rows_of(hour.day.setpoint.held_between(*reach_of(hour))),
        )
    )
    book.sheets["mode"].columns.append(next_time_that('[value]<>"AGC"', "leaves_ms", "It is next off AGC (ms)"))
    book.sheets["intervals"].columns += _INTERVALS
    totals, counts = hour.beyond(np.ones(INTERVALS_PER_HOUR, bool))
    book.facts += [
        Fact("other_commands", "Commands of other hours that the average also has", float(counts.agc_compliance_pct)),
        Fact("other_followed", "How many of those were followed", round(float(totals.agc_compliance_pct) / 100)),
    ]
    count = "(SUM(intervals_commands)+other_commands)"
    pooled = f'IF({count}>0,100*(SUM(intervals_followed)+other_followed)/{count},"")'
    flagged = f"IF({count}>0,1*(pooled_agc_compliance_pct<min_agc_compliance_pct-tolerance),0)"
    book.figures += [
        Figure(
            "agc_compliance_pct",
            "The interval's compliance (%)",
            "5.7.1",
            "INDEX(intervals_compliance,interval_number)",
            "agc_compliance_pct",
        ),
        Figure(
            "pooled_agc_compliance_pct", f"The {pool}'s compliance (%)", "5.7.1", pooled, "pooled_agc_compliance_pct"
        ),
        Figure("agc_flagged", f"1 if the {pool} is flagged on that", "5.3.4, 5.4.5", flagged),
    ]
    fails = "AND(agc_flagged=1,ISNUMBER(agc_compliance_pct),agc_compliance_pct<min_agc_compliance_pct-tolerance)"
    book.tests.append(Test("5.7.1", "It followed too few commands", BREACH, fails))
    book.worked_out.append(lambda finding: finding.basis == Basis.COMMANDS)
