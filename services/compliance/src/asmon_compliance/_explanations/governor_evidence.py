"""What an explanation shows of instructions, sustained responses and the response that was expected."""

from collections.abc import Iterator, Sequence

from asmon.compliance.v1 import verdicts_pb2 as pb
from asmon_compliance._rules.arrays import ms
from asmon_compliance._rules.model import Instruction, figure
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.governor import droop_response_mw
from asmon_compliance._rules.spinning.instructions import AssessedInstruction
from asmon_compliance._rules.spinning.sustained import SustainedPart
from asmon_kit.data.series import Series
from asmon_kit.market.time import time_of_day
from asmon_kit.messages.wire import timestamp


def _n(value: float) -> str:
    return figure(value, places=4)


def row_words(row: Instruction | None) -> str:
    parts = (row.instruction, row.category, f"{row.from_mw:g} to {row.to_mw:g} MW", row.remarks) if row else ()
    return "; ".join(part for part in parts if part)


def sustained_message(part: SustainedPart, rules: Rules) -> pb.SustainedResponse:
    return pb.SustainedResponse(
        event_start_time=timestamp(part.event_start_ms),
        first_time=timestamp(part.first_ms),
        last_time=timestamp(part.last_ms),
        direction=part.direction,
        deadband_edge_hz=part.deadband_edge_hz,
        prior_mw=part.prior_mw,
        wanted_mw=part.wanted_mw,
        given_mw=part.given_mw,
        least_mw=part.wanted_mw * rules.min_sustained_pct / 100,
        sustained=not part.falls_short(rules),
    )


def sustained_steps(parts: Sequence[SustainedPart], clause: str, rules: Rules) -> Iterator[pb.Step]:
    for part in parts:
        yield pb.Step(
            clause=clause,
            text=f"Event from {time_of_day(part.event_start_ms)}, tested from {time_of_day(part.first_ms)} to "
            f"{time_of_day(part.last_ms)}. Wanted = mean of the smaller of {_n(part.gain_mw_per_hz)} MW/Hz x the "
            f"distance beyond {_n(part.deadband_edge_hz)} Hz and the {_n(part.scheduled_mw)} MW scheduled = "
            f"{_n(part.wanted_mw)} MW. Given = mean move from {_n(part.prior_mw)} MW = {_n(part.given_mw)} MW. "
            f"Where at least {rules.sustained_min_wanted_mw:g} MW is wanted, {rules.min_sustained_pct:g}% of it must "
            f"be given. {'Not sustained.' if part.falls_short(rules) else 'Passed.'}",
        )


def instruction_message(instruction: AssessedInstruction, rules: Rules) -> pb.GovernorInstruction:
    row = instruction.row
    return pb.GovernorInstruction(
        time=timestamp(row.time),
        end_time=timestamp(instruction.end_ms),
        words=row_words(row),
        from_mw=row.from_mw,
        to_mw=row.to_mw,
        prior_mw=instruction.prior_mw,
        asked_mw=instruction.asked_mw,
        due_time=timestamp(instruction.due_ms),
        response_time=timestamp(instruction.response_ms),
        response_level_mw=instruction.prior_mw + row.direction * rules.instruction_response_mw,
    )


def instruction_steps(instruction: AssessedInstruction, interval: int, rules: Rules) -> Iterator[pb.Step]:
    row, slack_s = instruction.row, rules.instruction_logged_within_s
    response = f"came at {time_of_day(instruction.response_ms)}" if instruction.response_ms else "never came"
    yield pb.Step(
        clause="5.6.3",
        text=f"Instructed at {time_of_day(row.time)} ({row_words(row)}), until {time_of_day(instruction.end_ms)}. "
        f"Output at {time_of_day(row.time - ms(slack_s))} was {_n(instruction.prior_mw)} MW. Asked = the smaller of "
        f"the move to {row.to_mw:g} MW and the MW scheduled = {_n(instruction.asked_mw)} MW. A move of "
        f"{rules.instruction_response_mw:g} MW was due at the row + {slack_s:g} s + {rules.max_response_time_s:g} s = "
        f"{time_of_day(instruction.due_ms)}, and {response}.",
    )
    for delivery in instruction.deliveries:
        if delivery.interval == interval and delivery.asked_mw > 0:
            yield pb.Step(
                clause="5.6.3",
                text=f"This interval begins at least {rules.instruction_settles_min:g} min after the row. Its mean "
                f"move was {_n(delivery.moved_mw)} MW, and must be {rules.instruction_min_delivered_pct:g}% of the "
                f"{_n(delivery.asked_mw)} MW asked in it.",
            )


def expected_response(frequency: Series, gain_mw_per_hz: float, edge_hz: float, rules: Rules) -> Series:
    response_mw = droop_response_mw(frequency.values, gain_mw_per_hz, edge_hz - rules.nominal_hz, rules.nominal_hz)
    return Series(frequency.time_ms, response_mw.round(4) + 0.0)
