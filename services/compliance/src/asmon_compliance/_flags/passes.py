"""Brings a period's flags up to its run and to the clock. A pass reads only what has changed since the last one."""

from datetime import date

from sqlmodel import Session, col, func, select

from asmon_compliance._flags import delivery
from asmon_compliance._flags.flags import FlagPlan
from asmon_compliance._flags.stored import CurrentFlags
from asmon_compliance._platform import Platform
from asmon_compliance._records.periods import Act
from asmon_compliance._runs.resource_days import ResourceDay, days_with_findings, differing_days
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CaseRow, CycleRow, FlagProgressRow, FlagRow, ReportRow
from asmon_kit.calling.client import if_reachable
from asmon_kit.market.time import BillingPeriod, day_of


def periods_with_flags_due(session: Session, today: date) -> list[BillingPeriod]:
    """Return the periods with a breach that has waited for data which has now fallen due."""
    names = session.exec(select(col(CycleRow.billing_period)).where(col(CycleRow.next_flag_day) <= today))
    return [BillingPeriod.parse(name) for name in names]


def _superseding_report_count(act: Act) -> int:
    """Such a report may take a lift back, and the breach is then in no case."""
    later = select(func.count()).where(ReportRow.case_id == CaseRow.case_id, ReportRow.version > 0)
    return act.session.exec(later.where(CaseRow.billing_period == str(act.period))).one()


def _waits(progress: FlagProgressRow | None) -> set[tuple[ResourceDay, date]]:
    waits = progress.waits if progress else ()
    return {((resource, date.fromisoformat(day)), date.fromisoformat(first_day)) for resource, day, first_day in waits}


def _days_to_flag(act: Act) -> set[ResourceDay]:
    run, last = act.run(), act.session.get(FlagProgressRow, str(act.period))
    if not last or (last.round, last.superseding_report_count) != (act.cycle().round, _superseding_report_count(act)):
        waiting = {day for day, _ in _waits(last)}
        return days_with_findings(act.session, run) | CurrentFlags(act.session, str(act.period)).days() | waiting
    have_waited = {day for day, first_day in _waits(last) if first_day <= day_of(act.now_ms)}
    return differing_days(act.session, last.run_number, run.number) | have_waited


def _what_a_plan_rests_on(act: Act) -> tuple[object, ...]:
    last_flag = act.session.exec(select(func.max(FlagRow.id)).where(FlagRow.billing_period == str(act.period))).one()
    return act.cycle().change_count, last_flag


def flag_period(platform: Platform, period: BillingPeriod) -> None:
    while not _try_to_flag(platform, period):
        pass


def _try_to_flag(platform: Platform, period: BillingPeriod) -> bool:
    """Tell whether the pass is made. It is not where a new run has brought days that notices was not asked about."""
    with platform.database.read() as session:
        act = Act.now(platform, session, period)
        seen, days = _what_a_plan_rests_on(act), _days_to_flag(act)
        delivery.note_withdrawals(platform, str(period), days)
        plan = FlagPlan(act, act.run(), days)
    with platform.database.write() as session:
        act = Act.now(platform, session, period)
        if _what_a_plan_rests_on(act) != seen:
            # It is planned again under the lock, so that a stream of decisions cannot hold the flags up for ever.
            asked_about, days = days, _days_to_flag(act)
            if not days <= asked_about:
                return False
            plan = FlagPlan(act, act.run(), days)
        plan.carry_out(act, platform.jobs)
        waits = plan.waits | {each for each in _waits(session.get(FlagProgressRow, str(period))) if each[0] not in days}
        act.cycle().next_flag_day = min((first_day for _, first_day in waits), default=None)
        session.merge(
            FlagProgressRow(
                billing_period=str(period),
                run_number=act.run().number,
                round=act.cycle().round,
                superseding_report_count=_superseding_report_count(act),
                waits=[[resource, str(day), str(first_day)] for (resource, day), first_day in sorted(waits)],
            )
        )
    return True


def flag_before_a_step(platform: Platform, period: BillingPeriod) -> None:
    """Flag a run that its job has not reached yet, so that a step which comes at once still follows the flags."""
    with platform.database.read() as session:
        cycle, last = session.get(CycleRow, str(period)), session.get(FlagProgressRow, str(period))
        is_behind = cycle and cycle.run_id and not (last and last.run_number == find_run(session, cycle.run_id).number)
    if is_behind:
        with if_reachable():
            flag_period(platform, period)
