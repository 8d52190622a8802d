"""Enters a penalty in the ledger, under its Notice of Specified Penalty."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from sqlmodel import Session, col, func, select

from asmon.common.v1.money_pb2 import EntryRange
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.market.money import parse_php
from asmon_kit.messages.wire import RESERVE_TYPE, Key
from asmon_settlement._ledger.accounts import Account, balance
from asmon_settlement._ledger.causes import ranges_of
from asmon_settlement._ledger.posting import Cause, Due, Ledger, Posting, posted_steps
from asmon_settlement._outbox import Order, orders_of
from asmon_settlement._tables import DocumentRow, PenaltyRow

_AS_IN_THE_NOTICE = (
    *("breach_count", "withheld_php", "penalty_php", "basis", "schedule_name", "illustrative"),
    *("period_breach_count", "period_withheld_php", "period_penalty_php"),
)


def _notice_of(issued: pb.Penalty, person: str) -> notices_pb2.IssueDocumentRequest:
    content = notices_pb2.PenaltyContent(**{name: getattr(issued, name) for name in _AS_IN_THE_NOTICE})
    document = notices_pb2.Document(
        kind=notices_pb2.KIND_SPECIFIED_PENALTY,
        billing_period=issued.billing_period,
        provider=issued.provider,
        case_id=issued.case_id,
        content=notices_pb2.Content(penalty=content),
        supersede_reason=issued.supersede_reason,
        person=person,
    )
    superseded = [document.kind] if issued.supersede_reason else []
    return notices_pb2.IssueDocumentRequest(document=document, supersedes_kinds=superseded)


def _ranges(keys: Collection[Key]) -> Iterator[EntryRange]:
    ends = defaultdict(list)
    for key in keys:
        ends[key.resource_name, key.reserve_type].append(key.interval_end_time)
    for (resource, reserve_type), own in sorted(ends.items()):
        for each in ranges_of(own, resource):
            each.reserve_type = RESERVE_TYPE.number(reserve_type)
            yield each


def _due(
    session: Session, notice: notices_pb2.Document, superseded: notices_pb2.Document | None, keys: Collection[Key] = ()
) -> Due:
    """A provider has one account for all its penalties of a period, in which a notice replaces its case's last."""
    account = Account(notice.billing_period, "PENALTY", notice.provider, "ASP")
    replaced = parse_php(superseded.content.penalty.penalty_php) if superseded else 0
    cause = (
        f"The ECO superseded the penalty in {notice.case_id}: {notice.supersede_reason}"
        if superseded
        else f"The ECO's report on {notice.case_id} confirmed breaches."
    )
    total = balance(session, account) - replaced + parse_php(notice.content.penalty.penalty_php)
    return Due(account, total, Cause.of(cause, list(_ranges(keys))))


def _step(case_id: str, earlier_notices: int) -> str:
    return f"{case_id}/{earlier_notices}"


def enter_penalty(
    session: Session, ledger: Ledger, now_ms: int, penalty: pb.Penalty, keys: Collection[Key], person: str
) -> None:
    """`keys` are the intervals that it fines, or those by which it differs from the penalty that it supersedes."""
    carry_penalties_over(session, ledger)
    request, earlier = _notice_of(penalty, person), [notice for _, notice in orders_of(session, penalty.case_id)]
    due = _due(session, request.document, earlier[-1] if earlier else None, keys)
    ledger.post(
        session, penalty.case_id, now_ms, [Posting(Order(request), [due])], _step(penalty.case_id, len(earlier))
    )


def cases_with_unposted_penalties(session: Session) -> list[str]:
    source_id, posted = col(DocumentRow.source_id), posted_steps(session)
    notices = select(source_id, func.count()).where(source_id.in_(select(col(PenaltyRow.case_id)))).group_by(source_id)
    counts = session.exec(notices.order_by(func.min(DocumentRow.id)))
    return [case_id for case_id, count in counts if _step(case_id, count - 1) not in posted]


def carry_penalties_over(session: Session, ledger: Ledger) -> None:
    """Enter the penalties of earlier releases, notice by notice. Those kept no time."""
    for case_id in cases_with_unposted_penalties(session):
        posted, superseded = posted_steps(session), None
        for place, (number, notice) in enumerate(orders_of(session, case_id)):
            if (step := _step(case_id, place)) not in posted:
                posting = Posting(number, [_due(session, notice, superseded)])
                ledger.of_the_past.post(session, case_id, 0, [posting], step)
            superseded = notice
