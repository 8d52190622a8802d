"""Numbers and stores a statement that has been drawn up, and orders its documents."""

from sqlmodel import Session, func, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.security.identity import caller
from asmon_settlement._outbox import Outbox
from asmon_settlement._statements.documents import Notified, documents_of
from asmon_settlement._statements.drawing import Drawing
from asmon_settlement._tables import LinesRow, StatementRow


def issue_statement(
    session: Session, outbox: Outbox, drawing: Drawing, now_ms: int, last_outcome_id: int, notified: Notified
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
    statement.document_count = outbox.order_with_breaches(
        session, statement.statement_id, documents_of(drawing, notified)
    )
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
