"""Holds today's standing against a period's last statement. The difference is what the next statement would move."""

from collections.abc import Iterator
from typing import NamedTuple

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._overview.intervals import Prices, ResourceStandings, total_php
from asmon_compliance._overview.stored import mostly_stored
from asmon_compliance._platform import Platform
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.model import BREACH, COMPLIANT
from asmon_compliance._rules.process.standing import State
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, day_of_key, differing_days
from asmon_compliance._runs.results import FINAL_CLAUSES, KEY
from asmon_compliance._runs.runs import find_run
from asmon_compliance._runs.staleness import Changes
from asmon_compliance._tables import RunRow
from asmon_compliance._verdicts.amounts import Amounts
from asmon_compliance._verdicts.findings import verdicts_on
from asmon_compliance._verdicts.messages import OUTCOME
from asmon_kit.calling.client import all_pages
from asmon_kit.errors import out_of_order
from asmon_kit.messages.wire import Key

_UNSETTLED = (State.FLAGGED, State.CONSOLIDATED, State.CLEARED, State.LIFTED)
"""In these standings, an interval may differ from the last statement though its data is the same."""


class _Line(NamedTuple):
    outcome: str
    clauses: str
    centavos: int | None


Whose = tuple[str, Key]


def changes_to_be_stated(platform: Platform, act: Act, provider: str | None) -> Iterator[list[pb.VerdictChange]]:
    """Yield each resource's changes. It asks settlement, so no lock may be held."""
    cycle, run = act.cycle(), act.run()
    if not cycle.round:
        raise out_of_order(f"{act.period} is not consolidated yet, so choose two runs to compare.")
    asked = settlement_pb2.ListStatementsRequest(billing_period=cycle.billing_period)
    statements = list(all_pages(platform.settlement.ListStatements, asked))
    stated = find_run(act.session, statements[-1].run_id if statements else cycle.consolidated_run_id)
    days = differing_days(act.session, stated.number, run.number) | _unsettled_days(platform, act, provider)
    history, prices = PeriodHistory(act.session, cycle.billing_period), Prices.ask(platform, act.session, cycle, days)
    stated_amounts = Amounts(platform, act.session, stated, days)
    earlier, later = sorted((stated.revision, run.revision))
    revised = Changes(platform, earlier, later, run.last_day)
    for own in by_resource(days):
        standings = ResourceStandings(act.session, cycle, history, own, prices)
        before, after = _lines(act, stated, stated_amounts, own), _lines(act, run, prices.amounts, own)
        was_withheld, is_withheld = _withheld(standings, has_a_statement=bool(statements))
        lifted, changes = {(each.provider, each.key) for each in standings if each.state is State.LIFTED}, []
        for whose in sorted(each for each in before.keys() | after.keys() if provider in (None, each[0])):
            was, now = _side(before.get(whose), whose in was_withheld), _side(after.get(whose), whose in is_withheld)
            if (was.outcome, was.amount_php, was.withheld_php) != (now.outcome, now.amount_php, now.withheld_php):
                result = standings.results.get(day_of_key(whose[1]))
                change = pb.VerdictChange(key=whose[1].message(), provider=whose[0], before=was, after=now)
                is_only_lifted = whose in lifted and was.amount_php == now.amount_php
                change.cause_revisions.extend(revised.touching(result) if result and not is_only_lifted else ())
                changes.append(change)
        yield changes


def _unsettled_days(platform: Platform, act: Act, provider: str | None) -> set[ResourceDay]:
    summary = mostly_stored(platform, act.session, act.cycle(), provider).sum_changed_days(None)
    plants = (plant for plant in summary.plants() if any(each.alike.state in _UNSETTLED for each in plant.groups))
    return {
        (resource, day)
        for resource in {plant.resource_name for plant in plants}
        for (day, _), own in summary.days_of(resource).items()
        if any(each.alike.state in _UNSETTLED for each in own.groups)
    }


def _lines(act: Act, run: RunRow, amounts: Amounts, days: set[ResourceDay]) -> dict[Whose, _Line]:
    if (verdicts := verdicts_on(act.session, run, days)) is None:
        return {}
    rows = verdicts.join(amounts.on(days), KEY, "left")
    return {
        (provider, Key(resource, reserve_type, end_ms)): _Line(*line)
        for provider, resource, reserve_type, end_ms, *line in rows.select(
            "provider", *KEY, "outcome", FINAL_CLAUSES, "amount_centavos"
        ).iter_rows()
    }


def _withheld(standings: ResourceStandings, has_a_statement: bool) -> tuple[set[Whose], set[Whose]]:
    """Return what the last statement or else the consolidation withholds, and what today's standing would."""
    before, today = set(), set()
    for each in standings:
        is_consolidated = standings.past.holding(each.provider, each.key) is not None
        if (each.pesos and each.pesos.is_withheld) if has_a_statement else is_consolidated:
            before.add((each.provider, each.key))
        if each.state.is_breach:
            today.add((each.provider, each.key))
    return before, today


def _side(line: _Line | None, is_withheld: bool) -> pb.VerdictChange.Side:
    if line is None:
        return pb.VerdictChange.Side()
    as_paid = COMPLIANT if line.outcome == BREACH else line.outcome
    return pb.VerdictChange.Side(
        outcome=OUTCOME.number(BREACH if is_withheld else as_paid),
        clauses=line.clauses.split() if is_withheld else (),
        amount_php=total_php([line.centavos]),
        withheld_php=total_php([line.centavos if is_withheld else 0]),
    )
