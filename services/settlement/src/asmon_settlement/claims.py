"""Works out an approved claim's lines and their recovery from stored data."""

from collections import Counter
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl

from asmon.schemas import dataset_schema
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.errors import missing_input
from asmon_kit.market_time import INTERVAL_MS, INTERVALS_PER_HOUR, stamp, trading_day
from asmon_kit.money import php, plain, rounded, share_out
from asmon_kit.stored_data import StoredData
from asmon_kit.tables import with_known_codes
from asmon_kit.wire import Names, millis, timestamp
from asmon_settlement.rules import compensation, metering

CATEGORY: "Names[pb.Claim.Category.ValueType]" = Names(pb.Claim.Category)
Row = dict[str, Any]


def work_out(claim: pb.Claim, data: StoredData) -> None:
    by_day: dict[date, list[int]] = {}
    for end_ms in range(millis(claim.first_interval_end_time), millis(claim.last_interval_end_time) + 1, INTERVAL_MS):
        by_day.setdefault(trading_day(end_ms), []).append(end_ms)
    points, recoveries = data.undated("METERING_POINTS"), Counter[str]()
    for day, ends in by_day.items():
        if (lists := data.table("REDISPATCH", day, day, [claim.resource_name])) is None:
            raise missing_input(f"No must-run or merit-order list covers {day}; the MO owes one, even if it is empty")
        # A validated discrepancy outranks the list that it corrects, whichever came first.
        lists = lists.sort(pl.col("remarks").str.contains("DISCREPANCY").fill_null(False), "revision")
        readings = data.table("METERING", day, day)
        results = _by_interval(data.table("ENERGY_RESULTS", day, day, [claim.resource_name]))
        own = _by_interval(None if readings is None else readings.filter(resource_name=claim.resource_name))
        instructions, amounts = lists.rows_by_key("interval_end_time", named=True), {}
        for end_ms in ends:
            line, centavos = _line(claim, end_ms, results.get(end_ms), own.get(end_ms), instructions.get(end_ms, []))
            claim.lines.append(line)
            if centavos:
                amounts[end_ms] = centavos
        if CATEGORY.name(claim.category) not in compensation.PRICING_FLAG_OF and all(
            line.note for line in claim.lines[-len(ends) :]
        ):
            # The two lists are one dataset, so having one of them does not show that the other has come.
            raise missing_input(
                f"No list has an instruction of this kind for {claim.resource_name} on {day}; "
                "the MO submits it, or rejects the claim"
            )
        if amounts:
            grid = results[ends[0]]["grid"]
            in_grid = metering.points_on(points, day).filter(grid=grid)
            loads = with_known_codes(in_grid, dataset_schema("METERING_POINTS"), "customer_type").filter(
                customer_type="LOAD"
            )
            drawn = metering.by_customer(loads, readings, list(amounts)).rows_by_key("interval_end_time", named=True)
            for end_ms, centavos in amounts.items():
                weights: dict[str, Decimal] = {
                    row["customer"]: -row["metered_mwh"] for row in drawn.get(end_ms, []) if row["metered_mwh"] < 0
                }
                if not weights:
                    raise missing_input(
                        f"No customer in {grid} drew energy at {stamp(end_ms)[:-3]}, so nobody can be charged"
                    )
                recoveries.update(share_out(centavos, weights))
    claim.revision, claim.amount_php = data.revision, php(recoveries.total())
    claim.recoveries.extend(
        pb.Claim.Recovery(customer=name, amount_php=php(centavos)) for name, centavos in sorted(recoveries.items())
    )


def _by_interval(rows: pl.DataFrame | None) -> dict[int, Row]:
    return {} if rows is None else {row["interval_end_time"]: row for row in rows.iter_rows(named=True)}


def _line(
    claim: pb.Claim, end_ms: int, result: Row | None, reading: Row | None, instructions: list[Row]
) -> tuple[pb.Claim.Line, int]:
    where, category = f"{claim.resource_name} at {stamp(end_ms)[:-3]}", CATEGORY.name(claim.category)
    if result is None or result["price_php_per_mwh"] is None:
        raise missing_input(f"There is no final energy price for {where}; the MO owes its DIPCEF")
    line = pb.Claim.Line(
        interval_end_time=timestamp(end_ms), price_php_per_mwh=plain(result["price_php_per_mwh"]), amount_php=php(0)
    )
    line.note = compensation.not_in_category(
        category, result["pricing_flag"], [row["category"] for row in instructions]
    )
    if line.note:
        return line, 0
    for field, header in (("metered_mwh", "METERED_MWH"), ("bilateral_mwh", "BCQ_MWH"), ("incidental_mwh", "ASIE_MWH")):
        if reading is None or reading[field] is None:
            raise missing_input(f"The metering has no {header} for {where}; the MO owes it")
    assert reading is not None
    scheduled = compensation.scheduled_generation(
        Fraction(instructions[-1]["instructed_mw"]) / INTERVALS_PER_HOUR if instructions else None,
        Fraction(result["scheduled_mw"]) / INTERVALS_PER_HOUR,
        schedule_counts=category != "INTERVENTION" or claim.schedule_limits_intervention,
    )
    sold = Fraction(reading["bilateral_mwh"] + reading["incidental_mwh"])
    quantity = compensation.quantity(
        Fraction(reading["metered_mwh"]), scheduled, Fraction(claim.deviation_mw) / INTERVALS_PER_HOUR, sold
    )
    centavos = compensation.amount_centavos(
        quantity, Fraction(claim.approved_php_per_mwh), Fraction(result["price_php_per_mwh"])
    )
    line.metered_mwh, line.scheduled_mwh = (
        plain(reading["metered_mwh"]),
        "" if scheduled is None else rounded(scheduled),
    )
    line.quantity_mwh, line.amount_php = rounded(quantity), php(centavos)
    return line, centavos
