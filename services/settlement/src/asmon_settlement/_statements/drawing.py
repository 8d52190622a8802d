"""Draws up a statement from findings and stored data."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

import polars as pl

from asmon.common.v1 import common_pb2
from asmon.schemas import dataset_schema, schema_in
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.breaches import joined, key_table
from asmon_kit.data.frames import to_parquet
from asmon_kit.data.stored_data import StoredData, say_unscheduled
from asmon_kit.data.tables import with_known_codes
from asmon_kit.errors import NotNow
from asmon_kit.market.money import parse_php, plain
from asmon_kit.market.time import INTERVALS_PER_HOUR, BillingPeriod, day_end, day_start, long_dates, stamp
from asmon_kit.messages.wire import Key, amounts, millis
from asmon_settlement._periods.findings import Findings
from asmon_settlement._periods.storage import KIND
from asmon_settlement._periods.withheld import withheld_among
from asmon_settlement._rules.reserve_amounts import KEY, deduct, price_lines

LINE_COLUMNS = list(schema_in(pb.ExportLinesResponse).columns)
_LISTED = 50


def day_lines(data: StoredData, day: date) -> tuple[pl.DataFrame | None, bool]:
    """Return a day's priced lines, and whether it had a BCQ-SO submission."""
    schedules, bcq = data.table("SCHEDULES", day, day), data.table("BCQ", day, day)
    if schedules is None:
        return None, bcq is not None
    is_paid = (pl.col("commodity") != "EN") & (pl.col("scheduled_mw") > 0)
    schedules = with_known_codes(schedules, dataset_schema("SCHEDULES"), "commodity", "grid", needed=is_paid)
    return price_lines(schedules, data.table("RESERVE_PRICES", day, day), bcq), bcq is not None


@dataclass
class Sums:
    gross: int = 0
    withheld: int = 0
    breaches: int = 0
    contracted_mw: Decimal = Decimal(0)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass
class Drawing:
    """A statement before it has its number."""

    statement: pb.Statement
    findings: Findings
    lines: dict[date, bytes] = field(default_factory=dict)
    withheld: list[pl.DataFrame] = field(default_factory=list)
    """Each day's breached intervals, with their prices."""
    rows: dict[str, dict[tuple[str, str], Sums]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(Sums)))
    at_negative_prices: Counter[str] = field(default_factory=Counter)
    """How many lines of each provider have a negative price."""


def draw_up(
    data: StoredData, findings: Findings, lifted: Collection[Key], kind: str, previous: pb.Statement | None
) -> Drawing:
    header = findings.header
    statement = pb.Statement(
        billing_period=header.billing_period,
        kind=KIND.number(kind),
        draft=not header.round,
        run_id=header.run_id,
        revision=header.revision,
        round=header.round,
        previous_statement_id=previous.statement_id if previous else "",
    )
    drawing = Drawing(statement, findings)
    breached = joined(findings.pieces, KEY).join(key_table(lifted), KEY, "anti")
    days = [date.fromisoformat(day) for day in header.trading_days]
    owners = data.owners(days[0], days[-1]) if days else {}
    grids: dict[date, set[str]] = {}
    for day in days:
        lines, has_bcq = day_lines(data, day)
        assert lines is not None, "a day with verdicts has schedules"
        if header.HasField("ended_by_time"):
            lines = lines.filter(pl.col("interval_end_time") <= millis(header.ended_by_time))
        _require_prices(lines)
        grids[day] = set(lines["grid"].drop_nulls())
        providers = {resource: owners.get((resource, day), "") for resource in lines["resource_name"].unique()}
        lines = lines.with_columns(provider=pl.col("resource_name").replace_strict(providers, return_dtype=pl.String))
        keys = breached.filter(pl.col("interval_end_time").is_between(day_start(day), day_end(day), closed="right"))
        _add_day(drawing, day, deduct(lines, keys).select(LINE_COLUMNS))
        if not has_bcq:
            statement.days_without_bcq.append(str(day))
    _add_totals(drawing, previous)
    statement.warnings.extend(() if statement.draft else _gaps_in(grids))
    statement.warnings.extend(data.warnings(days[0], days[-1], ["SCHEDULES"]) if days else ())
    period = BillingPeriod.parse(header.billing_period)
    # A draft may be of a few days only, and telemetry often begins a little before them.
    if looked_at := days if statement.draft else period.days:
        unscheduled = data.unscheduled_days(looked_at[0], looked_at[-1])
        statement.days_without_schedules.extend(map(str, unscheduled))
        statement.warnings.extend(say_unscheduled(unscheduled))
    return drawing


def _gaps_in(grids: Mapping[date, set[str]]) -> Iterator[str]:
    """Name the days that lack one grid's schedules, as when one of the MO's files has not come."""
    for grid in sorted(set().union(*grids.values())):
        if days := [day for day, own in grids.items() if grid not in own]:
            yield f"{grid.title()} has no reserve schedule on {long_dates(days)}, and has some on other days."


def _require_prices(lines: pl.DataFrame) -> None:
    unpriced = lines.filter(pl.col("amount_centavos").is_null()).sort("interval_end_time", "resource_name", "commodity")
    names = [
        f"{r} {c} {stamp(t)[:-3]}"
        for r, c, t in unpriced.select("resource_name", "commodity", "interval_end_time").head(_LISTED).iter_rows()
    ]
    if names:
        more = f", nor have {len(unpriced) - 1:,} more lines that day" * (len(unpriced) > 1)
        message = (
            f"The schedule {names[0]} has no price of its own and no regional one{more}. The MO must first submit it."
        )
        raise NotNow("MISSING_PRICE", message, [(name, "has no price") for name in names])


def _add_day(drawing: Drawing, day: date, lines: pl.DataFrame) -> None:
    drawing.lines[day] = to_parquet(lines)
    drawing.withheld.append(withheld_among(lines))
    sums = lines.group_by("provider", "resource_name", "reserve_type").agg(
        pl.col("amount_centavos", "withheld_centavos").sum(),
        pl.col("interval_end_time").filter("breached").n_unique(),
        pl.col("bcq_mw").filter("breached").sum(),
    )
    for provider, resource, reserve_type, *figures in sums.iter_rows():
        drawing.rows[provider][resource, reserve_type] += Sums(*figures)
    over = (
        lines.filter(pl.col("bcq_mw") > pl.col("scheduled_mw"))
        .group_by("resource_name")
        .agg(pl.len(), pl.col("interval_end_time").min())
    )
    for resource, count, first_ms in over.sort("resource_name").iter_rows():
        drawing.statement.warnings.append(
            f"BCQ-SO is above the schedule of {resource} at {stamp(first_ms)[:-3]}; such lines that day: {count}."
        )
    _warn_of_negative_prices(drawing, lines)


def _warn_of_negative_prices(drawing: Drawing, lines: pl.DataFrame) -> None:
    negative = lines.filter(pl.col("price_php_per_mwh") < 0).sort("interval_end_time", "resource_name")
    drawing.at_negative_prices.update(negative["provider"])
    for first in negative.head(1).iter_rows(named=True):
        drawing.statement.warnings.append(
            f"The price of {first['resource_name']} at {stamp(first['interval_end_time'])[:-3]} is negative, "
            f"{plain(first['price_php_per_mwh'])} PHP/MWh; such lines that day: {len(negative):,}. "
            "Their providers pay them, in breach or not."
        )


def _change(now: common_pb2.Amounts, before: common_pb2.Amounts) -> common_pb2.Amounts:
    return amounts(
        *(
            parse_php(getattr(now, name)) - parse_php(getattr(before, name) or "0")
            for name in ("gross_php", "withheld_php")
        )
    )


def _add_totals(drawing: Drawing, previous: pb.Statement | None) -> None:
    statement, total = drawing.statement, Sums()
    before = {entry.provider: entry.amounts for entry in previous.providers} if previous else {}
    for provider in sorted(drawing.rows.keys() | before.keys()):
        sums = sum(drawing.rows[provider].values(), Sums())
        total += sums
        own = amounts(sums.gross, sums.withheld)
        statement.providers.add(
            provider=provider,
            amounts=own,
            change=_change(own, before.get(provider, common_pb2.Amounts())) if previous else None,
            breach_count=sums.breaches,
            contracted_breach_mwh=plain(round(sums.contracted_mw / INTERVALS_PER_HOUR, 6)),
        )
    statement.amounts.CopyFrom(amounts(total.gross, total.withheld))
    if previous:
        statement.change.CopyFrom(_change(statement.amounts, previous.amounts))
    if unowned := sorted({resource for resource, _ in drawing.rows.get("", ())}):
        statement.warnings.append(f"No certification or registered capacity names the owner of {', '.join(unowned)}.")
