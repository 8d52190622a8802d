"""Advice on the market's working: the merit order, submission times and the network model."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from asmon import codes
from asmon.compliance.v1 import advisory_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from asmon_compliance._advisory.advice import advice
from asmon_compliance._advisory.market_day import MarketDay
from asmon_compliance._rules import rulebook
from asmon_compliance._rules.advisory import network_model
from asmon_compliance._rules.advisory.merit_order import Block, OfferingUnit, merit_order, skipped_block, spared_block
from asmon_compliance._rules.log.orders import redispatches_by_merit, with_its_target
from asmon_compliance._rules.model import Instruction, figure
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import HOUR_MS, INTERVAL_MS, deadline_text, stamp
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import DATASET, millis, timestamp


def first_of_hour(time_ms: int) -> int:
    """11.1.6: the label of the interval whose table serves an instant's hour."""
    return time_ms // HOUR_MS * HOUR_MS + INTERVAL_MS


def merit_table(market: MarketDay, grid: str, end_ms: int) -> list[Block] | None:
    """Return an interval's merit order.

    It is None with no energy offers, or where an offering unit has no energy schedule.
    """
    if (
        market.offers is None
        or (offers := market.offers.filter(grid=grid, commodity="EN", interval_end_time=end_ms)).is_empty()
    ):
        return None
    n, blocks = (
        market.interval_of(end_ms - 1),
        offers.select("resource_name", "price_php_per_mwh", "offered_mw").rows_by_key("resource_name"),
    )
    names = blocks.keys() | {
        name for name, own_grid in market.grids.items() if own_grid == grid and market.schedules[name]["EN"][n] > 0
    }
    units = [
        OfferingUnit(
            name,
            blocks.get(name, []),
            market.schedules[name]["EN"][n] if name in market.grids else np.nan,
            float(np.nansum([market.schedules[name][commodity][n] for commodity in ("RU", "FR", "DR")]))
            if name in market.grids
            else 0,
            market.profiles.get(name, {}).get("dispatch_class", ""),
        )
        for name in names
        if not market.outages[name].meets(end_ms - INTERVAL_MS, end_ms - 1)
    ]
    return None if any(np.isnan(unit.energy_mw) for unit in units) else merit_order(units)


def out_of_merit(market: MarketDay, rules: Rules | None = None) -> Iterator[pb.Advice]:
    """10.6.2: orders to raise that pass over a cheaper block, and orders to lower that spare a dearer one."""
    rules = rules or rulebook.by_date().on(market.day).rules
    for grid, reported in market.instructions.items():
        names = {row["resource_name"] for row in reported} | {
            name for name in market.grids if market.grids[name] == grid
        }
        logs = {name: market.log_of(name, rules) for name in names}
        orders = [
            (name, row)
            for name, log in sorted(logs.items())
            for row in map(with_its_target, log.rows)
            if redispatches_by_merit(row) and market.start_ms <= row.time < market.end_ms
        ]
        tables = {
            end_ms: merit_table(market, grid, end_ms) for end_ms in {first_of_hour(row.time) for _, row in orders}
        }
        for start_ms in (end_ms - INTERVAL_MS for end_ms, table in tables.items() if table is None):
            detail = "Not checked: the hour's first interval lacks energy offers, or their schedules."
            yield advice("MERIT_ORDER", grid, start_ms, start_ms + HOUR_MS, detail, "OFFERS")
        for name, row in orders:
            told_mw = {other: mw for other, log in logs.items() if (mw := log.told_mw(row.time)) is not None}
            if passed := _passed_over(tables[first_of_hour(row.time)] or [], name, row, told_mw):
                detail = f"{passed} That is allowed for frequency or security. Remarks: {row.remarks or 'none'}"
                yield advice("MERIT_ORDER", name, row.time, row.time, detail)


def _passed_over(table: Sequence[Block], name: str, row: Instruction, told_mw: Mapping[str, float]) -> str:
    is_raised = row.direction > 0
    if not (found := (skipped_block if is_raised else spared_block)(table, name, row.to_mw, told_mw)):
        return ""
    moved, passed = found
    price = "as a price taker" if moved.price is None else f"at PHP {moved.price:,.2f}/MWh"
    return (
        f"It was {'raised' if is_raised else 'lowered'} to {row.to_mw:g} MW {price}, "
        f"past {figure(passed.to_mw - passed.from_mw)} MW of {passed.name} at PHP {passed.price:,.2f}/MWh."
    )


def submission_times(market: MarketDay, entries: Sequence[ingest_pb2.TimetableEntry]) -> Iterator[pb.Advice]:
    for entry in entries:
        came = {
            entry.STATE_LATE: f"was complete at {stamp(millis(entry.complete_time))}",
            entry.STATE_PARTIAL: "is partial",
            entry.STATE_MISSING: "is missing",
        }
        if entry.resource_name and entry.state in came:
            detail = (
                f"Its submission of {spoken(DATASET.label(entry.dataset))}, "
                f"due by {deadline_text(millis(entry.due_time))}, {came[entry.state]}."
            )
            yield advice("SUBMISSION_TIME", entry.resource_name, market.start_ms, market.end_ms, detail)


def network_steps(data: StoredData, now_ms: int, holidays: Collection[date]) -> list[pb.NetworkStep]:
    """An update's latest row gives its deployment day, so a moved day moves the whole timetable."""
    rows, steps = data.undated("NETWORK_UPDATES"), []
    for (name,), own in () if rows is None else rows.sort("revision", maintain_order=True).group_by("update_name"):
        latest, done = own.row(-1, named=True), dict(own.select("step", "done_time").iter_rows())
        if latest["urgency"] not in codes.NETWORK_UPDATE_URGENCY:
            continue  # A later release has given it a timetable that is not known here.
        description = own.filter(pl.col("description") != "")["description"].last()
        for step in network_model.timetable(
            date.fromisoformat(latest["deployment_day"]), latest["urgency"] == "URGENT", holidays
        ):
            if step.is_always_needed or step.name in done:
                steps.append(
                    pb.NetworkStep(
                        update_name=name,
                        description=str(description or ""),
                        deployment_day=latest["deployment_day"],
                        urgent=latest["urgency"] == "URGENT",
                        step=step.name,
                        responsible_party=step.owed_by,
                        due_time=timestamp(step.due_ms),
                        done_time=timestamp(done.get(step.name)),
                        late=done.get(step.name, now_ms) >= step.due_ms,
                    )
                )
    return sorted(steps, key=lambda step: (step.deployment_day, step.update_name))


def late_network_steps(market: MarketDay, steps: Sequence[pb.NetworkStep]) -> Iterator[pb.Advice]:
    for step in steps:
        if step.late and millis(step.due_time) == market.end_ms:
            done = (
                f"was done at {stamp(millis(step.done_time))}"
                if step.HasField("done_time")
                else "is not recorded as done"
            )
            detail = f"The step {step.step} ({step.responsible_party}), due by {deadline_text(market.end_ms)}, {done}."
            yield advice("NETWORK_MODEL", step.update_name, market.start_ms, market.end_ms, detail)
