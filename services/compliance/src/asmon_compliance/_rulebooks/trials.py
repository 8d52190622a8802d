"""Previews an adoption in intervals and pesos, by a what-if run beside each period's own, on the same data."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain
from typing import NamedTuple

from sqlmodel import Session, col, select

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import rulebooks_pb2 as pb
from asmon_compliance._overview.intervals import total_php
from asmon_compliance._platform import Platform
from asmon_compliance._rulebooks.adopting import Adopting
from asmon_compliance._rules.model import BREACH
from asmon_compliance._rules.rulebook import Editions
from asmon_compliance._runs.builds import THIS_BUILD
from asmon_compliance._runs.in_force import editions_in_force
from asmon_compliance._runs.runs import Runs, find_run, method_of
from asmon_compliance._runs.staleness import stale_results
from asmon_compliance._tables import CycleRow, RunRow
from asmon_compliance._verdicts import priced
from asmon_compliance._verdicts.messages import OUTCOME
from asmon_kit.errors import NotNow
from asmon_kit.market.money import parse_php
from asmon_kit.market.time import BillingPeriod, long_date
from asmon_kit.messages.texts import listed

Preview = pb.PreviewAdoptionResponse
_IN_WORDS = {"BREACH": "in breach", "REVIEW": "under review", "NO_DATA": "without data", "COMPLIANT": "compliant"}


class Trial(NamedTuple):
    own_run: RunRow
    editions: Editions


def trials_of(platform: Platform, session: Session, adopting: Adopting) -> tuple[list[Trial], bool]:
    """Return the trials, and whether they only illustrate, as no open period has the rulebook's days yet."""
    runs = [find_run(session, cycle.run_id) for cycle in adopting.open_cycles if cycle.run_id]
    trials = []
    for run in (each for each in runs if each.last_day >= adopting.first_day):
        today = editions_in_force(platform, session, BillingPeriod.parse(run.billing_period).last_day)
        trials.append(Trial(run, today.followed_by(adopting.editions, adopting.first_day)))
    if trials:
        return trials, False
    latest = select(col(CycleRow.run_id)).where(CycleRow.run_id != "").order_by(col(CycleRow.billing_period).desc())
    on_every_day = Editions(editions=[(adopting.editions.editions[0][0], adopting.editions.on(adopting.first_day))])
    return [Trial(find_run(session, run_id), on_every_day) for run_id in session.exec(latest.limit(1))], True


def _same_data(run: RunRow) -> dict[str, object]:
    return {
        name: getattr(run, name) for name in ("first_day", "last_day", "revision", "ended_by_ms", "last_definition")
    }


def _what_if(session: Session, trial: Trial) -> RunRow | None:
    alike = select(RunRow).filter_by(billing_period="", method=method_of(trial.editions), **_same_data(trial.own_run))
    run = session.exec(alike.where(~col(RunRow.is_cancelled)).order_by(col(RunRow.number).desc()).limit(1)).first()
    if run and run.failed_in == THIS_BUILD:
        raise NotNow("RUN_NOT_FINISHED", f"The what-if {run.run_id} has failed. {run.error}")
    return run


def what_if_run(platform: Platform, runs: Runs, trial: Trial) -> RunRow:
    """Return a trial's run, and start it if there is none."""
    with platform.database.read() as session:
        if run := _what_if(session, trial):
            return run
    with platform.database.write() as session:
        if not (run := _what_if(session, trial)):
            own = trial.own_run
            run = runs.create(session, own.first_day, own.last_day, own.revision, trial.editions)
            run.ended_by_ms, run.last_definition = own.ended_by_ms, own.last_definition
        return run


def _effect_of(change: assessment_pb2.VerdictChange) -> tuple[str, str]:
    """Return what becomes of a verdict, and the pesos that hang on it."""
    before, after = (OUTCOME.label(side.outcome) for side in (change.before, change.after))
    was, becomes = (_IN_WORDS.get(outcome, "not judged") for outcome in (before, after))
    if before == after:
        return (
            f"Stays {was}, on other grounds",
            change.after.withheld_php if after == BREACH else change.after.amount_php,
        )
    if BREACH in (before, after):
        how, side = ("to be withheld", change.after) if after == BREACH else ("to be paid", change.before)
        return f"Was {was}, becomes {becomes}: {how}", side.withheld_php
    return f"Was {was}, becomes {becomes}: still paid", change.after.amount_php or change.before.amount_php


def effects_of(platform: Platform, session: Session, own_run: RunRow, what_if: RunRow) -> Iterator[Preview.Effect]:
    """The adoption assesses the period again, so a decision lapses here wherever it will then."""
    amounts = defaultdict[tuple[str, str], list[int | None]](list)
    for changes in priced.compare(platform, session, own_run, what_if, None, keeps_decisions=False):
        for change in changes:
            description, amount_php = _effect_of(change)
            amounts[change.provider, description].append(parse_php(amount_php) if amount_php else None)
    for (provider, description), own in sorted(amounts.items()):
        yield Preview.Effect(
            billing_period=own_run.billing_period,
            provider=provider,
            description=description,
            interval_count=len(own),
            amount_php=total_php(own),
        )


def revised_since(platform: Platform, session: Session, adopting: Adopting) -> dict[str, int]:
    """Return the open periods' runs whose data has been revised, each with the last revision that bears on it."""
    runs = (find_run(session, cycle.run_id) for cycle in adopting.open_cycles if cycle.run_id)
    stale = {run.run_id: stale_results(platform, session, run) for run in runs}
    return {run_id: max(chain([0], *own.values())) for run_id, own in stale.items() if own}


def warnings_of(adopting: Adopting, is_illustrative: bool, revised_runs: Collection[str]) -> Iterator[str]:
    if adopting.first_day != adopting.asked_day:
        day = long_date(adopting.first_day)
        yield f"It rests on rules that began on {day}, so it judges only from then. Earlier days keep their own."
    if not adopting.changes:
        yield "It changes no value of the rules in force."
    if is_illustrative:
        yield "It changes no verdict today. Any effects are those that it would have had on the latest period."
    if periods := [cycle.billing_period for cycle in adopting.open_cycles]:
        yield f"These periods are assessed again, and what changes is flagged: {listed(periods, 12)}."
    if revised_runs:
        yield (
            f"Data has been revised since {listed(list(revised_runs), 12)}, and these effects are on the earlier data. "
            "Assess again first, to see today's."
        )
    if adopting.change_count and not is_illustrative:
        yield "A decision lapses where the rulebook changes its interval's findings. The effects include that."
    if adopting.consolidated_periods:
        yield f"These periods are consolidated, and keep their rulebook: {listed(adopting.consolidated_periods, 12)}."
