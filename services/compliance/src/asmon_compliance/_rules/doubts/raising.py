"""Puts every verdict to the checks for doubts."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from asmon_compliance._rules.doubts import of_behaviour, of_limits, of_signals
from asmon_compliance._rules.doubts.inquiry import Doubt, Inquiry, Question
from asmon_compliance._rules.doubts.of_records import doubts_about_records
from asmon_compliance._rules.model import NO_DATA, Basis
from asmon_kit.market.time import INTERVALS_PER_HOUR, time_of_day

Doubts = dict[int, dict[str, Doubt]]
"""For each interval in doubt, its doubts by code."""


def raise_doubts(inquiry: Inquiry, flagged_despite: Callable[[Collection[int]], Collection[int]]) -> Doubts:
    """`flagged_despite` gives the intervals whose hour is still flagged when some count as faultless."""
    found: Doubts = defaultdict(dict)
    for interval, doubt in (*of_signals.spikes(inquiry), *of_signals.frozen_frequency(inquiry)):
        found[interval].setdefault(doubt.code, doubt)
    for interval in inquiry.deciding:
        for question, doubt in _doubts_in(inquiry, interval):
            earlier = found[interval].setdefault(doubt.code, doubt)
            if (question.finding.basis == Basis.GAP or doubt.owed_datasets) and doubt.reason not in earlier.reason:
                datasets = tuple(dict.fromkeys(earlier.owed_datasets + doubt.owed_datasets))
                found[interval][doubt.code] = Doubt(doubt.code, f"{earlier.reason} {doubt.reason}", datasets)
    if found:
        found |= dict(_flagged_by_doubted(inquiry, dict(found), flagged_despite(found)))
    return dict(found)


def _doubts_in(inquiry: Inquiry, interval: int) -> list[tuple[Question, Doubt]]:
    """A breach or review that also rests on a sound record, such as the status, stands whatever else is in doubt."""
    questions = inquiry.questions(interval)
    is_judged, doubts = questions[0].finding.outcome != NO_DATA, []
    for question in questions if is_judged else ():
        own = list(filter(None, doubts_about_records(inquiry, question)))
        if question.finding.basis == Basis.RECORDS and not own:
            return []
        doubts += [(question, doubt) for doubt in own]
    on_telemetry = (question for question in questions if question.finding.basis != Basis.RECORDS)
    return doubts + [(question, doubt) for question in on_telemetry for doubt in _checks(inquiry, question) if doubt]


def _checks(inquiry: Inquiry, question: Question) -> Iterator[Doubt | None]:
    yield of_signals.scale(inquiry, question)
    if question.finding.basis == Basis.GAP:
        yield of_signals.sparse(inquiry, question)
        return
    frozen, held = of_signals.frozen(inquiry, question), of_signals.held(inquiry, question)
    # One fault can look like another: a padded signal like a late one, and any of them like a change of load.
    clock = None if held else of_behaviour.clock(inquiry, question)
    ramp = None if frozen or held or clock else of_behaviour.ramp(inquiry, question)
    sign = of_behaviour.sign(inquiry, question)
    limits = None if held or clock or sign else of_limits.limits(inquiry, question)
    noise = None if frozen or held or clock or ramp or limits else of_limits.noise(inquiry, question)
    yield from (frozen, held, clock, ramp, sign, limits, noise)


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
                        shared.setdefault(code, replace(doubt, reason=f"{reason} {doubt.reason}"))
            if shared:
                yield interval, shared
