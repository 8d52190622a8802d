"""One provider's case: its intervals, its request, its documents, and each party's steps in it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_console._display import links, picks, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._pages.documents import documents_table
from asmon_console._pages.monitoring.findings import Groups, groups_of, groups_table
from asmon_console._pages.payments.penalties import preview_of
from asmon_console._visits import forms, offers
from asmon_console._visits.visit import every, me, services, unless_away

pages = Blueprint("cases", __name__, url_prefix="/cases")

MOST_RANGES_TO_TICK = 150


def cases_table(cases: Sequence[pb.Case]) -> Table:
    columns = [
        Column("Case", "case_id", link=lambda case: links.case(case.case_id)),
        Column("Provider", "provider"),
        Column("Where it stands", words.case_state, "badge"),
        Column("Intervals", "interval_count", "count"),
        Column("Request due", words.request_due, "words"),
        Column("Ruling due", lambda case: words.ending(case.decision_due_time)),
    ]
    return Table("cases", "Cases", cases, columns, "There is none. A case opens when a breach is consolidated.")


def audit_table(entries: Sequence[pb.AuditEntry], title: str) -> Table:
    columns = [
        Column("When", lambda entry: words.moment(entry.time)),
        Column("Party", "party"),
        Column("Person", "person", "words"),
        Column("Step", lambda entry: words.titled(entry.action) + " (late)" * entry.late),
        Column("About", "provider"),
        Column("Detail", "detail", "words"),
        Column("Reason", "reason", "words"),
    ]
    return Table("audit", title, entries[::-1], columns, "Nothing has happened yet.", "The latest comes first.")


@pages.get("/")
def index() -> ResponseReturnValue:
    return page(
        "tables.html",
        title="Cases",
        tables=[cases_table(every(services().cases.ListCases, pb.ListCasesRequest())[::-1])],
    )


def _word_on(group: Any) -> str:
    return words.label(group, "ruling") or ("Claimed" if group.claimed else "")


def _unclaimed(groups: Groups) -> Groups:
    return [group for group in groups if group.claimable]


def _to_claim(case: pb.Case, groups: Groups) -> Groups:
    """Return the groups that can be claimed, with their ranges if those are few enough to tick."""
    if 0 < sum(group.range_count for group in _unclaimed(groups)) <= MOST_RANGES_TO_TICK:
        groups = groups_of(case.billing_period, with_ranges=True, case_id=case.case_id)
    return _unclaimed(groups)


def case_of(case_id: str) -> pb.Case:
    return services().cases.GetCase(pb.GetCaseRequest(case_id=case_id, without_intervals=True)).case


def groups_in(case_id: str) -> Groups:
    return groups_of(case_of(case_id).billing_period, with_ranges=True, case_id=case_id)


def _claimed(case_id: str) -> pb.Selection:
    return picks.ticked(request.form, partial(groups_in, case_id))


def _entries(case_id: str) -> tuple[list[pb.CaseEntry], list[pb.CaseEntry]]:
    """Return what has been said in a case, and the questions among that which await a reply."""
    entries = every(services().cases.ListCaseEntries, pb.ListCaseEntriesRequest(case_id=case_id))
    if not any(each.kind == each.KIND_QUESTION for each in entries):
        return entries, []
    asked = pb.ListCaseEntriesRequest(case_id=case_id, page_size=1)
    numbers = services().cases.ListCaseEntries(asked).open_question_numbers
    return entries, [each for each in entries if each.number in numbers]


def _penalty_steps(penalty: settlement_pb2.Penalty | None) -> list[str]:
    """Return the ECO's steps on a penalty whose previews go through."""
    if not (penalty and penalty.penalty_php and me().role == "ECO"):
        return []
    return [view for view in ("supersede", "uphold") if offers.previewed(partial(preview_of, penalty.case_id, view))[0]]


@pages.get("/<case_id>")
def show(case_id: str) -> ResponseReturnValue:
    case, offered = case_of(case_id), offers.offered(case_id=case_id)
    period, penalty, penalty_steps = case.billing_period, None, []
    groups = groups_of(period, case_id=case_id)
    tables = [groups_table(groups, "Intervals", extra=[Column("Request", _word_on, "badge")])]
    with unless_away():
        asked = notices_pb2.ListDocumentsRequest(
            billing_period=period, provider=case.provider, with_penalties=True, every_kind=True
        )
        own = [each for each in every(services().notices.ListDocuments, asked) if each.case_id == case_id]
        tables.append(documents_table("Documents", own, "None has been served yet."))
    with unless_away():
        if case.state == case.STATE_REPORTED and me().role in ("MO", "ECO", "ASP"):
            penalties = every(
                services().settlement.ListPenalties, settlement_pb2.ListPenaltiesRequest(billing_period=period)
            )
            penalty = next((each for each in penalties if each.case_id == case_id), None)
            penalty_steps = _penalty_steps(penalty)
    entries = every(services().cycle.ListAuditEntries, pb.ListAuditEntriesRequest(case_id=case_id))
    tables.append(audit_table([entry for entry in entries if entry.case_id], "History"))
    said, open_questions = _entries(case_id)
    is_whole = sum(group.interval_count for group in groups) == case.interval_count
    return page(
        "case.html",
        period=period,
        case=case,
        offered=offered,
        groups=groups,
        said=said,
        is_filed_by_an_entry=any(each.kind in (each.KIND_REQUEST, each.KIND_LATE_REQUEST) for each in said),
        open_questions=open_questions,
        penalty_steps=penalty_steps,
        total=words.added(group.amount_php for group in groups) if is_whole else "",
        penalty=penalty,
        tables=tables,
        unclaimed=_to_claim(case, groups) if me().is_provider else [],
        picks=picks,
    )


def _asked(case_id: str) -> dict[str, Any]:
    return {"request_id": forms.request_id(), "case_id": case_id}


@pages.post("/<case_id>/request")
def file(case_id: str) -> Response:
    asked = pb.FileRequestRequest(
        **_asked(case_id),
        selection=_claimed(case_id),
        grounds=forms.text("grounds"),
        attachments=forms.attachments(),
        is_known_to_be_late=forms.is_ticked("is_late"),
    )
    case = services().cases.FileRequest(asked).case
    if case.state == case.STATE_LATE_REQUEST:
        return forms.done("Your request is late. It is kept on file, and the ECO may admit it.", links.case(case_id))
    return forms.done(
        f"Your request is filed. The ECO must rule by {words.ending(case.decision_due_time)}.", links.case(case_id)
    )


@pages.post("/<case_id>/amend")
def amend(case_id: str) -> Response:
    services().cases.AmendRequest(
        pb.AmendRequestRequest(
            **_asked(case_id),
            selection=_claimed(case_id) if "pick" in request.form else None,
            grounds=forms.text("grounds"),
            attachments=forms.attachments(),
        )
    )
    return forms.done("That is added to your request.", links.case(case_id))


@pages.post("/<case_id>/withdraw")
def withdraw(case_id: str) -> Response:
    services().cases.WithdrawRequest(pb.WithdrawRequestRequest(**_asked(case_id), reason=forms.text("reason")))
    return forms.done("Your request is withdrawn.", links.case(case_id))


@pages.post("/<case_id>/accept")
def accept(case_id: str) -> Response:
    services().cases.AcceptNotice(pb.AcceptNoticeRequest(**_asked(case_id)))
    return forms.done("You have accepted the notice.", links.case(case_id))


@pages.post("/<case_id>/retract")
def retract(case_id: str) -> Response:
    services().cases.RetractAcceptance(pb.RetractAcceptanceRequest(**_asked(case_id)))
    return forms.done("Your acceptance is taken back.", links.case(case_id))


@pages.post("/<case_id>/admit")
def admit(case_id: str) -> Response:
    seen = request.form.get("entry_number", None, int)
    asked = pb.AdmitRequestRequest(
        **_asked(case_id), reason=forms.text("reason"), seen_entry_number=seen and seen % 2**31
    )
    services().cases.AdmitRequest(asked)
    return forms.done("The late request is admitted.", links.case(case_id))


@pages.get("/<case_id>/attachments/<sha256>")
def attachment(case_id: str, sha256: str) -> Response:
    asked = pb.GetAttachmentRequest(case_id=case_id, sha256=sha256, file_name=forms.file_name_asked_for())
    return forms.download_attachment(lambda: services().cases.GetAttachment(asked).attachment)


@pages.post("/<case_id>/certify")
def certify(case_id: str) -> Response:
    number = services().cases.CertifyService(pb.CertifyServiceRequest(case_id=case_id)).document_id
    return forms.done("", links.document(number))
