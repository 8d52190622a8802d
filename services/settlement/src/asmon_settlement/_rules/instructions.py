"""What the SO told a generator in an interval, for a claim.

A validated discrepancy comes first, then the must-run and merit-order lists, then the Dispatch Instruction Report.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from asmon_kit.market.time import INTERVAL_MS

_REPORTED_AS = {"INTERVENTION": ["MARKET INTERVENTION/SUSPENSION"], "CONSTRAIN_ON": ["MOT RAISE"]}
"""A price cap or a price substitution has no category of its own in the report."""


@dataclass(frozen=True)
class ReportRow:
    time_ms: int
    to_mw: Fraction
    category: str


@dataclass(frozen=True)
class Correction:
    """A discrepancy that the SO has validated."""

    removed: Sequence[ReportRow]
    added: ReportRow | None

    @property
    def rows(self) -> list[ReportRow]:
        return [*self.removed, *filter(None, [self.added])]


@dataclass(frozen=True)
class Listed:
    """A row of the MO's lists."""

    mw: Fraction
    category: str
    is_discrepancy: bool


@dataclass(frozen=True)
class Told:
    """An interval's instruction, which may hold for only a part of it."""

    mean_mw: Fraction
    """Over that part."""
    share: Fraction
    categories: Sequence[str]


def _key(category: str) -> str:
    return re.sub(r"[^A-Z]", "", category.upper())


def reported_as(claim_category: str, must_run_categories: Collection[str]) -> Collection[str]:
    """Return the report's categories that are a claim's own."""
    return must_run_categories if claim_category == "MUST_RUN" else _REPORTED_AS.get(claim_category, [])


def corrected(rows: Sequence[ReportRow], corrections: Sequence[Correction]) -> list[ReportRow]:
    """Return the corrected rows in time order. A report that was sent again since cannot undo a correction."""
    for correction in corrections:
        wrong_times = {row.time_ms for row in correction.removed}
        kept = [row for row in rows if row.time_ms not in wrong_times and row != correction.added]
        rows = [*kept, correction.added] if correction.added else kept
    return sorted(rows, key=lambda row: row.time_ms)


def from_report(rows: Sequence[ReportRow], categories: Collection[str], end_ms: int, holds_ms: int) -> Told | None:
    """Return the latest row's MW, while that row is of one of the categories and has not lapsed; weighted by time.

    >>> rows = [ReportRow(0, Fraction(60), "MOT RAISE"), ReportRow(120_000, Fraction(90), "MOT RAISE")]
    >>> print(from_report(rows, ["MOT RAISE"], 300_000, holds_ms=10**9).mean_mw)
    78
    """
    start_ms, wanted = end_ms - INTERVAL_MS, set(map(_key, categories))
    told_ms, total, seen = 0, Fraction(0), []
    for row, following in pairwise([*rows, None]):
        assert row is not None
        until_ms = min(end_ms, row.time_ms + holds_ms, following.time_ms if following else end_ms)
        if _key(row.category) in wanted and (duration_ms := until_ms - max(start_ms, row.time_ms)) > 0:
            told_ms, total = told_ms + duration_ms, total + row.to_mw * duration_ms
            seen.append(row.category)
    return Told(total / told_ms, Fraction(told_ms, INTERVAL_MS), seen) if told_ms else None


def _reaches(correction: Correction, rows: Sequence[ReportRow], end_ms: int, holds_ms: int) -> bool:
    """Return how far a correction reaches: from its earliest row until the report's next row, or until it would have
    lapsed.
    """
    times_ms = [row.time_ms for row in correction.rows]
    later_ms = [row.time_ms for row in rows if row.time_ms > max(times_ms)]
    until_ms = min([*later_ms, max(times_ms) + holds_ms])
    return min(times_ms) < end_ms and until_ms > end_ms - INTERVAL_MS


def instruction(
    listed: Sequence[Listed],
    rows: Sequence[ReportRow],
    corrections: Sequence[Correction],
    own_categories: Collection[str],
    end_ms: int,
    holds_ms: int,
) -> Told | None:
    """`listed` has the interval's rows, oldest first, and `rows` is the report with the corrections made."""
    categories = [*own_categories, *(each.category for each in listed)]
    relevant = set(map(_key, categories))
    for correction in corrections:
        is_relevant = any(_key(row.category) in relevant for row in correction.rows)
        if is_relevant and _reaches(correction, rows, end_ms, holds_ms):
            return from_report(rows, categories, end_ms, holds_ms)
    if listed:
        latest = ([each for each in listed if each.is_discrepancy] or listed)[-1]
        return Told(latest.mw, Fraction(1), [each.category for each in listed])
    return from_report(rows, own_categories, end_ms, holds_ms)
