"""Plans a period's statement. A preview shows the plan, and issuing commits that very plan."""

from typing import NamedTuple

from sqlmodel import Session

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_settlement import _steps as steps
from asmon_settlement._periods import findings
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._periods.book import Book, ask_what_is_revised
from asmon_settlement._platform import Platform
from asmon_settlement._rules.sequence import FINAL
from asmon_settlement._statements.changes import changes_of
from asmon_settlement._statements.documents import Notified, notified_by
from asmon_settlement._statements.drawing import Drawing, draw_up
from asmon_settlement._statements.issuing import Moved

CHANGED_BY = ("CONSOLIDATED", "REPORT_ISSUED", "STATEMENT_ISSUED")
_ON_HOLD = "It leaves out what awaits a new consolidation: "


class StatementPlan(NamedTuple):
    drawing: Drawing
    notified: Notified
    moved: Moved
    edition: tuple[object, ...]
    """The period's records as they were when it was drawn up."""
    revised_data: RevisedData
    digest: str


def require_turn(platform: Platform, book: Book, kind: str) -> None:
    book.progress(platform.outbox.being_served() if kind == FINAL else ()).require(kind)


def next_kind(session: Session, period: str) -> str:
    """Return the statement that is to come next, though it may have to wait. Planning it then says what for."""
    return Book(session, period).progress().due_kind or FINAL


def warnings_of_a_hold(book: Book) -> list[str]:
    return [f"{_ON_HOLD}{book.hold.reason}."] if book.hold.reason else []


def holds_in(statement: pb.Statement) -> list[str]:
    return [warning for warning in statement.warnings if warning.startswith(_ON_HOLD)]


def plan_statement(platform: Platform, period: str, kind: str) -> StatementPlan:
    """It reads ingest, so no lock may be held."""
    with platform.database.read() as session:
        book = Book(session, period)
        edition = book.edition
        require_turn(platform, book, kind)
        last, lifted = findings.load_round(session, period, book.last_round), book.lifted(book.last_round)
        data = platform.data(last.header.revision)
        drawing = draw_up(data, last, lifted, kind, book.last_statement)
        notified = notified_by(drawing) if book.last_round > book.stated_round else Notified()
        moved = Moved.of(changes_of(session, drawing.statement, drawing.lines, last, data))
    drawing.statement.warnings.extend(warnings_of_a_hold(book))
    # Asked last, so that a correction that came during the drawing counts.
    revised_data = ask_what_is_revised(platform, [period] if kind == FINAL else [])
    digest = steps.digest_of_a_plan([drawing.statement], more=sorted(lifted))
    return StatementPlan(drawing, notified, moved, edition, revised_data, digest)


def require_as_previewed(session: Session, request: pb.IssueStatementRequest, period: str, digest: str) -> None:
    steps.require_as_previewed(session, request.preview_token, digest, CHANGED_BY, period)
