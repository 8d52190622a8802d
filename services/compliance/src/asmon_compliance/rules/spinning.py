"""Regulating and contingency reserve (ASMM 5.3 and 5.4): what each interval shows by itself."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asmon_compliance.rules import agc, governor
from asmon_compliance.rules.arrays import Gaps, Spans, above, below
from asmon_compliance.rules.model import (
    BREACH,
    REVIEW,
    Certification,
    Finding,
    ResourceDay,
    figure,
    no_data,
    only,
    unknown_status,
)
from asmon_compliance.rules.parameters import Rules
from asmon_kit.market_time import DAY_MS, FOREVER_MS, INTERVAL_MS, INTERVALS_PER_DAY, day_of, day_start, time_of_day
from asmon_kit.series import Bools
from asmon_kit.vocabulary import AGC, GCM, MANUAL, OFFLINE, spoken

Columns = dict[str, NDArray[Any]]
CLAUSE = {"REGULATING": "5.3.3", "CONTINGENCY": "5.4.4"}


@dataclass
class Measured:
    findings: list[Finding]
    events: Columns = field(default_factory=dict)
    commands: Columns = field(default_factory=dict)


def certifications_in_force(day: ResourceDay, reserve_type: str, rules: Rules) -> list[tuple[Certification, Bools]]:
    """Each certification with the intervals at whose start it is the latest in force."""
    free, found = np.ones(INTERVALS_PER_DAY, bool), []
    for certification in reversed(day.certifications):
        end_ms = FOREVER_MS if certification.end_time is None else certification.end_time
        if rules.certification_includes_last_day and end_ms != FOREVER_MS and end_ms == day_start(day_of(end_ms)):
            end_ms += DAY_MS
        intervals = free & (day.interval_starts >= certification.start_time) & (day.interval_starts < end_ms)
        if certification.reserve_type == reserve_type and intervals.any():
            found.append((certification, intervals))
            free = free & ~intervals
    return found


def check_settings(certification: Certification, intervals: Bools, rules: Rules) -> Iterator[Finding]:
    """5.3.3 and 5.4.4, (a) and (b), for intervals in which the settings apply."""
    clause, droop_pct = CLAUSE[certification.reserve_type], certification.droop_pct
    is_battery = certification.technology == "BESS"
    max_droop_pct = rules.max_battery_droop_pct if is_battery else rules.max_droop_pct
    if droop_pct is not None and above(droop_pct, max_droop_pct):
        limit = f"{max_droop_pct:g}%{' for a battery' * is_battery}"
        yield Finding(BREACH, clause, intervals, f"The certified droop is {droop_pct:g}%, above the limit of {limit}.")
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
            yield Finding(rules.odd_deadband_outcome, clause, intervals, reason)


def check_sustained(day: ResourceDay, clause: str, scheduled: Bools, rules: Rules) -> Iterator[Finding]:
    """5.3.3 and 5.4.4, (c)."""
    for spans, outcome, state in (
        (Spans.holding(day.status, OFFLINE), BREACH, "offline"),
        (Spans.holding(day.mode, MANUAL), rules.manual_or_outage_outcome, "on manual control"),
        (day.outages, rules.manual_or_outage_outcome, "listed on outage"),
    ):
        for interval in np.flatnonzero(spans.touch(day.start_ms) & scheduled).tolist():
            start_ms = int(day.interval_starts[interval])
            since = time_of_day(spans.first_within(start_ms, start_ms + INTERVAL_MS) or start_ms)
            reason = f"The resource was {state} at {since}, while it had to sustain its reserve for the whole interval."
            yield Finding(outcome, clause, only(interval), reason)


def check_drift(day: ResourceDay, reserve_type: str, rules: Rules) -> Iterator[Finding]:
    """5.7.2.2: output that stays away from a set-point that has not changed."""
    reserve_mw, on_agc = day.reserve_mw(reserve_type), Spans.holding(day.mode, AGC)
    throughout = ~Spans.of((day.start_ms, day.start_ms + DAY_MS)).without(on_agc).touch(day.start_ms)
    distance_mw = agc.distance_from_held_setpoint_mw(day)
    limit_mw = np.maximum(rules.agc_drift_mw, reserve_mw * rules.agc_drift_pct / 100)
    for interval in np.flatnonzero(throughout & (reserve_mw > 0) & above(distance_mw, limit_mw)).tolist():
        reason = (
            f"Output stayed at least {figure(distance_mw[interval], limit_mw[interval])} "
            "MW from the unchanged set-point of "
            f"{figure(float(day.setpoint.at(day.interval_starts[interval])))} MW; "
            f"{figure(limit_mw[interval])} MW is allowed."
        )
        yield Finding(REVIEW, "5.7.2", only(interval), reason)


def measure(day: ResourceDay, reserve_type: str, rules: Rules) -> Measured:
    scheduled = day.reserve_mw(reserve_type) > 0
    starts, ends = day.interval_starts, day.interval_starts + INTERVAL_MS
    on_gcm, on_agc = (Spans.holding(day.mode, mode).touch(day.start_ms) for mode in (GCM, AGC))
    output_gaps, frequency_gaps = (Gaps.of(series, rules.telemetry_gap_s) for series in (day.output, day.frequency))
    gap = f"has a gap of more than {rules.telemetry_gap_s:g} s"

    measured = Measured(list(check_sustained(day, CLAUSE[reserve_type], scheduled, rules)))
    certified, deadband_mw, events = np.zeros(INTERVALS_PER_DAY, bool), np.full(INTERVALS_PER_DAY, np.nan), []
    for certification, intervals in certifications_in_force(day, reserve_type, rules):
        certified |= intervals
        deadband_mw[intervals] = (
            np.nan if certification.control_deadband_mw is None else certification.control_deadband_mw
        )
        measured.findings += check_settings(
            certification, intervals & (on_gcm | (on_agc & rules.settings_apply_on_agc)), rules
        )
        if (day.mode.values == GCM).any() and None not in (certification.deadband_hz, certification.droop_pct):
            events.append(
                governor.assess_events(day, reserve_type, certification, intervals, output_gaps, frequency_gaps, rules)
            )
    if events:
        measured.events = {name: np.concatenate([some[name] for some in events]) for name in events[0]}
    lacks_deadband = certified & np.isnan(deadband_mw) & (rules.agc_test == "control_deadband")
    if (on_agc & scheduled).any():
        measured.commands = agc.assess_commands(
            day, scheduled, certified & ~lacks_deadband, deadband_mw, output_gaps, rules
        )
        measured.findings += check_drift(day, reserve_type, rules)
    measured.findings += [
        no_data("CERTIFICATION", ~certified, f"No {spoken(reserve_type)} certification is in force"),
        no_data("CERTIFICATION", on_agc & lacks_deadband, "No control deadband is certified"),
        unknown_status(day),
        no_data("MODE", np.isnan(day.mode.at(starts)), "No mode is known at the interval's start"),
        no_data("OUTPUT", (on_gcm | on_agc) & ~output_gaps.covered(starts, ends), f"Output {gap}"),
        no_data("FREQUENCY", on_gcm & ~frequency_gaps.covered(starts, ends), f"The frequency of {day.grid} {gap}"),
        no_data(
            "SETPOINT", on_agc & np.isnan(day.setpoint.at(ends - 1)), "No set-point is known by the interval's end"
        ),
    ]
    return measured
