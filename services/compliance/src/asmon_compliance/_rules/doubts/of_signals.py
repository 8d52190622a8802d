"""Doubts that one signal raises by itself: SPIKE, FROZEN, HELD, SCALE and SPARSE."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from asmon_compliance._rules.arrays import Spans, above, ms
from asmon_compliance._rules.behaviour.signal_faults import Standstill, with_neighbours_mean
from asmon_compliance._rules.doubts.inquiry import ON_AGC, ON_GOVERNOR, Doubt, Inquiry, Question, outcome_of
from asmon_compliance._rules.model import figure
from asmon_compliance._rules.telemetry import output_limit_mw
from asmon_kit.market.time import DAY_MS, INTERVAL_MS, SECOND_MS, time_of_day
from asmon_kit.market.vocabulary import GCM, spoken

_UNIT = {"OUTPUT": "MW", "FREQUENCY": "Hz", "SETPOINT": "MW"}


def _exact(value: float) -> str:
    return figure(value, places=4)


def spikes(inquiry: Inquiry) -> Iterator[tuple[int, Doubt]]:
    """Doubt each interval, compliant or not, whose verdict would be another without the day's lone samples."""
    day, observed = inquiry.day, inquiry.observed
    unasked = [place for place in observed.lone_output.tolist() if not _was_asked_for(inquiry, place)]
    lone = [("OUTPUT", day.output, place) for place in unasked]
    mended = replace(day, output=with_neighbours_mean(day.output, np.array(unasked, np.int64)))
    if inquiry.measured.events:
        lone += [("FREQUENCY", day.frequency, place) for place in observed.lone_frequency.tolist()]
        mended = replace(mended, frequency=observed.frequency)
    if not lone:
        return
    without, lone_ms = inquiry.rejudge(mended), np.array([series.time_ms[place] for _, series, place in lone])
    for interval in sorted({*inquiry.deciding, *without}):
        if (outcome := outcome_of(without, interval)) != outcome_of(inquiry.deciding, interval):
            distance_ms = np.abs(lone_ms - day.interval_starts[interval] - INTERVAL_MS // 2)
            dataset, series, place = lone[distance_ms.argmin()]
            before, own, after = map(_exact, series.values[place - 1 : place + 2])
            reason = (
                f"The {spoken(dataset)} sample at {time_of_day(series.time_ms[place])} reads {own} {_UNIT[dataset]}, "
                f"between {before} and {after}. Without such lone samples the verdict would be {outcome}."
            )
            yield interval, Doubt("SPIKE", reason)


def _was_asked_for(inquiry: Inquiry, place: int) -> bool:
    """A quick plant answers a brief swing of frequency, or of its set-point, with one sample."""
    output, rules = inquiry.day.output, inquiry.rules
    time_ms, jump_mw = int(output.time_ms[place]), abs(output.values[place] - output.values[place - 1])
    behaviour = inquiry.behaviour_at(time_ms)
    swing_mw = behaviour.swing_asked_mw(time_ms - ms(rules.max_response_time_s), time_ms + 1) if behaviour else 0
    return bool(swing_mw >= jump_mw * rules.doubt_sound_strength_pct / 100)


def _frozen(dataset: str, standstill: Standstill) -> Doubt:
    return Doubt(
        "FROZEN",
        f"The {spoken(dataset)} stays at exactly {_exact(standstill.value)} {_UNIT[dataset]} from "
        f"{time_of_day(standstill.start_ms)} to {time_of_day(standstill.end_ms)}, though around that time it changes "
        f"every {figure(standstill.usual_s)} s or sooner.",
    )


def _fills_most_of(standstill: Standstill, start_ms: int) -> bool:
    return min(standstill.end_ms, start_ms + INTERVAL_MS) - max(standstill.start_ms, start_ms) >= INTERVAL_MS / 2


def frozen_frequency(inquiry: Inquiry) -> Iterator[tuple[int, Doubt]]:
    """Frequency that stands still hides events, so it puts a compliant interval on GCM in doubt too."""
    day = inquiry.day
    if not inquiry.measured.events:
        return
    rhythm, half_s = inquiry.observed.rhythm("FREQUENCY"), INTERVAL_MS / 2 / SECOND_MS
    for standstill in rhythm.standstills(day.start_ms, day.start_ms + DAY_MS, half_s):
        touched = day.from_to(standstill.start_ms, standstill.end_ms) & Spans.holding(day.mode, GCM).touch(day.start_ms)
        for interval in np.flatnonzero(touched).tolist():
            if interval not in inquiry.deciding and _fills_most_of(standstill, int(day.interval_starts[interval])):
                yield interval, _frozen("FREQUENCY", standstill)


def _signals_behind(question: Question) -> list[str]:
    basis = question.finding.basis
    return ["OUTPUT", *["FREQUENCY"] * (basis in ON_GOVERNOR), *["SETPOINT"] * (basis in ON_AGC)]


def frozen(inquiry: Inquiry, question: Question) -> Doubt | None:
    judged = inquiry.judged(question)
    for dataset in _signals_behind(question):
        for standstill in inquiry.observed.standstills(dataset, int(judged.start_ms.min()), int(judged.end_ms.max())):
            if judged.meets(standstill.start_ms, standstill.end_ms) and _had_cause_to_move(
                inquiry, question, dataset, standstill
            ):
                return _frozen(dataset, standstill)
    return None


def _had_cause_to_move(inquiry: Inquiry, question: Question, dataset: str, standstill: Standstill) -> bool:
    """Frequency and noise never rest. A plant may while nothing is asked, and a set-point while the plant does."""
    rules, behaviour = inquiry.rules, inquiry.behaviour(question)
    if dataset == "FREQUENCY" or (dataset == "OUTPUT" and standstill.is_noisy):
        return True
    fitted, grace_ms = inquiry.fingerprint(question), ms(rules.max_response_time_s)
    late_ms = ms(fitted.shift_s) if fitted else 0
    if dataset == "SETPOINT":
        return _output_left(inquiry, standstill, late_ms)
    if behaviour is None:
        return _fills_most_of(standstill, question.start_ms)
    start_ms, end_ms = standstill.start_ms - late_ms, standstill.end_ms - late_ms
    was_asked_to_jump = behaviour.asked_to_move(end_ms - grace_ms, end_ms + grace_ms)
    catches_up = standstill.jump >= rules.doubt_min_mw and not was_asked_to_jump
    return catches_up or behaviour.asked_to_move(start_ms, end_ms - grace_ms)


def _output_left(inquiry: Inquiry, standstill: Standstill, late_ms: int) -> bool:
    """Tell whether output moved away from a set-point that stood still, as it would in following one not recorded."""
    rules = inquiry.rules
    output_mw = inquiry.day.output.between(standstill.start_ms + late_ms, standstill.end_ms + late_ms).values
    if len(output_mw) < 2:
        return False
    distance_mw = np.abs(output_mw - standstill.value)
    moved_away_mw = (distance_mw - np.minimum.accumulate(distance_mw)).max()
    noise_mw = np.median(np.abs(np.diff(output_mw, 2))) if len(output_mw) > 2 else 0
    return bool(moved_away_mw > max(rules.doubt_min_mw, rules.doubt_unusual_times * noise_mw))


def _allowed_gap_s(inquiry: Inquiry) -> float:
    rules = inquiry.rules
    return rules.dispatch_gap_s if inquiry.reserve_type == "DISPATCHABLE" else rules.telemetry_gap_s


def held(inquiry: Inquiry, question: Question) -> Doubt | None:
    allowed_s = _allowed_gap_s(inquiry)
    for dataset in _signals_behind(question):
        rhythm, limit_s = inquiry.observed.rhythm(dataset), allowed_s + inquiry.rules.stamp_leeway_s
        if not rhythm.holds and (every_s := rhythm.padded_scan_s(question.start_ms, question.end_ms, limit_s)):
            reason = (
                f"The {spoken(dataset)} changes only every {figure(every_s)} s, and the samples between repeat it. "
                f"The rules need a new one every {allowed_s:g} s."
            )
            return Doubt("HELD", reason)
    return None


def scale(inquiry: Inquiry, question: Question) -> Doubt | None:
    """A plant that idles in kW has few such samples in one interval, so its hour is looked at too."""
    if inquiry.day.output is inquiry.as_sent.output or question.finding.missing_dataset == "FREQUENCY":
        return None
    limit_mw = output_limit_mw(inquiry.day, inquiry.rules) or np.inf
    for where, span in (("interval", (question.start_ms, question.end_ms)), ("hour", question.hour)):
        values = inquiry.as_sent.output.between(*span).values
        beyond = values[above(np.abs(values), limit_mw)]
        if len(beyond) > 1 and 100 * len(beyond) >= inquiry.rules.doubt_scale_share_pct * len(values):
            reason = (
                f"{len(beyond):,} of the {where}'s {len(values):,} output samples are beyond {figure(limit_mw)} MW, "
                f"too much for the rating. Their usual size is {figure(np.median(np.abs(beyond)))}, so they may be kW."
            )
            return Doubt("SCALE", reason)
    return None


def sparse(inquiry: Inquiry, question: Question) -> Doubt | None:
    dataset, allowed_s = question.finding.missing_dataset, _allowed_gap_s(inquiry)
    rhythm = inquiry.observed.rhythm(dataset)
    if dataset == "OUTPUT":
        rhythm = replace(rhythm, series=inquiry.as_sent.output)
    found = rhythm.sparse_scan(question.start_ms, question.end_ms, allowed_s + inquiry.rules.stamp_leeway_s)
    if found is None:
        return None
    gap_s, is_on_change = found
    habit = "seems to be stored only when it changes" if is_on_change else "is scanned too slowly"
    reason = f"The {spoken(dataset)} {habit}: its usual gap is {figure(gap_s)} s, and the rules allow {allowed_s:g} s."
    return Doubt("SPARSE", reason)
