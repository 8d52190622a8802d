"""What is due from me, what I have yet to read, and where each period stands."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from operator import attrgetter
from typing import Any

from flask import Blueprint, Response
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2, overview_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import recovery_pb2
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.documents import documents_table
from asmon_console._pages.monitoring.market import totals_page
from asmon_console._pages.parties.mail import failed_mail_table
from asmon_console._pages.payments.billings import billings_table
from asmon_console._pages.payments.claims import claims_table
from asmon_console._visits import entrance, forms, offers
from asmon_console._visits.visit import console, every, me, services, unless_away
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import millis
from asmon_kit.party.calendar import calendar_of

pages = Blueprint("home", __name__)


def _where(deadline: cycle_pb2.Deadline) -> str:
    """Return the page on which a question is answered. A parked job has none."""
    return deadline.page and links.to("home.show").rstrip("/") + deadline.page


def _due(deadlines: Sequence[cycle_pb2.Deadline]) -> Table:
    columns = [
        Column("What", "step", "words", _where),
        Column("Period", lambda each: each.billing_period and words.period_title(each.billing_period)),
        Column("Due", lambda each: words.deadline(each.due_time, each.earliest_due_time) or "No date is set", "words"),
        Column("State", lambda each: "Overdue" if each.overdue else "Waits" if each.waits_for else "Open", "badge"),
        Column("Clause", "clause"),
        Column("Intervals", lambda each: each.interval_count or None, "count"),
        php("At stake", lambda each: each.amount_php or None),
        Column("Waits for", "waits_for", "words"),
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


def _last_decided_ms(claim: recovery_pb2.Claim) -> int:
    return millis(claim.adjustments[-1].time if claim.adjustments else claim.decide_time)


@pages.get("/")
def show() -> ResponseReturnValue:
    if me().is_an_observer:
        return totals_page()
    tables, deadlines = [], []
    with unless_away():
        deadlines = offers.deadlines() if me().takes_part else []
        tables += [_due(deadlines), _periods()] if me().takes_part else [billings_table()]
    with unless_away():
        tables += filter(attrgetter("items"), [failed_mail_table()])
    with unless_away():
        unread = every(services().notices.ListDocuments, notices_pb2.ListDocumentsRequest(unacknowledged=True))
        tables.append(documents_table("To read and acknowledge", unread, "You have acknowledged every document."))
    with unless_away():
        has_claims = me().is_provider or me().role == "MO"
        claims = every(services().claims.ListClaims, recovery_pb2.ListClaimsRequest()) if has_claims else []
        if not me().is_provider:
            filed = [claim for claim in claims if claim.state == claim.STATE_FILED]
            tables += [claims_table("Claims to decide", filed)] if filed else []
        elif decided := [claim for claim in claims if claim.HasField("decide_time")]:
            table = claims_table("Decisions on your claims", sorted(decided, key=_last_decided_ms))
            tables.append(replace(table, note="The latest comes first.", rows_a_page=5))
    warnings = dict.fromkeys(each.warning for each in deadlines if each.warning)
    return page("home.html", title="Your work", tables=tables, warnings=warnings)


@pages.get("/deadlines.ics")
def calendar() -> Response:
    home = console().settings.public_url + links.to("home.show")
    return forms.download("asmon-deadlines.ics", [calendar_of(offers.deadlines(), me().party, home)])


@pages.post("/sign-out")
def sign_out() -> Response:
    return entrance.sign_out()
