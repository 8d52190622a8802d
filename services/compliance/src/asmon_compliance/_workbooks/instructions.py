"""A governor's answers to instructions (ASMM 5.6.3), as formulas. They follow `_rules/spinning/instructions.py`."""

from collections.abc import Sequence

from asmon_compliance._rules.model import BREACH, REVIEW, Basis
from asmon_compliance._rules.spinning.instructions import CLAUSE, AssessedInstruction
from asmon_compliance._workbooks.hour import TIME, Hour
from asmon_compliance._workbooks.model import (
    Book,
    Column,
    Sheet,
    Test,
    first_row_from,
    first_time,
    held_at,
    holds_the_interval,
    last_row_by,
    rows_of,
)

_EARLIEST_MS = "[ms]-1000*instruction_logged_within_s"
_MOVES = f"[direction]*({rows_of('output_mw', '[first]', '[last]')}-[prior_mw])>=instruction_response_mw-tolerance"
_MEAN_MW = 'AVERAGEIFS(output_mw,output_ms,">="&interval_start_ms,output_ms,"<"&interval_end_ms)'
_IS_SETTLED = "AND([scheduled_mw]>0,interval_start_ms>=[ms]+60000*instruction_settles_min,interval_end_ms<=[end_ms])"
_COLUMNS = [
    TIME,
    Column("words", "The SO's words"),
    Column("to_mw", "To (MW)"),
    Column("direction", "1 to raise, -1 to lower"),
    Column("end_ms", "It lasts until (ms)"),
    Column("scheduled_mw", "MW scheduled that way in the verdict's interval"),
    Column("excused", "1 if its governor may have opposed it"),
    Column("prior_mw", "Output before it (MW)", held_at("output", _EARLIEST_MS, "mw"), CLAUSE),
    Column("first", "Its first output row", first_row_from("output_ms", _EARLIEST_MS)),
    Column("last", "Its last output row", last_row_by("output_ms", "[end_ms]-1")),
    Column("due_ms", "A response is due (ms)", "[ms]+1000*(instruction_logged_within_s+max_response_time_s)", CLAUSE),
    Column(
        "response_ms",
        "Output moves (ms)",
        first_time("output_ms", "[first]", "[last]", _MOVES, "never"),
        CLAUSE,
        is_array=True,
    ),
    Column(
        "unanswered",
        "1 if unanswered in the verdict's interval",
        f"([scheduled_mw]>0)*([response_ms]=never)*{holds_the_interval('[due_ms]', '[end_ms]-1')}",
        CLAUSE,
    ),
    Column(
        "late",
        "1 if late in it",
        "([scheduled_mw]>0)*([response_ms]<never)*([response_ms]>[due_ms])*"
        + holds_the_interval("[due_ms]", "[response_ms]"),
        CLAUSE,
    ),
    Column(
        "asked_mw",
        "The move asked in it (MW)",
        "MIN([direction]*([to_mw]-[prior_mw]),[scheduled_mw])",
        CLAUSE,
        _IS_SETTLED,
    ),
    Column("moved_mw", "The mean move in it (MW)", f"[direction]*({_MEAN_MW}-[prior_mw])", CLAUSE, _IS_SETTLED),
    Column(
        "in_part",
        "1 if followed only in part",
        "1*([moved_mw]<[asked_mw]*instruction_min_delivered_pct/100-tolerance)",
        CLAUSE,
        _IS_SETTLED,
    ),
]
_UNANSWERED = "SUMIFS(instructions_unanswered,instructions_excused,{})>0"
_TESTS = [
    Test(CLAUSE, "It never answered an instruction", BREACH, _UNANSWERED.format(0)),
    Test(
        CLAUSE, "It never answered an instruction, which its governor may have opposed", REVIEW, _UNANSWERED.format(1)
    ),
    Test(CLAUSE, "It answered an instruction late", REVIEW, "SUM(instructions_late)>0"),
    Test(CLAUSE, "It followed an instruction only in part", REVIEW, "SUM(instructions_in_part)>0"),
]


def in_the_interval(hour: Hour) -> list[AssessedInstruction]:
    return [
        each for each in hour.assessment.measured.instructions if hour.meets_the_interval(each.row.time, each.end_ms)
    ]


def add_instructions(book: Book, hour: Hour, instructions: Sequence[AssessedInstruction]) -> None:
    day = hour.on_duty
    rows = [
        (
            *(hour.since_start(each.row.time), each.row.instruction, each.row.to_mw, each.row.direction),
            hour.since_start(each.end_ms),
            float(day.today(day.reserve_toward(hour.assessment.reserve_type, each.row.direction))[hour.interval]),
            int(bool(each.excuse)),
        )
        for each in instructions
    ]
    note = "The instructions that asmon assessed, of those that last into the verdict's interval."
    book.add(Sheet("Instructions", "instructions", note, list(_COLUMNS), rows))
    book.tests += _TESTS
    book.worked_out.append(lambda finding: finding.basis == Basis.INSTRUCTION)
