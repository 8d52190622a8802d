"""What each kind of document says, as plain data for the page template."""

from collections.abc import Callable, Iterator

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.market.standards import STANDARDS
from asmon_kit.market.time import BillingPeriod, day_of, long_date
from asmon_kit.messages.wire import millis
from asmon_notices._documents.kinds import KINDS, OFFICES
from asmon_notices._layout import money, service
from asmon_notices._layout.blocks import (
    Block,
    amount,
    by_provider,
    by_resource,
    in_doubt,
    interval_count,
    listing,
    paragraph,
    table,
)

_AUDIENCES = {"": "Every party", "OBSERVER": "The DOE, the ERC and the PEM Board"}
"""Of a published document, by its addressee."""


def _flag(document: pb.Document, provider: str) -> Iterator[Block]:
    breaches, taken_back = document.content.breaches, document.content.lifted
    if taken_back.interval_count:
        yield paragraph(
            f"The flag is taken back from {interval_count(taken_back.interval_count)} of {provider}. "
            "Nothing need be done about them. Any that is found in breach later is flagged again."
        )
        yield from listing("Intervals no longer flagged", taken_back, decision_heading="Taken back")
    if breaches.interval_count:
        yield from _flagged(breaches, provider, is_repeated=bool(taken_back.interval_count))
    elif not taken_back.interval_count:
        yield paragraph("That flag is withdrawn. This one flags nothing.")


def _flagged(breaches: pb.BreachList, provider: str, is_repeated: bool) -> Iterator[Block]:
    yield paragraph(
        f"Monitoring {'still flags' if is_repeated else 'has flagged'} {interval_count(breaches.interval_count)} of "
        f"{provider} as in breach of the Reserve Conformance Standards. "
        "The flags have yet to be validated and consolidated. No payment is "
        "withheld by this document, and no time to file runs from it."
    )
    if breaches.withheld_php:
        yield amount("Amount at stake", breaches.withheld_php)
    else:
        yield paragraph("The reserve amount of these intervals is at stake. Its prices have not all come yet.")
    yield from in_doubt(breaches)
    yield from listing("Intervals flagged", breaches, amount_heading="At stake")
    yield paragraph("How to answer", "heading")
    yield paragraph(
        "Until the billing period is consolidated, the provider may answer any of these intervals, with attachments: "
        'on its page in the console, with the command "asmon cycle answer", or with the call AnswerFlag. '
        "The Enforcement and Compliance Office can then clear it. Whether or not the provider answers, "
        "it may ask for a reassessment once it has received a Notice of Breach (clause 7.4.1)."
    )


def _notice_of_breach(document: pb.Document, provider: str) -> Iterator[Block]:
    breaches = document.content.breaches
    yield paragraph(
        f"{provider} is notified that its resources named below were found "
        "in breach of the Reserve Conformance Standards in "
        f"{interval_count(breaches.interval_count)}. Under clause 7.3.1, "
        "the reserve amount for those intervals is deducted in the "
        f"accompanying statement, {document.statement_id}, and is not paid."
    )
    yield amount("Amount not paid", breaches.withheld_php)
    yield from in_doubt(breaches)
    yield from by_resource(breaches)
    yield from listing("Intervals in breach", breaches)
    yield paragraph("Your right to reassessment", "heading")
    yield paragraph(
        "You may file a Request for Reassessment with Notice of Claim "
        "with the Enforcement and Compliance Office within "
        f"{document.content.request_days} calendar days of receiving both this "
        "notice and the statement (clause 7.4.1). It may cover "
        "any or all of the intervals, and must give its grounds. The evidence and calculation "
        "for each interval are open to you in the monitoring system."
    )
    if document.content.HasField("deemed_receipt_days"):
        yield paragraph(service.rule_of_receipt(document.content))
    if due_ms := millis(document.content.request_due_time):
        is_fixed = document.content.earliest_request_due_time == document.content.request_due_time
        label = "Last day to file" if is_fixed else "Last day to file, at the latest"
        yield {"kind": "sum", "text": label, "amount": long_date(day_of(due_ms - 1))}
        yield paragraph(service.time_to_file(document))


def _report(document: pb.Document, provider: str) -> Iterator[Block]:
    content = document.content
    confirmed, lifted = content.breaches.interval_count, content.lifted.interval_count
    yield paragraph(
        "The Enforcement and Compliance Office has completed its assessment "
        f"of the intervals notified to {provider} in {content.notice_id}. "
        f"The breach is confirmed in {confirmed:,} and lifted in {lifted:,}."
    )
    yield paragraph("Request for reassessment", "heading")
    yield paragraph(content.request_summary)
    if content.grounds:
        yield paragraph(content.grounds, "quote")
    if confirmed:
        yield from listing("Breach confirmed", content.breaches)
    if lifted:
        yield from listing("Breach lifted", content.lifted)


def _confirmation(document: pb.Document, provider: str) -> Iterator[Block]:
    breaches = document.content.breaches
    yield paragraph(
        "After validation and assessment, the Enforcement and Compliance Office "
        f"confirms that {provider} was in breach of the Reserve "
        f"Conformance Standards in {interval_count(breaches.interval_count)} notified in {document.content.notice_id}."
    )
    yield amount("Amount that remains unpaid", breaches.withheld_php)
    yield from listing("Breach confirmed", breaches)


def _adjustment_notice(document: pb.Document, provider: str) -> Iterator[Block]:
    lifted = document.content.lifted
    yield paragraph(
        f"The Enforcement and Compliance Office finds no breach by {provider} "
        f"in {interval_count(lifted.interval_count)} notified in "
        f"{document.content.notice_id}. The Market Operator is to compute the reserve "
        "amount for them and adjust it in the provider's favour."
    )
    yield from listing("Breach lifted", lifted)


def _request(document: pb.Document, provider: str) -> Iterator[Block]:
    content = document.content
    if not content.breaches.interval_count:
        yield paragraph(
            f"{provider} withdraws its request on {content.notice_id}, and claims nothing by this document."
        )
        return
    yield paragraph(
        f"{provider} asks that {interval_count(content.breaches.interval_count)} notified in {content.notice_id} "
        "be reassessed, and claims the reserve amount for them."
    )
    yield paragraph(content.request_summary)
    yield paragraph("Grounds", "heading")
    yield paragraph(content.grounds, "quote")
    yield from listing("Intervals claimed", content.breaches)


def _of_the_period(document: pb.Document, _provider: str) -> Iterator[Block]:
    breaches = document.content.breaches
    count = interval_count(breaches.interval_count)
    yield paragraph(
        {
            pb.KIND_RESULTS: f"Monitoring has found {count} in breach. The System Operator is asked to confirm or "
            "dispute these results, and to report any breach that they lack.",
            pb.KIND_CONSOLIDATED_REPORT: f"The Enforcement and Compliance Office has consolidated {count} in breach. "
            "The Market Operator is to deduct those that no report has lifted, and to give notice of any that are new.",
            pb.KIND_CONSOLIDATED_NOTICE_OF_BREACH: f"With {document.statement_id}, the Market Operator has served "
            f"Notices of Breach for {count}.",
        }[document.kind]
    )
    if breaches.interval_count:
        yield from in_doubt(breaches)
        yield from by_provider(breaches)
        yield from listing("Intervals in breach", breaches)


def _published(document: pb.Document) -> Iterator[Block]:
    yield from map(paragraph, document.content.remarks)
    if document.content.grounds:
        yield paragraph("Reason", "heading")
        yield paragraph(document.content.grounds, "quote")
    for each in document.content.tables:
        yield paragraph(each.heading, "heading")
        yield table(list(each.columns), "l" * len(each.columns), [list(row.cells) for row in each.rows])


_BODIES: dict[int, Callable[[pb.Document, str], Iterator[Block]]] = {
    pb.KIND_BREACH_FLAG: _flag,
    pb.KIND_NOTICE_OF_BREACH: _notice_of_breach,
    pb.KIND_ASSESSMENT_REPORT: _report,
    pb.KIND_CONFIRMATION_OF_BREACH: _confirmation,
    pb.KIND_RESERVE_AMOUNT_ADJUSTMENT: _adjustment_notice,
    pb.KIND_SPECIFIED_PENALTY: money.penalty_notice,
    pb.KIND_COST_RECOVERY_BILL: money.recovery_bill,
    pb.KIND_COMPENSATION_BILL: money.compensation_bill,
    pb.KIND_CLAIM_DECISION: money.claim_decision,
    pb.KIND_REQUEST_FOR_REASSESSMENT: _request,
    pb.KIND_RESULTS: _of_the_period,
    pb.KIND_CONSOLIDATED_REPORT: _of_the_period,
    pb.KIND_CONSOLIDATED_NOTICE_OF_BREACH: _of_the_period,
    pb.KIND_CERTIFICATE_OF_SERVICE: service.certificate,
}


def _body(document: pb.Document, provider: str) -> Iterator[Block]:
    if document.supersedes:
        yield paragraph(f"This document supersedes {' and '.join(document.supersedes)}, for this reason:")
        yield paragraph(document.supersede_reason, "quote")
    if KINDS[document.kind].is_published:
        yield from _published(document)
        return
    yield from _BODIES.get(document.kind, money.statement_part)(document, provider)
    yield from map(paragraph, document.content.remarks)
    yield from money.entries_of(document)


def _basis(document: pb.Document) -> Iterator[str]:
    content = document.content
    ranges = [*content.breaches.ranges, *content.lifted.ranges]
    for clause in sorted({clause for entry in ranges for clause in entry.clauses} & STANDARDS.keys()):
        yield f"Clause {clause}. {STANDARDS[clause]}."
    if content.run_id:
        yield (
            f"Assessed in {content.run_id} under the rulebook {' and '.join(content.rulebooks)}, "
            f"on the data as of revision {content.revision}."
        )
    yield from content.notes
    if ranges:
        yield "Times are Philippine time. A dispatch interval lasts five minutes and is named by its end."
        yield (
            f"The annex {document.document_id}.csv lists every interval with "
            f"its reason. Its SHA-256 is {document.annex_sha256}."
        )
    elif document.annex_sha256:
        yield f"The annex {document.document_id}.csv has every line. Its SHA-256 is {document.annex_sha256}."
    if document.signed_by:
        yield f"This file has the digital signature of {document.signed_by}. The command asmon verify checks it."
    else:
        yield "This file has no digital signature."


def _clause(document: pb.Document) -> str:
    """Clause 7.6.4 is about a repayment. An adjustment that has none rests on the clause of the statements."""
    if document.kind == pb.KIND_ADJUSTMENT_STATEMENT and not money.repays(document.content.statement):
        return KINDS[pb.KIND_PRELIMINARY_STATEMENT].clause
    return KINDS[document.kind].clause


def _with_its_details(name: str, details: pb.Letterhead) -> str:
    return "\n".join(filter(None, [f"{details.legal_name} ({name})" if details.legal_name else name, details.address]))


def page_data(document: pb.Document, banner: str) -> Block:
    kind, period = KINDS[document.kind], BillingPeriod.parse(document.billing_period)
    provider = document.provider or "(owner not registered)"
    issuer = f"the {OFFICES[kind.issuer]}" if kind.issuer in OFFICES else provider
    signatory = f"{document.person} for {issuer}" if document.person else issuer
    office = OFFICES.get(kind.issuer, provider)
    addressee = _AUDIENCES[kind.addressee] if kind.is_published else OFFICES.get(kind.addressee, provider)
    days = f"{period.title} ({long_date(period.first_day)} to {long_date(period.last_day)})"
    facts = [
        ("Number", document.document_id),
        ("Date", long_date(day_of(millis(document.issue_time)))),
        ("From", _with_its_details(office, document.issuer_details) if document.HasField("issuer_details") else ""),
        ("Provider" if kind.open_to else "To", _with_its_details(addressee, document.addressee_details)),
        ("Copies", ", ".join(OFFICES[role] for role in kind.copies)),
        ("Billing period", days * kind.is_of_its_period),
        ("Case", document.case_id),
        ("Statement", document.statement_id),
    ]
    banners = [
        banner,
        "DRAFT: not issued and not served" * document.draft,
        "ILLUSTRATIVE PENALTY SCHEDULE: these are not the manual's figures" * document.content.penalty.illustrative,
    ]
    return {
        "office": office,
        "title": kind.title,
        "authority": f"{kind.source}, clause {_clause(document)}" if kind.clause else kind.source,
        "number": document.document_id,
        "banners": [text for text in banners if text],
        "facts": [fact for fact in facts if fact[1]],
        "blocks": list(_body(document, provider)),
        "signature": f"{'To be issued' if document.draft else 'Issued electronically'} by {signatory}",
        "basis": list(_basis(document)),
    }
