"""Brings a cycle and its cases up to the clock, and to what settlement and notices have done."""

from collections.abc import Sequence
from dataclasses import replace

import grpc
from sqlmodel import col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance.cycle import records
from asmon_compliance.cycle.records import Act
from asmon_compliance.platform import Platform
from asmon_compliance.rules import cycle as rules
from asmon_compliance.rules.cycle import CYCLE
from asmon_compliance.tables import CaseRow, CycleRow, ReportRow
from asmon_kit.client import all_pages, is_transient
from asmon_kit.market_time import BillingPeriod, deadline_text
from asmon_kit.wire import ROLE, Names, millis

_STATEMENT_KIND: "Names[settlement_pb2.Statement.Kind.ValueType]" = Names(settlement_pb2.Statement.Kind)
_AWAITS_RECEIPT_OR_REQUEST = (pb.Case.STATE_AWAITING_NOTICE, pb.Case.STATE_OPEN)


def catch_up(platform: Platform, period: BillingPeriod) -> None:
    with platform.database.read() as session:
        cycle = session.get(CycleRow, str(period))
    if cycle and cycle.round:
        _follow_settlement(platform, period)
    elif cycle and CYCLE.allows(cycle.state, "let feedback lapse"):
        _let_feedback_lapse(platform, period, cycle)


def catch_up_if_possible(platform: Platform, period: BillingPeriod) -> None:
    """For a read that is worth answering while another service is away."""
    try:
        catch_up(platform, period)
    except grpc.RpcError as error:
        if not is_transient(error):
            raise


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


def _follow_settlement(platform: Platform, period: BillingPeriod) -> None:
    settlement, name = platform.settlement, str(period)
    with platform.database.read() as session:
        seen = session.get_one(CycleRow, name)
        undelivered = select(ReportRow).join(CaseRow, col(CaseRow.case_id) == ReportRow.case_id)
        is_delivering = bool(
            session.exec(undelivered.where(CaseRow.billing_period == name, ~col(ReportRow.is_delivered))).first()
        )
    standing = settlement.GetPeriod(settlement_pb2.GetPeriodRequest(billing_period=name))
    statements = list(all_pages(settlement.ListStatements, settlement_pb2.ListStatementsRequest(billing_period=name)))
    with platform.database.read() as session:
        waiting = any(case.state in _AWAITS_RECEIPT_OR_REQUEST for case in records.cases_of(session, name))
    request = notices_pb2.ListDocumentsRequest(billing_period=name)
    documents = list(all_pages(platform.notices.ListDocuments, request)) if waiting and statements else []
    with platform.database.write() as session:
        act, cases = Act.now(platform, session, period), records.cases_of(session, name)
        _audit_new_statements(act, statements)
        for case in cases:
            _follow_notice(act, case, documents)
        # What settlement said may be older than a step that has been taken here since.
        if (cycle := act.cycle()).change_count == seen.change_count:
            cycle.is_recalled = standing.recalled_round == cycle.round
            if standing.stated_round == cycle.round:
                _advance(cycle, standing, cases, is_delivering)


def _audit_new_statements(act: Act, statements: Sequence[settlement_pb2.Statement]) -> None:
    cycle = act.cycle()
    for statement in statements[cycle.audited_statements :]:
        has_deadline = statement.kind == settlement_pb2.Statement.KIND_PRELIMINARY
        due_ms = rules.statement_due(cycle.consolidate_ms or 0, act.rules) if has_deadline else None
        as_issued = replace(act, party=statement.party, now_ms=millis(statement.issue_time))
        as_issued.audit("STATEMENT_ISSUED", statement.statement_id, due_ms=due_ms)
        cycle.audited_statements += 1


def _advance(
    cycle: CycleRow, standing: settlement_pb2.GetPeriodResponse, cases: Sequence[pb.Case], is_delivering: bool
) -> None:
    """Takes the steps that follow from the statement of the latest round."""
    cycle.next_statement = _STATEMENT_KIND.label(standing.next_kind)
    for step, happened in (
        ("note the statement", True),
        ("note the last report", all(case.state in (case.STATE_REPORTED, case.STATE_RECALLED) for case in cases)),
        ("note the final statement", standing.closed and not is_delivering),
    ):
        if happened and CYCLE.allows(cycle.state, step):
            cycle.state = CYCLE.after(cycle.state, step)


def _follow_notice(act: Act, case: pb.Case, documents: Sequence[notices_pb2.Document]) -> None:
    """7.4.1 counts from the receipt of both the Notice of Breach and its statement."""
    notices = (d for d in documents if d.kind == notices_pb2.KIND_NOTICE_OF_BREACH and d.case_id == case.case_id)
    if case.state not in _AWAITS_RECEIPT_OR_REQUEST or not (notice := next(notices, None)):
        return
    # A provider's part of a statement is the first of its documents that bears that statement's number.
    own = (d for d in documents if (d.statement_id, d.provider) == (notice.statement_id, case.provider))
    if not (statement := next((d for d in own if d.kind != notices_pb2.KIND_NOTICE_OF_BREACH), None)):
        return
    if case.state == pb.Case.STATE_AWAITING_NOTICE:
        records.take_step(case, "serve the notice")
        case.notice_id = notice.document_id
        replace(act, now_ms=millis(notice.issue_time)).audit("NOTICE_SERVED", notice.document_id, case=case)
    if not case.HasField("receipt_time"):
        receipt_ms = max(rules.receipt(millis(d.issue_time), _opened(d), act.rules) for d in (notice, statement))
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
