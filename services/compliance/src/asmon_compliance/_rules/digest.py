"""The digest of an interval's evidence. A decision by the ECO holds wherever this is the same."""

import hashlib
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from asmon_compliance._rules.model import Finding, ResourceDay
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY


def evidence_digest(day: ResourceDay, interval: int, findings: Sequence[Finding]) -> str:
    """Digest an interval's evidence.

    That changes when the findings or the interval's own data, as sent, do. Stored decisions rest on its every byte.

    It takes no sentences and no doubts, so that rewording one in a later release voids no decision.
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
    for row in filter(None, (finding.instruction for finding in findings)):
        digest.update(repr((row.time, row.from_mw, row.to_mw)).encode())
    return digest.hexdigest()[:16]


def _context(day: ResourceDay, interval: int, start_ms: int) -> tuple[object, ...]:
    schedules = [(name, float(mw[INTERVALS_PER_DAY + interval])) for name, mw in sorted(day.schedules.items())]
    settings = [
        (c.reserve_type, c.rated_mw, c.deadband_hz, c.droop_pct) for c in day.certifications if c.start_time <= start_ms
    ]
    calls = day.instructions if day.reserve_mw("DISPATCHABLE").any() else ()
    instructions = [
        (row.time, row.instruction, row.from_mw, row.to_mw, row.category, row.remarks)
        for row in calls
        if row.time < start_ms + INTERVAL_MS
    ][-2:]
    return schedules, settings, instructions, day.outages.first_within(start_ms, start_ms + INTERVAL_MS - 1)


def certification_digest(day: ResourceDay, interval: int, findings: Sequence[Finding]) -> str:
    """Digest the one certification that some findings follow from, with what was sold under it if that is at issue.

    It is empty where any of them has another cause. The ECO can decide once for all reviews in which it is the same.
    """
    certifications = {finding.certification for finding in findings}
    if len(certifications) != 1 or not (certification := certifications.pop()):
        return ""
    clauses = sorted(finding.clause for finding in findings)
    sold_mw = float(day.reserve_mw(certification.reserve_type)[interval]) if "5.2.1" in clauses else None
    return hashlib.sha256(repr([astuple(certification), clauses, sold_mw]).encode()).hexdigest()[:16]
