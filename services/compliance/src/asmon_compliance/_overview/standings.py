"""Puts each interval's standing beside its verdict, for lists, counts, explanations and exports."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from itertools import groupby
from typing import TypeVar

import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import verdicts_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._flags.flags import awaited_datasets
from asmon_compliance._platform import Platform
from asmon_compliance._records import history
from asmon_compliance._records.history import Row, units_of
from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._rules.process.standing import Pesos, State, Today
from asmon_compliance._runs import results
from asmon_compliance._runs.results import KEY, Whose, results_of, with_findings
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow, ResultRow, RunRow
from asmon_compliance._verdicts.messages import key_of
from asmon_kit.calling.client import all_pages, if_reachable
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import day_of
from asmon_kit.messages.wire import Key, Names

STATE: "Names[pb.Standing.State.ValueType]" = Names(pb.Standing.State)
Unit = tuple[str, date]
Answer = TypeVar("Answer")

COLUMNS = {
    "standing": pl.String,
    "case_id": pl.String,
    "net_withheld_centavos": pl.Int64,
    "repaid_centavos": pl.Int64,
    "story": pl.String,
    "standing_message": pl.Binary,
}
_KEY_COLUMNS = {"resource_name": pl.String, "reserve_type": pl.String, "interval_end_time": pl.Int64}
_PAID = pb.Standing(state=pb.Standing.STATE_PAID, withheld_php=php(0), repaid_php=php(0))


def without_standing(verdicts: pl.DataFrame) -> pl.DataFrame:
    """For a run outside any cycle."""
    return verdicts.with_columns(pl.lit(None, kind).alias(name) for name, kind in COLUMNS.items())


def _cells(standing: pb.Standing) -> tuple[object, ...]:
    """In the order of COLUMNS."""
    withheld, repaid = (
        parse_php(amount) if amount else None for amount in (standing.withheld_php, standing.repaid_php)
    )
    return (
        STATE.name(standing.state),
        standing.case_id,
        withheld,
        repaid,
        " ".join(standing.story),
        standing.SerializeToString(),
    )


def today_of(provider: str, row: Row | None, is_reported_by_the_so: bool) -> Today:
    """`row` is today's verdict, where that is or may be a breach."""
    if row is None:
        return Today(awaits_decision=is_reported_by_the_so)
    if row["provider"] != provider:
        return Today()
    outcome = row["decision"] or row["outcome"]
    return Today(outcome == BREACH, outcome == REVIEW or (is_reported_by_the_so and not row["decision"]))


def read_pesos(
    platform: Platform, request: settlement_pb2.ReadWithholdingsRequest
) -> Iterator[tuple[tuple[str, Key], Pesos]]:
    for each in (each for day in platform.findings.ReadWithholdings(request) for each in day.withholdings):
        withheld, repaid = parse_php(each.withheld_php), parse_php(each.repaid_php)
        yield (each.provider, Key.of(each.key)), Pesos(each.withheld, withheld, repaid, each.repaid_in, each.void)


class Standings:
    """Those of one billing period, for the length of one call. With settlement away, their pesos are unknown."""

    def __init__(self, platform: Platform, session: Session, billing_period: str) -> None:
        self._platform, self._session, self._period = platform, session, billing_period
        self._cycle = session.get_one(CycleRow, billing_period)
        self._history = history.history_of(session, billing_period)
        self._reported = history.reported_by_the_so(session, billing_period)
        self._remembered = self._history.intervals | self._reported.keys()
        """The intervals that have a story whatever their verdict is today."""
        self._settlement_is_away = False

    @cached_property
    def _remembered_units(self) -> set[Unit]:
        return units_of(self._remembered)

    def beside(self, run: RunRow, verdicts: pl.DataFrame) -> pl.DataFrame:
        """Adds COLUMNS. The standing is today's, even where the run is an earlier one of the period."""
        current = self._current(run, verdicts)
        keys = pl.DataFrame(list(self._remembered | current.keys()), _KEY_COLUMNS, orient="row")
        charges = [(row["provider"], key_of(row)) for row in verdicts.join(keys, KEY, "semi").iter_rows(named=True)]
        standings = self._of(charges, current)
        told = pl.DataFrame(
            [(*key, *_cells(standings[provider, key])) for provider, key in charges],
            _KEY_COLUMNS | COLUMNS,
            orient="row",
        )
        is_untold = pl.col("standing").is_null()
        return verdicts.join(told, KEY, "left", maintain_order="left").with_columns(
            pl.when(is_untold).then(pl.lit(cell, kind)).otherwise(name).alias(name)
            for (name, kind), cell in zip(COLUMNS.items(), _cells(_PAID), strict=True)
        )

    def of_provider(self, provider: str, keys: Collection[Key]) -> dict[Key, pb.Standing]:
        """Also of intervals that are no longer that provider's."""
        current = history.verdicts_on(self._session, find_run(self._session, self._cycle.run_id), units_of(keys))
        return {key: each for (_, key), each in self._of([(provider, key) for key in keys], current).items()}

    def with_a_story(self, run: RunRow, found: Sequence[ResultRow]) -> list[ResultRow]:
        """Those of some results in which a verdict may stand otherwise than as paid."""
        today = self._session.exec(with_findings(find_run(self._session, self._cycle.run_id or run.run_id).number))
        units = self._remembered_units | {(result.resource_name, result.day) for result in today}
        return [result for result in found if (result.resource_name, result.day) in units]

    def counted(self, run: RunRow, provider: Whose) -> assessment_pb2.Standings:
        found, counts = self._session.exec(results_of(run.number, provider)).all(), Counter[str]()
        for _, own in groupby(self.with_a_story(run, found), lambda result: result.day):
            counts.update(self.beside(run, results.verdicts(self._session, list(own)))["standing"])
        counts[State.PAID] += sum(r.breach + r.review + r.no_data + r.compliant for r in found) - counts.total()
        message = assessment_pb2.Standings(
            counts=[
                assessment_pb2.Standings.Count(state=STATE.number(state), interval_count=counts[state])
                for state in State
                if counts[state]
            ],
            in_breach_count=sum(counts[state] for state in State if state.is_breach),
        )
        pesos = [each for (owner, _), each in self._pesos(None).items() if provider in (None, owner)]
        fines = [each.penalty_php for each in self._penalties.values() if provider in (None, each.provider)]
        if not self._settlement_is_away:
            message.withheld_php = php(sum(each.withheld_centavos for each in pesos))
            message.repaid_php = php(sum(each.repaid_centavos for each in pesos))
            message.fined_php = php(sum(map(parse_php, fines)))
        return message

    def _current(self, run: RunRow, verdicts: pl.DataFrame) -> dict[Key, Row]:
        """Of today's verdicts on the same resource-days, those that are or may be a breach."""
        if self._cycle.run_id in ("", run.run_id):
            rows = verdicts.filter(pl.col("outcome").is_in([BREACH, REVIEW]) | pl.col("decision").is_not_null())
            return {key_of(row): row for row in rows.iter_rows(named=True)}
        units = units_of([Key(*row) for row in verdicts.select(KEY).iter_rows()])
        today = history.verdicts_on(self._session, find_run(self._session, self._cycle.run_id), units)
        return {key: row for key, row in today.items() if row["outcome"] in (BREACH, REVIEW) or row["decision"]}

    def _of(self, charges: Sequence[tuple[str, Key]], current: dict[Key, Row]) -> dict[tuple[str, Key], pb.Standing]:
        all_pesos = self._pesos(units_of([key for provider, key in charges if self._history.of(provider, key)]))
        standings = {}
        for provider, key in charges:
            notifications = self._history.of(provider, key)
            today = today_of(provider, current.get(key), key in self._reported)
            if today.is_breach and awaited_datasets(current[key], day_of(self._platform.clock())):
                today = replace(today, waits_for_data=True)
            pesos = None if notifications and self._settlement_is_away else all_pesos.get((provider, key), Pesos())
            state = self._history.state(provider, key, today, pesos)
            standing = standings[provider, key] = pb.Standing(
                state=STATE.number(state),
                in_breach=state.is_breach,
                withheld_php=php(pesos.withheld_centavos) if pesos else "",
                repaid_php=php(pesos.repaid_centavos) if pesos else "",
                story=self._history.story(provider, key, today, pesos),
            )
            if key in self._reported:
                standing.story.insert(0, f"The SO reported a breach of {' and '.join(self._reported[key])}.")
            for latest in notifications[-1:]:
                standing.case_id, standing.round, standing.notice_id = latest.case_id, latest.round, latest.notice_id
                if latest.is_reported and (penalty := self._penalties.get(latest.case_id)):
                    standing.case_penalty_php = penalty.penalty_php
        return standings

    def _pesos(self, units: Collection[Unit] | None) -> dict[tuple[str, Key], Pesos]:
        """Of some resource-days, or with None of all."""
        if not self._cycle.round or (units is not None and not units):
            return {}
        request = settlement_pb2.ReadWithholdingsRequest(
            billing_period=self._period,
            trading_days=sorted({str(day) for _, day in units or ()}),
            resource_names=sorted({resource for resource, _ in units or ()}),
        )
        return dict(self._unless_away(read_pesos(self._platform, request)))

    @cached_property
    def _penalties(self) -> dict[str, settlement_pb2.Penalty]:
        request = settlement_pb2.ListPenaltiesRequest(billing_period=self._period)
        found = (
            self._unless_away(all_pages(self._platform.settlement.ListPenalties, request)) if self._cycle.round else []
        )
        return {each.case_id: each for each in found if each.penalty_php}

    def _unless_away(self, answers: Iterator[Answer]) -> list[Answer]:
        if not self._settlement_is_away:
            with if_reachable():
                return list(answers)
        self._settlement_is_away = True
        return []
