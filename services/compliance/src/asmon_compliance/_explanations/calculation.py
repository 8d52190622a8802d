"""The calculation behind a verdict, in sentences with its real numbers."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from asmon.compliance.v1 import verdicts_pb2 as pb
from asmon_compliance._rules.model import figure
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.flagging import pool_name
from asmon_kit.data.series import Series
from asmon_kit.market.time import FOREVER_MS, stamp, time_of_day
from asmon_kit.messages.wire import millis

Row = Mapping[str, Any]
_SHOWN = 8
"""Events and commands worked out in words, the failing ones first. The explanation's lists have them all."""


def _n(value: float) -> str:
    return figure(value, places=4)


def governor_steps(verdict: Row, events: Sequence[Row], rules: Rules) -> Iterator[pb.Step]:
    cap = "" if rules.accuracy_cap_pct == "none" else f" (held to 0 to {rules.accuracy_cap_pct:g}%)"
    for event in sorted(events, key=lambda event: event["accuracy_pct"])[:_SHOWN]:
        gain, expected, actual = (_n(event[name]) for name in ("gain_mw_per_hz", "expected_mw", "actual_mw"))
        yield pb.Step(
            clause="5.6.2",
            text=f"Event from {time_of_day(event['start_ms'])}, worst at {time_of_day(event['extreme_ms'])}. "
            f"Static gain = {_n(event['capacity_mw'])} MW / ({event['droop_pct']:g}% "
            f"x {rules.nominal_hz:g} Hz) = {gain} MW/Hz. "
            f"Expected = {gain} x ({_n(event['deadband_edge_hz'])} - {_n(event['extreme_hz'])} Hz) = {expected} MW. "
            f"Actual = {_n(event['prior_mw'] + event['actual_mw'])} - {_n(event['prior_mw'])} = {actual} MW. "
            f"Accuracy = {actual} / {expected} = {figure(event['accuracy_pct'], rules.min_accuracy_pct)}%{cap}. "
            f"Response time {figure(event['response_time_s'], rules.max_response_time_s)} s.",
        )
    for clause, words, name, unit, limit, side in (
        ("5.6.1", "accuracy", "accuracy_pct", "%", rules.min_accuracy_pct, "least"),
        ("5.6.3", "response time", "response_time_s", " s", rules.max_response_time_s, "most"),
    ):
        if events:
            yield pb.Step(
                clause=clause,
                text=f"Mean {words} over "
                f"{len(events)} event{'s' * (len(events) > 1)}: "
                f"{figure(verdict[name], limit)}{unit}; over the {pool_name(rules)}: "
                f"{figure(verdict[f'pooled_{name}'], limit)}{unit}. "
                f"It must be at {side} {limit:g}{unit}; the interval is tested "
                f"only if the {pool_name(rules)} fails either test.",
            )


def agc_steps(verdict: Row, commands: Sequence[pb.Command], rules: Rules) -> Iterator[pb.Step]:
    for command in sorted(commands, key=lambda command: command.compliant)[:_SHOWN]:
        asked = (
            f"Command at {time_of_day(millis(command.time))}: "
            f"from {_n(command.prior_mw)} to {_n(command.setpoint_mw)} MW."
        )
        yield pb.Step(clause="5.7.2", text=f"{asked} {' '.join(_how_followed(command, rules))}")
    if commands:
        limit = rules.min_agc_compliance_pct
        yield pb.Step(
            clause="5.7.1",
            text=f"Compliance = {sum(command.compliant for command in commands)} / {len(commands)} commands = "
            f"{figure(verdict['agc_compliance_pct'], limit)}%; over the {pool_name(rules)}: "
            f"{figure(verdict['pooled_agc_compliance_pct'], limit)}%. It must be at least {limit:g}%; "
            f"the interval is tested only if the {pool_name(rules)} falls short.",
        )


def _how_followed(command: pb.Command, rules: Rules) -> Iterator[str]:
    if rules.agc_test == "control_deadband":
        low, high = sorted((command.first_level_mw, command.ceiling_mw))
        met = f"was reached after {command.first_level_s:g} s" if command.compliant else "was not reached"
        yield f"The control deadband, {_n(low)} to {_n(high)} MW, {met}."
        return
    for name, share_pct, deadline_s in (
        ("first_level", rules.agc_first_level_pct, rules.agc_first_deadline_s),
        ("second_level", rules.agc_second_level_pct, rules.agc_second_deadline_s),
    ):
        seconds = getattr(command, f"{name}_s") if command.HasField(f"{name}_s") else None  # type: ignore[arg-type]
        met = (
            f"was not reached within {deadline_s:g} s"
            if seconds is None
            else f"was met after {seconds:g} s of the {deadline_s:g} s allowed"
        )
        yield (
            f"The {share_pct:g}% level, {_n(getattr(command, f'{name}_mw'))} MW unless a later command eased it, {met}."
        )
    if command.HasField("overshoot_s"):
        yield (
            f"Output passed the {rules.agc_ceiling_pct:g}% ceiling, "
            f"{_n(command.ceiling_mw)} MW, after {command.overshoot_s:g} s."
        )
    if command.HasField("fall_back_s"):
        yield (
            f"Output was short of the {rules.agc_second_level_pct:g}% "
            f"level {command.fall_back_s:g} s after the command."
        )
    yield "Followed." if command.compliant else "Not followed."


def call_steps(calls: Sequence[pb.Call], rules: Rules) -> Iterator[pb.Step]:
    for call in calls:
        synced = (
            f"It synchronised at {time_of_day(millis(call.sync_time))}."
            if call.HasField("sync_time")
            else "No synchronisation is on record."
        )
        yield pb.Step(
            clause="5.5.2",
            text=f"Called at {stamp(millis(call.start_time))} ({call.opening}). "
            f"Deadline = call + {rules.sync_deadline_min:g} min = "
            f"{time_of_day(millis(call.sync_deadline_time))}. {synced}",
        )
        if call.HasField("sync_time"):
            deadline = time_of_day(millis(call.delivery_deadline_time))
            bands = " ".join(
                (
                    f"From {time_of_day(millis(target.time))} the target is {target.target_mw:g} MW, "
                    f"give or take {_n(target.band_mw)} MW."
                )
                for target in call.targets
            )
            yield pb.Step(
                clause="5.5.3",
                text=f"Delivery was due at sync + {rules.delivery_deadline_min:g} min = {deadline}. "
                + (bands or "No row gives a target, so no band is tested."),
            )
        ending = (
            f"closed at {stamp(millis(call.end_time))} ({call.closing})"
            if call.closing
            else f"ran to {stamp(millis(call.end_time))} with no closing row"
        )
        yield pb.Step(clause="5.5.4" if call.trouble else "5.5.3", text=f"The call {ending}.")


def impossible_output_step(beyond: Series, limit_mw: float) -> pb.Step:
    first = f"{_n(beyond.values[0])} at {time_of_day(beyond.time_ms[0])}"
    samples = f"{len(beyond):,} output samples, the first {first}, are" if len(beyond) > 1 else f"Output of {first} is"
    return pb.Step(clause="5.2.1", text=f"{samples} beyond {_n(limit_mw)} MW, too much for the rating, and not used.")


def unknown_setpoint_step(since_ms: int, until_ms: int) -> pb.Step:
    until = "and no good one follows" if until_ms == FOREVER_MS else f"and is unknown until {stamp(until_ms)}"
    return pb.Step(
        clause="5.2.1",
        text=f"The set-point is marked bad at {stamp(since_ms)}, {until}. Nothing is held against it in that time.",
    )
