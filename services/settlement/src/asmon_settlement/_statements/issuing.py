"""Numbers and stores a statement that has been drawn up, and enters it in the ledger with its documents."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

from sqlmodel import Session, col, func, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.frames import to_parquet
from asmon_kit.messages.wire import millis
from asmon_kit.security.identity import caller
from asmon_settlement._ledger.posting import Ledger, Posting
from asmon_settlement._outbox import orders_of
from asmon_settlement._periods import findings
from asmon_settlement._statements.changes import Changes, changes_of
from asmon_settlement._statements.documents import Notified, documents_of
from asmon_settlement._statements.drawing import Drawing
from asmon_settlement._statements.entries import Movements, dues_of, movements_in, require_agreement
from asmon_settlement._tables import ChangesRow, LinesRow, PostedRow, StatementRow


class Moved(NamedTuple):
    """A statement's changes, ready to be stored and entered. Working that out is slow, so hold no lock."""

    days: Mapping[date, bytes]
    by_provider: Mapping[str, Movements]

    @classmethod
    def of(cls, changes: Changes) -> "Moved":
        return cls({day: to_parquet(rows) for day, rows in changes.items()}, movements_in(changes))


def postings_of(session: Session, drawing: Drawing, notified: Notified, moved: Moved | None) -> Iterator[Posting]:
    """Yield a statement's documents, with what each provider's part orders. A draft, which moves nothing, has none."""
    for order in documents_of(drawing, notified, moved.by_provider if moved else None):
        document = order.request.document
        if moved and document.content.HasField("statement"):
            own = moved.by_provider.get(document.provider, Movements())
            yield Posting(order, dues_of(session, drawing.statement, document.provider, own))
        else:
            yield Posting(order)


def _keep_changes(session: Session, statement: pb.Statement, moved: Moved) -> None:
    session.add_all(
        ChangesRow(statement_id=statement.statement_id, day=day, parquet=rows) for day, rows in moved.days.items()
    )
    require_agreement(session, statement)


def issue_statement(
    session: Session,
    ledger: Ledger,
    drawing: Drawing,
    now_ms: int,
    last_outcome_id: int,
    notified: Notified,
    moved: Moved | None = None,
) -> pb.Statement:
    statement = drawing.statement
    alike = select(func.count()).where(
        StatementRow.billing_period == statement.billing_period, StatementRow.draft == statement.draft
    )
    statement.statement_id = (
        f"{'DRAFT-' * statement.draft}ST-{statement.billing_period}-{session.exec(alike).one() + 1:02}"
    )
    statement.party, statement.person = caller().party, caller().person
    statement.issue_time.FromMilliseconds(now_ms)
    if moved:
        carry_statements_over(session, ledger)
    postings = postings_of(session, drawing, notified, moved)
    statement.document_count = ledger.post(session, statement.statement_id, now_ms, postings)
    if moved:
        _keep_changes(session, statement, moved)
    session.add(
        StatementRow(
            statement_id=statement.statement_id,
            billing_period=statement.billing_period,
            draft=statement.draft,
            last_outcome_id=last_outcome_id,
            message=statement.SerializeToString(),
        )
    )
    session.add_all(
        LinesRow(statement_id=statement.statement_id, day=day, parquet=lines) for day, lines in drawing.lines.items()
    )
    return statement


def unposted_statements(session: Session) -> list[pb.Statement]:
    unposted = select(col(StatementRow.message)).where(
        ~col(StatementRow.draft), col(StatementRow.statement_id).not_in(select(col(PostedRow.step)))
    )
    return [pb.Statement.FromString(message) for message in session.exec(unposted.order_by(col(StatementRow.id)))]


def carry_statements_over(session: Session, ledger: Ledger) -> None:
    """Enter the statements of earlier releases, under the documents that they were served in."""
    for statement in unposted_statements(session):
        name = statement.statement_id
        lines = dict(session.exec(select(col(LinesRow.day), col(LinesRow.parquet)).filter_by(statement_id=name)).all())
        found = findings.load_round(session, statement.billing_period, statement.round)
        moved = Moved.of(changes_of(session, statement, lines, found))
        postings = [
            Posting(
                number, dues_of(session, statement, part.provider, moved.by_provider.get(part.provider, Movements()))
            )
            for number, part in orders_of(session, name)
            if part.content.HasField("statement")
        ]
        ledger.of_the_past.post(session, name, millis(statement.issue_time), postings)
        _keep_changes(session, statement, moved)
