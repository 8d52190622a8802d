"""What each kind of document says, as plain data for the page template."""

from collections.abc import Callable, Iterator
from typing import Any

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.market.money import grouped
from asmon_kit.market.standards import STANDARDS
from asmon_kit.market.time import BillingPeriod, day_of, long_date
from asmon_kit.messages.wire import RESERVE_TYPE, millis
from asmon_notices._documents.kinds import KINDS, OFFICES
from asmon_notices._layout.blocks import (
    Block,
    by_provider,
    by_resource,
    in_doubt,
    interval_count,
    listing,
    paragraph,
    pesos,
    table,
)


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
        yield {"kind": "sum", "text": "Amount at stake", "amount": pesos(breaches.withheld_php)}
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
    yield {"kind": "sum", "text": "Amount not paid", "amount": pesos(breaches.withheld_php)}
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
    yield {"kind": "sum", "text": "Amount that remains unpaid", "amount": pesos(breaches.withheld_php)}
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


def _penalty(document: pb.Document, provider: str) -> Iterator[Block]:
    penalty = document.content.penalty
    if not penalty.breach_count:
        yield paragraph(f"No breach by {provider} stands in this case any longer, so its penalty is withdrawn.")
        yield {"kind": "sum", "text": "Penalty", "amount": pesos(penalty.penalty_php)}
        return
    yield paragraph(
        f"The breach by {provider} has been confirmed in {interval_count(penalty.breach_count)}, "
        f"for which {pesos(penalty.withheld_php)} "
        "was withheld. The penalty below is specified in addition."
    )
    yield {"kind": "sum", "text": "Penalty", "amount": pesos(penalty.penalty_php)}
    yield paragraph(f"Basis: {penalty.basis}.")
    yield paragraph(f"Penalty schedule: {penalty.schedule_name}.")


def _statement(document: pb.Document, provider: str) -> Iterator[Block]:
    statement = document.content.statement
    deducted = "Intervals found in breach are deducted, and are listed in a Notice of Breach."
    purpose = {
        pb.KIND_PRELIMINARY_STATEMENT: deducted
        if any(row.breach_count for row in statement.rows)
        else "No breach was found, and nothing is deducted.",
        pb.KIND_ADJUSTMENT_STATEMENT: (
            f"It corrects {statement.previous_statement_id}, for later rulings, decisions or corrections."
        ),
        pb.KIND_FINAL_STATEMENT: (
            "Every case of the period has been reported on. "
            f"It confirms the figures of {statement.previous_statement_id}."
        ),
    }[document.kind]
    yield paragraph(
        f"This statement gives the reserve amounts due to {provider} from "
        f"the System Operator for the billing period. {purpose}"
    )
    if document.kind == pb.KIND_ADJUSTMENT_STATEMENT:
        yield {"kind": "sum", "text": "Adjustment to the amount payable", "amount": pesos(statement.change.paid_php)}
    yield {"kind": "sum", "text": "Amount payable for the period", "amount": pesos(statement.amounts.paid_php)}

    def money(amounts: Any) -> list[str]:
        return [grouped(amounts.gross_php), grouped(amounts.withheld_php), grouped(amounts.paid_php)]

    rows = [
        [r.resource_name, RESERVE_TYPE.name(r.reserve_type).title(), f"{r.breach_count:,}", *money(r.amounts)]
        for r in statement.rows
    ]
    total = ["Total", "", f"{sum(r.breach_count for r in statement.rows):,}", *money(statement.amounts)]
    yield paragraph("Reserve amounts", "heading")
    yield table(
        ["Resource", "Reserve", "Breaches", "Gross (PHP)", "Withheld (PHP)", "Payable (PHP)"],
        "llrrrr",
        rows,
        total=total,
    )
    yield paragraph(
        "Each line is scheduled MW less BCQ-SO, times the price, "
        "for one twelfth of an hour, rounded half up to the centavo.",
        "small",
    )
    if statement.contracted_breach_mwh != "0":
        yield paragraph(
            f"The breached intervals also held {statement.contracted_breach_mwh} MWh contracted "
            "to the System Operator, which settles it outside the market."
        )


_BODIES: dict[int, Callable[[pb.Document, str], Iterator[Block]]] = {
    pb.KIND_BREACH_FLAG: _flag,
    pb.KIND_NOTICE_OF_BREACH: _notice_of_breach,
    pb.KIND_ASSESSMENT_REPORT: _report,
    pb.KIND_CONFIRMATION_OF_BREACH: _confirmation,
    pb.KIND_RESERVE_AMOUNT_ADJUSTMENT: _adjustment_notice,
    pb.KIND_SPECIFIED_PENALTY: _penalty,
    pb.KIND_REQUEST_FOR_REASSESSMENT: _request,
    pb.KIND_RESULTS: _of_the_period,
    pb.KIND_CONSOLIDATED_REPORT: _of_the_period,
    pb.KIND_CONSOLIDATED_NOTICE_OF_BREACH: _of_the_period,
}


def _body(document: pb.Document, provider: str) -> Iterator[Block]:
    if document.supersedes:
        yield paragraph(f"This document supersedes {' and '.join(document.supersedes)}, for this reason:")
        yield paragraph(document.supersede_reason, "quote")
    yield from _BODIES.get(document.kind, _statement)(document, provider)
    yield from map(paragraph, document.content.remarks)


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


def page_data(document: pb.Document, banner: str) -> Block:
    kind, period = KINDS[document.kind], BillingPeriod.parse(document.billing_period)
    provider = document.provider or "(owner not registered)"
    issuer = f"the {OFFICES[kind.issuer]}" if kind.issuer in OFFICES else provider
    signatory = f"{document.person} for {issuer}" if document.person else issuer
    facts = [
        ("Number", document.document_id),
        ("Date", long_date(day_of(millis(document.issue_time)))),
        ("To", OFFICES.get(kind.addressee, provider)),
        ("Copies", ", ".join(OFFICES[role] for role in kind.copies)),
        ("Billing period", f"{period.title} ({long_date(period.first_day)} to {long_date(period.last_day)})"),
        ("Case", document.case_id),
        ("Statement", document.statement_id),
    ]
    banners = [
        banner,
        "DRAFT: not issued and not served" * document.draft,
        "ILLUSTRATIVE PENALTY SCHEDULE: these are not the manual's figures" * document.content.penalty.illustrative,
    ]
    return {
        "office": OFFICES.get(kind.issuer, provider),
        "title": kind.title,
        "authority": f"WESM Manual on Ancillary Services Monitoring, clause {kind.clause}",
        "number": document.document_id,
        "banners": [text for text in banners if text],
        "facts": [fact for fact in facts if fact[1]],
        "blocks": list(_body(document, provider)),
        "signature": f"{'To be issued' if document.draft else 'Issued electronically'} by {signatory}",
        "basis": list(_basis(document)),
    }
