"""Gathers what the SO told a claim's generator: from the MO's lists, the report and validated discrepancies."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from fractions import Fraction

import polars as pl

from asmon.ingest.v1.discrepancies_pb2 import Discrepancy
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import HOUR_MS, ONE_DAY, day_of, day_start, days_between
from asmon_kit.messages.wire import millis
from asmon_settlement._rules import instructions
from asmon_settlement._rules.instructions import Correction, Listed, ReportRow, Told
from asmon_settlement.settings import SettlementSettings

_DIR = "DISPATCH_INSTRUCTIONS"


def _row(time_ms: int, to_mw: float, category: str) -> ReportRow:
    # Through its text, so that 6.2 MW is exactly that.
    return ReportRow(time_ms, Fraction(repr(to_mw)), " ".join(category.upper().split()))


def _rows(table: pl.DataFrame | None) -> list[ReportRow]:
    return [] if table is None else [_row(*each) for each in table.select("time", "to_mw", "category").iter_rows()]


def _correction(data: StoredData, found: Discrepancy) -> Correction:
    day, right = date.fromisoformat(found.trading_day), found.right_row
    before = _rows(replace(data, revision=found.revision - 1).table(_DIR, day, day, [found.resource_name]))
    return Correction(
        removed=[row for row in before if found.HasField("wrong_time") and row.time_ms == millis(found.wrong_time)],
        added=_row(millis(right.time), right.to_mw, right.category) if found.HasField("right_row") else None,
    )


class DayInstructions:
    """One resource's, on one day."""

    def __init__(
        self,
        data: StoredData,
        resource: str,
        day: date,
        claim_category: str,
        discrepancies: Sequence[Discrepancy],
        settings: SettlementSettings,
    ) -> None:
        self._holds_ms = settings.instruction_holds_h * HOUR_MS
        self.own_categories = instructions.reported_as(claim_category, settings.must_run_categories)
        self._first_day, self._day = day_of(day_start(day) - self._holds_ms), day
        lists = data.table("REDISPATCH", day, day, [resource])
        self.has_lists = lists is not None
        self._listed = (
            {}
            if lists is None
            else lists.sort("revision", maintain_order=True).rows_by_key("interval_end_time", named=True)
        )
        valid = (
            found for found in discrepancies if found.state == found.STATE_VALID and found.revision <= data.revision
        )
        self._corrections = [
            _correction(data, found)
            for found in sorted(valid, key=lambda found: found.revision)
            if str(self._first_day) <= found.trading_day <= str(day)
        ]
        # A report may hold a row that is timed just outside its days.
        parts = list(data.parts(_DIR, self._first_day - ONE_DAY, day + ONE_DAY, [resource]))
        self._reported = {(part.grid, part.day) for part in parts}
        self._rows = instructions.corrected([row for part in parts for row in _rows(part.rows)], self._corrections)

    def at(self, end_ms: int) -> Told | None:
        listed = [
            # The MO's list of valid discrepancies says so in its remarks.
            Listed(Fraction(row["instructed_mw"]), row["category"], "DISCREPANCY" in (row["remarks"] or ""))
            for row in self._listed.get(end_ms, [])
        ]
        return instructions.instruction(
            listed, self._rows, self._corrections, self.own_categories, end_ms, self._holds_ms
        )

    def unreported_days(self, grid: str) -> list[date]:
        """Return the days that could hold an instruction for this day, and that no report covers."""
        return [day for day in days_between(self._first_day, self._day) if (grid, day) not in self._reported]
