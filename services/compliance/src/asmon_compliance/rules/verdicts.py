"""From one resource's days to a verdict for each scheduled interval, with its evidence."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asmon_compliance.rules import dispatchable, flagging, spinning
from asmon_compliance.rules.calls import Call
from asmon_compliance.rules.flagging import Figures
from asmon_compliance.rules.model import BREACH, COMPLIANT, OUTCOMES, REVIEW, Finding, ResourceDay
from asmon_compliance.rules.parameters import Rules
from asmon_compliance.rules.spinning import Measured
from asmon_kit.market_time import INTERVAL_MS, INTERVALS_PER_DAY
from asmon_kit.vocabulary import RESERVE_TYPES


@dataclass
class Assessment:
    """One resource, reserve type and day."""

    reserve_type: str
    verdicts: dict[str, Any]
    """Columns, with a row for each scheduled interval."""
    measured: Measured
    calls: list[Call] = field(default_factory=list)


def assess(days: Sequence[ResourceDay], rules: Rules) -> list[list[Assessment]]:
    """Each day's assessments. Where the rules average over a billing period, pass all of its days that they govern."""
    results: list[list[Assessment]] = [[] for _ in days]
    for reserve_type in RESERVE_TYPES:
        chosen = [n for n, day in enumerate(days) if day.reserve_mw(reserve_type).any()]
        for n, assessment in zip(chosen, _assess_type([days[n] for n in chosen], reserve_type, rules), strict=True):
            results[n].append(assessment)
    return results


def _assess_type(days: Sequence[ResourceDay], reserve_type: str, rules: Rules) -> Iterator[Assessment]:
    if reserve_type == "DISPATCHABLE":
        nothing = Figures(*np.full((4, INTERVALS_PER_DAY), np.nan))
        for day in days:
            findings, calls = dispatchable.assess(day, rules)
            yield replace(_conclude(day, reserve_type, Measured(findings), nothing, nothing), calls=calls)
        return
    measures = [spinning.measure(day, reserve_type, rules) for day in days]
    period = [flagging.tally(measured, rules) for measured in measures]
    for day, measured, tallies in zip(days, measures, period, strict=True):
        own, pooled = Figures.of(tallies), flagging.pool(tallies, period, rules)
        measured.findings += [
            *flagging.flag_governor(measured, own, pooled, rules),
            *flagging.flag_agc(tallies, own, pooled, rules),
        ]
        yield _conclude(day, reserve_type, measured, own, pooled)


def _conclude(day: ResourceDay, reserve_type: str, measured: Measured, own: Figures, pooled: Figures) -> Assessment:
    scheduled = day.reserve_mw(reserve_type) > 0
    found: dict[int, list[Finding]] = {}
    kept = []
    for finding in sorted(measured.findings, key=lambda finding: (OUTCOMES.index(finding.outcome), finding.clause)):
        if (intervals := finding.intervals & scheduled).any():
            kept.append(replace(finding, intervals=intervals))
            for interval in np.flatnonzero(intervals).tolist():
                found.setdefault(interval, []).append(finding)
    measured.findings = kept
    rows = np.flatnonzero(scheduled)
    texts = [_texts(day, n, found[n]) if n in found else (COMPLIANT, "", "", "", "", "") for n in rows.tolist()]
    names = "outcome", "clauses", "review_clauses", "missing_datasets", "reason", "evidence_digest"
    verdicts: dict[str, Any] = {"interval_end_time": day.interval_starts[rows] + INTERVAL_MS}
    verdicts |= dict(zip(names, map(list, zip(*texts, strict=True)), strict=True))
    verdicts |= {name: values[rows] for name, values in vars(own).items()}
    verdicts |= {f"pooled_{name}": values[rows] for name, values in vars(pooled).items()}
    return Assessment(reserve_type, verdicts, measured)


def _texts(day: ResourceDay, interval: int, findings: Sequence[Finding]) -> tuple[str, ...]:
    """The verdict is the outcome of the first finding, as they come gravest first."""
    outcome = findings[0].outcome
    clauses = (" ".join(sorted({f.clause for f in findings if f.outcome == kind})) for kind in (BREACH, REVIEW))
    deciding = [finding for finding in findings if finding.outcome == outcome]
    missing = " ".join(sorted({finding.missing_dataset for finding in deciding} - {""}))
    reason = " ".join(dict.fromkeys(finding.reason for finding in deciding))
    return outcome, *clauses, missing, reason, _digest(day, interval, findings) if outcome in (BREACH, REVIEW) else ""


def _digest(day: ResourceDay, interval: int, findings: Sequence[Finding]) -> str:
    """Changes when the findings or the interval's own data do, which is when a decision on it lapses.

    It takes no sentences, so that rewording one in a later release voids no decision.
    """
    digest = hashlib.sha256(repr([(f.outcome, f.clause, f.missing_dataset, f.cause_ms) for f in findings]).encode())
    start_ms = int(day.interval_starts[interval])
    for series in (day.output, day.frequency):
        samples = series.between(start_ms, start_ms + INTERVAL_MS)
        digest.update(samples.time_ms.tobytes() + (samples.values + 0.0).tobytes() + b"|")
    for series in (day.status, day.mode, day.setpoint):
        held = series.held_between(start_ms + 1, start_ms + INTERVAL_MS).changes()
        digest.update(np.maximum(held.time_ms, start_ms).tobytes() + (held.values + 0.0).tobytes() + b"|")
    digest.update(repr(_context(day, interval, start_ms)).encode())
    return digest.hexdigest()[:16]


def _context(day: ResourceDay, interval: int, start_ms: int) -> tuple[object, ...]:
    schedules = [(name, float(mw[INTERVALS_PER_DAY + interval])) for name, mw in sorted(day.schedules.items())]
    settings = [
        (c.reserve_type, c.rated_mw, c.deadband_hz, c.droop_pct) for c in day.certifications if c.start_time <= start_ms
    ]
    instructions = [tuple(vars(row).values()) for row in day.instructions if row.time < start_ms + INTERVAL_MS][-2:]
    return schedules, settings, instructions, day.outages.first_within(start_ms, start_ms + INTERVAL_MS - 1)
