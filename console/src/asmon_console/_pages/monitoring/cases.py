"""One provider's case: its intervals, its request, its documents, and each party's steps in it."""

from collections.abc import Sequence
from typing import Any

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_console._display import links, picks, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._pages.documents import documents_table
from asmon_console._pages.monitoring.findings import groups_of, groups_table
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services, unless_away

pages = Blueprint("cases", __name__, url_prefix="/cases")


def cases_table(cases: Sequence[pb.Case]) -> Table:
    columns = [
        Column("Case", "case_id", link=lambda case: links.case(case.case_id)),
        Column("Provider", "provider"),
        Column("Where it stands", words.case_state, "badge"),
        Column("Intervals", "interval_count", "count"),
        Column("Request due", lambda case: words.ending(case.request_due_time)),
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


@pages.get("/<case_id>")
def show(case_id: str) -> ResponseReturnValue:
    case = services().cases.GetCase(pb.GetCaseRequest(case_id=case_id, without_intervals=True)).case
    period, penalty = case.billing_period, None
    groups = groups_of(period, with_ranges=me().is_provider, case_id=case_id)
    tables = [groups_table(groups, "Intervals", extra=[Column("Request", _word_on, "badge")])]
    with unless_away():
        asked = notices_pb2.ListDocumentsRequest(billing_period=period, provider=case.provider)
        own = [each for each in every(services().notices.ListDocuments, asked) if each.case_id == case_id]
        tables.append(documents_table("Documents", own, "None has been served yet."))
    with unless_away():
        if case.state == case.STATE_REPORTED and me().role in ("ECO", "ASP"):
            penalties = every(
                services().settlement.ListPenalties, settlement_pb2.ListPenaltiesRequest(billing_period=period)
            )
            penalty = next((each for each in penalties if each.case_id == case_id), None)
    entries = every(services().cycle.ListAuditEntries, pb.ListAuditEntriesRequest(case_id=case_id))
    tables.append(audit_table([entry for entry in entries if entry.case_id], "History"))
    is_whole = sum(group.interval_count for group in groups) == case.interval_count
    return page(
        "case.html",
        period=period,
        case=case,
        state=words.code(case, "state"),
        total=words.added(group.amount_php for group in groups) if is_whole else "",
        penalty=penalty,
        tables=tables,
        unclaimed=[group for group in groups if words.code(group, "standing") == "NOTIFIED"],
        picks=picks,
    )


def _asked(case_id: str) -> dict[str, Any]:
    return {"request_id": forms.request_id(), "case_id": case_id}


@pages.post("/<case_id>/request")
def file(case_id: str) -> Response:
    evidence: dict[str, Any] = {"grounds": forms.text("grounds"), "attachments": forms.attachments()}
    case = (
        services()
        .cases.FileRequest(pb.FileRequestRequest(**_asked(case_id), selection=picks.picked(), **evidence))
        .case
    )
    return forms.done(
        f"Your request is filed. The ECO must rule by {words.ending(case.decision_due_time)}.", links.case(case_id)
    )


@pages.post("/<case_id>/amend")
def amend(case_id: str) -> Response:
    services().cases.AmendRequest(
        pb.AmendRequestRequest(
            **_asked(case_id),
            selection=picks.picked() if "pick" in request.form else None,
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
    services().cases.AdmitRequest(pb.AdmitRequestRequest(**_asked(case_id), reason=forms.text("reason")))
    return forms.done("The late request is admitted.", links.case(case_id))


@pages.post("/<case_id>/penalty")
def review_penalty(case_id: str) -> Response:
    upholds = forms.text("view") == "uphold"
    asked = settlement_pb2.SupersedePenaltyRequest(**_asked(case_id), reason=forms.text("reason"), uphold=upholds)
    penalty = services().settlement.SupersedePenalty(asked).penalty
    return forms.done(
        f"The penalty is {'still' if upholds else 'now'} {words.pesos(penalty.penalty_php)}.", links.case(case_id)
    )


@pages.get("/<case_id>/attachments/<sha256>")
def attachment(case_id: str, sha256: str) -> Response:
    file = services().cases.GetAttachment(pb.GetAttachmentRequest(case_id=case_id, sha256=sha256)).attachment
    return forms.download(file.file_name, [file.content])
