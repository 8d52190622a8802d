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
from asmon_compliance._overview.stored import store_summaries_later
from asmon_compliance._platform import Platform
from asmon_compliance._records.cases import cases_of, save_case, with_undelivered_report
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._tables import CycleRow
from asmon_kit.calling.client import all_pages, if_reachable
from asmon_kit.market.time import BillingPeriod, deadline_text
from asmon_kit.messages.wire import ROLE, Names, millis

_STATEMENT_KIND: "Names[settlement_pb2.Statement.Kind.ValueType]" = Names(settlement_pb2.Statement.Kind)


@dataclass
class _News:
    change_count: int
    """The cycle's, when the two services were asked."""
    is_delivering: bool
    documents: Sequence[notices_pb2.Document] = ()
    progress: settlement_pb2.GetPeriodResponse | None = None
    statements: Sequence[settlement_pb2.Statement] = ()


class _Event(NamedTuple):
    time_ms: int
    action: str
    detail: str


def catch_up(platform: Platform, period: BillingPeriod) -> set[str]:
    """Follow a period, and return the services that could not be asked."""
    absent: set[str] = set()
    _catch_up(platform, period, partial(if_reachable, absent))
    return absent


def catch_up_or_fail(platform: Platform, period: BillingPeriod) -> None:
    _catch_up(platform, period, nullcontext)


def _catch_up(platform: Platform, period: BillingPeriod, asking: Callable[[], AbstractContextManager[None]]) -> None:
    with platform.database.read() as session:
        cycle = session.get(CycleRow, str(period))
    if cycle and cycle.round:
        _follow(platform, period, _ask(platform, cycle, asking))
    elif cycle and CYCLE.allows(cycle.state, "let feedback lapse"):
        _let_feedback_lapse(platform, period, cycle)


def awaits_news(session: Session, period: BillingPeriod) -> bool:
    """Whether a statement or a notice that compliance has not heard of could open the way to a step."""
    cycle, cases = session.get(CycleRow, str(period)), cases_of(session, str(period))
    return bool(cycle and cycle.state == "CONSOLIDATED") or any(c.state == "AWAITING_NOTICE" for c in cases)


def _let_feedback_lapse(platform: Platform, period: BillingPeriod, seen: CycleRow) -> None:
    """7.2.6."""
    due_ms = rules.feedback_due(period, seen.furnish_ms, platform.official_editions.for_cycle(period))
    if platform.clock() < due_ms:
        return
    with platform.database.write() as session:
        act = Act.now(platform, session, period)
        if CYCLE.allows((cycle := act.cycle()).state, "let feedback lapse") and cycle.furnish_ms == seen.furnish_ms:
            cycle.state = CYCLE.after(cycle.state, "let feedback lapse")
            act.audit("FEEDBACK_LAPSED", f"The SO gave no feedback by {deadline_text(due_ms)}")


def _ask(platform: Platform, cycle: CycleRow, asking: Callable[[], AbstractContextManager[None]]) -> _News:
    """Notices comes first, so that settlement has told of the statement behind any notice."""
    name, settlement = cycle.billing_period, platform.settlement
    with platform.database.read() as session:
        cases, undelivered = cases_of(session, name), with_undelivered_report(session)
    news = _News(cycle.change_count, is_delivering=any(case.case_id in undelivered for case in cases))
    if any(case.awaits_receipt for case in cases):
        with asking():
            news.documents = _notices_and_statements(platform, name)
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
            for event in _follow_notice(act, case, news.documents):
                replace(act, now_ms=event.time_ms).audit(event.action, event.detail, case=case)
            save_case(session, case)
        _advance(act.cycle(), news, cases)
        store_summaries_later(platform, session, str(period))


def _changes_anything(act: Act, news: _News) -> bool:
    """Follows the news on copies."""
    cycle, cases = act.cycle(), cases_of(act.session, str(act.period))
    before, trial = list(map(replace, cases)), CycleRow(**cycle.model_dump())
    for case in cases:
        _follow_notice(act, case, news.documents)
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
    """Takes the steps that follow from the statement of the latest round."""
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


def _notices_and_statements(platform: Platform, billing_period: str) -> list[notices_pb2.Document]:
    """Return a period's Notices of Breach, and the other documents of the statements that they came with."""
    asked = notices_pb2.ListDocumentsRequest(billing_period=billing_period, kind=notices_pb2.KIND_NOTICE_OF_BREACH)
    statement_ids = sorted({notice.statement_id for notice in all_pages(platform.notices.ListDocuments, asked)})
    of_each = (
        notices_pb2.ListDocumentsRequest(billing_period=billing_period, statement_id=each) for each in statement_ids
    )
    return [document for asked in of_each for document in all_pages(platform.notices.ListDocuments, asked)]


def _served(case: Case, documents: Sequence[notices_pb2.Document]) -> list[notices_pb2.Document]:
    """A case's Notice of Breach and its statement, or nothing until both are there."""
    notices = (d for d in documents if d.kind == notices_pb2.KIND_NOTICE_OF_BREACH and d.case_id == case.case_id)
    if not (notice := next(notices, None)):
        return []
    # A provider's part of a statement is the first of its documents that bears that statement's number.
    own = (d for d in documents if (d.statement_id, d.provider) == (notice.statement_id, case.provider))
    statement = next((d for d in own if d.kind != notices_pb2.KIND_NOTICE_OF_BREACH), None)
    return [notice, statement] if statement else []


def _follow_notice(act: Act, case: Case, documents: Sequence[notices_pb2.Document]) -> list[_Event]:
    """7.4.1 counts from the receipt of both the Notice of Breach and its statement.

    Until notices has told of an earlier receipt, the deemed one counts. So its absence never shortens the time to file.
    """
    events = []
    served = _served(case, documents) if case.awaits_receipt else []
    if served and case.state == "AWAITING_NOTICE":
        case.serve_notice(served[0].document_id)
        events.append(_Event(millis(served[0].issue_time), "NOTICE_SERVED", case.notice_id))
    if served:
        receipt_ms = max(rules.receipt(millis(d.issue_time), _opened(d), act.rules) for d in served)
        if case.follow_receipt(receipt_ms, act.now_ms, act.rules):
            events.append(_Event(receipt_ms, "NOTICE_RECEIVED", f"A request is due by {_due_text(case)}"))
    if case.state == "OPEN" and case.is_out_of_time(act.now_ms):
        case.take_step("let the time to file lapse")
        events.append(_Event(act.now_ms, "REQUEST_LAPSED", f"No request came by {_due_text(case)}"))
    return events


def _due_text(case: Case) -> str:
    return deadline_text(case.request_due_ms or 0)


def _opened(document: notices_pb2.Document) -> list[int]:
    (delivery,) = (delivery for delivery in document.deliveries if delivery.recipient == ROLE.number("ASP"))
    return [time for time in (millis(delivery.download_time), millis(delivery.acknowledge_time)) if time]
