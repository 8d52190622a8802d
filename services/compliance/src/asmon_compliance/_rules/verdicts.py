"""From one resource's days to a verdict for each scheduled interval, with its evidence."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asmon_compliance._rules import capacity, conduct, telemetry, waiting
from asmon_compliance._rules.arrays import Spans
from asmon_compliance._rules.behaviour.behaviour import Observed
from asmon_compliance._rules.behaviour.fingerprint import Fingerprint
from asmon_compliance._rules.certification import is_interruptible_load
from asmon_compliance._rules.digest import certification_digest, evidence_digest
from asmon_compliance._rules.dispatchable import dispatchable, loads
from asmon_compliance._rules.dispatchable.calls import Call
from asmon_compliance._rules.doubts.inquiry import Doubt, Inquiry
from asmon_compliance._rules.doubts.raising import raise_doubts
from asmon_compliance._rules.log.orders import Log
from asmon_compliance._rules.model import BREACH, COMPLIANT, OUTCOMES, REVIEW, Finding, Instruction, ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning import flagging, spinning
from asmon_compliance._rules.spinning.flagging import Figures
from asmon_compliance._rules.spinning.spinning import Measured
from asmon_kit.data.series import Floats
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY
from asmon_kit.market.vocabulary import GCM, RESERVE_TYPES

_NO_FIGURES = Figures(*np.full((4, INTERVALS_PER_DAY), np.nan))


@dataclass(frozen=True)
class HourFingerprint:
    fitted: Fingerprint | None
    certified_droop_pct: float | None
    """None on AGC."""


@dataclass
class Assessment:
    """One resource, reserve type and day."""

    reserve_type: str
    verdicts: dict[str, Any]
    """Columns, with a row for each scheduled interval."""
    measured: Measured
    calls: list[Call] = field(default_factory=list)
    doubts: dict[int, list[Doubt]] = field(default_factory=dict)
    fingerprints: dict[int, HourFingerprint] = field(default_factory=dict)
    """For each interval with a finding on a governor's response or on AGC."""
    lacks_report: bool = False
    """It was scheduled on governor control, and with no report no instruction could be checked."""
    output_limit_mw: float | None = None
    """Set where samples beyond it were left out."""
    unknown_setpoints: Spans = field(default_factory=Spans.of)
    waits: dict[int, waiting.Wait] = field(default_factory=dict)
    """For each breach that data could still clear."""
    log_rows: Sequence[Instruction] = ()
    """With their meanings. Empty under a rulebook with no vocabulary."""


@dataclass(frozen=True)
class _Judgement:
    measured: Measured
    calls: list[Call]
    own: Figures
    pooled: Figures
    found: dict[int, list[Finding]]
    """Each scheduled interval's findings, gravest first."""

    @property
    def deciding(self) -> dict[int, list[Finding]]:
        return {n: [f for f in found if f.outcome == found[0].outcome] for n, found in self.found.items()}


def assess(
    days: Sequence[ResourceDay], rules: Rules, pause: Callable[[], None] = lambda: None
) -> list[list[Assessment]]:
    """Give each day's assessments.

    Where the rules average over a billing period, pass all of its days that they govern.

    `pause` is called between days.
    """
    results: list[list[Assessment]] = [[] for _ in days]
    observed = [Observed(telemetry.usable(day, rules), rules) for day in days]
    for reserve_type in RESERVE_TYPES:
        chosen = [n for n, day in enumerate(days) if day.reserve_mw(reserve_type).any()]
        measures = []
        for n in chosen:
            pause()
            measures.append(_measure(observed[n].day, reserve_type, rules))
        period = [flagging.tally(measured, rules) for measured, _ in measures]
        for n, (measured, calls), tallies in zip(chosen, measures, period, strict=True):
            pause()
            judgement = _judge(observed[n].day, reserve_type, measured, calls, tallies, period, rules)
            assessment = _conclude(days[n], reserve_type, judgement)
            _note_unused(assessment, days[n], observed[n].day, rules)
            _note_waits(assessment, days[n], judgement, rules)
            assessment.log_rows = Log.of(days[n], rules).every_row if rules.wordings else ()
            if rules.examine_evidence:
                # A copy, so that what it works out is not kept for every day of the period.
                _examine(assessment, days[n], replace(observed[n]), judgement, tallies, period)
            results[n].append(assessment)
    return results


def _measure(day: ResourceDay, reserve_type: str, rules: Rules) -> tuple[Measured, list[Call]]:
    clause, log, calls = spinning.CLAUSE.get(reserve_type, "5.5.3"), Log.of(day, rules), list[Call]()
    lacks_report = reserve_type == "DISPATCHABLE" and not day.has_report
    if is_interruptible_load(day, rules) and not lacks_report:
        measured = Measured(list(loads.assess(day, log, reserve_type, clause, rules)))
    elif reserve_type == "DISPATCHABLE":
        findings, calls = dispatchable.assess(day, rules)
        measured = Measured(findings)
    else:
        measured = spinning.measure(day, reserve_type, rules)
    measured.findings += capacity.check_refusals(day, log, clause)
    if rules.judge_capacity:
        measured.findings += capacity.check_certified_capacity(day, reserve_type, rules)
    return measured, calls


def _judge(
    day: ResourceDay,
    reserve_type: str,
    measured: Measured,
    calls: list[Call],
    tallies: Floats,
    period: Sequence[Floats],
    rules: Rules,
) -> _Judgement:
    """Add the findings of flagged hours, and keep those that fall in scheduled intervals."""
    own = pooled = _NO_FIGURES
    findings = measured.findings
    if reserve_type != "DISPATCHABLE":
        own, pooled = Figures.of(tallies), flagging.pool(tallies, period, rules)
        findings += flagging.flag_governor(measured, own, pooled, rules)
        findings += flagging.flag_agc(tallies, own, pooled, rules)
    findings = _unless_marked_bad(findings, list(telemetry.marked_bad(day, reserve_type)))
    scheduled = day.reserve_mw(reserve_type) > 0
    found: dict[int, list[Finding]] = {}
    measured.findings = []
    for finding in sorted(findings, key=lambda finding: (OUTCOMES.index(finding.outcome), finding.clause)):
        if (intervals := finding.intervals & scheduled).any():
            measured.findings.append(replace(finding, intervals=intervals))
            for interval in np.flatnonzero(intervals).tolist():
                found.setdefault(interval, []).append(finding)
    return _Judgement(measured, calls, own, pooled, found)


def _unless_marked_bad(findings: list[Finding], marked_bad: Sequence[Finding]) -> list[Finding]:
    """Where the status or the mode is marked bad, that is the interval's only finding."""
    if not marked_bad:
        return findings
    is_known = ~np.any([each.intervals for each in marked_bad], axis=0)
    return [*marked_bad, *(replace(each, intervals=each.intervals & is_known) for each in findings)]


def _conclude(as_sent: ResourceDay, reserve_type: str, judgement: _Judgement) -> Assessment:
    rows, found = np.flatnonzero(as_sent.reserve_mw(reserve_type) > 0), judgement.found
    texts = [_texts(as_sent, n, found[n]) if n in found else (COMPLIANT, "", "", "", "", "") for n in rows.tolist()]
    names = "outcome", "clauses", "review_clauses", "missing_datasets", "reason", "evidence_digest"
    verdicts: dict[str, Any] = {"interval_end_time": as_sent.interval_starts[rows] + INTERVAL_MS}
    verdicts |= dict(zip(names, map(list, zip(*texts, strict=True)), strict=True))
    if reviews := {n: own for n, own in judgement.deciding.items() if own[0].outcome == REVIEW}:
        verdicts["review_cause"] = [_cause(reviews.get(n, ())) for n in rows.tolist()]
        verdicts["certification_digest"] = [certification_digest(as_sent, n, reviews.get(n, ())) for n in rows.tolist()]
    verdicts |= {name: values[rows] for name, values in vars(judgement.own).items()}
    verdicts |= {f"pooled_{name}": values[rows] for name, values in vars(judgement.pooled).items()}
    return Assessment(reserve_type, verdicts, judgement.measured, judgement.calls)


def _cause(findings: Sequence[Finding]) -> str:
    return "; ".join(sorted({finding.cause for finding in findings} - {""}))


def _note_unused(assessment: Assessment, as_sent: ResourceDay, usable: ResourceDay, rules: Rules) -> None:
    """Note what could not be used or checked, for the reason, the explanation and the run's summary."""
    if len(usable.output) < len(as_sent.output):
        assessment.output_limit_mw = limit_mw = telemetry.output_limit_mw(as_sent, rules)
        columns = assessment.verdicts
        for row, end_ms in enumerate(columns["interval_end_time"].tolist()):
            sent, used = (len(day.output.between(end_ms - INTERVAL_MS, end_ms)) for day in (as_sent, usable))
            if used < sent and "OUTPUT" in columns["missing_datasets"][row]:
                columns["reason"][row] += (
                    f" Of the {sent:,} samples sent, {sent - used:,} could not be used, being beyond {limit_mw:g} MW, "
                    f"which is {rules.max_output_times_rating:g} times the rating."
                )
    if assessment.reserve_type != "DISPATCHABLE":
        assessment.unknown_setpoints = telemetry.unknown_spans(usable.setpoint)
        governs = Spans.holding(usable.mode, GCM).touch(usable.start_ms) & (
            usable.reserve_mw(assessment.reserve_type) > 0
        )
        assessment.lacks_report = rules.judge_instructions and not usable.has_report and bool(governs.any())


def _note_waits(assessment: Assessment, day: ResourceDay, judgement: _Judgement, rules: Rules) -> None:
    for interval, findings in judgement.deciding.items():
        if findings[0].outcome == BREACH and (wait := waiting.wait_of(day, interval, findings, rules)):
            assessment.waits[interval] = wait


def _texts(day: ResourceDay, interval: int, findings: Sequence[Finding]) -> tuple[str, ...]:
    """The verdict is the outcome of the first finding, as they come gravest first."""
    outcome = findings[0].outcome
    clauses = (" ".join(sorted({f.clause for f in findings if f.outcome == kind})) for kind in (BREACH, REVIEW))
    deciding = [finding for finding in findings if finding.outcome == outcome]
    missing = " ".join(sorted({finding.missing_dataset for finding in deciding} - {""}))
    reason = " ".join(dict.fromkeys(finding.reason for finding in deciding))
    digest = evidence_digest(day, interval, findings) if outcome in (BREACH, REVIEW) else ""
    return outcome, *clauses, missing, reason, digest


def _examine(
    assessment: Assessment,
    as_sent: ResourceDay,
    observed: Observed,
    judgement: _Judgement,
    tallies: Floats,
    period: Sequence[Floats],
) -> None:
    """Add the doubts, and to each breach what the resource did. No verdict changes."""
    reserve_type, rules = assessment.reserve_type, observed.rules

    def rejudge(day: ResourceDay, rules: Rules = rules) -> dict[int, list[Finding]]:
        measured, calls = _measure(day, reserve_type, rules)
        return _judge(day, reserve_type, measured, calls, flagging.tally(measured, rules), period, rules).deciding

    def flagged_despite(intervals: Collection[int]) -> list[int]:
        pooled = flagging.pool(flagging.at_best(tallies, intervals), period, rules)
        is_flagged = flagging.governor_flagged(pooled, rules) | flagging.agc_flagged(pooled, rules)
        return np.flatnonzero(is_flagged).tolist()

    inquiry = Inquiry(as_sent, observed, reserve_type, judgement.measured, judgement.deciding, rejudge)
    scheduled = np.flatnonzero(as_sent.reserve_mw(reserve_type) > 0).tolist()
    doubts = raise_doubts(inquiry, flagged_despite)
    assessment.doubts = {n: [doubts[n][code] for code in sorted(doubts[n])] for n in scheduled if n in doubts}
    for interval in inquiry.deciding:
        for words in _conduct(assessment, inquiry, interval):
            assessment.verdicts["reason"][scheduled.index(interval)] += f" {words}"


def _conduct(assessment: Assessment, inquiry: Inquiry, interval: int) -> Iterator[str]:
    for question in {question.finding.basis: question for question in inquiry.questions(interval)}.values():
        if behaviour := inquiry.behaviour(question):
            droop_pct = behaviour.governor.droop_pct if behaviour.governor else None
            assessment.fingerprints[interval] = HourFingerprint(inquiry.fingerprint(question), droop_pct)
        if question.finding.outcome == BREACH and (words := conduct.describe(inquiry, question)):
            yield words
