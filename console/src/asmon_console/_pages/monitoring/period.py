"""A billing period: its steps, its figures, its cases, the SO's feedback and the audit trail."""

from typing import NamedTuple

from flask import Blueprint, Response
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import assessment_pb2, overview_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._pages.monitoring.cases import audit_table, cases_table
from asmon_console._pages.monitoring.findings import groups_of, groups_table
from asmon_console._visits import forms, offers
from asmon_console._visits.visit import every, note_absent, services, unless_away
from asmon_kit.market.time import BillingPeriod

pages = Blueprint("period", __name__, url_prefix="/periods/<period>")

_STEPS_DONE = {
    "FLAGGING": 1,
    "FURNISHED": 2,
    "FEEDBACK_GIVEN": 3,
    "FEEDBACK_LAPSED": 3,
    "CONSOLIDATED": 4,
    "NOTIFIED": 5,
    "REPORTED": 6,
    "CLOSED": 7,
}


class Step(NamedTuple):
    title: str
    who: str
    due: str


def _steps(cycle: pb.Cycle) -> list[Step]:
    return [
        Step("Assess and flag", "ECO", ""),
        Step("Furnish results", "ECO", words.ending(cycle.results_due_time)),
        Step("Feedback", "SO", words.ending(cycle.feedback_due_time)),
        Step("Consolidate", "ECO", words.ending(cycle.consolidation_due_time)),
        Step("Statement and notices", "MO", ""),
        Step("Requests and reports", "Providers, ECO", words.ending(cycle.report_due_time)),
        Step("Final statement", "MO", ""),
    ]


def cycle_of(period: str) -> pb.Cycle:
    answer = services().cycle.GetCycle(pb.GetCycleRequest(billing_period=period))
    note_absent(answer.unreachable)
    return answer.cycle


def _gaps(run: assessment_pb2.Run) -> Table:
    columns = [
        Column("Dataset", words.labelled("dataset")),
        Column("Owed by", words.labelled("owed_by")),
        Column("Intervals", "interval_count", "count"),
        Column("Resources", "resource_count", "count"),
    ]
    return Table("gaps", "Missing data", run.data_gaps, columns, note="These intervals cannot be judged, and are paid.")


@pages.get("/")
def show(period: str) -> ResponseReturnValue:
    cycle, run, total, tables = cycle_of(period), None, None, []
    if cycle.round:
        tables.append(cases_table(every(services().cases.ListCases, pb.ListCasesRequest(billing_period=period))))
    if cycle.run_id:
        asked = overview_pb2.ListPlantStandingsRequest(billing_period=period, page_size=1)
        total = services().overview.ListPlantStandings(asked).total
        with unless_away():
            run = services().assessment.GetRun(assessment_pb2.GetRunRequest(run_id=cycle.run_id)).run
            tables += [_gaps(run)] if run.data_gaps else []
    return page(
        "period.html",
        period=period,
        days=BillingPeriod.parse(period),
        cycle=cycle,
        offered=offers.offered(period),
        steps=_steps(cycle),
        done=_STEPS_DONE.get(words.code(cycle, "state"), 0) if cycle.run_id else 0,
        run=run,
        total=total,
        tables=tables,
    )


@pages.post("/assess")
def assess(period: str) -> Response:
    asked = pb.AssessPeriodRequest(
        request_id=forms.request_id(), billing_period=period, current_rulebook=forms.is_ticked("current_rulebook")
    )
    run = services().cycle.AssessPeriod(asked).run
    return forms.done("", links.to("changes.run", period=period, run_id=run.run_id))


@pages.get("/feedback")
def feedback(period: str) -> ResponseReturnValue:
    given = every(services().cycle.ListFeedback, pb.ListFeedbackRequest(billing_period=period))

    def said(each: pb.Feedback) -> str:
        return "Reported" if each.breached_clauses else "Confirmed" if each.confirms else "Disputed"

    def about(each: pb.Feedback) -> str:
        interval = f"{each.key.resource_name}, {words.ending(each.key.interval_end_time)}"
        return interval if each.HasField("key") else "The results as a whole"

    columns = [
        Column("When", lambda each: words.moment(each.create_time)),
        Column("About", about, link=lambda each: links.verdict(each.key) if each.HasField("key") else ""),
        Column("Feedback", said, "badge"),
        Column("Comment", "comment", "words"),
        Column("By", "person", "words"),
    ]
    table = Table("feedback", "Given so far", given[::-1], columns, "The SO has given none.")
    attached = {each.feedback_id: each for each in given if each.attachments}.values()
    cycle, offered, found = cycle_of(period), offers.offered(period), None
    if "GIVE_FEEDBACK" in offered.actions:
        found = groups_table(groups_of(period), "The findings", with_provider=True)
    return page(
        "feedback.html", period=period, cycle=cycle, table=table, found=found, offered=offered, attached=attached
    )


@pages.post("/feedback")
def give_feedback(period: str) -> Response:
    confirms = forms.text("view") == "confirm"
    services().cycle.SubmitFeedback(
        pb.SubmitFeedbackRequest(
            request_id=forms.request_id(),
            billing_period=period,
            confirms=confirms,
            comment=forms.text("comment"),
            seen_run_id=forms.text("run_id"),
            seen_token=forms.text("seen_token"),
            attachments=forms.attachments(),
        )
    )
    return forms.done(f"You have {'confirmed' if confirms else 'disputed'} the results.", links.period(period))


@pages.get("/feedback/<feedback_id>/<sha256>")
def attachment(period: str, feedback_id: str, sha256: str) -> Response:
    asked = pb.GetFeedbackAttachmentRequest(
        billing_period=period, feedback_id=feedback_id, sha256=sha256, file_name=forms.file_name_asked_for()
    )
    return forms.download_attachment(lambda: services().cycle.GetFeedbackAttachment(asked).attachment)


@pages.get("/audit")
def audit(period: str) -> ResponseReturnValue:
    entries = every(services().cycle.ListAuditEntries, pb.ListAuditEntriesRequest(billing_period=period))
    return page("tables.html", title="Audit trail", period=period, tables=[audit_table(entries, "Who did what")])
