"""Doubts that come of setting output against what was asked: CLOCK, SIGN and RAMP."""

from collections.abc import Iterator

import numpy as np

from asmon_compliance._rules.arrays import below, minutes, ms
from asmon_compliance._rules.behaviour.behaviour import Behaviour
from asmon_compliance._rules.behaviour.fingerprint import Fingerprint
from asmon_compliance._rules.certification import is_battery, is_interruptible_load
from asmon_compliance._rules.doubts.inquiry import ON_GOVERNOR, Doubt, Inquiry, Question
from asmon_compliance._rules.model import Basis, figure
from asmon_compliance._rules.parameters import Rules
from asmon_kit.market.time import INTERVAL_MS, MINUTE_MS, time_of_day


def _is_full(fitted: Fingerprint, rules: Rules) -> bool:
    return not below(100 * abs(fitted.strength), rules.doubt_sound_strength_pct)


def _fingerprints(inquiry: Inquiry, question: Question) -> Iterator[Fingerprint]:
    """Give the hour's fingerprint.

    Then, as a fault may begin or end within an hour, those of the minutes around the interval.
    """
    behaviour, rules = inquiry.behaviour(question), inquiry.rules
    if behaviour is None:
        return
    hourly = behaviour.fingerprint(*question.hour)
    if hourly and (hourly.beats_noise or _explains(hourly, rules.doubt_hour_explained_pct)):
        yield hourly
    if not (hourly and _explains(hourly, rules.doubt_wholly_explained_pct)):
        for start_ms in (question.start_ms, question.start_ms - INTERVAL_MS, question.end_ms):
            local = behaviour.fingerprint(start_ms - MINUTE_MS, start_ms + INTERVAL_MS + MINUTE_MS)
            if local and _explains(local, rules.doubt_local_explained_pct):
                yield local


def _explains(fitted: Fingerprint, least_pct: float) -> bool:
    return fitted.follows and 100 * fitted.explained >= least_pct


def _usual_delay_s(question: Question, rules: Rules) -> float:
    return rules.doubt_governor_late_s if question.finding.basis in ON_GOVERNOR else rules.doubt_agc_late_s


def _cause(question: Question) -> str:
    return "frequency" if question.finding.basis in ON_GOVERNOR else "the set-point"


def clock(inquiry: Inquiry, question: Question) -> Doubt | None:
    for fitted in _fingerprints(inquiry, question):
        if fitted.strength > 0 and (doubt := _early(inquiry, question, fitted) or _late(inquiry, question, fitted)):
            return doubt
    return None


def _early(inquiry: Inquiry, question: Question, fitted: Fingerprint) -> Doubt | None:
    """A set-point that is scanned is seen up to a scan late, so a lead that small counts only where it matters."""
    if not fitted.is_early:
        return None
    rules, lead_s = inquiry.rules, -fitted.shift_s
    may_be_the_scan = question.finding.basis not in ON_GOVERNOR and lead_s < rules.telemetry_gap_s
    if not ((_is_full(fitted, rules) and not may_be_the_scan) or inquiry.is_cleared_by(question, lead_s)):
        return None
    return Doubt(
        "CLOCK",
        f"Allowing for its lag, output moves {lead_s} s before {_cause(question)} does, giving "
        f"{fitted.strength:.0%} of what is asked. No plant can do that, so their stamps disagree.",
    )


def _late(inquiry: Inquiry, question: Question, fitted: Fingerprint) -> Doubt | None:
    """A clock can only shift a signal, so no more is taken off the plant's own lag than a sound plant has."""
    usual_s = _usual_delay_s(question, inquiry.rules)
    if not (_is_full(fitted, inquiry.rules) and fitted.delay_s > usual_s):
        return None
    furthest_s = round(fitted.shift_s + min(fitted.lag_s, usual_s))
    # The fit is good to about a second.
    for shift_s in dict.fromkeys((fitted.shift_s, furthest_s, fitted.shift_s - 1, fitted.shift_s + 1)):
        if shift_s > 0 and inquiry.is_cleared_by(question, -shift_s):
            return Doubt(
                "CLOCK",
                f"Output follows {_cause(question)} at {fitted.strength:.0%} of what is asked, but "
                f"{fitted.delay_s:.0f} s late. Stamped {shift_s} s earlier, it would get another verdict. "
                "The data cannot tell a late clock from a slow plant.",
            )
    return None


def sign(inquiry: Inquiry, question: Question) -> Doubt | None:
    for fitted in _fingerprints(inquiry, question):
        # Half a swing away, any response looks mirrored.
        mirrors = fitted.strength < 0 and abs(fitted.shift_s) <= 2 * _usual_delay_s(question, inquiry.rules)
        if mirrors and (_is_full(fitted, inquiry.rules) or inquiry.is_cleared_by(question, sign=-1)):
            reason = f"Output mirrors what was asked: it moves by {-fitted.strength:.0%} of it, the opposite way."
            return Doubt("SIGN", reason)
    # Too little may have been asked for a fingerprint. But only a battery or a load runs below zero.
    output_mw = inquiry.day.output.between(question.start_ms, question.end_ms).values
    is_negative = len(output_mw) and below(np.median(output_mw), -inquiry.rules.doubt_min_mw)
    certification = inquiry.certification(question) if is_negative else None
    may_charge = certification and is_battery(certification, inquiry.rules)
    may_draw = may_charge or is_interruptible_load(inquiry.day, inquiry.rules)
    if is_negative and not may_draw and inquiry.is_cleared_by(question, sign=-1):
        reason = f"Output reads {figure(np.median(output_mw))} MW. With its sign turned, it would get another verdict."
        return Doubt("SIGN", reason)
    return None


def _failed_responses(inquiry: Inquiry, question: Question) -> Iterator[tuple[int, int, int]]:
    """Yield the start, end and direction of each response that the finding faults."""
    finding, events = question.finding, inquiry.measured.events
    for start_ms, end_ms in zip(finding.judged.start_ms.tolist(), finding.judged.end_ms.tolist(), strict=True):
        if finding.basis == Basis.SUSTAINED:
            yield start_ms, end_ms, finding.direction
        else:
            yield start_ms, end_ms, int(np.sign(events["expected_mw"][events["start_ms"] == start_ms][0]))


def ramp(inquiry: Inquiry, question: Question) -> Doubt | None:
    if question.finding.basis not in ON_GOVERNOR:
        return None
    return _sent_the_other_way(inquiry, question) or _changing_load(inquiry, question)


def _sent_the_other_way(inquiry: Inquiry, question: Question) -> Doubt | None:
    for start_ms, end_ms, direction in _failed_responses(inquiry, question):
        rows = [row for row in inquiry.log.rows if row.time <= min(end_ms, question.end_ms)]
        for row in reversed(rows):
            if row.direction == -direction and row.time >= start_ms - minutes(inquiry.rules.doubt_instruction_min):
                reason = (
                    f"At {time_of_day(row.time)} the report sent it from {row.from_mw:g} to {row.to_mw:g} MW, "
                    f"against the response to the event of {time_of_day(start_ms)}."
                )
                return Doubt("RAMP", reason)
    return None


def _changing_load(inquiry: Inquiry, question: Question) -> Doubt | None:
    rules, behaviour = inquiry.rules, inquiry.behaviour(question)
    if not (behaviour and (fitted := _as_a_sound_governor(behaviour, question, rules))):
        return None
    for start_ms, end_ms, direction in _failed_responses(inquiry, question):
        before_ms = start_ms - ms(rules.telemetry_gap_s)
        load = behaviour.load(before_ms - MINUTE_MS, end_ms + MINUTE_MS, fitted)
        during_mw = direction * load.between(before_ms, end_ms + 1).values
        against_mw = (during_mw[0] - during_mw).max(initial=0) if len(during_mw) else 0
        # What the fit misses comes and goes, but a change of load goes on or stays.
        around_mw = np.ptp(load.between(before_ms - MINUTE_MS, end_ms + MINUTE_MS).values) if against_mw else 0
        if against_mw >= rules.response_min_mw and around_mw >= _least_ramp_mw(behaviour, start_ms, end_ms, rules):
            reason = (
                f"Its load was {'falling' if direction > 0 else 'rising'}, by {figure(against_mw)} MW during the "
                f"event of {time_of_day(start_ms)}, which hides the response. Apart from that it behaves as a sound "
                f"governor, giving {fitted.strength:.0%} of what is asked."
            )
            return Doubt("RAMP", reason)
    return None


def _least_ramp_mw(behaviour: Behaviour, start_ms: int, end_ms: int, rules: Rules) -> float:
    """The more a governor is asked, the more a fit can miss."""
    asked_mw = behaviour.swing_asked_mw(start_ms - MINUTE_MS, end_ms + MINUTE_MS)
    return max(rules.doubt_min_mw, asked_mw * rules.doubt_ramp_pct / 100)


def _as_a_sound_governor(behaviour: Behaviour, question: Question, rules: Rules) -> Fingerprint | None:
    """Return the hour's fingerprint, if it is sound.

    Where the turns of a ramp blur it, its quickest moves may still tell.
    """
    fitted = behaviour.fingerprint(*question.hour)
    if not (fitted and (fitted.beats_noise or _explains(fitted, rules.doubt_local_explained_pct))):
        fitted = behaviour.quick_fingerprint(*question.hour)
    is_prompt = fitted and fitted.follows and not fitted.is_early and fitted.delay_s <= rules.max_response_time_s
    return fitted if fitted and is_prompt and fitted.strength > 0 and _is_full(fitted, rules) else None
