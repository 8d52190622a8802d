"""What the documents that order money say: statements, penalties, bills and decisions on claims."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from asmon.common.v1.money_pb2 import BillLine, Entry
from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.market.money import grouped, parse_php, php
from asmon_kit.market.time import BillingPeriod, long_date
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import GRID, RESERVE_TYPE, Names
from asmon_notices._documents.annexes import MAX_RANGES
from asmon_notices._layout.blocks import Block, amount, interval_count, paragraph, pesos, span, table

_ENTRY_KIND: "Names[Entry.Kind.ValueType]" = Names(Entry.Kind)
_LINES_PRINTED = 288
"""A day of intervals. The annex always has every line."""


def penalty_notice(document: pb.Document, provider: str) -> Iterator[Block]:
    penalty = document.content.penalty
    if not penalty.breach_count:
        yield paragraph(f"No breach by {provider} stands in this case any longer, so its penalty is withdrawn.")
        yield amount("Penalty", penalty.penalty_php)
        return
    yield paragraph(
        f"The breach by {provider} has been confirmed in {interval_count(penalty.breach_count)}, "
        f"for which {pesos(penalty.withheld_php)} "
        "was withheld. The penalty below is specified in addition."
    )
    yield amount("Penalty", penalty.penalty_php)
    if penalty.period_penalty_php and (penalty.period_breach_count, penalty.period_penalty_php) != (
        penalty.breach_count,
        penalty.penalty_php,
    ):
        borne = php(parse_php(penalty.period_penalty_php) - parse_php(penalty.penalty_php))
        yield paragraph(
            f"With its earlier cases, it has {interval_count(penalty.period_breach_count)} confirmed in this period, "
            f"for which {pesos(penalty.period_withheld_php)} was withheld. The penalty for them all is "
            f"{pesos(penalty.period_penalty_php)}. The earlier cases bear {pesos(borne)}, and this one the difference."
        )
    yield paragraph(f"Basis: {penalty.basis}.")
    yield paragraph(f"Penalty schedule: {penalty.schedule_name}.")


def statement_part(document: pb.Document, provider: str) -> Iterator[Block]:
    statement = document.content.statement
    deducted = "Intervals found in breach are deducted, and are listed in a Notice of Breach."
    purpose = {
        pb.KIND_PRELIMINARY_STATEMENT: deducted
        if any(row.breach_count for row in statement.rows)
        else "No breach was found, and nothing is deducted.",
        pb.KIND_ADJUSTMENT_STATEMENT: (
            f"It corrects {statement.previous_statement_id}, for later rulings, decisions or corrections."
            + " It repays intervals that were withheld." * repays(statement)
        ),
        pb.KIND_FINAL_STATEMENT: (
            "Every case of the period has been reported on. "
            f"It {'corrects' if document.content.entries else 'confirms'} the figures of "
            f"{statement.previous_statement_id}."
        ),
    }[document.kind]
    yield paragraph(
        f"This statement gives the reserve amounts due to {provider} from "
        f"the System Operator for the billing period. {purpose}"
    )
    if document.kind == pb.KIND_ADJUSTMENT_STATEMENT:
        yield amount("Adjustment to the amount payable", statement.change.paid_php)
    yield amount("Amount payable for the period", statement.amounts.paid_php)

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


def repays(statement: pb.StatementContent) -> bool:
    """Settlement up to 1.1.0 does not say, and is taken to repay where it withholds less."""
    return statement.repays if statement.HasField("repays") else statement.change.withheld_php.startswith("-")


def _figures(line: BillLine) -> list[str]:
    return [grouped(line.quantity), grouped(line.rate), grouped(line.rounding_php), grouped(line.share_php)]


def _service(line: BillLine) -> str:
    return f"{spoken(line.service).capitalize()}, {GRID.label(line.grid).title()}"


def _sum_of(lines: Sequence[Any], name: str) -> str:
    return grouped(php(sum(parse_php(getattr(line, name)) for line in lines)))


def recovery_bill(document: pb.Document, customer: str) -> Iterator[Block]:
    bill = document.content.bill
    yield paragraph(f"The System Operator bills {customer} for its share of the cost of ancillary services.")
    yield amount("Amount to pay", bill.charge_php)
    figures = ["Determinant (kW-day)", "Rate (PHP/kW-day)", "Rounding (PHP)", "Share (PHP)"]
    for period in sorted(
        {line.billing_period for line in bill.lines}, key=lambda each: each != document.billing_period
    ):
        lines, title = [line for line in bill.lines if line.billing_period == period], BillingPeriod.parse(period).title
        total = ["Total", "", "", "", _sum_of(lines, "share_php")]
        rows = [[_service(line), *_figures(line)] for line in lines]
        if period == document.billing_period:
            yield paragraph(f"Charges for {title}", "heading")
            yield table(["Service", *figures], "lrrrr", rows, total=total)
        else:
            notes = [
                f"Less {pesos(line.billed_before_php)} billed before, this bill charges {pesos(line.charge_php)}."
                for line in lines
            ]
            yield paragraph(f"Corrections for {title}", "heading")
            yield table(
                ["Service", *figures], "lrrrr", rows, notes, ["Charged now", "", "", "", _sum_of(lines, "charge_php")]
            )
    yield paragraph(
        "A determinant is the sum of the customer's daily peaks. A share is the determinant times the rate, rounded "
        "half up to the centavo, plus the rounding that makes all customers' shares add up to the cost.",
        "small",
    )


def _with_the_rest(lines: Sequence[Any], rows: list[list[str]], name: str) -> list[list[str]]:
    """Add a row for the lines that only the annex has."""
    if not (rest := lines[len(rows) :]):
        return rows
    return [*rows, [f"{len(rest):,} more, in the annex", *[""] * (len(rows[0]) - 2), _sum_of(rest, name)]]


def compensation_bill(document: pb.Document, customer: str) -> Iterator[Block]:
    bill = document.content.bill
    claim = f"{bill.source_id}, a generator's claim for additional compensation"
    yield paragraph(
        f"The Market Operator corrects its bill to {customer} for {claim}."
        if parse_php(bill.billed_before_php)
        else f"The Market Operator has approved {claim}, and bills {customer} for its share."
    )
    yield amount("Amount to pay", bill.charge_php)
    if parse_php(bill.billed_before_php):
        yield paragraph(
            f"Its share is now {pesos(bill.share_php)}, and {pesos(bill.billed_before_php)} was billed before."
        )
    if lines := [line for line in bill.lines if line.rate]:
        rows = [[span(*[line.interval_end_time] * 2), *_figures(line)] for line in lines[:_LINES_PRINTED]]
        header = ["Interval ending", "Drawn (MWh)", "Rate (PHP/MWh)", "Rounding (PHP)", "Share (PHP)"]
        yield paragraph("Its working", "heading")
        total = ["Total", "", "", "", grouped(bill.share_php)]
        yield table(header, "lrrrr", _with_the_rest(lines, rows, "share_php"), total=total)
        yield paragraph(
            "A share is the energy drawn times the rate, rounded half up to the centavo, plus the rounding that makes "
            "the shares of the grid's loads add up to the interval's compensation.",
            "small",
        )


def claim_decision(document: pb.Document, provider: str) -> Iterator[Block]:
    claim = document.content.claim
    if claim.previous_amount_php:
        verb = "corrects its decision on" if claim.approved else "takes back its approval of"
    else:
        verb = "approves" if claim.approved else "rejects"
    yield paragraph(
        f"The Market Operator {verb} {claim.claim_id}, in which {provider} claims "
        f"{pesos(claim.claimed_php_per_mwh)}/MWh for {claim.resource_name} ({claim.category}) in the intervals ending "
        f"{span(claim.first_interval_end_time, claim.last_interval_end_time)}. Its reason is:"
    )
    yield paragraph(claim.reason, "quote")
    if claim.previous_amount_php:
        change = php(parse_php(claim.amount_php) - parse_php(claim.previous_amount_php))
        yield amount(f"Change from {pesos(claim.previous_amount_php)}", change)
    if not claim.approved:
        return
    yield amount("Compensation", claim.amount_php)
    lines = claim.lines[:_LINES_PRINTED]
    rows = [
        [
            span(*[each.interval_end_time] * 2),
            *map(grouped, (each.quantity_mwh, each.price_php_per_mwh, each.amount_php)),
        ]
        for each in lines
    ]
    rows = _with_the_rest(claim.lines, rows, "amount_php")
    notes = [each.note for each in lines] + [""] * (len(rows) - len(lines))
    yield paragraph("Its working", "heading")
    header = ["Interval ending", "Counted (MWh)", "Price (PHP/MWh)", "Amount (PHP)"]
    yield table(header, "lrrr", rows, notes, ["Total", "", "", grouped(claim.amount_php)])
    yield paragraph(
        f"An amount is the energy that counts, times the approved rate of {pesos(claim.approved_php_per_mwh)}/MWh less "
        f"the price, and never negative. Output may pass its schedule by {claim.deviation_mw} MW and still count. "
        "Energy is shown to six places, and an amount is worked from the exact figure.",
        "small",
    )


def _intervals_changed(entries: Sequence[Entry]) -> Iterator[Block]:
    """Entries that name the same intervals for the same cause, as a bill's do, have them printed once."""
    ranges = list({each.SerializeToString(): (entry, each) for entry in entries for each in entry.ranges}.values())
    rows = [
        [
            each.resource_name,
            _ENTRY_KIND.label(entry.kind).title(),
            span(each.first_interval_end_time, each.last_interval_end_time),
            f"{each.interval_count:,}",
            grouped(each.amount_php),
        ]
        for entry, each in ranges[:MAX_RANGES]
    ]
    if rows:
        yield paragraph("Intervals concerned", "heading")
        header = ["Resource", "Kind", "Intervals ending", "Count", "Change (PHP)"]
        filled = [column for column in range(len(header)) if any(row[column] for row in rows)]
        header, align, *rows = ([row[column] for column in filled] for row in (header, "lllrr", *rows))
        yield table(header, "".join(align), rows, [each.cause for _, each in ranges[:MAX_RANGES]])
    if len(rows) < len(ranges) or any(len(entry.ranges) < entry.range_count for entry in entries):
        yield paragraph('There are more. Each entry\'s page lists them all, as does "asmon ledger intervals".', "small")


def entries_of(document: pb.Document) -> Iterator[Block]:
    """Say what a document enters in the ledger. A correction also names its cause and its intervals."""
    if not (entries := document.content.entries):
        return
    rows = [
        [
            f"{each.entry_id}: {_ENTRY_KIND.label(each.kind).lower()} for {each.billing_period}",
            f"{each.payer} to {each.payee}",
            str(each.corrects_entry_id or ""),
            grouped(each.amount_php),
        ]
        for each in entries
    ]
    yield paragraph("Entries in the ledger", "heading")
    total = ["Total", "", "", _sum_of(entries, "amount_php")]
    yield table(
        ["Entry", "Payer and payee", "Corrects", "Amount (PHP)"], "llrr", rows, [each.cause for each in entries], total
    )
    due = f" It is due by {long_date(date.fromisoformat(entries[0].due_day))}." if entries[0].due_day else ""
    yield paragraph(f"A negative amount runs from the payee to the payer. No tax is included.{due}", "small")
    is_a_first_word = (
        document.kind in (pb.KIND_PRELIMINARY_STATEMENT, pb.KIND_SPECIFIED_PENALTY) and not document.supersedes
    )
    yield from _intervals_changed([] if is_a_first_word else [each for each in entries if each.cause])
