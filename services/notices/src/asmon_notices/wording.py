"""What each kind of document says, as plain data for the page template."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.market_time import BillingPeriod, day_of, long_date, time_of_day, trading_day
from asmon_kit.money import grouped, parse_php, php
from asmon_kit.wire import RESERVE_TYPE, millis
from asmon_notices.intervals import doubt_codes, doubt_words
from asmon_notices.kinds import KINDS, OFFICES

Block = dict[str, Any]
MAX_RANGES = 60
"""Ranges printed in one table. The annex always has every interval."""

_STANDARDS = {
    "5.3.3": "Regulating reserve: certified settings, and provision sustained for the whole interval",
    "5.4.4": "Contingency reserve: certified settings, and provision sustained for the whole interval",
    "5.5.1": "Dispatchable reserve: offline unless instructed or scheduled to run",
    "5.5.2": "Dispatchable reserve: synchronisation in time after a call",
    "5.5.3": "Dispatchable reserve: delivery of the MW instructed, held within its band",
    "5.5.4": "Dispatchable reserve: an instruction failed through outage or unavailability",
    "5.6.1": "Governor control: response accuracy",
    "5.6.3": "Governor control: response time, to frequency or to a dispatch instruction",
    "5.7.1": "Automatic generation control: share of commands followed",
    "5.7.2": "Automatic generation control: reaching and holding a set-point",
    "5.7.3": "Automatic generation control: response time",
}


def _text(text: str, kind: str = "paragraph") -> Block:
    return {"kind": kind, "text": text}


def _table(
    header: Sequence[str],
    align: str,
    rows: Sequence[Sequence[str]],
    notes: Sequence[str] = (),
    total: Sequence[str] = (),
) -> Block:
    """`align` has an l or an r for each column. A note runs under its row."""
    return {
        "kind": "table",
        "header": header,
        "align": list(align),
        "rows": rows,
        "notes": notes or [""] * len(rows),
        "total": total,
    }


def _pesos(amount_php: str) -> str:
    return f"PHP\u00a0{grouped(amount_php)}"


def _intervals(count: int) -> str:
    return f"{count:,} dispatch interval{'s' * (count != 1)}"


def _span(entry: pb.BreachRange) -> str:
    (first_day, first), (last_day, last) = (
        (long_date(trading_day(end)), time_of_day(end)[:5].replace("00:00", "24:00"))
        for end in (millis(entry.first_interval_end_time), millis(entry.last_interval_end_time))
    )
    ending = f" to {last}" if first_day == last_day else f" to {last_day}, {last}"
    return f"{first_day}, {first}" + ending * (entry.interval_count > 1)


def _listing(heading: str, breaches: pb.BreachList) -> Iterator[Block]:
    width = 6 if breaches.withheld_php else 5
    shown = breaches.ranges[:MAX_RANGES]
    rows = [
        [
            r.resource_name,
            RESERVE_TYPE.name(r.reserve_type).title(),
            _span(r),
            ", ".join(r.clauses),
            f"{r.interval_count:,}",
            grouped(r.withheld_php),
        ][:width]
        for r in shown
    ]
    notes = [
        f"{'First interval: ' * (r.interval_count > 1)}{r.reason}"
        + f"\n{doubt_words(r.doubts)}" * bool(r.doubts)
        + f" On reassessment: {r.decision_reason}" * bool(r.decision_reason)
        for r in shown
    ]
    rest = breaches.ranges[MAX_RANGES:]
    if rest:
        withheld = php(sum(parse_php(r.withheld_php or "0") for r in rest))
        rows.append(
            [
                "",
                "",
                f"{len(rest):,} more ranges, in the annex",
                "",
                f"{sum(r.interval_count for r in rest):,}",
                grouped(withheld),
            ][:width]
        )
    total = ["Total", "", "", "", f"{breaches.interval_count:,}", grouped(breaches.withheld_php)][:width]
    yield _text(heading, "heading")
    header = ["Resource", "Reserve", "Intervals ending", "Clauses", "Count", "Not paid (PHP)"]
    yield _table(header[:width], "llllrr"[:width], rows, notes + [""] * bool(rest), total)


def _in_doubt(breaches: pb.BreachList) -> Iterator[Block]:
    """Said above the table, which may not hold every range."""
    if doubted := [entry for entry in breaches.ranges if entry.doubts]:
        codes = sorted({code for entry in doubted for code in doubt_codes(entry.doubts).split()})
        centavos = sum(parse_php(entry.withheld_php or "0") for entry in doubted)
        amount = f", for {_pesos(php(centavos))}" * bool(breaches.withheld_php)
        yield _text(
            f"The evidence is in doubt ({', '.join(codes)}) in {_intervals(sum(r.interval_count for r in doubted))}"
            f"{amount}. A doubt is a fault that the data itself points to and that could change the finding, but "
            "does not do so by itself. Each is stated with its interval, with what would settle it."
        )


def _by_resource(breaches: pb.BreachList) -> Iterator[Block]:
    groups = defaultdict(list)
    for entry in breaches.ranges:
        groups[entry.resource_name, RESERVE_TYPE.name(entry.reserve_type).title()].append(entry)
    rows = [
        [
            *key,
            f"{sum(r.interval_count for r in ranges):,}",
            grouped(php(sum(parse_php(r.withheld_php) for r in ranges))),
        ]
        for key, ranges in groups.items()
    ]
    if len(breaches.ranges) > len(groups):
        yield _text("Summary by resource", "heading")
        total = ["Total", "", f"{breaches.interval_count:,}", grouped(breaches.withheld_php)]
        yield _table(["Resource", "Reserve", "Intervals", "Not paid (PHP)"], "llrr", rows, total=total)


def _flag(document: pb.Document, provider: str) -> Iterator[Block]:
    breaches = document.content.breaches
    yield _text(
        f"Monitoring has flagged {_intervals(breaches.interval_count)} of "
        f"{provider} as in breach of the Reserve Conformance Standards. "
        "The flags have yet to be validated and consolidated. No payment is "
        "withheld by this document, and no time to file runs from it."
    )
    yield from _in_doubt(breaches)
    yield from _listing("Intervals flagged", breaches)


def _notice_of_breach(document: pb.Document, provider: str) -> Iterator[Block]:
    breaches = document.content.breaches
    yield _text(
        f"{provider} is notified that its resources named below were found "
        "in breach of the Reserve Conformance Standards in "
        f"{_intervals(breaches.interval_count)}. Under clause 7.3.1, "
        "the reserve amount for those intervals is deducted in the "
        f"accompanying statement, {document.statement_id}, and is not paid."
    )
    yield {"kind": "sum", "text": "Amount not paid", "amount": _pesos(breaches.withheld_php)}
    yield from _in_doubt(breaches)
    yield from _by_resource(breaches)
    yield from _listing("Intervals in breach", breaches)
    yield _text("Your right to reassessment", "heading")
    yield _text(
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
    yield _text(
        "The Enforcement and Compliance Office has completed its assessment "
        f"of the {_intervals(confirmed + lifted)} notified to "
        f"{provider} in {content.notice_id}. The breach is confirmed in {confirmed:,} and lifted in {lifted:,}."
    )
    yield _text("Request for reassessment", "heading")
    yield _text(content.request_summary)
    if content.grounds:
        yield _text(content.grounds, "quote")
    if confirmed:
        yield from _listing("Breach confirmed", content.breaches)
    if lifted:
        yield from _listing("Breach lifted", content.lifted)


def _confirmation(document: pb.Document, provider: str) -> Iterator[Block]:
    breaches = document.content.breaches
    yield _text(
        "After validation and assessment, the Enforcement and Compliance Office "
        f"confirms that {provider} was in breach of the Reserve "
        f"Conformance Standards in {_intervals(breaches.interval_count)} notified in {document.content.notice_id}."
    )
    yield {"kind": "sum", "text": "Amount that remains unpaid", "amount": _pesos(breaches.withheld_php)}
    yield from _listing("Breach confirmed", breaches)


def _adjustment_notice(document: pb.Document, provider: str) -> Iterator[Block]:
    lifted = document.content.lifted
    yield _text(
        f"The Enforcement and Compliance Office finds no breach by {provider} "
        f"in {_intervals(lifted.interval_count)} notified in "
        f"{document.content.notice_id}. The Market Operator is to compute the reserve "
        "amount for them and adjust it in the provider's favour."
    )
    yield from _listing("Breach lifted", lifted)


def _penalty(document: pb.Document, provider: str) -> Iterator[Block]:
    penalty = document.content.penalty
    yield _text(
        f"The breach by {provider} has been confirmed in {_intervals(penalty.breach_count)}, "
        f"for which {_pesos(penalty.withheld_php)} "
        "was withheld. The penalty below is specified in addition."
    )
    yield {"kind": "sum", "text": "Penalty", "amount": _pesos(penalty.penalty_php)}
    yield _text(f"Basis: {penalty.basis}.")
    yield _text(f"Penalty schedule: {penalty.schedule_name}.")


def _statement(document: pb.Document, provider: str) -> Iterator[Block]:
    statement = document.content.statement
    purpose = {
        pb.KIND_PRELIMINARY_STATEMENT: "Intervals found in breach are deducted, and are listed in a Notice of Breach.",
        pb.KIND_ADJUSTMENT_STATEMENT: (
            f"It corrects {statement.previous_statement_id}, for breaches since lifted or data since corrected."
        ),
        pb.KIND_FINAL_STATEMENT: (
            "Every case of the period has been reported on. "
            f"It confirms the figures of {statement.previous_statement_id}."
        ),
    }[document.kind]
    yield _text(
        f"This statement gives the reserve amounts due to {provider} from "
        f"the System Operator for the billing period. {purpose}"
    )
    if document.kind == pb.KIND_ADJUSTMENT_STATEMENT:
        yield {"kind": "sum", "text": "Adjustment to the amount payable", "amount": _pesos(statement.change.paid_php)}
    yield {"kind": "sum", "text": "Amount payable for the period", "amount": _pesos(statement.amounts.paid_php)}

    def money(amounts: Any) -> list[str]:
        return [grouped(amounts.gross_php), grouped(amounts.withheld_php), grouped(amounts.paid_php)]

    rows = [
        [r.resource_name, RESERVE_TYPE.name(r.reserve_type).title(), f"{r.breach_count:,}", *money(r.amounts)]
        for r in statement.rows
    ]
    total = ["Total", "", f"{sum(r.breach_count for r in statement.rows):,}", *money(statement.amounts)]
    yield _text("Reserve amounts", "heading")
    yield _table(
        ["Resource", "Reserve", "Breaches", "Gross (PHP)", "Withheld (PHP)", "Payable (PHP)"],
        "llrrrr",
        rows,
        total=total,
    )
    yield _text(
        "Each line is scheduled MW less BCQ-SO, times the price, "
        "for one twelfth of an hour, rounded half up to the centavo.",
        "small",
    )
    if statement.contracted_breach_mwh != "0":
        yield _text(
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
}


def _basis(document: pb.Document) -> Iterator[str]:
    content = document.content
    ranges = [*content.breaches.ranges, *content.lifted.ranges]
    for clause in sorted({clause for entry in ranges for clause in entry.clauses} & _STANDARDS.keys()):
        yield f"Clause {clause}. {_STANDARDS[clause]}."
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
    facts = [
        ("Number", document.document_id),
        ("Date", long_date(day_of(millis(document.issue_time)))),
        ("To", provider),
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
        "office": OFFICES[kind.issuer],
        "title": kind.title,
        "authority": f"WESM Manual on Ancillary Services Monitoring, clause {kind.clause}",
        "number": document.document_id,
        "banners": [text for text in banners if text],
        "facts": [fact for fact in facts if fact[1]],
        "blocks": list(_BODIES.get(document.kind, _statement)(document, provider)),
        "signature": f"{'To be issued' if document.draft else 'Issued electronically'} by the {OFFICES[kind.issuer]}",
        "basis": list(_basis(document)),
    }
