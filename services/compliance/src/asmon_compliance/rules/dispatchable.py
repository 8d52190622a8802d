"""Dispatchable reserve (ASMM 5.5): status, synchronisation, delivery and the look-back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from asmon_compliance.rules.arrays import Spans, above, below, unbroken_runs
from asmon_compliance.rules.calls import DISPATCHABLE, RTD, Call, build_calls, category, minutes
from asmon_compliance.rules.model import (
    BREACH,
    REVIEW,
    Basis,
    Finding,
    ResourceDay,
    figure,
    no_data,
    only,
    unknown_status,
)
from asmon_compliance.rules.parameters import Rules
from asmon_compliance.rules.telemetry import gaps_in
from asmon_kit.market_time import (
    DAY_MS,
    FOREVER_MS,
    INTERVAL_MS,
    INTERVALS_PER_DAY,
    MINUTE_MS,
    day_of,
    stamp,
    time_of_day,
)
from asmon_kit.series import Bools, Floats, Series
from asmon_kit.vocabulary import OFFLINE, ONLINE


@dataclass(frozen=True)
class Failure:
    """An instruction not met because of an outage or unavailability (5.5.4)."""

    time_ms: int
    call_ms: int
    what: str


def band_mw(target_mw: Floats | float, rules: Rules) -> Floats:
    """How far output may lie either side of a target (5.5.3).

    >>> from asmon_compliance.rules.rulebook import AMENDED, built_in
    >>> print(band_mw(np.array([8, 100]), built_in(AMENDED).rules))
    [0.5 1. ]
    """
    return np.maximum(np.multiply(target_mw, rules.band_pct / 100), rules.band_min_mw)


def assess(day: ResourceDay, rules: Rules) -> tuple[list[Finding], list[Call]]:
    if not day.has_report:
        everywhere = np.ones(INTERVALS_PER_DAY, bool)
        return [
            no_data(
                "DISPATCH_INSTRUCTIONS", everywhere, f"No Dispatch Instruction Report covers {day.grid} on {day.day}"
            )
        ], []
    online, offline = Spans.holding(day.status, ONLINE), Spans.holding(day.status, OFFLINE)
    calls = [
        call
        for call in build_calls(day.instructions, online, offline, rules)
        if call.start_ms < day.start_ms + DAY_MS and call.end_ms + minutes(rules.shutdown_max_min) >= day.start_ms
    ]
    findings = [unknown_status(day), *check_status(day, calls, online, rules)]
    for call in calls:
        results = list(check_call(day, call, offline, rules))
        findings += [result for result in results if isinstance(result, Finding)]
        # Each interval is put down to the first of the call's failures that reaches it.
        failures = sorted(
            (result for result in results if isinstance(result, Failure)), key=lambda failure: failure.time_ms
        )
        explained = np.zeros(INTERVALS_PER_DAY, bool)
        for failure in failures:
            for finding in look_back(day, failure, calls, ~explained, rules):
                explained |= finding.intervals
                findings.append(finding)
    return findings, calls


def _at(day: ResourceDay, time_ms: int) -> str:
    return time_of_day(time_ms) if day_of(time_ms) == day.day else stamp(time_ms)


def check_call(day: ResourceDay, call: Call, offline: Spans, rules: Rules) -> Iterator[Finding | Failure]:
    start, end = _at(day, call.start_ms), _at(day, call.end_ms)
    if call.trouble:
        yield Failure(call.end_ms, call.start_ms, f"the call of {start} closed with plant trouble at {end}")
    if np.isnan(day.status.at(call.start_ms)):
        return
    yield from check_sync(day, call, rules)
    if call.sync_ms is None:
        return
    if (offline_ms := call.offline_ms) is not None:
        span, dropped = day.from_to(offline_ms, call.end_ms), f"went offline at {_at(day, offline_ms)}"
        if call.trouble or day.outages.meets(offline_ms, offline_ms + minutes(rules.outage_within_min)):
            cause = "plant trouble" if call.trouble else "an outage"
            yield Failure(offline_ms, call.start_ms, f"it {dropped} with {cause}, during the call of {start}")
            yield Finding(
                BREACH,
                "5.5.4",
                span,
                f"The resource {dropped} with {cause}, while called from {start} to {end}.",
                cause_ms=offline_ms,
            )
        else:
            reason = (
                f"The resource {dropped}, but the call of {start} runs to {end}; the report may lack its closing row."
            )
            yield Finding(REVIEW, "5.5.3", span, reason, cause_ms=offline_ms)
    yield from check_delivery(day, call, call.sync_ms, rules)
    if call.closing and call.closing.to_mw == 0 and day.status.at(call.end_ms) == ONLINE:
        limit_ms = call.end_ms + minutes(rules.shutdown_max_min)
        stopped_ms = offline.first_within(call.end_ms, limit_ms)
        outcome = (
            f"went offline at {_at(day, stopped_ms)}" if stopped_ms else f"was still online at {_at(day, limit_ms)}"
        )
        reason = f"The resource was told to shut down at {end} and {outcome}."
        yield Finding(REVIEW, "5.5.3", day.from_to(call.end_ms, stopped_ms or limit_ms), reason)


def check_sync(day: ResourceDay, call: Call, rules: Rules) -> Iterator[Finding | Failure]:
    """5.5.2."""
    start, deadline_ms = _at(day, call.start_ms), call.start_ms + minutes(rules.sync_deadline_min)
    if call.sync_ms is not None and call.sync_ms <= deadline_ms:
        return
    if call.end_ms >= deadline_ms:
        deadline = _at(day, deadline_ms)
        outcome = f"it had not by the call's end at {_at(day, call.end_ms)}"
        if call.sync_ms is not None:
            outcome = (
                f"it did at {_at(day, call.sync_ms)}, "
                f"{figure((call.sync_ms - deadline_ms) / MINUTE_MS, 0)} minutes late"
            )
        reason = f"Called at {start}, the resource had to synchronise by {deadline}; {outcome}."
        yield Finding(BREACH, "5.5.2", day.from_to(deadline_ms, call.sync_ms or call.end_ms), reason)
        if call.sync_ms is None:
            yield Failure(
                deadline_ms,
                call.start_ms,
                f"called at {start}, it missed the deadline of {deadline} and never synchronised",
            )
        elif day.outages.meets(deadline_ms, deadline_ms):
            yield Failure(
                deadline_ms, call.start_ms, f"called at {start}, it was on outage at the deadline of {deadline}"
            )
    elif not call.trouble:
        words = " ".join(f"{row.instruction} {row.remarks}" for row in (call.opening, call.closing) if row).lower()
        if hint := next((word for word in rules.failure_words if word.lower() in words), None):
            reason = (
                f"The call of {start} closed at {_at(day, call.end_ms)}, "
                f'before its deadline, and the report says "{hint}".'
            )
            yield Finding(REVIEW, "5.5.2", day.from_to(call.start_ms, call.end_ms), reason)


def _transitions(day: ResourceDay, call: Call, sync_ms: int, rules: Rules) -> Iterator[tuple[int, int, str]]:
    """Appendix IV: from each change of target after sync until output is in its new band, with a sentence on it."""
    changes = call.targets[1:]
    next_changes_ms = [*(time_ms for time_ms, _ in changes[1:]), FOREVER_MS]
    for (change_ms, target_mw), next_change_ms in zip(changes, next_changes_ms, strict=False):
        if change_ms > sync_ms:
            limit_ms = min(next_change_ms, call.end_ms, change_ms + minutes(rules.transition_max_min))
            samples = day.output.between(change_ms, limit_ms)
            in_band_ms = samples.time_ms[~above(np.abs(samples.values - target_mw), band_mw(target_mw, rules))]
            end_ms = int(in_band_ms.min(initial=limit_ms))
            outcome = "was in its band at" if len(in_band_ms) else "was not seen in its band before"
            changed = f"The target changed to {target_mw:g} MW at {_at(day, change_ms)}"
            yield change_ms, end_ms, f"{changed}; output {outcome} {_at(day, end_ms)}."


def check_delivery(day: ResourceDay, call: Call, sync_ms: int, rules: Rules) -> Iterator[Finding]:
    """5.5.3."""
    transitions = []
    for change_ms, arrival_ms, reason in _transitions(day, call, sync_ms, rules):
        transitions.append((change_ms, arrival_ms))
        yield Finding(REVIEW, "5.5.3", day.from_to(change_ms, arrival_ms), reason)

    start_ms, end_ms = sync_ms + minutes(rules.delivery_deadline_min), call.offline_ms or call.end_ms
    targets = Series(np.array([time for time, _ in call.targets]), np.array([mw for _, mw in call.targets], np.float64))
    if not rules.band_holds_after_delivery:
        samples = day.output.between(sync_ms, end_ms)
        wanted_mw = targets.at(samples.time_ms)
        end_ms = int(samples.time_ms[~below(samples.values, wanted_mw - band_mw(wanted_mw, rules))].min(initial=end_ms))
    samples = day.output.between(max(start_ms, day.start_ms), min(end_ms, day.start_ms + DAY_MS))
    wanted_mw = targets.at(samples.time_ms)
    outside = np.flatnonzero(
        above(np.abs(samples.values - wanted_mw), band_mw(wanted_mw, rules))
        & ~Spans.of(*transitions).hold(samples.time_ms)
    )
    intervals, firsts = np.unique(day.interval_of(samples.time_ms[outside]), return_index=True)
    for interval, n in zip(intervals, outside[firsts], strict=True):
        low, high = (figure(wanted_mw[n] + side * float(band_mw(wanted_mw[n], rules)), places=4) for side in (-1, 1))
        reason = (
            f"Output was {figure(samples.values[n], places=6)} MW at "
            f"{time_of_day(samples.time_ms[n])}, outside the band of "
            f"{low} to {high} MW around the {wanted_mw[n]:g} MW instructed."
        )
        yield Finding(BREACH, "5.5.3", only(interval), reason, basis=Basis.DELIVERY)
    starts, ends = np.maximum(day.interval_starts, start_ms), np.minimum(day.interval_starts + INTERVAL_MS, end_ms)
    uncovered = ~gaps_in(day.output, rules.dispatch_gap_s, rules).covered(starts, ends)
    yield no_data("OUTPUT", uncovered, f"Output has a gap of more than {rules.dispatch_gap_s:g} s during a call")


def look_back(
    day: ResourceDay, failure: Failure, calls: Sequence[Call], open_to: Bools, rules: Rules
) -> Iterator[Finding]:
    """5.5.4: a failure reaches its own interval and the earlier ones of its trading day."""
    if day_of(failure.time_ms) != day.day:
        return
    places = day.interval_of(np.array([failure.call_ms, failure.time_ms])) + INTERVALS_PER_DAY
    if not (day.schedules["DR"][places] > 0).any():
        return
    own = day.from_to(failure.time_ms, failure.time_ms)
    yield Finding(
        BREACH,
        "5.5.4",
        own & open_to,
        f"The resource failed its instruction: {failure.what}.",
        cause_ms=failure.time_ms,
    )
    if rules.look_back == "none":
        return
    earlier = day.from_to(day.start_ms, failure.time_ms) & ~own & open_to
    if rules.look_back == "unless_energy_followed":
        spared, unproved = _followed_by_energy(day, calls, failure.time_ms, rules)
        yield no_data(
            "OUTPUT",
            earlier & unproved,
            "Output is needed to show whether the energy schedule that followed was delivered",
        )
        earlier &= ~spared & ~unproved
    reason = f"A later failure reaches back over the day's earlier schedules: {failure.what}."
    yield Finding(BREACH, "5.5.4", earlier, reason, cause_ms=failure.time_ms)


def _followed_by_energy(day: ResourceDay, calls: Sequence[Call], failure_ms: int, rules: Rules) -> tuple[Bools, Bools]:
    """The comment on 5.5.4: uncalled blocks of schedules whose following energy was delivered, or cannot be checked."""
    spared, unproved = np.zeros((2, INTERVALS_PER_DAY), bool)
    energy_mw = day.scheduled_mw("EN")
    called = Spans.of(*((call.start_ms, call.end_ms + 1) for call in calls)).touch(day.start_ms)
    for first, end in zip(*unbroken_runs(day.scheduled_mw("DR") > 0), strict=True):
        intervals_of_energy = np.append(energy_mw[end:] > 0, False).argmin()
        energy_end = end + intervals_of_energy
        start_ms, end_ms = day.start_ms + end * INTERVAL_MS, min(day.start_ms + energy_end * INTERVAL_MS, failure_ms)
        if start_ms < end_ms and not called[first:end].any():
            samples = day.output.between(start_ms, end_ms)
            wanted_mw = energy_mw[day.interval_of(samples.time_ms)]
            spared[first:end] = delivered = (~below(samples.values, wanted_mw - band_mw(wanted_mw, rules))).any()
            is_covered = gaps_in(day.output, rules.dispatch_gap_s, rules).covered(start_ms, end_ms)
            unproved[first:end] = not (delivered or is_covered)
    return spared, unproved


def _instructed_to_run(day: ResourceDay, calls: Sequence[Call], rules: Rules) -> Spans:
    """Each call with its time to shut down, and each other instruction to run until it lapses or the next row comes."""
    spans = [(call.start_ms, call.end_ms + minutes(rules.shutdown_max_min)) for call in calls]
    for row, following in zip_longest(day.instructions, day.instructions[1:]):
        if row.to_mw > 0 and category(row) not in (DISPATCHABLE, RTD):
            lapses_ms = row.time + minutes(rules.instruction_holds_h * 60)
            spans.append((row.time, min(lapses_ms, following.time if following else FOREVER_MS)))
    return Spans.of(*spans)


def check_status(day: ResourceDay, calls: Sequence[Call], online: Spans, rules: Rules) -> Iterator[Finding]:
    """5.5.1: the resource must be offline unless it is instructed or scheduled to run."""
    unexcused = online.without(_instructed_to_run(day, calls, rules))
    today, margin = slice(INTERVALS_PER_DAY, 2 * INTERVALS_PER_DAY), rules.schedule_margin_intervals
    may_run = np.any([day.schedules[commodity] > 0 for commodity in ("EN", "RU", "RD", "FR")], axis=0)
    nearby = np.convolve(may_run, np.ones(2 * margin + 1), "same")[today] > 0
    doubtful = unexcused.touch(day.start_ms) & ~may_run[today] & (day.scheduled_mw("DR") > 0)
    has_row = ~np.isnan(day.schedules["EN"][today])
    yield no_data(
        "SCHEDULES",
        doubtful & ~nearby & ~has_row,
        "The resource was online with no instruction, and has no energy schedule row",
    )
    if rules.status_needs_report_before and not day.had_report_before:
        since_yesterday = day.interval_starts < online.end_of(day.start_ms - 1)
        unreported = doubtful & ~nearby & has_row & since_yesterday
        what = f"The resource has been online since before midnight, and no report covers {day.grid} on the day before"
        yield no_data("DISPATCH_INSTRUCTIONS", unreported, what)
        doubtful &= ~unreported
    for interval in np.flatnonzero(doubtful & (nearby | has_row)).tolist():
        start_ms = int(day.interval_starts[interval])
        since = time_of_day(unexcused.first_within(start_ms, start_ms + INTERVAL_MS) or start_ms)
        reason = f"The resource was online at {since} with no instruction"
        if nearby[interval]:
            yield Finding(REVIEW, "5.5.1", only(interval), f"{reason}, within {margin} intervals of a schedule to run.")
        else:
            caveat = " No report is held for the day before." * (
                not day.had_report_before and unexcused.meets(day.start_ms - 1, day.start_ms - 1)
            )
            yield Finding(
                BREACH,
                "5.5.1",
                only(interval),
                f"{reason} and no energy scheduled, when it had to be offline.{caveat}",
            )
