"""What is due from me, what I have yet to read, and where each period stands."""

from datetime import date
from typing import Any

from flask import Blueprint, Response, url_for
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2, overview_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import recovery_pb2
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._pages.documents import documents_table
from asmon_console._pages.payments.claims import claims_table
from asmon_console._visits import forms
from asmon_console._visits.visit import console, every, me, note_absent, services, unless_away
from asmon_kit.calling.client import PAGE_SIZE
from asmon_kit.market.time import BillingPeriod

pages = Blueprint("home", __name__)

_PLACE_OF_CLAUSE = {"5.2.1": "timetable.show", "7.3.1": "money.show", "7.6.4": "money.show", "7.3.2": "findings.queue"}


def _where(deadline: cycle_pb2.Deadline) -> str:
    """The page on which the step is taken. The Dispatch Protocol's steps and parked jobs have none."""
    if deadline.parked_job_id or deadline.clause.startswith("DP"):
        return ""
    if deadline.case_id:
        return links.case(deadline.case_id)
    if not deadline.clause:
        return links.to("claims.index")
    return links.to(_PLACE_OF_CLAUSE.get(deadline.clause, "period.show"), period=deadline.billing_period)


def _what(deadline: cycle_pb2.Deadline) -> str:
    return deadline.step + ", on the command line" * deadline.clause.startswith("DP")


def _due() -> Table:
    asked, deadlines = cycle_pb2.ListDeadlinesRequest(page_size=PAGE_SIZE), list[cycle_pb2.Deadline]()
    while True:
        answer = services().cycle.ListDeadlines(asked)
        deadlines += answer.deadlines
        note_absent(answer.unreachable)
        if not answer.next_page_token:
            break
        asked.page_token = answer.next_page_token
    columns = [
        Column("What", _what, "words", _where),
        Column("Period", lambda each: each.billing_period and words.period_title(each.billing_period)),
        Column("Due", lambda each: words.ending(each.due_time) or "No date is set"),
        Column("State", lambda each: "Overdue" if each.overdue else "Open", "badge"),
        Column("Clause", "clause"),
    ]
    return Table("due", "Due from you", deadlines, columns, "Nothing is due from you.", rows_a_page=15)


def _periods() -> Table:
    cycles = {
        each.billing_period: each for each in every(services().overview.ListCycles, overview_pb2.ListCyclesRequest())
    }
    with unless_away():
        days: Any = () if me().is_provider else services().data.GetExtent(ingest_pb2.GetExtentRequest()).scheduled_days
        for name in {str(BillingPeriod.of(date.fromisoformat(day))) for day in days}:
            cycles.setdefault(name, cycle_pb2.Cycle(billing_period=name))
    columns = [
        Column(
            "Period",
            lambda each: words.period_title(each.billing_period),
            link=lambda each: links.period(each.billing_period),
        ),
        Column("Where it stands", words.period_state, "badge"),
        Column("Consolidation due", lambda each: words.ending(each.consolidation_due_time)),
        Column("Reports due", lambda each: words.ending(each.report_due_time)),
    ]
    if me().role == "ECO":
        columns.append(
            Column(
                "Queue",
                lambda each: "Open it" if each.run_id else "",
                link=lambda each: links.to("findings.queue", period=each.billing_period),
            )
        )
    newest_first = [cycles[name] for name in sorted(cycles, reverse=True)]
    empty = "There is none yet. A period begins when the MO submits its reserve schedules."
    return Table("periods", "Billing periods", newest_first, columns, empty, rows_a_page=6)


@pages.get("/")
def show() -> ResponseReturnValue:
    tables = []
    with unless_away():
        tables += [_due(), _periods()]
    with unless_away():
        unread = every(services().notices.ListDocuments, notices_pb2.ListDocumentsRequest(unacknowledged=True))
        tables.append(documents_table("To read and acknowledge", unread, "You have acknowledged every document."))
    with unless_away():
        claims = every(services().claims.ListClaims, recovery_pb2.ListClaimsRequest()) if me().role == "MO" else []
        if filed := [claim for claim in claims if claim.state == claim.STATE_FILED]:
            tables.append(claims_table("Claims to decide", filed))
    return page("tables.html", title="Your work", tables=tables)


@pages.post("/sign-out")
def sign_out() -> Response:
    response = forms.done("", url_for("front"))
    console().sign_ins.forget(response, me().party)
    return response
