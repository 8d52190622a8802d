"""Stores cases and their attachments. A case is stored as the message that callers are given."""

import hashlib
from collections.abc import Iterable, Sequence

from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._rules.process.case import Attachment, Case
from asmon_compliance._tables import AttachmentRow, CaseRow, ReportRow
from asmon_kit.errors import MAX_LABEL_CHARACTERS, NotFound, bad_field, required
from asmon_kit.messages.wire import Names, millis, timestamp
from asmon_kit.security.identity import caller

MAX_ATTACHMENTS = 50

_STATE: "Names[pb.Case.State.ValueType]" = Names(pb.Case.State)
_SAME = (
    "case_id",
    "billing_period",
    "provider",
    "round",
    "interval_count",
    "notice_id",
    "request_person",
    "grounds",
    "report_count",
    "receipt_deemed",
)
_TIMES = ("receipt", "request_due", "request", "decision_due")


def attachment_messages(attachments: Sequence[Attachment]) -> list[pb.Attachment]:
    return [pb.Attachment(file_name=each.file_name, sha256=each.sha256) for each in attachments]


def case_message(case: Case) -> pb.Case:
    fields = {name: getattr(case, name) for name in _SAME}
    fields |= {f"{name}_time": timestamp(getattr(case, f"{name}_ms")) for name in _TIMES}
    return pb.Case(state=_STATE.number(case.state), attachments=attachment_messages(case.attachments), **fields)


def case_from(message: pb.Case) -> Case:
    fields = {name: getattr(message, name) for name in _SAME}
    fields |= {f"{name}_ms": millis(getattr(message, f"{name}_time")) or None for name in _TIMES}
    attachments = [Attachment(each.file_name, each.sha256) for each in message.attachments]
    return Case(state=_STATE.label(message.state), attachments=attachments, **fields)


def case_in(row: CaseRow) -> Case:
    return case_from(pb.Case.FromString(row.message))


def find_case(session: Session, case_id: str) -> Case:
    """Return a case that the caller may see."""
    row = session.exec(select(CaseRow).where(CaseRow.case_id == case_id)).first()
    if row is None or not caller().sees(row.provider):
        raise NotFound(f"case {case_id!r}")
    return case_in(row)


def cases_of(session: Session, billing_period: str) -> list[Case]:
    stored = select(col(CaseRow.message)).where(CaseRow.billing_period == billing_period).order_by(col(CaseRow.id))
    return [case_from(pb.Case.FromString(message)) for message in session.exec(stored)]


def save_case(session: Session, case: Case) -> None:
    row = session.exec(select(CaseRow).where(CaseRow.case_id == case.case_id)).first()
    row = row or CaseRow(
        case_id=case.case_id, billing_period=case.billing_period, provider=case.provider, state="", message=b""
    )
    row.state, row.message = case.state, case_message(case).SerializeToString()
    session.add(row)


def with_undelivered_report(session: Session) -> set[str]:
    """Return the cases whose report has not yet reached both settlement and notices."""
    return set(session.exec(select(col(ReportRow.case_id)).where(~col(ReportRow.is_delivered))))


def check_attachments(attachments: Sequence[pb.Attachment], held: int = 0) -> None:
    if held + len(attachments) > MAX_ATTACHMENTS:
        raise bad_field("attachments", f"may be at most {MAX_ATTACHMENTS}")
    for attachment in attachments:
        required("file_name", attachment.file_name, limit=MAX_LABEL_CHARACTERS)


def keep_attachments(
    session: Session, owner_id: str, attachments: Sequence[pb.Attachment], held: int = 0
) -> list[Attachment]:
    """Store the attachments of a case or an answer, which has `held` already."""
    check_attachments(attachments, held)
    kept = []
    for attachment in attachments:
        name, sha256 = attachment.file_name.strip(), hashlib.sha256(attachment.content).hexdigest()
        kept.append(Attachment(name, sha256))
        if not session.get(AttachmentRow, (owner_id, sha256)):
            session.add(AttachmentRow(case_id=owner_id, sha256=sha256, file_name=name, content=attachment.content))
    return kept


def find_attachment(session: Session, owner_id: str, sha256: str) -> pb.Attachment:
    if not (row := session.get(AttachmentRow, (owner_id, sha256))):
        raise NotFound(f"attachment {sha256!r} in {owner_id}")
    return pb.Attachment(file_name=row.file_name, content=row.content, sha256=row.sha256)


def under_its_name(found: pb.Attachment, file_name: str, listed: Iterable[pb.Attachment]) -> pb.Attachment:
    """The same content is stored once, under its first name. Give it another of those that it was sent under."""
    if file_name and not any((each.file_name, each.sha256) == (file_name, found.sha256) for each in listed):
        raise NotFound(f"attachment {file_name!r} with that content")
    found.file_name = file_name or found.file_name
    return found
