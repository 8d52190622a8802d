"""Brings a cycle and its cases up to the clock, and to what settlement and notices have done.

Whichever of the two is away, the rest is still followed. The write lock is taken only where there is news.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from sqlmodel import Session

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases import service_record
from asmon_compliance._overview.stored import store_summaries_later
from asmon_compliance._platform import Platform
from asmon_compliance._records.cases import cases_of, save_case, with_undelivered_report
from asmon_compliance._records.periods import Act, cycle_rules
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._runs.results import Whose
from asmon_compliance._tables import CycleRow
from asmon_kit.calling.client import all_pages, if_reachable
from asmon_kit.market.time import BillingPeriod, deadline_text
from asmon_kit.messages.wire import Names, millis

_STATEMENT_KIND: "Names[settlement_pb2.Statement.Kind.ValueType]" = Names(settlement_pb2.Statement.Kind)
_RECEIVED = "NOTICE_RECEIVED"
_Asking = Callable[[], AbstractContextManager[None]]


@dataclass
class _News:
    change_count: int
    """The cycle's, when the two services were asked."""
    is_delivering: bool
    unasked: set[str]
    """The cases that await a receipt, and that notices was not asked about."""
    documents: Sequence[notices_pb2.Document] = ()
    progress: settlement_pb2.GetPeriodResponse | None = None
    statements: Sequence[settlement_pb2.Statement] = ()


class _Event(NamedTuple):
    time_ms: int
    action: str
    detail: str


def catch_up(platform: Platform, period: BillingPeriod, receipts_of: Whose = None) -> set[str]:
    """Follow a period, and return the services that could not be asked.

    A notice's receipt bears only on its own case's deadline. So a call follows the receipts of just the provider that
    it is about, of nobody, or with None of all.
    """
    absent: set[str] = set()
    _catch_up(platform, period, receipts_of, partial(if_reachable, absent))
    return absent


def catch_up_or_fail(platform: Platform, period: BillingPeriod, receipts_of: Whose = None) -> None:
    _catch_up(platform, period, receipts_of, nullcontext)


def _catch_up(platform: Platform, period: BillingPeriod, receipts_of: Whose, asking: _Asking) -> None:
    with platform.database.read() as session:
        cycle = session.get(CycleRow, str(period))
    if cycle and cycle.round:
        _follow(platform, period, _ask(platform, cycle, receipts_of, asking))
    elif cycle and CYCLE.allows(cycle.state, "let feedback lapse"):
        _let_feedback_lapse(platform, period, cycle)


def awaits_news(session: Session, period: BillingPeriod) -> bool:
    """Tell whether a statement or a notice that compliance has not heard of could open the way to a step."""
    cycle, cases = session.get(CycleRow, str(period)), cases_of(session, str(period))
    return bool(cycle and cycle.state == "CONSOLIDATED") or any(c.state == "AWAITING_NOTICE" for c in cases)


def _let_feedback_lapse(platform: Platform, period: BillingPeriod, seen: CycleRow) -> None:
    """Let the SO's time for feedback lapse, once it has passed (7.2.6)."""
    with platform.database.read() as session:
        due_ms = rules.feedback_due(period, seen.furnish_ms, cycle_rules(platform, session, period))
    if platform.clock() < due_ms:
        return
    with platform.database.write() as session:
        act = Act.now(platform, session, period)
        if CYCLE.allows((cycle := act.cycle()).state, "let feedback lapse") and cycle.furnish_ms == seen.furnish_ms:
            cycle.state = CYCLE.after(cycle.state, "let feedback lapse")
            act.audit("FEEDBACK_LAPSED", f"The SO gave no feedback by {deadline_text(due_ms)}")


def _ask(platform: Platform, cycle: CycleRow, receipts_of: Whose, asking: _Asking) -> _News:
    """Ask both services. Notices comes first, so that settlement has told of the statement behind any notice."""
    name, settlement = cycle.billing_period, platform.settlement
    with platform.database.read() as session:
        cases, undelivered = cases_of(session, name), with_undelivered_report(session)
    awaiting = [case for case in cases if case.awaits_receipt]
    wanted = {case.provider for case in awaiting if not case.notice_id or receipts_of in (None, case.provider)}
    news = _News(
        cycle.change_count,
        is_delivering=any(case.case_id in undelivered for case in cases),
        unasked={case.case_id for case in awaiting if case.provider not in wanted},
    )
    if wanted:
        with asking():
            news.documents = service_record.notices_and_statements(
                platform, name, min(wanted) if len(wanted) == 1 else ""
            )
    with asking():
        progress = settlement.GetPeriod(settlement_pb2.GetPeriodRequest(billing_period=name))
        statements = settlement_pb2.ListStatementsRequest(billing_period=name)
        news.statements, news.progress = list(all_pages(settlement.ListStatements, statements)), progress
    return news


def _follow(platform: Platform, period: BillingPeriod, news: _News) -> None:
    with platform.database.read() as session:
        if not _changes_anything(Act.now(platform, session, period), news):
            return
    with platform.database.write() as session:
        act, cases = Act.now(platform, session, period), cases_of(session, str(period))
        _audit_new_statements(act, news.statements)
        for case in cases:
            for event in _follow_notice(act, case, news):
                replace(act, now_ms=event.time_ms).audit(event.action, event.detail, case=case)
                if event.action == _RECEIVED:
                    service_record.certify(
                        act, platform.jobs, case, service_record.record_of(act, case, news.documents)
                    )
            save_case(session, case)
        _advance(act.cycle(), news, cases)
        store_summaries_later(platform, session, str(period))


def _changes_anything(act: Act, news: _News) -> bool:
    """Follow the news on copies, and tell whether they differ afterwards."""
    cycle, cases = act.cycle(), cases_of(act.session, str(act.period))
    before, trial = list(map(replace, cases)), CycleRow(**cycle.model_dump())
    for case in cases:
        _follow_notice(act, case, news)
    _advance(trial, news, cases)
    return (
        len(news.statements) > cycle.audited_statements or before != cases or trial.model_dump() != cycle.model_dump()
    )


def _audit_new_statements(act: Act, statements: Sequence[settlement_pb2.Statement]) -> None:
    cycle = act.cycle()
    for statement in statements[cycle.audited_statements :]:
        has_deadline = statement.kind == settlement_pb2.Statement.KIND_PRELIMINARY
        due_ms = rules.statement_due(cycle.consolidate_ms or 0, act.rules) if has_deadline else None
        as_issued = replace(act, party=statement.party, person=statement.person, now_ms=millis(statement.issue_time))
        as_issued.audit("STATEMENT_ISSUED", statement.statement_id, due_ms=due_ms)
        cycle.audited_statements += 1


def _advance(cycle: CycleRow, news: _News, cases: Sequence[Case]) -> None:
    """Take the steps that follow from the statement of the latest round."""
    # What settlement said may be older than a step that has been taken here since.
    if cycle.change_count != news.change_count:
        return
    is_stated = any(case.round == cycle.round and case.notice_id for case in cases)
    is_closed = False
    if progress := news.progress:
        cycle.is_recalled = progress.recalled_round == cycle.round
        if is_stated := progress.stated_round == cycle.round:
            cycle.next_statement, is_closed = _STATEMENT_KIND.label(progress.next_kind), progress.closed
    elif is_stated and cycle.state == "CONSOLIDATED":
        cycle.next_statement = ""
    for step, happened in (
        ("note the statement", is_stated),
        ("note the last report", all(case.is_over for case in cases)),
        ("note the final statement", is_closed and not news.is_delivering),
    ):
        if happened and CYCLE.allows(cycle.state, step):
            cycle.state = CYCLE.after(cycle.state, step)


def may_be_behind(case: Case) -> bool:
    """Tell whether the clock, or news from notices, could change a case."""
    return case.state == "OPEN" or case.awaits_receipt


def _follow_notice(act: Act, case: Case, news: _News) -> list[_Event]:
    """7.4.1 counts from the receipt of both the Notice of Breach and its statement.

    Until notices has told of an earlier receipt, the deemed one counts. So its absence never shortens the time to file.
    """
    if case.case_id in news.unasked:
        return []
    events = []
    if record := service_record.record_of(act, case, news.documents) if case.awaits_receipt else None:
        notice, receipt_ms = record.documents[-1], millis(record.receipt_time)
        if case.state == "AWAITING_NOTICE":
            case.serve_notice(notice.document_id)
            events.append(_Event(millis(notice.serve_time), "NOTICE_SERVED", case.notice_id))
        if case.follow_receipt(receipt_ms, act.now_ms, act.rules_of(case)):
            case.receipt_deemed = any(each.deemed for each in record.documents)
            how = "deemed" if case.receipt_deemed else "real"
            events.append(
                _Event(receipt_ms, _RECEIVED, f"A request is due by {_due_text(case)}. The receipt was {how}")
            )
    if case.state == "OPEN" and case.is_out_of_time(act.now_ms):
        case.take_step("let the time to file lapse")
        events.append(_Event(act.now_ms, "REQUEST_LAPSED", f"No request came by {_due_text(case)}"))
    return events


def _due_text(case: Case) -> str:
    return deadline_text(case.request_due_ms or 0)
