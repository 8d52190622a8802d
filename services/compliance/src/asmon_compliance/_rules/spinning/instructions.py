"""Dispatch instructions to a resource on Governor Control Mode (ASMM 5.6.3).

The SO logs them to the minute, so a response is looked for from a minute before its row, and is due a minute after.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from asmon_compliance._rules.arrays import Gaps, Spans, above, below, minutes, ms
from asmon_compliance._rules.certification import certification_at
from asmon_compliance._rules.log.orders import Log, category, instructs_governor
from asmon_compliance._rules.model import BREACH, REVIEW, Basis, Finding, Instruction, ResourceDay, figure, only
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Bools
from asmon_kit.market.time import DAY_MS, FOREVER_MS, INTERVAL_MS, time_of_day
from asmon_kit.market.vocabulary import GCM, ONLINE

CLAUSE = "5.6.3"


@dataclass(frozen=True)
class Delivery:
    """One interval's mean move, beside the move that was asked in it."""

    interval: int
    asked_mw: float
    moved_mw: float


@dataclass(frozen=True)
class AssessedInstruction:
    """A move is output less `prior_mw`, positive in the instruction's direction."""

    row: Instruction
    end_ms: int
    """It lasts until then, excluded."""
    prior_mw: float
    asked_mw: float
    """In the interval in which it was given."""
    due_ms: int
    response_ms: int | None
    excuse: str
    """Why a missing response may not be the resource's fault."""
    deliveries: list[Delivery]


def without_repeats(rows: Sequence[Instruction], rules: Rules) -> list[Instruction]:
    def repeats(before: Instruction, row: Instruction) -> bool:
        is_same = (category(row), row.meaning, row.to_mw) == (category(before), before.meaning, before.to_mw)
        return is_same and row.time - before.time <= minutes(rules.instruction_repeat_min)

    return [*rows[:1], *(row for before, row in pairwise(rows) if not repeats(before, row))]


def assess_instructions(
    day: ResourceDay, reserve_type: str, output_gaps: Gaps, frequency_gaps: Gaps, rules: Rules
) -> Iterator[AssessedInstruction]:
    """Yield the instructions that last into the day. Without its report, an end could be missing, so none is judged."""
    rows, on_gcm = without_repeats(Log.of(day, rules).rows, rules), Spans.holding(day.mode, GCM)
    if not (day.has_report or any(day.start_ms <= row.time < day.start_ms + DAY_MS for row in rows)):
        return
    for row, next_row_ms in zip(rows, [*(row.time for row in rows[1:]), FOREVER_MS], strict=False):
        if not instructs_governor(row, reserve_type):
            continue
        end_ms = min(next_row_ms, on_gcm.end_of(row.time), row.time + minutes(rules.instruction_max_min))
        is_today = row.time < day.start_ms + DAY_MS and end_ms > day.start_ms
        if is_today and (assessed := _assess(day, reserve_type, row, end_ms, output_gaps, frequency_gaps, rules)):
            yield assessed


def _assess(
    day: ResourceDay,
    reserve_type: str,
    row: Instruction,
    end_ms: int,
    output_gaps: Gaps,
    frequency_gaps: Gaps,
    rules: Rules,
) -> AssessedInstruction | None:
    earliest_ms = row.time - ms(rules.instruction_logged_within_s)
    certification = certification_at(day, reserve_type, row.time, rules)
    prior_mw = float(day.output.at(earliest_ms))
    asked_mw = np.minimum(row.direction * (row.to_mw - prior_mw), day.reserve_toward(reserve_type, row.direction))
    done_pct = 100 * (prior_mw - row.from_mw) / (row.to_mw - row.from_mw)
    if not (
        certification
        and certification_at(day, reserve_type, row.time - row.time % INTERVAL_MS, rules)
        and day.status.at(row.time) == ONLINE
        and day.mode.at(row.time) == GCM
        and end_ms - row.time >= ms(rules.instruction_min_duration_s)
        and not np.isnan(prior_mw)
        and output_gaps.covered(earliest_ms - ms(rules.telemetry_gap_s), end_ms)
        and not below(asked_mw[day.place_of(row.time)], rules.instruction_min_asked_mw)
        and below(done_pct, rules.instruction_already_done_pct)
    ):
        return None

    output = day.output.between(earliest_ms, end_ms)
    responses_ms = output.time_ms[~below(row.direction * (output.values - prior_mw), rules.instruction_response_mw)]
    starts = day.interval_starts
    is_settled = (starts >= row.time + minutes(rules.instruction_settles_min)) & (starts + INTERVAL_MS <= end_ms)
    deliveries = [
        Delivery(
            interval, float(asked_mw[day.place_of(start_ms)]), float(row.direction * (samples.values - prior_mw).mean())
        )
        for interval, start_ms in zip(np.flatnonzero(is_settled).tolist(), starts[is_settled].tolist(), strict=True)
        if len(samples := output.between(start_ms, start_ms + INTERVAL_MS))
    ]
    return AssessedInstruction(
        row=row,
        end_ms=end_ms,
        prior_mw=prior_mw,
        asked_mw=float(asked_mw[day.place_of(row.time)]),
        due_ms=row.time + ms(rules.instruction_logged_within_s + rules.max_response_time_s),
        response_ms=int(responses_ms[0]) if len(responses_ms) else None,
        excuse=_excuse(day, row, earliest_ms, end_ms, certification.deadband_hz, frequency_gaps, rules),
        deliveries=deliveries,
    )


def _excuse(
    day: ResourceDay,
    row: Instruction,
    first_ms: int,
    last_ms: int,
    deadband_hz: float | None,
    frequency_gaps: Gaps,
    rules: Rules,
) -> str:
    """A sound governor pulls against an instruction to raise while frequency is high, and the reverse."""
    if deadband_hz is None:
        return "No deadband is certified, so its governor may have opposed the instruction."
    frequency = day.frequency.between(first_ms, last_ms + 1)
    opposing_ms = frequency.time_ms[above(row.direction * (frequency.values - rules.nominal_hz), abs(deadband_hz))]
    if len(opposing_ms):
        side = "above" if row.direction > 0 else "below"
        return (
            f"At {time_of_day(opposing_ms[0])} frequency was {side} its deadband, where a governor would oppose that."
        )
    if not frequency_gaps.covered(first_ms, last_ms):
        return "Frequency has a gap, in which its governor may have opposed the instruction."
    return ""


def check_instruction(
    day: ResourceDay, reserve_type: str, instruction: AssessedInstruction, rules: Rules
) -> Iterator[Finding]:
    row = instruction.row
    scheduled = day.today(day.reserve_toward(reserve_type, row.direction)) > 0
    told = (
        f"Told at {time_of_day(row.time)} to {'raise' if row.direction > 0 else 'lower'} its output "
        f"from {row.from_mw:g} to {row.to_mw:g} MW, the resource"
    )

    def finding(outcome: str, intervals: Bools, reason: str, cause: str) -> Finding:
        judged = Spans.of((row.time, instruction.end_ms))
        return Finding(
            outcome,
            CLAUSE,
            intervals & scheduled,
            reason,
            cause=cause,
            basis=Basis.INSTRUCTION,
            judged=judged,
            instruction=row,
            rows=(row,),
        )

    if instruction.response_ms is None:
        reason = (
            f"{told} never moved {rules.instruction_response_mw:g} MW that way from {figure(instruction.prior_mw)} MW "
            f"while the instruction lasted, until {time_of_day(instruction.end_ms)}. {instruction.excuse}"
        )
        unanswered = day.from_to(instruction.due_ms, instruction.end_ms - 1)
        yield finding(
            REVIEW if instruction.excuse else BREACH,
            unanswered,
            reason.strip(),
            "No response to an instruction, with a possible excuse",
        )
    elif instruction.response_ms > instruction.due_ms:
        reason = (
            f"{told} began to move at {time_of_day(instruction.response_ms)}. "
            f"As the row is logged to the minute, that was due by {time_of_day(instruction.due_ms)}."
        )
        yield finding(
            REVIEW,
            day.from_to(instruction.due_ms, instruction.response_ms),
            reason,
            "A late response to an instruction",
        )
    for delivery in instruction.deliveries:
        least_mw = delivery.asked_mw * rules.instruction_min_delivered_pct / 100
        if below(delivery.moved_mw, least_mw):
            reason = (
                f"{told} had moved a mean of {figure(delivery.moved_mw, least_mw)} MW in this interval, "
                f"below {rules.instruction_min_delivered_pct:g}% of the {figure(delivery.asked_mw)} MW asked."
            )
            yield finding(REVIEW, only(delivery.interval), reason, "An instruction followed in part")
