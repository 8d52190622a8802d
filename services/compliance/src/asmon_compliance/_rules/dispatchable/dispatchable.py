"""Dispatchable reserve (ASMM 5.5): status, synchronisation, delivery and the look-back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from asmon_compliance._rules.arrays import Spans, above, below, minutes, unbroken_runs
from asmon_compliance._rules.dispatchable.calls import Call, build_calls, closes_a_live_call
from asmon_compliance._rules.log.orders import Log, has_load
from asmon_compliance._rules.model import (
    BREACH,
    REVIEW,
    Basis,
    Finding,
    Meaning,
    Premise,
    ResourceDay,
    figure,
    no_data,
    only,
    unknown_status,
)
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.telemetry import gaps_in, unknown_spans
from asmon_kit.data.series import Bools, Floats, Series
from asmon_kit.market.time import (
    DAY_MS,
    FOREVER_MS,
    HOUR_MS,
    INTERVAL_MS,
    INTERVALS_PER_DAY,
    MINUTE_MS,
    day_of,
    stamp,
    time_of_day,
)
from asmon_kit.market.vocabulary import OFFLINE, ONLINE

OFFLINE_IN_A_CALL = "Offline in a call that may lack its closing row"
SHUTTING_DOWN, MOVING = "Shutting down after a call", "Moving to a new target"
"""The causes of reviews that rest on a call's samples."""


@dataclass(frozen=True)
class Failure:
    """An instruction not met because of an outage or unavailability (5.5.4)."""

    time_ms: int
    call_ms: int
    what: str
    offline: Spans = field(default_factory=Spans.of)
    """The time for which it rests on an offline status, if it does."""


def band_mw(target_mw: Floats | float, rules: Rules) -> Floats:
    """Return how far output may lie either side of a target (5.5.3).

    >>> from asmon_compliance._rules.rulebook import AMENDED, built_in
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
    log = Log.of(day, rules)
    calls = [
        call
        for call in build_calls(log.rows, online, offline, rules)
        if call.start_ms < day.start_ms + DAY_MS and call.end_ms + minutes(rules.shutdown_max_min) >= day.start_ms
    ]
    findings = [unknown_status(day), *check_status(day, calls, online, rules)]
    for call in calls:
        results = list(check_call(day, call, offline, rules))
        own = [result for result in results if isinstance(result, Finding)]
        # Each interval is put down to the first of the call's failures that reaches it.
        failures = sorted(
            (result for result in results if isinstance(result, Failure)), key=lambda failure: failure.time_ms
        )
        explained = np.zeros(INTERVALS_PER_DAY, bool)
        for failure in failures:
            for finding in look_back(day, failure, calls, ~explained, rules):
                explained |= finding.intervals
                own.append(finding)
        rows = tuple(row for row in log.rows if call.start_ms <= row.time <= call.end_ms)
        findings += (replace(finding, rows=rows) for finding in own)
    return findings, calls


def _at(day: ResourceDay, time_ms: int) -> str:
    return time_of_day(time_ms) if day_of(time_ms) == day.day else stamp(time_ms)


def check_call(day: ResourceDay, call: Call, offline: Spans, rules: Rules) -> Iterator[Finding | Failure]:
    start, end = _at(day, call.start_ms), _at(day, call.end_ms)
    if call.trouble:
        yield Failure(call.end_ms, call.start_ms, f"the call of {start} closed with plant trouble at {end}")
    elif (row := call.closing) and row.meaning in (Meaning.TROUBLE, Meaning.DERATED):
        what = "trouble" if row.meaning == Meaning.TROUBLE else "a derating"
        reason = f"The call of {start} closed at {end} with a report of {what}. The look-back of 5.5.4 may apply."
        if closes_a_live_call(call, row, rules):
            yield Finding(
                REVIEW,
                "5.5.4",
                day.from_to(call.end_ms, call.end_ms),
                reason,
                cause="A call closed for trouble or a derating",
            )
    if np.isnan(day.status.at(call.start_ms)):
        return
    yield from check_sync(day, call, rules)
    if call.sync_ms is None:
        return
    if (offline_ms := call.offline_ms) is not None:
        span, dropped = day.from_to(offline_ms, call.end_ms), f"went offline at {_at(day, offline_ms)}"
        stopped = Spans.of((offline_ms, min(call.end_ms, max(offline_ms + INTERVAL_MS, day.start_ms + DAY_MS))))
        if call.trouble or day.outages.meets(offline_ms, offline_ms + minutes(rules.outage_within_min)):
            cause = "plant trouble" if call.trouble else "an outage"
            yield Failure(offline_ms, call.start_ms, f"it {dropped} with {cause}, during the call of {start}", stopped)
            yield Finding(
                BREACH,
                "5.5.4",
                span,
                f"The resource {dropped} with {cause}, while called from {start} to {end}.",
                cause_ms=offline_ms,
                judged=stopped,
                premises=(Premise.OFFLINE,),
            )
        else:
            reason = (
                f"The resource {dropped}, but the call of {start} runs to {end}; the report may lack its closing row."
            )
            yield Finding(
                REVIEW,
                "5.5.3",
                span,
                reason,
                cause_ms=offline_ms,
                premises=(Premise.OFFLINE,),
                cause=OFFLINE_IN_A_CALL,
            )
    yield from check_delivery(day, call, call.sync_ms, rules)
    if call.closing and call.closing.to_mw == 0 and day.status.at(call.end_ms) == ONLINE:
        limit_ms = call.end_ms + minutes(rules.shutdown_max_min)
        stopped_ms = offline.first_within(call.end_ms, limit_ms)
        outcome = (
            f"went offline at {_at(day, stopped_ms)}" if stopped_ms else f"was still online at {_at(day, limit_ms)}"
        )
        reason = f"The resource was told to shut down at {end} and {outcome}."
        yield Finding(
            REVIEW,
            "5.5.3",
            day.from_to(call.end_ms, stopped_ms or limit_ms),
            reason,
            premises=(Premise.ONLINE,),
            cause=SHUTTING_DOWN,
        )


def check_sync(day: ResourceDay, call: Call, rules: Rules) -> Iterator[Finding | Failure]:
    """Check that the resource synchronised in time (5.5.2)."""
    start, deadline_ms = _at(day, call.start_ms), call.start_ms + minutes(rules.sync_deadline_min)
    if call.sync_ms is not None and call.sync_ms <= deadline_ms:
        return
    # From a status marked bad, it may have synchronised at any time.
    unknown_ms = unknown_spans(day.status).first_within(call.start_ms, call.sync_ms or call.end_ms)
    if unknown_ms is not None:
        if unknown_ms > deadline_ms:
            reason = (
                f"Called at {start}, the resource had to synchronise by {_at(day, deadline_ms)}; it had not by "
                f"{_at(day, unknown_ms)}, when its status was marked bad."
            )
            waited = Spans.of((call.start_ms, min(unknown_ms, day.start_ms + DAY_MS)))
            late = day.from_to(deadline_ms, unknown_ms - 1)
            yield Finding(BREACH, "5.5.2", late, reason, judged=waited, premises=(Premise.OFFLINE,))
    elif call.end_ms >= deadline_ms:
        deadline = _at(day, deadline_ms)
        # In a day that is not yet over, a plant that is still called may yet synchronise.
        is_open = day.now_ms < min(call.end_ms, day.start_ms + DAY_MS)
        outcome = "it had not yet" if is_open else f"it had not by the call's end at {_at(day, call.end_ms)}"
        if call.sync_ms is not None:
            outcome = (
                f"it did at {_at(day, call.sync_ms)}, "
                f"{figure((call.sync_ms - deadline_ms) / MINUTE_MS, 0)} minutes late"
            )
        reason = f"Called at {start}, the resource had to synchronise by {deadline}; {outcome}."
        until_ms = call.sync_ms or call.end_ms
        waited = Spans.of((call.start_ms, min(until_ms, day.start_ms + DAY_MS)))
        late = day.from_to(deadline_ms, until_ms)
        yield Finding(BREACH, "5.5.2", late, reason, judged=waited, premises=(Premise.OFFLINE,))
        if call.sync_ms is None and not is_open:
            yield Failure(
                deadline_ms,
                call.start_ms,
                f"called at {start}, it missed the deadline of {deadline} and never synchronised",
                # A start that came just after midnight would lift it.
                Spans.of((call.start_ms, min(until_ms, max(deadline_ms + HOUR_MS, day.start_ms + DAY_MS)))),
            )
        elif day.outages.meets(deadline_ms, deadline_ms):
            what = f"called at {start}, it was on outage at the deadline of {deadline}"
            yield Failure(deadline_ms, call.start_ms, what, waited)
    elif not call.trouble:
        words = " ".join(f"{row.instruction} {row.remarks}" for row in (call.opening, call.closing) if row).lower()
        if hint := next((word for word in rules.failure_words if word.lower() in words), None):
            reason = (
                f"The call of {start} closed at {_at(day, call.end_ms)}, "
                f'before its deadline, and the report says "{hint}".'
            )
            yield Finding(
                REVIEW,
                "5.5.2",
                day.from_to(call.start_ms, call.end_ms),
                reason,
                cause="A call closed early, with a hint of trouble",
            )


def _transitions(day: ResourceDay, call: Call, sync_ms: int, rules: Rules) -> Iterator[tuple[int, int, str]]:
    """Measure from each change of target after sync until output is in its new band, and say it in a sentence (Appendix
    IV).
    """
    changes = call.targets[1:] if has_load(call.opening) else call.targets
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
    """5.5.3. A call has no band until a row gives its target, and the move to that first target is no review."""
    if not call.targets:
        return
    transitions, is_first_target = [], not has_load(call.opening) and call.targets[0][0] > sync_ms
    for change_ms, arrival_ms, reason in _transitions(day, call, sync_ms, rules):
        transitions.append((change_ms, arrival_ms))
        if not is_first_target:
            yield Finding(REVIEW, "5.5.3", day.from_to(change_ms, arrival_ms), reason, cause=MOVING)
        is_first_target = False

    start_ms = max(sync_ms + minutes(rules.delivery_deadline_min), call.targets[0][0])
    end_ms = call.offline_ms or call.end_ms
    targets = Series(np.array([time for time, _ in call.targets]), np.array([mw for _, mw in call.targets], np.float64))
    if not rules.band_holds_after_delivery:
        samples = day.output.between(max(sync_ms, call.targets[0][0]), end_ms)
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
        yield Finding(BREACH, "5.5.3", only(interval), reason, basis=Basis.DELIVERY, premises=(Premise.STATUS,))
    starts, ends = np.maximum(day.interval_starts, start_ms), np.minimum(day.interval_starts + INTERVAL_MS, end_ms)
    uncovered = ~gaps_in(day.output, rules.dispatch_gap_s, rules).covered(starts, ends)
    yield no_data("OUTPUT", uncovered, f"Output has a gap of more than {rules.dispatch_gap_s:g} s during a call")


def look_back(
    day: ResourceDay, failure: Failure, calls: Sequence[Call], open_to: Bools, rules: Rules
) -> Iterator[Finding]:
    """5.5.4: a failure reaches its own interval and the earlier ones of its trading day."""
    if day_of(failure.time_ms) != day.day or failure.time_ms >= day.now_ms:
        return
    places = day.interval_of(np.array([failure.call_ms, failure.time_ms])) + INTERVALS_PER_DAY
    if not (day.schedules["DR"][places] > 0).any():
        return
    own = day.from_to(failure.time_ms, failure.time_ms)
    failed = Finding(
        BREACH,
        "5.5.4",
        own & open_to,
        f"The resource failed its instruction: {failure.what}.",
        cause_ms=failure.time_ms,
        judged=failure.offline,
        premises=(Premise.OFFLINE,) if len(failure.offline.start_ms) else (),
    )
    yield failed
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
    yield replace(failed, intervals=earlier, reason=reason)


def _followed_by_energy(day: ResourceDay, calls: Sequence[Call], failure_ms: int, rules: Rules) -> tuple[Bools, Bools]:
    """Find uncalled blocks of schedules whose following energy was delivered, or cannot be checked (the comment on
    5.5.4).
    """
    spared, unproved = np.zeros((2, INTERVALS_PER_DAY), bool)
    energy_mw, has_energy = day.today(day.schedules["EN"]), day.today(_has_energy_schedule(day, rules))
    called = Spans.of(*((call.start_ms, call.end_ms + 1) for call in calls)).touch(day.start_ms)
    for first, end in zip(*unbroken_runs(day.scheduled_mw("DR") > 0), strict=True):
        intervals_of_energy = np.append(has_energy[end:], False).argmin()
        energy_end = end + intervals_of_energy
        start_ms, end_ms = day.start_ms + end * INTERVAL_MS, min(day.start_ms + energy_end * INTERVAL_MS, failure_ms)
        if start_ms < end_ms and not called[first:end].any():
            samples = day.output.between(start_ms, end_ms)
            wanted_mw = energy_mw[day.interval_of(samples.time_ms)]
            given_mw, wanted_mw = np.sign(wanted_mw) * samples.values, np.abs(wanted_mw)
            spared[first:end] = delivered = (~below(given_mw, wanted_mw - band_mw(wanted_mw, rules))).any()
            is_covered = gaps_in(day.output, rules.dispatch_gap_s, rules).covered(start_ms, end_ms)
            unproved[first:end] = not (delivered or is_covered)
    return spared, unproved


def _has_energy_schedule(day: ResourceDay, rules: Rules) -> Bools:
    """Say so for each interval of the three days. One below 0 MW is to pump or to charge."""
    energy_mw = day.schedules["EN"]
    return (energy_mw > 0) | ((energy_mw < 0) & rules.negative_energy_is_a_schedule)


def check_status(day: ResourceDay, calls: Sequence[Call], online: Spans, rules: Rules) -> Iterator[Finding]:
    """5.5.1: the resource must be offline unless it is instructed or scheduled to run."""
    log = Log.of(day, rules)
    called = [(call.start_ms, call.end_ms + minutes(rules.shutdown_max_min)) for call in calls]
    unexcused = online.without(Spans.of(*called, *log.leave_to_run()))
    today, margin = slice(INTERVALS_PER_DAY, 2 * INTERVALS_PER_DAY), rules.schedule_margin_intervals
    is_spinning = np.any([day.schedules[commodity] > 0 for commodity in ("RU", "RD", "FR")], axis=0)
    may_run = is_spinning | _has_energy_schedule(day, rules)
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
            outcome, reason = REVIEW, f"{reason}, within {margin} intervals of a schedule to run."
        else:
            caveat = " No report is held for the day before." * (
                not day.had_report_before and unexcused.meets(day.start_ms - 1, day.start_ms - 1)
            )
            outcome, reason = BREACH, f"{reason} and no energy scheduled, when it had to be offline.{caveat}"
        premises = Premise.ONLINE, Premise.NO_ORDER, Premise.NO_SCHEDULE
        rows = log.bearing_on(start_ms, start_ms + INTERVAL_MS)
        yield Finding(
            outcome,
            "5.5.1",
            only(interval),
            reason,
            premises=premises,
            rows=rows,
            cause="Online close to a schedule to run",
        )
