"""The documents that a statement gives rise to: each provider's part, and the Notices of Breach (ASMM 7.3)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.breaches import Piece, with_prices
from asmon_kit.data.stored_data import say_unscheduled
from asmon_kit.market.time import long_dates
from asmon_kit.messages.wire import RESERVE_TYPE, amounts
from asmon_settlement._outbox import Order
from asmon_settlement._periods.storage import KIND
from asmon_settlement._statements.drawing import Drawing
from asmon_settlement._statements.entries import Movements


@dataclass
class Notified:
    """The priced breaches that a statement gives notice of. Only a round's first statement has any."""

    by_provider: dict[str, list[Piece]] = field(default_factory=lambda: defaultdict(list))
    whole: list[Piece] = field(default_factory=list)


def notified_by(drawing: Drawing) -> Notified:
    """Return the breaches of the round's new cases, or all those of a draft. It is slow, so hold no lock."""
    notified, findings = Notified(), drawing.findings
    if not findings.pieces:
        return notified
    prices = pl.concat(drawing.withheld)
    for piece in findings.pieces:
        rows = piece.rows() if drawing.statement.draft else findings.newly_notified(piece.rows())
        if len(rows):
            rows = with_prices(rows, prices.filter(resource_name=piece.resource_name))
            notified.whole.append(whole := Piece.of(rows))
            for (provider,), own in rows.partition_by("provider", as_dict=True).items():
                notified.by_provider[provider].append(whole if len(own) == len(rows) else Piece.of(own))
    return notified


def documents_of(
    drawing: Drawing, notified: Notified, movements: Mapping[str, Movements] | None = None
) -> Iterator[Order]:
    """Yield each provider's part of the statement and any Notice of Breach to it, and then the consolidated notice."""
    statement, header = drawing.statement, drawing.findings.header
    case_of = {case.provider: case for case in header.new_cases}
    for entry in statement.providers:
        breaches = notified.by_provider.get(entry.provider)
        moved = (movements or {}).get(entry.provider, Movements())
        is_unchanged = entry.change == amounts(0, 0) and not (breaches or moved.items)
        if statement.kind == pb.Statement.KIND_ADJUSTMENT and is_unchanged:
            continue
        part = _request(drawing, f"{KIND.name(statement.kind)}_STATEMENT", entry.provider)
        part.document.content.statement.CopyFrom(_part_of(drawing, entry))
        if movements is not None:
            part.document.content.statement.repays = moved.repays
        yield Order(part)
        if breaches:
            notice = _request(drawing, "NOTICE_OF_BREACH", entry.provider)
            if case := case_of.get(entry.provider):
                notice.document.case_id = case.case_id
                notice.document.content.remarks.extend(case.remarks)
            notice.document.content.request_days = header.request_days
            if header.HasField("deemed_receipt_days"):
                notice.document.content.deemed_receipt_days = header.deemed_receipt_days
            yield Order(notice, breaches)
    if notified.whole and not statement.draft:
        yield Order(_request(drawing, "CONSOLIDATED_NOTICE_OF_BREACH", provider=""), notified.whole)


def _request(drawing: Drawing, kind: str, provider: str) -> notices_pb2.IssueDocumentRequest:
    statement, header = drawing.statement, drawing.findings.header
    notes = list(header.notes)
    if days := [date.fromisoformat(day) for day in statement.days_without_bcq]:
        notes.append(f"No BCQ-SO was submitted for {long_dates(days)}, so none is deducted from the schedules there.")
    if not statement.draft:
        notes += say_unscheduled([date.fromisoformat(day) for day in statement.days_without_schedules])
    if count := drawing.at_negative_prices[provider]:
        notes.append(f"Lines with a negative price, which the provider pays and no breach withholds: {count:,}.")
    document = notices_pb2.Document(
        kind=notices_pb2.Kind.Value(f"KIND_{kind}"),
        billing_period=statement.billing_period,
        provider=provider,
        statement_id=statement.statement_id,
        draft=statement.draft,
        person=statement.person,
        content=notices_pb2.Content(
            run_id=header.run_id, revision=header.revision, rulebooks=header.rulebooks, notes=notes
        ),
    )
    return notices_pb2.IssueDocumentRequest(document=document)


def _part_of(drawing: Drawing, entry: pb.ProviderAmounts) -> notices_pb2.StatementContent:
    rows = [
        notices_pb2.StatementContent.Row(
            resource_name=resource,
            reserve_type=RESERVE_TYPE.number(kind),
            breach_count=sums.breaches,
            amounts=amounts(sums.gross, sums.withheld),
        )
        for (resource, kind), sums in sorted(drawing.rows[entry.provider].items())
    ]
    return notices_pb2.StatementContent(
        rows=rows,
        amounts=entry.amounts,
        change=entry.change if entry.HasField("change") else None,
        previous_statement_id=drawing.statement.previous_statement_id,
        contracted_breach_mwh=entry.contracted_breach_mwh,
    )
