"""Puts every verdict that rests on telemetry to the checks for doubts."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

from asmon_compliance.rules.doubts import of_behaviour, of_signals
from asmon_compliance.rules.doubts.inquiry import Doubt, Inquiry, Question
from asmon_compliance.rules.model import NO_DATA, Basis
from asmon_kit.market_time import INTERVALS_PER_HOUR, time_of_day

Doubts = dict[int, dict[str, Doubt]]
"""For each interval in doubt, its doubts by code."""


def raise_doubts(inquiry: Inquiry, flagged_despite: Callable[[Collection[int]], Collection[int]]) -> Doubts:
    """`flagged_despite` gives the intervals whose hour is still flagged when some count as faultless."""
    found: Doubts = defaultdict(dict)
    for interval, doubt in (*of_signals.spikes(inquiry), *of_signals.frozen_frequency(inquiry)):
        found[interval].setdefault(doubt.code, doubt)
    for interval in inquiry.deciding:
        for question in _open_questions(inquiry, interval):
            for doubt in filter(None, _checks(inquiry, question)):
                earlier = found[interval].setdefault(doubt.code, doubt)
                if question.finding.basis == Basis.GAP and doubt.reason not in earlier.reason:
                    found[interval][doubt.code] = Doubt(doubt.code, f"{earlier.reason} {doubt.reason}")
    if found:
        found |= dict(_flagged_by_doubted(inquiry, dict(found), flagged_despite(found)))
    return dict(found)


def _open_questions(inquiry: Inquiry, interval: int) -> list[Question]:
    """A breach or review that also rests on records, such as the status, stands whatever the telemetry."""
    questions = inquiry.questions(interval)
    on_telemetry = [question for question in questions if question.finding.basis != Basis.RECORDS]
    return on_telemetry if questions[0].finding.outcome == NO_DATA or len(on_telemetry) == len(questions) else []


def _checks(inquiry: Inquiry, question: Question) -> Iterator[Doubt | None]:
    yield of_signals.scale(inquiry, question)
    if question.finding.basis == Basis.GAP:
        yield of_signals.sparse(inquiry, question)
        return
    frozen, held = of_signals.frozen(inquiry, question), of_signals.held(inquiry, question)
    # One fault can look like another: a padded signal like a late one, and any of them like a change of load.
    clock = None if held else of_behaviour.clock(inquiry, question)
    ramp = None if frozen or held or clock else of_behaviour.ramp(inquiry, question)
    yield from (frozen, held, clock, ramp, of_behaviour.sign(inquiry, question))


def _flagged_by_doubted(
    inquiry: Inquiry, found: Doubts, still_flagged: Collection[int]
) -> Iterator[tuple[int, dict[str, Doubt]]]:
    """An interval is tested only in a flagged hour (5.3.4), so a doubt that could lift the flag reaches it too."""
    for interval, findings in inquiry.deciding.items():
        needs_flag = all(finding.basis in (Basis.EVENTS, Basis.COMMANDS) for finding in findings)
        if needs_flag and interval not in found and interval not in still_flagged:
            shared: dict[str, Doubt] = {}
            for other in sorted(found):
                if other // INTERVALS_PER_HOUR == interval // INTERVALS_PER_HOUR:
                    since = time_of_day(inquiry.day.interval_starts[other])[:5]
                    for code, doubt in found[other].items():
                        reason = f"The flag on its hour rests on intervals in doubt, such as the one from {since}."
                        shared.setdefault(code, Doubt(code, f"{reason} {doubt.reason}"))
            if shared:
                yield interval, shared
