"""Explanations: a verdict's stored evidence, with the samples that show it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import verdicts_pb2 as pb
from asmon_compliance.assessment import calculation, results
from asmon_compliance.assessment.inputs import decode
from asmon_compliance.assessment.messages import OUTCOME, verdict_message
from asmon_compliance.rules import agc
from asmon_compliance.rules.arrays import ms
from asmon_compliance.rules.calls import Call, minutes
from asmon_compliance.rules.dispatchable import band_mw
from asmon_compliance.rules.model import Instruction
from asmon_compliance.rules.parameters import Rules
from asmon_compliance.tables import ResultRow
from asmon_kit.errors import NotFound
from asmon_kit.market_time import HOUR_MS, INTERVAL_MS, MINUTE_MS, day_of, day_start, stamp
from asmon_kit.series import Series
from asmon_kit.stored_data import StoredData
from asmon_kit.wire import DATASET, Key, timestamp

MAX_POINTS = 800
_HELD = ("SETPOINT", "STATUS")
Row = Mapping[str, Any]


def no_verdict(key: Key) -> NotFound:
    return NotFound(f"verdict for {key.resource_name}, {key.reserve_type}, {stamp(key.interval_end_time)} in this run")


def explain(
    session: Session, data: StoredData, result: ResultRow, rules: Rules, keys: Sequence[Key]
) -> Iterator[pb.Explanation]:
    """Explains verdicts of one resource-day, reading its data once."""
    rows = results.verdicts(session, [result])
    verdicts = rows[
        np.flatnonzero(np.isin(rows["interval_end_time"].to_numpy(), [key.interval_end_time for key in keys]))
    ].rows_by_key(["reserve_type", "interval_end_time"], named=True, include_key=True, unique=True)
    record, events, commands = results.evidence(session, result)
    explanations = []
    for key in keys:
        if not (verdict := verdicts.get(key[1:])):
            raise no_verdict(key)
        start_ms, end_ms = key.interval_end_time - INTERVAL_MS, key.interval_end_time
        interval = (start_ms - day_start(result.day)) // INTERVAL_MS
        findings = [f for f in record.findings if f.reserve_type == key.reserve_type and interval in f.intervals]
        explanation = pb.Explanation(verdict=verdict_message(verdict), revisions=record.revisions)
        for finding in findings:
            explanation.findings.add(
                outcome=OUTCOME.number(finding.outcome),
                clause=finding.clause,
                reason=finding.reason,
                missing_dataset=DATASET.number(finding.missing_dataset),
                cause_time=timestamp(finding.cause_ms),
            )
        if key.reserve_type == "DISPATCHABLE":
            span = _add_calls(explanation, record.calls, findings[0].cause_ms if findings else None, start_ms, rules)
            datasets = ["OUTPUT", "STATUS"]
        else:
            mine = (pl.col("reserve_type") == key.reserve_type) & (pl.col("interval") == interval)
            own_events, own_commands = (
                [] if rows is None else rows.filter(mine).to_dicts() for rows in (events, commands)
            )
            explanation.events.extend(_event(event, rules) for event in own_events)
            explanation.commands.extend(_command(command, rules) for command in own_commands)
            if own_commands and rules.agc_test == "levels":
                explanation.level_shares_pct.extend(
                    [rules.agc_first_level_pct, rules.agc_second_level_pct, rules.agc_ceiling_pct]
                )
            explanation.steps.extend(calculation.governor_steps(verdict, own_events, rules))
            explanation.steps.extend(calculation.agc_steps(verdict, explanation.commands, rules))
            failed_ms = [c["time_ms"] + ms(max(c["overshoot_s"] or 0, c["fall_back_s"] or 0)) for c in own_commands]
            first_ms = min([start_ms, *(event["start_ms"] for event in own_events)])
            span = max(first_ms, start_ms - HOUR_MS) - MINUTE_MS // 4, max([end_ms, *failed_ms]) + 3 * MINUTE_MS // 4
            datasets = [
                "OUTPUT",
                "STATUS",
                *(["SETPOINT"] * (not own_events or bool(own_commands))),
                *(["FREQUENCY"] * (not own_commands or bool(own_events))),
            ]
        explanations.append((explanation, datasets, span))

    first, last = day_of(min(span[0] for *_, span in explanations)), day_of(max(span[1] for *_, span in explanations))
    series: dict[str, Series] = {}
    for explanation, datasets, (start_ms, end_ms) in explanations:
        explanation.MergeFrom(pb.Explanation(plot_start_time=timestamp(start_ms), plot_end_time=timestamp(end_ms)))
        for dataset in datasets:
            if dataset not in series:
                name = result.grid if dataset == "FREQUENCY" else result.resource_name
                series[dataset] = decode(data.blocks(dataset, first, last, [name])[name])
            shown = (
                series[dataset].held_between(start_ms, end_ms).changes()
                if dataset in _HELD
                else series[dataset].between(start_ms, end_ms)
            )
            if len(shown := thinned(shown)):
                explanation.traces.add(
                    dataset=DATASET.number(dataset), time_unix_ms=shown.time_ms.tolist(), values=shown.values.tolist()
                )
        yield explanation


def thinned(series: Series) -> Series:
    """At most about MAX_POINTS samples, keeping the lowest and highest of each stretch."""
    if len(series) <= MAX_POINTS:
        return series
    width = -(-len(series) // (MAX_POINTS // 2))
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


def _words(row: Instruction | None) -> str:
    parts = (row.instruction, row.category, f"{row.from_mw:g} to {row.to_mw:g} MW", row.remarks) if row else ()
    return "; ".join(part for part in parts if part)


def _add_calls(
    explanation: pb.Explanation, calls: Sequence[Call], cause_ms: int | None, start_ms: int, rules: Rules
) -> tuple[int, int]:
    """Adds the calls around the interval, or around the failure that reached back to it, and gives the span to plot."""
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
                opening=_words(call.opening),
                closing=_words(call.closing),
                trouble=call.trouble,
            )
    explanation.steps.extend(calculation.call_steps(explanation.calls, rules))
    return first_ms, last_ms
