"""Works out an approved claim's lines and their recovery from stored data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl

from asmon.ingest.v1.discrepancies_pb2 import Discrepancy
from asmon.schemas import dataset_schema
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import with_known_codes
from asmon_kit.errors import missing_input
from asmon_kit.market.money import parse_php, php, plain, rounded, share_out
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_HOUR, long_dates, stamp, trading_day
from asmon_kit.messages.wire import Names, millis, timestamp
from asmon_settlement._claims.instructions import DayInstructions
from asmon_settlement._rules import compensation, metering
from asmon_settlement._rules.instructions import Told
from asmon_settlement.settings import SettlementSettings

CATEGORY: "Names[pb.Claim.Category.ValueType]" = Names(pb.Claim.Category)
Row = dict[str, Any]


@dataclass(frozen=True)
class Circumstances:
    """What a claim's working needs besides stored data."""

    settings: SettlementSettings = field(default_factory=SettlementSettings)
    discrepancies: Sequence[Discrepancy] = ()
    held_by: Mapping[int, str] = field(default_factory=dict)
    """The intervals that the resource's other claims hold, each with that claim."""
    is_adjustment: bool = False


class SharedInterval(NamedTuple):
    """One interval's amount, and what each of the grid's loads drew in it."""

    end_ms: int
    centavos: int
    drawn_mwh: Mapping[str, Decimal]

    @property
    def shares(self) -> dict[str, int]:
        return share_out(self.centavos, self.drawn_mwh)


def intervals_of(claim: pb.Claim) -> range:
    return range(millis(claim.first_interval_end_time), millis(claim.last_interval_end_time) + 1, INTERVAL_MS)


def work_out(claim: pb.Claim, data: StoredData, circumstances: Circumstances | None = None) -> list[SharedInterval]:
    """Set its lines, amount, recoveries and warnings, in place of any that it has. Return who pays each interval."""
    circumstances = circumstances or Circumstances()
    for name in ("lines", "recoveries", "warnings"):
        claim.ClearField(name)
    by_day: dict[date, list[int]] = {}
    for end_ms in intervals_of(claim):
        by_day.setdefault(trading_day(end_ms), []).append(end_ms)
    first, last, shared = min(by_day), max(by_day), list[SharedInterval]()
    owners = data.owners(first, last, [claim.resource_name])
    for day, ends in by_day.items():
        if owners.get((claim.resource_name, day)) == claim.provider:
            shared += _work_out_day(claim, data, day, ends, circumstances)
        else:
            note = f"The register does not name {claim.provider} as the owner on that day."
            claim.lines.extend(_unpaid(end_ms, note) for end_ms in ends)
    claim.warnings.extend(data.warnings(first, last, ["METERING"]))
    recoveries = Counter[str]()
    for interval in shared:
        recoveries.update(interval.shares)
    claim.revision, claim.amount_php = data.revision, php(recoveries.total())
    claim.recoveries.extend(
        pb.Claim.Recovery(customer=name, amount_php=php(centavos)) for name, centavos in sorted(recoveries.items())
    )
    return shared


def _unpaid(end_ms: int, note: str) -> pb.Claim.Line:
    return pb.Claim.Line(interval_end_time=timestamp(end_ms), amount_php=php(0), note=note)


def _work_out_day(
    claim: pb.Claim, data: StoredData, day: date, ends: list[int], circumstances: Circumstances
) -> list[SharedInterval]:
    """Add the day's lines, and return those that have an amount."""
    resource, category = claim.resource_name, CATEGORY.name(claim.category)
    told = DayInstructions(data, resource, day, category, circumstances.discrepancies, circumstances.settings)
    if not told.has_lists:
        raise missing_input(f"No must-run or merit-order list covers {day}; the MO owes one, even if it is empty")
    readings = data.table("METERING", day, day)
    results = _by_interval(data.table("ENERGY_RESULTS", day, day, [resource]))
    own = _by_interval(None if readings is None else readings.filter(resource_name=resource))
    lines = {
        end_ms: _unpaid(end_ms, f"{circumstances.held_by[end_ms]} claims this interval.")
        if end_ms in circumstances.held_by
        else _line(claim, end_ms, results.get(end_ms), own.get(end_ms), told.at(end_ms))
        for end_ms in ends
    }
    claim.lines.extend(lines.values())
    needs_instruction = category not in compensation.PRICING_FLAG_OF
    if needs_instruction and not circumstances.is_adjustment and all(line.note for line in lines.values()):
        # The two lists are one dataset, so having one of them does not show that the other has come.
        raise missing_input(
            f"No list has an instruction of this kind for {resource} on {day}, and nor has the report; "
            "the MO submits it, or rejects the claim"
        )
    if not (grid := next((results[end_ms]["grid"] for end_ms in ends if end_ms in results), None)):
        return []
    if told.own_categories and (unreported := told.unreported_days(grid)):
        claim.warnings.append(f"No DIR covers {grid} on {long_dates(unreported)}, so an instruction may be unknown.")
    amounts = {end_ms: centavos for end_ms, line in lines.items() if (centavos := parse_php(line.amount_php))}
    return _shares(amounts, metering.points_on(data.undated("METERING_POINTS"), day), readings, grid) if amounts else []


def _shares(
    amounts: Mapping[int, int], points: pl.DataFrame, readings: pl.DataFrame | None, grid: str
) -> list[SharedInterval]:
    """The grid's loads pay each interval's amount, by what each drew in it."""
    in_grid = with_known_codes(points.filter(grid=grid), dataset_schema("METERING_POINTS"), "customer_type")
    loads = metering.by_customer(in_grid.filter(customer_type="LOAD"), readings, list(amounts))
    drawn, shares = loads.rows_by_key("interval_end_time", named=True), []
    for end_ms, centavos in amounts.items():
        weights: dict[str, Decimal] = {
            row["customer"]: -row["metered_mwh"] for row in drawn.get(end_ms, []) if row["metered_mwh"] < 0
        }
        if not weights:
            raise missing_input(f"No customer in {grid} drew energy at {stamp(end_ms)[:-3]}, so nobody can be charged")
        shares.append(SharedInterval(end_ms, centavos, weights))
    return shares


def _by_interval(rows: pl.DataFrame | None) -> dict[int, Row]:
    return {} if rows is None else {row["interval_end_time"]: row for row in rows.iter_rows(named=True)}


def _line(claim: pb.Claim, end_ms: int, result: Row | None, reading: Row | None, told: Told | None) -> pb.Claim.Line:
    where, category = f"{claim.resource_name} at {stamp(end_ms)[:-3]}", CATEGORY.name(claim.category)
    if result is None or result["price_php_per_mwh"] is None:
        raise missing_input(f"There is no final energy price for {where}; the MO owes its DIPCEF")
    line = _unpaid(
        end_ms, compensation.not_in_category(category, result["pricing_flag"], told.categories if told else [])
    )
    line.price_php_per_mwh = plain(result["price_php_per_mwh"])
    if line.note:
        return line
    for column, header in (
        ("metered_mwh", "METERED_MWH"),
        ("bilateral_mwh", "BCQ_MWH"),
        ("incidental_mwh", "ASIE_MWH"),
    ):
        if reading is None or reading[column] is None:
            raise missing_input(f"The metering has no {header} for {where}; the MO owes it")
    assert reading is not None
    metered = Fraction(reading["metered_mwh"])
    scheduled = compensation.scheduled_generation(
        None,
        Fraction(result["scheduled_mw"]) / INTERVALS_PER_HOUR,
        schedule_counts=category != "INTERVENTION" or claim.schedule_limits_intervention,
    )
    if told:
        scheduled = compensation.partly_instructed(told.mean_mw / INTERVALS_PER_HOUR, told.share, scheduled, metered)
    sold = Fraction(reading["bilateral_mwh"] + reading["incidental_mwh"])
    quantity = compensation.quantity(metered, scheduled, Fraction(claim.deviation_mw) / INTERVALS_PER_HOUR, sold)
    centavos = compensation.amount_centavos(
        quantity, Fraction(claim.approved_php_per_mwh), Fraction(result["price_php_per_mwh"])
    )
    line.metered_mwh, line.scheduled_mwh = (
        plain(reading["metered_mwh"]),
        "" if scheduled is None else rounded(scheduled),
    )
    line.quantity_mwh, line.amount_php = rounded(quantity), php(centavos)
    return line
