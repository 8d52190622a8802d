"""Explanations: a verdict's stored evidence, with the samples that show it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import verdicts_pb2 as pb
from asmon_compliance._explanations import calculation, governor_evidence, log_evidence
from asmon_compliance._explanations.fingerprints import Control, fingerprint_message
from asmon_compliance._inputs.sources import decode_for
from asmon_compliance._rules import telemetry
from asmon_compliance._rules.arrays import above, minutes, ms
from asmon_compliance._rules.dispatchable.calls import Call
from asmon_compliance._rules.dispatchable.dispatchable import band_mw
from asmon_compliance._rules.log.orders import Log
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning import agc
from asmon_compliance._rules.spinning.spinning import CLAUSE
from asmon_compliance._runs import results
from asmon_compliance._tables import ResultRow
from asmon_compliance._verdicts.messages import OUTCOME, verdict_message
from asmon_kit.data.series import Series
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import NotFound
from asmon_kit.market.time import HOUR_MS, INTERVAL_MS, MINUTE_MS, day_of, day_start, stamp
from asmon_kit.messages.wire import DATASET, Key, Names, timestamp

MAX_POINTS = 800
_POINTS_OF_AN_HOUR = 8000
_MAX_MARKED = 20
_LEAD_MS = MINUTE_MS // 4
_HELD = ("SETPOINT", "STATUS", "MODE")
Row = Mapping[str, Any]


def no_verdict(key: Key) -> NotFound:
    return NotFound(f"verdict for {key.resource_name}, {key.reserve_type}, {stamp(key.interval_end_time)} in this run")


@dataclass
class _Draft:
    """An explanation, and what its plot is to show."""

    explanation: pb.Explanation
    datasets: list[str]
    span: tuple[int, int]
    droop_line: tuple[float, float] | None = None
    """The static gain and a deadband edge, where a governor's response was judged."""
    unknown_setpoints: Sequence[tuple[int, int]] = ()


def explain(
    session: Session, data: StoredData, result: ResultRow, rules: Rules, keys: Sequence[Key], whole_hour: bool = False
) -> Iterator[pb.Explanation]:
    """Explain verdicts of one resource-day, reading its data once."""
    rows = results.verdicts(session, [result])
    verdicts = rows[
        np.flatnonzero(np.isin(rows["interval_end_time"].to_numpy(), [key.interval_end_time for key in keys]))
    ].rows_by_key(["reserve_type", "interval_end_time"], named=True, include_key=True, unique=True)
    record, events, commands = results.evidence(session, result)
    drafts, log = [], Log(record.log_rows, rules)
    for key in keys:
        if not (verdict := verdicts.get(key[1:])):
            raise no_verdict(key)
        start_ms = key.interval_end_time - INTERVAL_MS
        interval = (start_ms - day_start(result.day)) // INTERVAL_MS
        findings = [f for f in record.findings if f.reserve_type == key.reserve_type and interval in f.intervals]
        explanation = pb.Explanation(
            verdict=verdict_message(verdict), revisions=record.revisions, findings=map(_finding, findings)
        )
        levels = dict.fromkeys(level for finding in findings for level in finding.levels)
        explanation.levels.extend(pb.Level(label=label, level_mw=mw) for label, mw in levels)
        if key.reserve_type == "DISPATCHABLE":
            span = _add_calls(explanation, record.calls, findings[0].cause_ms if findings else None, start_ms, rules)
            drafts.append(_Draft(explanation, ["OUTPUT", "STATUS"], span))
            log_evidence.add_log(explanation, log, [], "5.5.1", rules)
            continue
        mine = (pl.col("reserve_type") == key.reserve_type) & (pl.col("interval") == interval)
        own_events, own_commands = ([] if rows is None else rows.filter(mine).to_dicts() for rows in (events, commands))
        drafts.append(_responses(explanation, verdict, own_events, own_commands, rules))
        if spinning := record.spinning.get(key.reserve_type):
            _add_record(drafts[-1], spinning, key, interval, rules)
            log_evidence.add_log(explanation, log, spinning.excuses, CLAUSE[key.reserve_type], rules)
            _show_orders(drafts[-1], start_ms)

    first, last = day_of(min(draft.span[0] for draft in drafts)), day_of(max(draft.span[1] for draft in drafts))
    first, last = (min(first, result.day), max(last, result.day)) if whole_hour else (first, last)

    @cache
    def series_of(dataset: str) -> Series:
        name = result.grid if dataset == "FREQUENCY" else result.resource_name
        series = decode_for(dataset, data.blocks(dataset, first, last, [name])[name], rules)
        if dataset in ("STATUS", "MODE"):
            return Series(series.time_ms, np.nan_to_num(series.values))  # In a trace, 0 stands for unknown.
        return telemetry.usable_setpoints(series, series.time_ms[:0], rules) if dataset == "SETPOINT" else series

    for draft in drafts:
        _add_traces(draft, series_of, record.output_limit_mw, rules)
        if whole_hour:
            _add_hour(draft, series_of, record.output_limit_mw)
        yield draft.explanation


def _finding(finding: results.StoredFinding) -> pb.Finding:
    return pb.Finding(
        outcome=OUTCOME.number(finding.outcome),
        clause=finding.clause,
        reason=finding.reason,
        missing_dataset=DATASET.number(finding.missing_dataset),
        cause_time=timestamp(finding.cause_ms),
        basis=Names(pb.Finding.Basis).number(finding.basis),
    )


def _responses(
    explanation: pb.Explanation, verdict: Row, events: Sequence[Row], commands: Sequence[Row], rules: Rules
) -> _Draft:
    """Add an interval's frequency events and AGC commands."""
    explanation.events.extend(_event(event, rules) for event in events)
    explanation.commands.extend(_command(command, rules) for command in commands)
    if commands and rules.agc_test == "levels":
        explanation.level_shares_pct.extend(
            [rules.agc_first_level_pct, rules.agc_second_level_pct, rules.agc_ceiling_pct]
        )
    explanation.steps.extend(calculation.governor_steps(verdict, events, rules))
    explanation.steps.extend(calculation.agc_steps(verdict, explanation.commands, rules))
    start_ms, end_ms = verdict["interval_end_time"] - INTERVAL_MS, verdict["interval_end_time"]
    failed_ms = [c["time_ms"] + ms(max(c["overshoot_s"] or 0, c["fall_back_s"] or 0)) for c in commands]
    first_ms = min([start_ms, *(event["start_ms"] for event in events)])
    span = max(first_ms, start_ms - HOUR_MS) - _LEAD_MS, max([end_ms, *failed_ms]) + 3 * _LEAD_MS
    datasets = ["OUTPUT", "STATUS"]
    datasets += ["SETPOINT"] if commands or not events else []
    datasets += ["FREQUENCY"] if events or not commands else []
    droop_line = (events[0]["gain_mw_per_hz"], events[0]["deadband_edge_hz"]) if events else None
    return _Draft(explanation, datasets, span, droop_line)


def _add_record(draft: _Draft, record: results.SpinningRecord, key: Key, interval: int, rules: Rules) -> None:
    """Add an interval's sustained responses, instructions and fingerprint, and widen its plot to their starts."""
    explanation, start_ms = draft.explanation, key.interval_end_time - INTERVAL_MS
    parts = [part for part in record.sustained_parts if part.interval == interval]
    explanation.sustained_responses.extend(governor_evidence.sustained_message(part, rules) for part in parts)
    explanation.steps.extend(governor_evidence.sustained_steps(parts, CLAUSE[key.reserve_type], rules))
    starts_ms = [max(part.event_start_ms, start_ms - HOUR_MS) - _LEAD_MS for part in parts]
    if parts and not draft.droop_line:
        draft.droop_line = parts[0].gain_mw_per_hz, parts[0].deadband_edge_hz
    for instruction in record.instructions:
        if instruction.row.time < key.interval_end_time and instruction.end_ms > start_ms:
            explanation.instructions.append(governor_evidence.instruction_message(instruction, rules))
            explanation.steps.extend(governor_evidence.instruction_steps(instruction, interval, rules))
            starts_ms.append(instruction.row.time - ms(rules.instruction_logged_within_s) - MINUTE_MS)
            draft.span = draft.span[0], max(draft.span[1], instruction.end_ms + MINUTE_MS)
    if starts_ms:
        draft.span = min(draft.span[0], *starts_ms), draft.span[1]
        draft.datasets = list(dict.fromkeys([*draft.datasets, "FREQUENCY"]))
    if found := record.fingerprints.get(interval):
        hour_ms, control = start_ms - start_ms % HOUR_MS, Control(key.reserve_type, found.certified_droop_pct)
        explanation.fingerprint.CopyFrom(fingerprint_message(found.fitted, control, hour_ms, hour_ms + HOUR_MS))
    draft.unknown_setpoints = record.unknown_setpoints


def _show_orders(draft: _Draft, start_ms: int) -> None:
    """Add the mode to the plot of an interval under an order, and widen it to the order if that is recent."""
    if orders := draft.explanation.orders:
        draft.datasets.append("MODE")
        recent_ms = [ms for order in orders if (ms := order.start_time.ToMilliseconds()) > start_ms - HOUR_MS]
        draft.span = min([draft.span[0], *(ms - MINUTE_MS for ms in recent_ms)]), draft.span[1]


def _trace(series: Series, dataset: str = "", points: int = MAX_POINTS) -> pb.Trace:
    shown = thinned(series, points)
    return pb.Trace(dataset=DATASET.number(dataset), time_unix_ms=shown.time_ms.tolist(), values=shown.values.tolist())


def _add_traces(draft: _Draft, series_of: Callable[[str], Series], limit_mw: float | None, rules: Rules) -> None:
    """Add the samples that the rules used, and mark where they could use none."""
    explanation, (start_ms, end_ms) = draft.explanation, draft.span
    explanation.MergeFrom(pb.Explanation(plot_start_time=timestamp(start_ms), plot_end_time=timestamp(end_ms)))
    for dataset in draft.datasets:
        series = series_of(dataset)
        shown = (
            series.held_between(start_ms, end_ms).changes() if dataset in _HELD else series.between(start_ms, end_ms)
        )
        if dataset == "OUTPUT" and limit_mw:
            end = explanation.verdict.key.interval_end_time.ToMilliseconds()
            own = series.between(end - INTERVAL_MS, end)
            _add_impossible(explanation, own[above(np.abs(own.values), limit_mw)], limit_mw)
            shown = telemetry.possible_output(shown, limit_mw)
        if dataset == "FREQUENCY" and draft.droop_line:
            expected = governor_evidence.expected_response(shown, *draft.droop_line, rules)
            explanation.expected_response.CopyFrom(_trace(expected))
        if len(shown):
            explanation.traces.append(_trace(shown, dataset))
    for since_ms, until_ms in draft.unknown_setpoints:
        if "SETPOINT" in draft.datasets and since_ms < end_ms and until_ms > start_ms:
            span = timestamp(max(since_ms, start_ms)), timestamp(min(until_ms, end_ms))
            explanation.unknown_setpoints.add(start_time=span[0], end_time=span[1])
            if len(explanation.unknown_setpoints) <= _MAX_MARKED:
                explanation.steps.append(calculation.unknown_setpoint_step(since_ms, until_ms))


def _add_hour(draft: _Draft, series_of: Callable[[str], Series], limit_mw: float | None) -> None:
    start_ms = (draft.explanation.verdict.key.interval_end_time.ToMilliseconds() - 1) // HOUR_MS * HOUR_MS
    for dataset in draft.datasets:
        series, hour = series_of(dataset), (start_ms, start_ms + HOUR_MS)
        shown = series.held_between(*hour).changes() if dataset in _HELD else series.between(*hour)
        shown = telemetry.possible_output(shown, limit_mw) if dataset == "OUTPUT" and limit_mw else shown
        draft.explanation.hour_traces.append(_trace(shown, dataset, _POINTS_OF_AN_HOUR))


def _add_impossible(explanation: pb.Explanation, beyond: Series, limit_mw: float) -> None:
    if len(beyond):
        explanation.impossible_output_times.extend(filter(None, map(timestamp, beyond.time_ms[:_MAX_MARKED].tolist())))
        explanation.steps.append(calculation.impossible_output_step(beyond, limit_mw))


def thinned(series: Series, points: int = MAX_POINTS) -> Series:
    """Return at most about so many samples, keeping the lowest and highest of each stretch."""
    if len(series) <= points:
        return series
    width = -(-len(series) // (points // 2))
    rows = np.pad(series.values, (0, -len(series) % width), "edge").reshape(-1, width)
    starts = np.arange(len(rows)) * width
    return series[
        np.unique(np.concatenate([[0, len(series) - 1], starts + rows.argmin(axis=1), starts + rows.argmax(axis=1)]))
    ]


def _event(row: Row, rules: Rules) -> pb.FrequencyEvent:
    return pb.FrequencyEvent(
        start_time=timestamp(row["start_ms"]),
        extreme_time=timestamp(row["extreme_ms"]),
        window_end_time=timestamp(row["extreme_ms"] + ms(rules.response_window_s)),
        **{name: value for name, value in row.items() if name in pb.FrequencyEvent.DESCRIPTOR.fields_by_name},
    )


def _command(row: Row, rules: Rules) -> pb.Command:
    time_ms, direction = row["time_ms"], 1 if row["setpoint_mw"] >= row["prior_mw"] else -1
    command = pb.Command(
        time=timestamp(time_ms),
        end_time=timestamp(time_ms + row["lasts_ms"]),
        **{name: value for name, value in row.items() if name in pb.Command.DESCRIPTOR.fields_by_name},
    )
    step_mw, prior_mw = np.array(abs(row["setpoint_mw"] - row["prior_mw"])), np.array(row["prior_mw"] * direction)
    if rules.agc_test == "control_deadband":
        moves = step_mw - row["deadband_mw"], step_mw - row["deadband_mw"], step_mw + row["deadband_mw"]
    else:
        is_late = (row["overshoot_s"] or 0) > rules.agc_second_deadline_s
        moves = (
            agc.level_mw(rules.agc_first_level_pct, step_mw, prior_mw, agc.first_tolerance_mw(rules), rules),
            agc.level_mw(rules.agc_second_level_pct, step_mw, prior_mw, rules.agc_tolerance_mw, rules),
            agc.ceiling_mw(step_mw if is_late else np.array(row["widest_step_mw"]), prior_mw, rules),
        )
        command.first_deadline_time.FromMilliseconds(time_ms + ms(rules.agc_first_deadline_s))
        command.second_deadline_time.FromMilliseconds(time_ms + ms(rules.agc_second_deadline_s))
    command.first_level_mw, command.second_level_mw, command.ceiling_mw = (
        row["prior_mw"] + direction * float(mw) for mw in moves
    )
    return command


def _add_calls(
    explanation: pb.Explanation, calls: Sequence[Call], cause_ms: int | None, start_ms: int, rules: Rules
) -> tuple[int, int]:
    """Add the calls around the interval, or around the failure that reached back to it, and give the span to plot."""
    focus_ms = start_ms if cause_ms is None else cause_ms
    first_ms, last_ms = focus_ms - 20 * MINUTE_MS, focus_ms + 25 * MINUTE_MS
    for call in calls:
        if call.start_ms < focus_ms + INTERVAL_MS and call.end_ms + minutes(rules.shutdown_max_min) >= focus_ms:
            if call.start_ms > focus_ms - HOUR_MS:
                first_ms = min(first_ms, call.start_ms - INTERVAL_MS)
                last_ms = max(
                    last_ms,
                    min(call.sync_ms or 0, focus_ms + HOUR_MS) + minutes(rules.delivery_deadline_min) + INTERVAL_MS,
                )
            explanation.calls.add(
                start_time=timestamp(call.start_ms),
                end_time=timestamp(call.end_ms),
                sync_deadline_time=timestamp(call.start_ms + minutes(rules.sync_deadline_min)),
                sync_time=timestamp(call.sync_ms),
                delivery_deadline_time=timestamp(call.sync_ms and call.sync_ms + minutes(rules.delivery_deadline_min)),
                offline_time=timestamp(call.offline_ms),
                targets=[
                    pb.Call.Target(time=timestamp(time), target_mw=mw, band_mw=float(band_mw(mw, rules)))
                    for time, mw in call.targets
                ],
                opening=governor_evidence.row_words(call.opening),
                closing=governor_evidence.row_words(call.closing),
                trouble=call.trouble,
            )
    explanation.steps.extend(calculation.call_steps(explanation.calls, rules))
    return first_ms, last_ms
