"""What happens by itself: runs as days complete, flags, receipts, lapses, and consolidation after a lapse."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance.assessment.earlier_rules import is_uncorrected
from asmon_compliance.assessment.runs import Runs, editions_of, find_run, method_of
from asmon_compliance.assessment.staleness import stale_results
from asmon_compliance.cycle import records, review
from asmon_compliance.cycle.consolidation import consolidate
from asmon_compliance.cycle.records import ITSELF, Act
from asmon_compliance.platform import Platform
from asmon_compliance.rules import cycle as rules
from asmon_compliance.rules.cycle import CYCLE
from asmon_compliance.rules.rulebook import Editions
from asmon_compliance.tables import CycleRow, RunRow
from asmon_kit.client import all_pages
from asmon_kit.errors import Refusal, out_of_order
from asmon_kit.market_time import BillingPeriod, day_of, deadline_text
from asmon_kit.wire import ROLE, millis

DAYS_TO_COMPLETE = timedelta(days=2)
"""A day is complete once D+1, when its data is due, has ended."""

_log = logging.getLogger(__name__)


class Upkeep:
    def __init__(self, platform: Platform, workers: int, flag_automatically: bool) -> None:
        self._platform, self._database, self._flag_automatically = platform, platform.database, flag_automatically
        self._checked: dict[BillingPeriod, tuple[int, date]] = {}
        self.runs = Runs(platform, workers, self._adopt_run)
        platform.jobs.register("flag_run", self._flag_run)

    def act(self, session: Session, period: BillingPeriod, party: str = ITSELF) -> Act:
        return Act(session, period, party, self._platform.clock(), self._platform.official_editions.cycle_rules)

    def start_run(self, act: Act, last_day: date, revision: int, current_rulebook: bool = False) -> RunRow:
        if not (cycle := act.session.get(CycleRow, str(act.period))):
            act.session.add(cycle := CycleRow(billing_period=str(act.period)))
        editions = self._platform.official_editions if current_rulebook else self._editions_for(act.session, cycle)
        run = self.runs.create(
            act.session, act.period.first_day, last_day, revision, editions, billing_period=str(act.period)
        )
        act.audit("RUN_STARTED", f"{run.run_id}, through {last_day}, on revision {revision}")
        if current_rulebook and cycle.round:
            cycle.rulebook_run_id = run.run_id
            act.audit("RULEBOOK_CHANGED", f"From {run.run_id} on, the period is assessed under the current rulebook")
        return run

    def _editions_for(self, session: Session, cycle: CycleRow) -> Editions:
        """A consolidated period keeps its rulebook, across upgrades too, until the ECO asks for another."""
        kept = cycle.rulebook_run_id or cycle.consolidated_run_id
        return editions_of(find_run(session, kept)) if kept else self._platform.official_editions

    def require_fresh(self, period: BillingPeriod) -> None:
        with self._database.read() as session:
            cycle = session.get(CycleRow, str(period))
            if cycle and cycle.run_id and stale_results(self._platform, session, find_run(session, cycle.run_id)):
                raise out_of_order(
                    f"Data has been revised since {cycle.run_id}. The period must first be assessed again."
                )

    def tick(self) -> None:
        """One period's trouble, or one absent service, holds up nothing else."""
        with self._database.read() as session:
            periods = session.exec(select(col(CycleRow.billing_period)).where(CycleRow.state != "CLOSED")).all()
        steps = [
            (step, BillingPeriod.parse(period))
            for period in periods
            for step in (self.catch_up, self._consolidate_after_lapse)
        ]
        for step, period in steps:
            try:
                step(period)
            except Exception:
                _log.warning("The upkeep of %s failed", period, exc_info=True)
        if self._flag_automatically:
            self._assess_completed_days()

    def catch_up(self, period: BillingPeriod) -> None:
        """Brings a cycle and its cases up to the clock, and to what settlement and notices have done."""
        with self._database.read() as session:
            cycle, act = session.get(CycleRow, str(period)), self.act(session, period)
        if cycle and cycle.round:
            self._follow_statements(period)
        elif (
            cycle
            and CYCLE.allows(cycle.state, "let feedback lapse")
            and act.now_ms >= (due_ms := rules.consolidation_due(period, act.rules))
        ):
            with self._database.write() as session:
                act = self.act(session, period)
                if CYCLE.allows((cycle := act.cycle()).state, "let feedback lapse"):
                    cycle.state = CYCLE.after(cycle.state, "let feedback lapse")
                    act.audit("FEEDBACK_LAPSED", f"The SO gave no feedback by {deadline_text(due_ms)}")

    def _follow_statements(self, period: BillingPeriod) -> None:
        settlement, name = self._platform.settlement, str(period)
        standing = settlement.GetPeriod(settlement_pb2.GetPeriodRequest(billing_period=name))
        statements = list(
            all_pages(settlement.ListStatements, settlement_pb2.ListStatementsRequest(billing_period=name))
        )
        with self._database.read() as session:
            waiting = any(
                case.state in (pb.Case.STATE_AWAITING_NOTICE, pb.Case.STATE_OPEN)
                for case in records.cases_of(session, name)
            )
        request = notices_pb2.ListDocumentsRequest(billing_period=name)
        documents = list(all_pages(self._platform.notices.ListDocuments, request)) if waiting and statements else []
        with self._database.write() as session:
            act = self.act(session, period)
            cycle, cases = act.cycle(), records.cases_of(session, name)
            for statement in statements[cycle.audited_statements :]:
                is_due = statement.kind == settlement_pb2.Statement.KIND_PRELIMINARY
                due_ms = rules.statement_due(cycle.consolidate_ms or 0, act.rules) if is_due else None
                replace(act, party=statement.party, now_ms=millis(statement.issue_time)).audit(
                    "STATEMENT_ISSUED", statement.statement_id, due_ms=due_ms
                )
                cycle.audited_statements += 1
            for case in cases:
                _follow_notice(act, case, documents)
            if standing.stated_round == cycle.round:
                cycle.next_statement = (
                    settlement_pb2.Statement.Kind.Name(standing.next_kind).removeprefix("KIND_")
                    if standing.next_kind
                    else ""
                )
                for step, happened in (
                    ("note the statement", True),
                    ("note the last report", all(case.state == pb.Case.STATE_REPORTED for case in cases)),
                    ("note the final statement", standing.closed),
                ):
                    if happened and CYCLE.allows(cycle.state, step):
                        cycle.state = CYCLE.after(cycle.state, step)

    def _consolidate_after_lapse(self, period: BillingPeriod) -> None:
        """7.2.6. Whatever needs the ECO's word, such as an undecided interval, leaves the step to the ECO."""
        with self._database.read() as session:
            if session.get_one(CycleRow, str(period)).state != "FEEDBACK_LAPSED":
                return
        with suppress(Refusal):
            self.require_fresh(period)
            with self._database.write() as session:
                if (act := self.act(session, period)).cycle().state == "FEEDBACK_LAPSED":
                    consolidate(
                        act, self._platform, pay_undecided=False, reason="The SO's time for feedback has passed"
                    )

    def _assess_completed_days(self) -> None:
        extent = self._platform.data.GetExtent(ingest_pb2.GetExtentRequest())
        complete = day_of(self._platform.clock()) - DAYS_TO_COMPLETE
        days = (date.fromisoformat(day) for day in extent.scheduled_days)
        for period in sorted({BillingPeriod.of(day) for day in days if day <= complete}):
            last_day = min(complete, period.last_day)
            if self._checked.get(period) == (extent.revision, last_day):
                continue
            with self._database.read() as session:
                latest = _latest_run(session, period)
                if latest and latest.state == "RUNNING":
                    continue
                is_wanted = (
                    not latest or latest.last_day < last_day or self._is_outdated(session, latest, extent.revision)
                )
            if is_wanted:
                with self._database.write() as session:
                    current = _latest_run(session, period)
                    if (current and current.number) == (latest and latest.number):
                        self.start_run(
                            self.act(session, period),
                            max(last_day, latest.last_day) if latest else last_day,
                            extent.revision,
                        )
            self._checked[period] = extent.revision, last_day

    def _is_outdated(self, session: Session, run: RunRow, revision: int) -> bool:
        editions = self._editions_for(session, session.get_one(CycleRow, run.billing_period))
        if run.state == "FAILED":
            return run.revision < revision or run.method != method_of(editions)
        if is_uncorrected(editions_of(run).on(run.last_day)) and not is_uncorrected(editions.on(run.last_day)):
            return True
        return run.revision < revision and bool(stale_results(self._platform, session, run))

    def _adopt_run(self, session: Session, run: RunRow) -> None:
        if run.billing_period:
            cycle = session.get_one(CycleRow, run.billing_period)
            is_latest = not cycle.run_id or find_run(session, cycle.run_id).number < run.number
            # The period may have been consolidated, under another rulebook, while this run was going.
            if is_latest and not (cycle.round and editions_of(run) != self._editions_for(session, cycle)):
                cycle.run_id = run.run_id
                self._platform.jobs.enqueue(session, "flag_run", run_id=run.run_id)

    def _flag_run(self, run_id: str) -> None:
        with self._database.write() as session:
            run = find_run(session, run_id)
            act = self.act(session, BillingPeriod.parse(run.billing_period))
            if CYCLE.allows(act.cycle().state, "flag breaches"):
                self._platform.jobs.enqueue(
                    session, "serve_flags", flag_ids=[flag.id for flag in review.flag(act, run)]
                )


def _latest_run(session: Session, period: BillingPeriod) -> RunRow | None:
    return session.exec(
        select(RunRow).where(RunRow.billing_period == str(period)).order_by(col(RunRow.number).desc()).limit(1)
    ).first()


def _follow_notice(act: Act, case: pb.Case, documents: Sequence[notices_pb2.Document]) -> None:
    """7.4.1 counts from the receipt of both the Notice of Breach and its statement."""
    notice = next(
        (d for d in documents if d.case_id == case.case_id and d.kind == notices_pb2.KIND_NOTICE_OF_BREACH), None
    )
    both = [d for d in documents if notice and (d.statement_id, d.provider) == (notice.statement_id, case.provider)]
    if not notice or len(both) < 2 or case.state not in (pb.Case.STATE_AWAITING_NOTICE, pb.Case.STATE_OPEN):
        return
    if case.state == pb.Case.STATE_AWAITING_NOTICE:
        records.take_step(case, "serve the notice")
        case.notice_id = notice.document_id
        replace(act, now_ms=millis(notice.issue_time)).audit("NOTICE_SERVED", notice.document_id, case=case)
    if not case.HasField("receipt_time"):
        receipt_ms = max(rules.receipt(millis(document.issue_time), _opened(document), act.rules) for document in both)
        case.request_due_time.FromMilliseconds(rules.request_due(receipt_ms, act.rules))
        if receipt_ms <= act.now_ms:
            case.receipt_time.FromMilliseconds(receipt_ms)
            detail = f"A request is due by {deadline_text(millis(case.request_due_time))}"
            replace(act, now_ms=receipt_ms).audit("NOTICE_RECEIVED", detail, case=case)
    if act.now_ms >= millis(case.request_due_time):
        records.take_step(case, "let the time to file lapse")
        act.audit("REQUEST_LAPSED", f"No request came by {deadline_text(millis(case.request_due_time))}", case=case)
    records.save_case(act.session, case)


def _opened(document: notices_pb2.Document) -> list[int]:
    (delivery,) = (delivery for delivery in document.deliveries if delivery.recipient == ROLE.number("ASP"))
    return [time for time in (millis(delivery.download_time), millis(delivery.acknowledge_time)) if time]
