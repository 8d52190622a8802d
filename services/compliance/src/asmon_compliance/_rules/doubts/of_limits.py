"""Doubts about a plant that follows what is asked of it as far as it can: LIMITS and NOISE."""

from dataclasses import replace
from math import nan

import numpy as np

from asmon_compliance._rules.advisory.dispatch_conduct import command_mode
from asmon_compliance._rules.arrays import above, below
from asmon_compliance._rules.doubts.inquiry import Doubt, Inquiry, Question, Trial, outcome_of
from asmon_compliance._rules.model import BREACH, TELEMETRY_REACH_MS, Basis, figure
from asmon_compliance._rules.spinning.governor import accuracy_pct
from asmon_kit.data.series import Series
from asmon_kit.market.time import time_of_day


def limits(inquiry: Inquiry, question: Question) -> Doubt | None:
    if not (inquiry.rules.doubt_limits and question.finding.outcome == BREACH):
        return None
    if question.finding.basis == Basis.COMMANDS:
        return _commands_beyond_the_limits(inquiry, question)
    return _stopped_at_what_it_sold(inquiry, question) if question.finding.basis == Basis.EVENTS else None


def _commands_beyond_the_limits(inquiry: Inquiry, question: Question) -> Doubt | None:
    """Dispatch Protocol Appendix G. The interval would pass, but for set-points that the SO should not have sent."""
    day, commands, place = inquiry.day, inquiry.measured.commands, inquiry.day.place_of(question.start_ms)
    schedules_mw = {commodity: float(mw[place]) for commodity, mw in day.schedules.items()}
    mode = command_mode(schedules_mw, day.schedules["EN"][place - 1], nan if day.minimum_mw is None else day.minimum_mw)
    if mode is None:
        return None
    is_own = commands["interval"] == question.interval
    has_failed, setpoint_mw = is_own & ~commands["compliant"], commands["setpoint_mw"]
    is_beyond = has_failed & (below(setpoint_mw, mode.lower_mw) | above(setpoint_mw, mode.upper_mw))
    compliance_pct = 100 * (1 - (has_failed & ~is_beyond).sum() / is_own.sum())
    if not is_beyond.any() or below(compliance_pct, inquiry.rules.min_agc_compliance_pct):
        return None
    first = is_beyond.argmax()
    return Doubt(
        "LIMITS",
        f"Of the {has_failed.sum()} commands that it failed, {is_beyond.sum()} lay outside {figure(mode.lower_mw)} to "
        f"{figure(mode.upper_mw)} MW, the limits of the mode {mode.name} in the Dispatch Protocol's Appendix G. "
        f"The first asked for {figure(setpoint_mw[first])} MW at {time_of_day(commands['time_ms'][first])}.",
    )


def _stopped_at_what_it_sold(inquiry: Inquiry, question: Question) -> Doubt | None:
    behaviour, fitted = inquiry.behaviour(question), inquiry.fingerprint(question)
    if not (behaviour and fitted and fitted.is_limited):
        return None
    start_ms, end_ms = question.hour

    def without_the_limit() -> Trial:
        output = inquiry.day.output.between(start_ms - TELEMETRY_REACH_MS, end_ms + TELEMETRY_REACH_MS)
        unlimited = Series(output.time_ms, output.values + behaviour.held_back_mw(output.time_ms, fitted))
        return replace(inquiry.around(question), output=unlimited), inquiry.rules

    if (outcome := outcome_of(inquiry.trial(question, "LIMITS", without_the_limit), question.interval)) == BREACH:
        return None
    return Doubt(
        "LIMITS",
        f"The plant gives {fitted.strength:.0%} of what is asked up to the MW that it sold, and stops there. "
        f"Had it gone on beyond them in this hour, the verdict would be {outcome}.",
    )


def noise(inquiry: Inquiry, question: Question) -> Doubt | None:
    """The plant tracks what is asked of it, and the breach goes once each sample is allowed its output's noise."""
    rules, behaviour, basis = inquiry.rules, inquiry.behaviour(question), question.finding.basis
    if not (rules.doubt_noise_times and behaviour and basis in (Basis.COMMANDS, Basis.EVENTS)):
        return None
    fitted = inquiry.fingerprint(question)
    if not (fitted and fitted.follows) or below(100 * fitted.strength, rules.doubt_sound_strength_pct):
        return None
    if basis == Basis.EVENTS and (question.finding.outcome != BREACH or fitted.delay_s > rules.max_response_time_s):
        return None
    noise_mw = behaviour.noise_mw(*question.hour, fitted)
    slack_mw = rules.doubt_noise_times * noise_mw

    def with_steadier_output() -> Trial:
        day = inquiry.around(question)
        return replace(day, output=behaviour.steadied(day.output, *question.hour, fitted, slack_mw)), rules

    if not (basis == Basis.EVENTS and _is_accurate_within(slack_mw, inquiry, question)):
        steadier = inquiry.trial(question, f"NOISE {basis}", with_steadier_output)
        if outcome_of(steadier, question.interval) == BREACH:
            return None
    return Doubt(
        "NOISE",
        f"The plant gives {fitted.strength:.0%} of what is asked, and its output has a noise of "
        f"{figure(noise_mw)} MW. Were it allowed {figure(slack_mw)} MW for that, it would not be in breach.",
    )


def _is_accurate_within(slack_mw: float, inquiry: Inquiry, question: Question) -> bool:
    """Say whether accuracy is an interval's only fault, and would pass were each response larger by the slack."""
    events, rules = inquiry.measured.events, inquiry.rules
    if any(finding.clause != "5.6.1" for finding in inquiry.deciding[question.interval]):
        return False
    is_own = events["interval"] == question.interval
    expected_mw = events["expected_mw"][is_own].astype(np.float64)
    allowed_mw = events["actual_mw"][is_own] + np.sign(expected_mw) * slack_mw
    return not below(accuracy_pct(allowed_mw, expected_mw, rules).mean(), rules.min_accuracy_pct)
