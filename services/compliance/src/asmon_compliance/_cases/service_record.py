"""How a case's Notice of Breach and its statement reached the provider (ASMM 7.4.1), and the certificate of that."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from asmon.notices.v1 import mail_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_compliance._platform import Platform
from asmon_compliance._records import documents
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.case import Case
from asmon_compliance._tables import DocumentRow
from asmon_kit.calling.client import all_pages, if_reachable
from asmon_kit.errors import out_of_order
from asmon_kit.market.time import deadline_text, stamp
from asmon_kit.messages.wire import ROLE, millis, timestamp
from asmon_kit.queues.jobs import Jobs
from asmon_kit.storage.database import digest_of


def _listed(platform: Platform, billing_period: str, provider: str, **filters: Any) -> Iterator[pb.Document]:
    asked = pb.ListDocumentsRequest(billing_period=billing_period, provider=provider, **filters)
    return all_pages(platform.notices.ListDocuments, asked)


def notices_and_statements(platform: Platform, billing_period: str, provider: str) -> list[pb.Document]:
    """Return the Notices of Breach to one provider or to all, and the other documents of their statements."""
    notices = _listed(platform, billing_period, provider, kind=pb.KIND_NOTICE_OF_BREACH)
    statement_ids = sorted({notice.statement_id for notice in notices})
    return [each for name in statement_ids for each in _listed(platform, billing_period, provider, statement_id=name)]


def _to_the_provider(document: pb.Document) -> pb.Delivery:
    (delivery,) = (delivery for delivery in document.deliveries if delivery.recipient == ROLE.number("ASP"))
    return delivery


def _opened_ms(delivery: pb.Delivery) -> list[int]:
    return [time for time in (millis(delivery.download_time), millis(delivery.acknowledge_time)) if time]


def _served(document: pb.Document, terms: Rules) -> pb.ServiceContent.Served:
    delivery = _to_the_provider(document)
    receipt_ms = rules.receipt(millis(document.issue_time), opened_ms := _opened_ms(delivery), terms)
    return pb.ServiceContent.Served(
        document_id=document.document_id,
        title=document.title,
        serve_time=document.issue_time,
        delivery=delivery,
        receipt_time=timestamp(receipt_ms),
        deemed=receipt_ms not in opened_ms,
    )


def record_of(act: Act, case: Case, found: Sequence[pb.Document]) -> pb.ServiceContent | None:
    """Return nothing until both documents are served. A deemed receipt may still lie ahead."""
    notices = (each for each in found if each.kind == pb.KIND_NOTICE_OF_BREACH and each.case_id == case.case_id)
    if not (notice := next(notices, None)):
        return None
    # A provider's part of a statement is the first of its documents that bears that statement's number.
    own = (each for each in found if (each.statement_id, each.provider) == (notice.statement_id, case.provider))
    if not (statement := next((each for each in own if each.kind != pb.KIND_NOTICE_OF_BREACH), None)):
        return None
    both = [_served(each, act.rules_of(case)) for each in (statement, notice)]
    return pb.ServiceContent(documents=both, receipt_time=timestamp(max(millis(each.receipt_time) for each in both)))


def certify(act: Act, jobs: Jobs, case: Case, record: pb.ServiceContent | None) -> DocumentRow:
    """Order a case's certificate, unless the last one has the same facts. It is asmon's word, and no person's."""
    if not record:
        raise out_of_order("The MO must first serve the statement and the Notice of Breach.")
    if (receipt_ms := millis(record.receipt_time)) > act.now_ms:
        raise out_of_order(
            "The notice and its statement must first be received: "
            f"when the provider opens both, or else at {stamp(receipt_ms)[:-3]}."
        )
    content = pb.Content(service=record, deemed_receipt_days=act.rules_of(case).deemed_receipt_days)
    content.service.request_due_time.FromMilliseconds(case.request_due_ms or 0)
    document = pb.Document(
        kind=pb.KIND_CERTIFICATE_OF_SERVICE,
        provider=case.provider,
        case_id=case.case_id,
        content=content,
        supersede_reason="A document has been mailed, opened or acknowledged since.",
    )
    return documents.order_anew(act, jobs, document, digest_of(content))


def _why_it_may_not_know(case: Case, notice: pb.Document, now_ms: int) -> str:
    delivery, due_ms = _to_the_provider(notice), case.request_due_ms or 0
    causes = []
    if not any(opened_ms < due_ms for opened_ms in _opened_ms(delivery)):
        causes.append(f"nobody has opened {notice.document_id}" + " in time" * (now_ms >= due_ms))
    was_mailed_in_time = 0 < millis(delivery.mail_time) < due_ms
    if not was_mailed_in_time and delivery.mail_state != mail_pb2.MAIL_STATE_UNSPECIFIED:
        causes.append(
            "no mail about it has got through" if causes else f"no mail about {notice.document_id} got through"
        )
    if not causes:
        return ""
    ends = f"{'ended' if now_ms >= due_ms else 'ends'} at {deadline_text(due_ms)}"
    return f"{case.provider} may not know of its right to contest, which {ends}: {', and '.join(causes)}."


def unaware_providers(platform: Platform, cases: Collection[Case], now_ms: int) -> dict[str, str]:
    """Return a warning for each of a period's cases whose provider may be losing its right without knowing of it.

    It may ask notices, so no lock may be held.
    """
    if not (at_risk := {case.notice_id: case for case in cases if case.is_losing_its_right(now_ms)}):
        return {}
    first = next(iter(at_risk.values()))
    notices = _listed(
        platform, first.billing_period, first.provider * (len(at_risk) == 1), kind=pb.KIND_NOTICE_OF_BREACH
    )
    return {
        case.case_id: warning
        for notice in notices
        if (case := at_risk.get(notice.document_id)) and (warning := _why_it_may_not_know(case, notice, now_ms))
    }


def warning_for(platform: Platform, case: Case, now_ms: int) -> str:
    """Return one case's warning, if it has one. It does not wait for notices."""
    with if_reachable():
        return unaware_providers(platform, [case], now_ms).get(case.case_id, "")
    return f"Notices is away, so it is not known whether {case.provider} has opened {case.notice_id}."
