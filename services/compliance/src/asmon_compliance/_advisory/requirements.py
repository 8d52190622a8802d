"""Each grid's reserve requirement (Dispatch Protocol 15.4), against what was scheduled and what was not in breach."""

from collections.abc import Collection, Iterator
from datetime import date

import numpy as np
import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import advisory_pb2 as pb
from asmon_compliance._advisory.advice import in_runs, not_checked
from asmon_compliance._advisory.market_day import MarketDay
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._rules.arrays import above
from asmon_compliance._rules.model import BREACH, figure
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._runs.resource_days import days_with_findings
from asmon_compliance._runs.results import FINAL_OUTCOME, KEY, verdicts_by_day, with_findings
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow, RunResultRow
from asmon_compliance._verdicts.messages import key_of
from asmon_kit.data.series import Floats
from asmon_kit.market.time import INTERVALS_PER_DAY, BillingPeriod
from asmon_kit.market.vocabulary import RESERVE_TYPE_OF
from asmon_kit.messages.wire import Key

_CHECK = "REQUIREMENT"


def breaches_on(session: Session, day: date) -> list[Key] | None:
    """Return a day's breaches as they stand in its billing period, or None where that has not assessed the day."""
    cycle = session.get(CycleRow, str(BillingPeriod.of(day)))
    if not (cycle and cycle.run_id) or (run := find_run(session, cycle.run_id)).last_day < day:
        return None
    days = {each for each in days_with_findings(session, run) if each[1] == day}
    past, breaches = PeriodHistory(session, cycle.billing_period).on(days), []
    for _, verdicts in verdicts_by_day(session, with_findings(run.number).where(RunResultRow.day == day)):
        for row in verdicts.filter(FINAL_OUTCOME == BREACH).select(*KEY, "provider").iter_rows(named=True):
            notified = past.holding(row["provider"], key_of(row))
            breaches += [] if notified and notified.is_lifted else [key_of(row)]
    return breaches


def shortfalls(market: MarketDay, breaches: Collection[Key] | None, rules: Rules) -> Iterator[pb.Advice]:
    rows = market.data.table("RESERVE_REQUIREMENTS", market.day, market.day)
    if rows is None or (rows := rows.filter(pl.col("commodity").is_in(list(RESERVE_TYPE_OF)))).is_empty():
        if market.reserve_holders:
            yield not_checked(market, _CHECK, "", "there are no reserve requirements", "RESERVE_REQUIREMENTS")
        return
    if breaches is None:
        yield not_checked(market, _CHECK, "", "what was in breach, as the billing period has not assessed this day")
    for (grid, commodity), own in sorted(rows.partition_by("grid", "commodity", as_dict=True).items()):
        required_mw, summarised_mw = (_by_interval(market, own, name) for name in ("required_mw", "scheduled_mw"))
        scheduled_mw = np.where(np.isnan(summarised_mw), _sum_of_schedules(market, grid, commodity), summarised_mw)
        in_breach_mw = _in_breach(market, grid, commodity, breaches or ())
        short_mw, found = required_mw - (scheduled_mw - in_breach_mw), {}
        for n in np.flatnonzero((required_mw > 0) & np.isnan(scheduled_mw)).tolist():
            found[n] = "unknown", f"Not checked: there are no schedules of {commodity}.", "SCHEDULES"
        for n in np.flatnonzero(above(short_mw, rules.advice_tolerance_mw)).tolist():
            was_scheduled = not above(required_mw[n] - scheduled_mw[n], rules.advice_tolerance_mw)
            detail = (
                f"{commodity} {'was scheduled in full, but breaches left it' if was_scheduled else 'was'} short by up "
                f"to {figure(short_mw[n])} MW. At {market.label(n)}, {figure(required_mw[n])} MW was required and "
                f"{figure(scheduled_mw[n])} MW scheduled"
                + f", of which {figure(in_breach_mw[n])} MW was in breach"
                * bool(in_breach_mw[n])
            )
            found[n] = "breached" if was_scheduled else "unscheduled", f"{detail}.", ""
        yield from in_runs(market, _CHECK, grid, found, short_mw)


def _by_interval(market: MarketDay, rows: pl.DataFrame, column: str) -> Floats:
    values = np.full(INTERVALS_PER_DAY, np.nan)
    values[market.interval_of(rows["interval_end_time"].to_numpy() - 1)] = rows[column].cast(pl.Float64).to_numpy()
    return values


def _sum_of_schedules(market: MarketDay, grid: str, commodity: str) -> Floats:
    """It is unknown in an interval for which the grid has no reserve schedule at all."""
    total_mw, is_known = np.zeros(INTERVALS_PER_DAY), np.zeros(INTERVALS_PER_DAY, bool)
    for mw in (market.schedules[name] for name, own_grid in market.grids.items() if own_grid == grid):
        total_mw += np.nan_to_num(mw[commodity])
        is_known |= ~np.isnan([mw[each] for each in RESERVE_TYPE_OF]).all(axis=0)
    return np.where(is_known, total_mw, np.nan)


def _in_breach(market: MarketDay, grid: str, commodity: str, breaches: Collection[Key]) -> Floats:
    total_mw = np.zeros(INTERVALS_PER_DAY)
    for name, reserve_type, end_ms in breaches:
        if reserve_type == RESERVE_TYPE_OF[commodity] and market.grids.get(name) == grid:
            n = market.interval_of(end_ms - 1)
            total_mw[n] += np.nan_to_num(market.schedules[name][commodity][n])
    return total_mw
