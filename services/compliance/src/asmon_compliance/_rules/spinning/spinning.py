"""Regulating and contingency reserve (ASMM 5.3 and 5.4): what each interval shows by itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from asmon_compliance._rules import capacity
from asmon_compliance._rules.arrays import Gaps, Spans, above, below
from asmon_compliance._rules.certification import certifications_in_force, in_force_at, is_battery
from asmon_compliance._rules.log.orders import Log
from asmon_compliance._rules.model import (
    BREACH,
    REVIEW,
    Basis,
    Certification,
    Columns,
    Finding,
    Premise,
    ResourceDay,
    figure,
    no_data,
    only,
    unknown_status,
)
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning import agc, excuses, governor, instructions, sustained
from asmon_compliance._rules.spinning.excuses import BEING_OFFLINE, BEING_ON_MANUAL, Excuse, excused_spans
from asmon_compliance._rules.spinning.instructions import AssessedInstruction
from asmon_compliance._rules.spinning.sustained import SustainedPart
from asmon_compliance._rules.telemetry import gaps_in, unknown_spans
from asmon_kit.data.series import Bools
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY, time_of_day
from asmon_kit.market.vocabulary import AGC, GCM, MANUAL, OFFLINE, spoken

CLAUSE = {"REGULATING": "5.3.3", "CONTINGENCY": "5.4.4"}


@dataclass
class Measured:
    findings: list[Finding]
    events: Columns = field(default_factory=dict)
    commands: Columns = field(default_factory=dict)
    sustained_parts: list[SustainedPart] = field(default_factory=list)
    instructions: list[AssessedInstruction] = field(default_factory=list)
    excuses: list[Excuse] = field(default_factory=list)


def check_settings(certification: Certification, intervals: Bools, rules: Rules) -> Iterator[Finding]:
    """Check the governor's settings, in the intervals in which they apply (5.3.3 and 5.4.4, (a) and (b))."""
    clause, droop_pct = CLAUSE[certification.reserve_type], certification.droop_pct
    is_a_battery = is_battery(certification, rules)
    max_droop_pct = rules.max_battery_droop_pct if is_a_battery else rules.max_droop_pct
    if droop_pct is not None and above(droop_pct, max_droop_pct):
        limit = f"{max_droop_pct:g}%{' for a battery' * is_a_battery}"
        reason = f"The certified droop is {droop_pct:g}%, above the limit of {limit}."
        yield Finding(BREACH, clause, intervals, reason, premises=(Premise.MODE,))
    if certification.deadband_hz is None or droop_pct is None:
        yield no_data("CERTIFICATION", intervals, "The certification lacks a deadband or a droop")
    if certification.deadband_hz is not None:
        deadband_hz, low, high = abs(certification.deadband_hz), 0.0, rules.regulating_max_deadband_hz
        ends_included = certification.reserve_type == "REGULATING" or rules.contingency_deadband_includes_ends
        if certification.reserve_type == "CONTINGENCY":
            low, high = rules.contingency_min_deadband_hz, rules.contingency_max_deadband_hz
        outside = below(deadband_hz, low) or above(deadband_hz, high)
        if outside or not (ends_included or (above(deadband_hz, low) and below(deadband_hz, high))):
            reason = f"The certified deadband is {deadband_hz:g} Hz, which is not between {low:g} and {high:g} Hz."
            yield Finding(
                rules.odd_deadband_outcome,
                clause,
                intervals,
                reason,
                premises=(Premise.MODE,),
                cause="A certified deadband outside the standard's range",
                certification=certification,
            )


def check_sustained(
    day: ResourceDay, clause: str, scheduled: Bools, rules: Rules, excused: Sequence[Excuse] = ()
) -> Iterator[Finding]:
    """Check that a response was sustained (5.3.3 and 5.4.4, (c))."""
    log, offline, on_manual = Log.of(day, rules), Spans.holding(day.status, OFFLINE), Spans.holding(day.mode, MANUAL)
    for spans, outcome, state, premises in (
        (offline, BREACH, BEING_OFFLINE, (Premise.OFFLINE, Premise.NO_ORDER)),
        (on_manual, rules.manual_or_outage_outcome, BEING_ON_MANUAL, (Premise.MODE, Premise.NO_ORDER)),
        (day.outages, rules.manual_or_outage_outcome, "listed on outage", ()),
    ):
        unexcused = spans.without(excused_spans(excused, state)) if excused else spans
        for interval in np.flatnonzero(unexcused.touch(day.start_ms) & scheduled).tolist():
            start_ms = int(day.interval_starts[interval])
            since = time_of_day(unexcused.first_within(start_ms, start_ms + INTERVAL_MS) or start_ms)
            reason = f"The resource was {state} at {since}, while it had to sustain its reserve for the whole interval."
            rows = log.bearing_on(start_ms, start_ms + INTERVAL_MS) if premises else ()
            yield Finding(
                outcome, clause, only(interval), reason, premises=premises, rows=rows, cause=f"The resource was {state}"
            )


def check_drift(day: ResourceDay, reserve_type: str, rules: Rules) -> Iterator[Finding]:
    """Check for output that stays away from a set-point that has not changed (5.7.2.2)."""
    reserve_mw, throughout = day.reserve_mw(reserve_type), day.throughout(Spans.holding(day.mode, AGC))
    distance_mw = agc.distance_from_held_setpoint_mw(day)
    limit_mw = np.maximum(rules.agc_drift_mw, reserve_mw * rules.agc_drift_pct / 100)
    for interval in np.flatnonzero(throughout & (reserve_mw > 0) & above(distance_mw, limit_mw)).tolist():
        reason = (
            f"Output stayed at least {figure(distance_mw[interval], limit_mw[interval])} "
            "MW from the unchanged set-point of "
            f"{figure(float(day.setpoint.at(day.interval_starts[interval])))} MW; "
            f"{figure(limit_mw[interval])} MW is allowed."
        )
        yield Finding(
            REVIEW, "5.7.2", only(interval), reason, basis=Basis.HELD_SETPOINT, cause="Away from an unchanged set-point"
        )


def check_setpoint_known(day: ResourceDay, on_agc: Bools) -> Iterator[Finding]:
    """Check that the set-point is known (5.2.1)."""
    unknown, marked = unknown_spans(day.setpoint), np.zeros(INTERVALS_PER_DAY, bool)
    if len(unknown.start_ms):
        marked = unknown.touch(day.start_ms)
        yield no_data("SETPOINT", on_agc & marked, "The set-point is marked bad, and unknown until the next good one")
    never_known = np.isnan(day.setpoint.at(day.interval_starts + INTERVAL_MS - 1)) & ~marked
    yield no_data("SETPOINT", on_agc & never_known, "No set-point is known by the interval's end")


def _measure_governor(
    measured: Measured, day: ResourceDay, reserve_type: str, certified: Bools, gaps: tuple[Gaps, Gaps], rules: Rules
) -> None:
    """5.6. `gaps` are those of output and of frequency."""
    found = [
        governor.assess_events(day, reserve_type, certification, holds, *gaps, rules)
        for certification, holds in in_force_at(day.certifications, reserve_type, day.three_days_starts, rules)
        if None not in (certification.deadband_hz, certification.droop_pct)
    ]
    if found:
        events = {name: np.concatenate([some[name] for some in found]) for name in found[0]}
        is_today = (events["interval"] >= 0) & (events["interval"] < INTERVALS_PER_DAY)
        measured.events = {name: values[is_today] for name, values in events.items()}
        if rules.judge_sustained_response:
            measured.sustained_parts += sustained.measure_parts(day, reserve_type, events, certified, *gaps, rules)
            measured.findings += sustained.check_parts(measured.sustained_parts, CLAUSE[reserve_type], rules)
    if rules.judge_instructions:
        measured.instructions += instructions.assess_instructions(day, reserve_type, *gaps, rules)
        for instruction in measured.instructions:
            measured.findings += instructions.check_instruction(day, reserve_type, instruction, rules)


def measure(day: ResourceDay, reserve_type: str, rules: Rules) -> Measured:
    """`day` holds the samples that `telemetry.usable` leaves."""
    scheduled = day.reserve_mw(reserve_type) > 0
    starts, ends = day.interval_starts, day.interval_starts + INTERVAL_MS
    on_gcm, on_agc = (Spans.holding(day.mode, mode).touch(day.start_ms) for mode in (GCM, AGC))
    output_gaps, frequency_gaps = (gaps_in(each, rules.telemetry_gap_s, rules) for each in (day.output, day.frequency))
    gap = f"has a gap of more than {rules.telemetry_gap_s:g} s"

    clause, log = CLAUSE[reserve_type], Log.of(day, rules)
    excused = [
        *excuses.excuses_for_being_offline(day, log, rules),
        *excuses.excuses_for_manual_control(day, log, rules),
    ]
    measured = Measured(list(check_sustained(day, clause, scheduled, rules, excused)), excuses=excused)
    measured.findings += excuses.check_load_held_on_manual(day, log, clause, rules)
    if rules.judge_capacity:
        measured.findings += capacity.check_headroom(
            day, log, reserve_type, clause, (output_gaps, frequency_gaps), rules
        )
    # A resource that is offline on the SO's order owes no response.
    on_duty = excuses.without_excused_schedules(day, excused)
    certified, deadband_mw = np.zeros(INTERVALS_PER_DAY, bool), np.full(INTERVALS_PER_DAY, np.nan)
    for certification, intervals in certifications_in_force(day, reserve_type, rules):
        certified |= intervals
        deadband_mw[intervals] = (
            np.nan if certification.control_deadband_mw is None else certification.control_deadband_mw
        )
        measured.findings += check_settings(
            certification, intervals & (on_gcm | (on_agc & rules.settings_apply_on_agc)), rules
        )
    if (day.mode.values == GCM).any():
        _measure_governor(measured, on_duty, reserve_type, certified, (output_gaps, frequency_gaps), rules)
    lacks_deadband = certified & np.isnan(deadband_mw) & (rules.agc_test == "control_deadband")
    if (on_agc & scheduled).any():
        measured.commands = agc.assess_commands(
            day, on_duty.reserve_mw(reserve_type) > 0, certified & ~lacks_deadband, deadband_mw, output_gaps, rules
        )
        measured.findings += check_drift(on_duty, reserve_type, rules)
    measured.findings += [
        no_data("CERTIFICATION", ~certified, f"No {spoken(reserve_type)} certification is in force"),
        no_data("CERTIFICATION", on_agc & lacks_deadband, "No control deadband is certified"),
        unknown_status(day),
        no_data("MODE", np.isnan(day.mode.at(starts)), "No mode is known at the interval's start"),
        no_data("OUTPUT", (on_gcm | on_agc) & ~output_gaps.covered(starts, ends), f"Output {gap}"),
        no_data("FREQUENCY", on_gcm & ~frequency_gaps.covered(starts, ends), f"The frequency of {day.grid} {gap}"),
        *check_setpoint_known(day, on_agc),
    ]
    return measured
