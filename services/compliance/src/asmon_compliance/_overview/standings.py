"""Puts each interval's standing beside its verdict, for lists, counts, explanations and exports."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import TypeVar

import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import verdicts_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._overview.intervals import today_of
from asmon_compliance._overview.messages import STATE
from asmon_compliance._overview.period_summary import PeriodSummary
from asmon_compliance._overview.pesos import ProviderInterval, Withholdings
from asmon_compliance._overview.stored import summary_of
from asmon_compliance._overview.summaries import Summary
from asmon_compliance._platform import Platform
from asmon_compliance._records.feedback import days_with_feedback, feedback_on, reported_breaches
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.today import Findings, awaited_datasets, findings_among, findings_on
from asmon_compliance._rules.process.standing import History, Pesos, State
from asmon_compliance._runs import results
from asmon_compliance._runs.resource_days import ResourceDay, days_of, days_with_findings, resources_of
from asmon_compliance._runs.results import KEY, Nobody, Whose, results_of
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow, ResultRow, RunRow
from asmon_kit.calling.client import all_pages, if_reachable
from asmon_kit.data.breaches import keys_of
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import day_of
from asmon_kit.messages.wire import Key

_Answer = TypeVar("_Answer")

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
    """Add COLUMNS, all empty, to the verdicts of a run outside any cycle."""
    return verdicts.with_columns(pl.lit(None, kind).alias(name) for name, kind in COLUMNS.items())


def _cells(standing: pb.Standing) -> tuple[object, ...]:
    """Return a standing's cells in the order of COLUMNS."""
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


def _has_any(summary: Summary, states: Collection[str]) -> bool:
    return any(group.alike.state in states for group in summary.groups)


class Standings:
    """One billing period's standings, for the length of one call. With settlement away, their pesos are unknown."""

    def __init__(self, platform: Platform, session: Session, billing_period: str) -> None:
        self._platform, self._session, self._period = platform, session, billing_period
        self._cycle = session.get_one(CycleRow, billing_period)
        self._history = PeriodHistory(session, billing_period)
        self._settlement_is_away = False

    def beside(self, run: RunRow, verdicts: pl.DataFrame) -> pl.DataFrame:
        """Add COLUMNS to some verdicts. The standing is today's, even where the run is an earlier one of the period."""
        keys = keys_of(verdicts)
        days = days_of(keys)
        current = findings_among(verdicts) if self._cycle.run_id in ("", run.run_id) else self._findings_today(days)
        past, reported = self._history.on(days), self._reported_on(days)
        with_a_story = {*current, *reported, *(key for _, key in past.notified)}
        told = [
            (provider, key) for provider, key in zip(verdicts["provider"], keys, strict=True) if key in with_a_story
        ]
        standings = self._of(told, current, past, reported)
        cells = pl.DataFrame(
            [(*key, *_cells(standings[provider, key])) for provider, key in told], _KEY_COLUMNS | COLUMNS, orient="row"
        )
        is_untold = pl.col("standing").is_null()
        return verdicts.join(cells, KEY, "left", maintain_order="left").with_columns(
            pl.when(is_untold).then(pl.lit(cell, kind)).otherwise(name).alias(name)
            for (name, kind), cell in zip(COLUMNS.items(), _cells(_PAID), strict=True)
        )

    def of_provider(self, provider: str, keys: Collection[Key]) -> dict[Key, pb.Standing]:
        """Return the standing of some intervals for one provider, also where they are no longer that provider's."""
        days = days_of(keys)
        standings = self._of(
            [(provider, key) for key in keys],
            self._findings_today(days),
            self._history.on(days),
            self._reported_on(days),
        )
        return {key: each for (_, key), each in standings.items()}

    def with_a_story(self, run: RunRow, found: Sequence[ResultRow]) -> list[ResultRow]:
        """Return the results in which an interval has a finding, a report by the SO or a case. All others are paid."""
        today = find_run(self._session, self._cycle.run_id or run.run_id)
        days = (
            days_with_findings(self._session, today)
            | days_with_feedback(self._session, self._period)
            | self._history.intervals.days()
        )
        return [result for result in found if (result.resource_name, result.day) in days]

    def may_stand_as(self, run: RunRow, found: Sequence[ResultRow], states: Collection[str]) -> Sequence[ResultRow]:
        """Return the results in which an interval may have one of some standings."""
        if State.PAID in states:
            return found
        if (summary := self._priced_summary(run, None)) is None:
            return self.with_a_story(run, found)
        resources = {plant.resource_name for plant in summary.plants() if _has_any(plant, states)}
        days = {
            (resource, day)
            for resource in resources
            for (day, _), own in summary.days_of(resource).items()
            if _has_any(own, states)
        }
        return [result for result in found if (result.resource_name, result.day) in days]

    def _priced_summary(self, run: RunRow, provider: Whose) -> PeriodSummary | None:
        """Return the period's summary, where that is of this run and settlement has priced it."""
        if self._cycle.run_id != run.run_id or isinstance(provider, Nobody):
            return None
        absent = {"settlement"} if self._cycle.round and not self._has_heard_of_every_statement() else set()
        summary = None if absent else summary_of(self._platform, self._session, self._cycle, provider)
        return summary if summary and summary.is_priced else None

    def _has_heard_of_every_statement(self) -> bool:
        request = settlement_pb2.ListStatementsRequest(billing_period=self._period)
        statements = self._unless_away(all_pages(self._platform.settlement.ListStatements, request))
        return not self._settlement_is_away and len(statements) == self._cycle.audited_statements

    def counted(self, run: RunRow, provider: Whose) -> assessment_pb2.Standings:
        found, counts = self._session.exec(results_of(run.number, provider)).all(), Counter[str]()
        if summary := self._priced_summary(run, provider):
            for group in (group for plant in summary.plants() for group in plant.groups):
                counts[group.alike.state] += group.verdict_count
        else:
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
        cases = [case_id for case_id, case in self._history.cases.items() if provider in (None, case.provider)]
        withholdings = self._withholdings({day for case_id in cases for day in self._history.intervals.days(case_id)})
        fines = [each.penalty_php for each in self._penalties.values() if provider in (None, each.provider)]
        if withholdings and not self._settlement_is_away:
            message.withheld_php, message.repaid_php = map(php, withholdings.totals(provider))
            message.fined_php = php(sum(map(parse_php, fines)))
        return message

    def _findings_today(self, days: Collection[ResourceDay]) -> Findings:
        return findings_on(self._session, find_run(self._session, self._cycle.run_id), days)

    def _reported_on(self, days: Collection[ResourceDay]) -> dict[Key, list[str]]:
        return reported_breaches(feedback_on(self._session, self._period, days))

    def _of(
        self,
        intervals: Sequence[ProviderInterval],
        current: Findings,
        past: History[Key],
        reported: Mapping[Key, Sequence[str]],
    ) -> dict[ProviderInterval, pb.Standing]:
        notified_days = days_of(key for provider, key in intervals if past.of(provider, key))
        withholdings = self._withholdings(notified_days)
        all_pesos = withholdings.of(resources_of(notified_days)) if withholdings else {}
        standings = {}
        for provider, key in intervals:
            notifications = past.of(provider, key)
            today = today_of(provider, current.get(key), key in reported)
            if today.is_breach and awaited_datasets(current[key], day_of(self._platform.clock())):
                today = replace(today, waits_for_data=True)
            pesos = None if notifications and self._settlement_is_away else all_pesos.get((provider, key), Pesos())
            state = past.state(provider, key, today, pesos)
            standing = standings[provider, key] = pb.Standing(
                state=STATE.number(state),
                in_breach=state.is_breach,
                withheld_php=php(pesos.withheld_centavos) if pesos else "",
                repaid_php=php(pesos.repaid_centavos) if pesos else "",
                story=past.story(provider, key, today, pesos),
            )
            if key in reported:
                standing.story.insert(0, f"The SO reported a breach of {' and '.join(reported[key])}.")
            for latest in notifications[-1:]:
                standing.case_id, standing.round, standing.notice_id = latest.case_id, latest.round, latest.notice_id
                if latest.is_reported and (penalty := self._penalties.get(latest.case_id)):
                    standing.case_penalty_php = penalty.penalty_php
        return standings

    def _withholdings(self, days: Collection[ResourceDay]) -> Withholdings | None:
        if not self._settlement_is_away:
            with if_reachable():
                return Withholdings(self._platform, self._period, days)
        self._settlement_is_away = True
        return None

    @cached_property
    def _penalties(self) -> dict[str, settlement_pb2.Penalty]:
        request = settlement_pb2.ListPenaltiesRequest(billing_period=self._period)
        found = (
            self._unless_away(all_pages(self._platform.settlement.ListPenalties, request)) if self._cycle.round else []
        )
        return {each.case_id: each for each in found if each.penalty_php}

    def _unless_away(self, answers: Iterator[_Answer]) -> list[_Answer]:
        if not self._settlement_is_away:
            with if_reachable():
                return list(answers)
        self._settlement_is_away = True
        return []
