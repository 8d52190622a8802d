"""Statements drawn from one message of findings, as releases drew them. `_statements` does the work."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

import polars as pl
from sqlmodel import Session

from asmon.common.v1.common_pb2 import Breach
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.breaches import joined, key_table, to_messages
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.money import php, plain
from asmon_kit.messages.wire import Key
from asmon_settlement._ledger.posting import Ledger
from asmon_settlement._outbox import Outbox
from asmon_settlement._periods.findings import Findings
from asmon_settlement._periods.withheld import withheld_among
from asmon_settlement._statements import drawing as live
from asmon_settlement._statements import issuing
from asmon_settlement._statements.changes import changes_of
from asmon_settlement._statements.documents import Notified, documents_of, notified_by

Prices = dict[Key, tuple[int, Decimal]]


@dataclass
class Drawing:
    statement: pb.Statement
    findings: pb.Findings
    lines: dict[date, bytes] = field(default_factory=dict)
    prices: Prices = field(default_factory=dict)
    rows: dict[str, dict[tuple[str, str], live.Sums]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(live.Sums))
    )


def _prices_in(withheld: pl.DataFrame) -> Prices:
    return {Key(*key): (centavos, Decimal(mw)) for _, *key, centavos, mw in withheld.iter_rows()}


def _as_drawn_today(drawing: Drawing, serves_notices: bool) -> tuple[live.Drawing, Notified]:
    prices = key_table(drawing.prices).with_columns(
        withheld_centavos=pl.Series([centavos for centavos, _ in drawing.prices.values()], dtype=pl.Int64),
        contracted_mw=pl.Series([plain(mw) for _, mw in drawing.prices.values()], dtype=pl.String),
    )
    drawn = live.Drawing(drawing.statement, Findings.of(drawing.findings), drawing.lines, [prices], drawing.rows)
    return drawn, notified_by(drawn) if serves_notices else Notified()


def breach_prices(lines: pl.DataFrame) -> Prices:
    return _prices_in(withheld_among(lines.with_columns(provider=pl.lit(""))))


def priced(breaches: Iterable[Breach], prices: Prices) -> Iterator[Breach]:
    for breach in breaches:
        centavos, contracted_mw = prices.get(Key.of(breach.key), (0, Decimal(0)))
        breach.withheld_php, breach.contracted_mw = php(centavos), plain(contracted_mw)
        yield breach


def draw_up(
    data: StoredData, findings: pb.Findings, lifted: Collection[Key], kind: str, previous: pb.Statement | None
) -> Drawing:
    drawn = live.draw_up(data, Findings.of(findings), lifted, kind, previous)
    prices = {key: price for day in drawn.withheld for key, price in _prices_in(day).items()}
    return Drawing(drawn.statement, findings, drawn.lines, prices, drawn.rows)


def documents(drawing: Drawing, serves_notices: bool) -> Iterator[notices_pb2.IssueDocumentRequest]:
    for request, pieces in documents_of(*_as_drawn_today(drawing, serves_notices)):
        request.breaches.extend(to_messages(joined(pieces)))
        yield request


def issue_statement(
    session: Session, outbox: Outbox, drawing: Drawing, now_ms: int, last_outcome_id: int, serves_notices: bool
) -> pb.Statement:
    drawn, notified = _as_drawn_today(drawing, serves_notices)
    changes = {} if drawn.statement.draft else changes_of(session, drawn.statement, drawn.lines, drawn.findings)
    moved = None if drawn.statement.draft else issuing.Moved.of(changes)
    return issuing.issue_statement(session, Ledger(outbox), drawn, now_ms, last_outcome_id, notified, moved)
